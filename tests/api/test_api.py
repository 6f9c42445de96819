import doctest
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from support import run, tree, write_record
from synthetic import ecg

import ecgz


def test_the_public_names():
    functions = {name for name in ecgz.__all__ if name.islower()}
    assert functions == {
        "create",
        "encode",
        "decode",
        "open",
        "open_database",
        "evaluate",
        "train_codebook",
    }
    assert all(getattr(ecgz, name).__doc__ for name in ecgz.__all__)


def test_paths(here):
    write_record("in/a", ecg())
    assert ecgz.encode("in", "packed") == [Path("packed/a.ecgz")]
    assert ecgz.encode("in/a") == Path("packed/a.ecgz").read_bytes()
    assert sorted(ecgz.decode("packed", "out")) == [Path("out/a.dat"), Path("out/a.hea")]
    assert tree("out") == tree("in")
    assert np.array_equal(ecgz.decode("packed/a.ecgz", start=1, duration=1).T, ecg()[:, 360:720])


def test_open_reads_spans(here, short_chunks):
    samples = ecg() + 7
    samples[1, 3100] = -32768
    ecgz.encode(write_record("a", samples, baseline=7), "a.ecgz")
    with ecgz.open("a.ecgz") as recording:
        assert (recording.fs, recording.frames, recording.duration) == (360, 7200, 20)
        assert [(each.name, each.units) for each in recording.channels] == [
            ("L0", "mV"),
            ("L1", "mV"),
        ]
        assert np.array_equal(recording.read(8, 10, physical=False).T, samples[:, 2880:6480])
        physical = pickle.loads(pickle.dumps(recording)).read("0:08", 1, channels="L1")[:, 0]
    expected = (samples[1, 2880:3240] - 7) / 200
    expected[220] = np.nan
    assert np.array_equal(physical, expected, equal_nan=True)


def test_an_array_with_its_scale():
    packed = ecgz.encode(ecg().T, fs=360, gain=200, units="mV", names=["I", "II"], max_error="25uV")
    errors = ecgz.open(packed).read(channels=["II"])[:, 0] - ecg()[1] / 200
    assert np.abs(errors).max() == pytest.approx(0.025)


def test_errors_and_warnings(here):
    with pytest.raises(ecgz.InputError, match="no such"):
        ecgz.encode("nothing", "out")
    with pytest.raises(ecgz.OptionError, match="--ratio"):
        ecgz.encode(ecg().T, fs=360, ratio=2)
    with pytest.raises(TypeError, match="prnd"):
        ecgz.encode(ecg().T, fs=360, prnd=2)
    with pytest.raises(ecgz.InputError, match="frames by channels"):
        ecgz.encode(ecg(), fs=360)
    with pytest.raises(ecgz.DamagedError):
        ecgz.decode(b"\x89ECZ\1")
    with pytest.warns(ecgz.EcgzWarning, match="stay lossless"):
        ecgz.encode(ecg().T, "a.ecgz", fs=360, rms_error="9uV")
    with pytest.raises(ecgz.OutputError, match="exists"):
        ecgz.encode(ecg().T, "a.ecgz", fs=360)


@pytest.mark.parametrize(
    "name",
    [
        "create",
        "encode",
        "decode",
        "open",
        "open_database",
        "evaluate",
        "train_codebook",
        "Recording",
    ],
)
def test_the_docstrings_examples_run(here, name):
    tests = doctest.DocTestFinder().find(getattr(ecgz, name), globs={"np": np, "ecgz": ecgz})
    results = [doctest.DocTestRunner().run(test) for test in tests]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)


def test_help_names_every_flag_of_the_command():
    flags = set(re.findall(r"^  (?:-\w, )?--([-\w]+)", run("encode", "--help").out, re.MULTILINE))
    keywords = set(re.findall(r"^ +(\w+)(?: \(.*?\))?:", ecgz.encode.__doc__, re.MULTILINE))
    assert {flag.replace("-", "_") for flag in flags} - keywords == {"help", "quiet", "live"}
