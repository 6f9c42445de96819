"""`ecgz.create`: samples are written as they come."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import info, prdn, run
from synthetic import ecg

import ecgz

SAMPLES = ecg(7).T.astype("i2")


@pytest.mark.parametrize("array", [SAMPLES, SAMPLES[:, 0], (SAMPLES / 200).astype("f4")])
def test_blocks_of_any_length_give_the_same_file(here, array):
    for name, cuts in (("a.ecgz", []), ("b.ecgz", [0, 1, 2, 700, 720, 720, 2400])):
        with ecgz.create(name, fs=360, chunk_duration=2) as out:
            for block in np.split(array.copy(), cuts):
                out.write(block)
                block[:] = 0  # a device's driver reuses its buffer
    assert Path("a.ecgz").read_bytes() == Path("b.ecgz").read_bytes()
    decoded = ecgz.decode("a.ecgz")
    assert (decoded.dtype, info("a.ecgz")["chunks"]) == (array.dtype, 4)
    assert np.array_equal(decoded, array)


def test_a_target_holds(here):
    with ecgz.create("a.ecgz", fs=360, chunk_duration=2, prdn=5) as out:
        out.write(SAMPLES)
    assert all(1 < each <= 5 for each in prdn(SAMPLES.T, ecgz.decode("a.ecgz").T))


def test_a_growing_file_can_be_read_and_each_chunk_is_synced(here, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_size)))
    with ecgz.create("a.ecgz", fs=360, chunk_duration=2) as out:
        out.write(SAMPLES[:800])
        with pytest.warns(ecgz.EcgzWarning, match="no end"):
            recording = ecgz.open("a.ecgz")
        assert np.array_equal(recording.read(physical=False), SAMPLES[:720])
        out.write(SAMPLES[800:])
        assert (recording.frames, synced[-1]) == (2160, Path("a.ecgz").stat().st_size)
        assert info("a.ecgz")["finished"] is False
        crashed = Path("a.ecgz").read_bytes()
    assert np.array_equal(recording.read(physical=False), SAMPLES)

    Path("crashed.ecgz").write_bytes(crashed[:-9])
    assert "--salvage" in run("decode", "crashed.ecgz", status=1).err
    run("decode", "crashed.ecgz", "--salvage", status=1)
    assert np.array_equal(np.load("crashed.npy"), SAMPLES[:1440])


def test_a_bad_block_is_refused_and_the_recording_goes_on(here):
    with ecgz.create("a.ecgz", fs=360, names=["I", "II"]) as out:
        out.write(SAMPLES[:10])
        for bad in (np.zeros((5, 3), "i2"), SAMPLES + 0.5, SAMPLES.astype("i4") << 16):
            with pytest.raises(ecgz.InputError):
                out.write(bad)
        out.write(SAMPLES[10].tolist())
    assert np.array_equal(ecgz.decode("a.ecgz"), SAMPLES[:11])
    with pytest.raises(ecgz.OutputError, match="closed"):
        out.write(SAMPLES)


def test_the_callers_error_does_not_cost_the_recording(here):
    with pytest.raises(KeyboardInterrupt), ecgz.create("a.ecgz", fs=360) as out:
        out.write(SAMPLES)
        raise KeyboardInterrupt
    assert np.array_equal(ecgz.decode("a.ecgz"), SAMPLES)


def test_an_old_file_stays_until_there_is_something_to_replace_it(here):
    with ecgz.create("a.ecgz", fs=360):
        pass
    assert ecgz.open("a.ecgz").frames == 0
    old = Path("a.ecgz").read_bytes()
    with pytest.raises(ecgz.OutputError, match="exists"):
        ecgz.create("a.ecgz", fs=360)
    with pytest.raises(ecgz.OptionError, match="--cr"):
        ecgz.create("a.ecgz", fs=360, force=True, cr=5)
    with pytest.raises(TimeoutError), ecgz.create("a.ecgz", fs=360, force=True):
        raise TimeoutError
    assert [path.read_bytes() for path in here.iterdir()] == [old]
