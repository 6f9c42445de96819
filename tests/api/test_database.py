"""An archive is read by name, where it lies."""

import io
import multiprocessing
import os
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from operator import methodcaller
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb
from support import info, refusal, run, table_text, write_record
from synthetic import ecg

import ecgz


@pytest.fixture(params=["packed", "db.ecgz.zip"])
def archive(here, request):
    for seed, name in enumerate(["100", "sub/101"]):
        write_record(f"in/{name}", ecg(3, seed=seed))
    Path("in/t.csv").write_text(table_text(ecg(2)))
    Path("in/labels.csv").write_text("id,label\n1,N\n")
    Path("in/100.atr").write_text("beats")
    ecgz.encode("in/100", "in/older.ecgz")
    with warnings.catch_warnings(action="ignore"):
        ecgz.encode("in", request.param, attach="atr")
    return request.param


def test_records_by_name_and_by_number(archive, monkeypatch):
    database = ecgz.open_database(archive)
    monkeypatch.chdir("in")
    assert (len(database), database.names) == (3, ("100", "sub/101", "t.csv"))
    assert [each.name for each in database] == ["100", "101", "t"]
    for key in ("sub/101", 1, -2, np.int64(1)):
        assert np.array_equal(database[key].read(physical=False).T, ecg(3, seed=1))
    for key, error in [
        ("101", KeyError),
        ("../in/older", KeyError),
        (3, IndexError),
        (0.5, ValueError),
    ]:
        with pytest.raises(error) as raised:
            database[key]
        assert isinstance(raised.value, ecgz.EcgzError)


def test_any_other_file(archive):
    database = ecgz.open_database(archive)
    for name in ("labels.csv", "100.atr", "t.csv", "sub/101.hea", "older.ecgz"):
        with database.file(name) as file:
            assert file.read() == Path("in", name).read_bytes()
    for name in ("other.csv", "100.qrs", "../in/labels.csv"):
        with pytest.raises(KeyError):
            database.file(name)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
@pytest.mark.filterwarnings("ignore:.*fork")
def test_it_goes_to_other_processes(archive, method):
    database = ecgz.open_database(archive)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        recordings = list(pool.map(database.__getitem__, range(3)))
        arrays = list(pool.map(methodcaller("read"), recordings))
    assert all(np.array_equal(a, b.read()) for a, b in zip(arrays, database, strict=True))


def test_a_path_through_it_names_a_record_or_a_folder(archive):
    assert ecgz.open(f"{archive}/sub/101.ecgz").frames == 1080
    assert ecgz.open_database(f"{archive}/sub").names == ("101",)
    assert ecgz.decode(f"{archive}/100.ecgz").shape == (1080, 2)
    assert run("test", f"{archive}/sub", "-q").err == ""
    run("evaluate", "in/100", "--against", f"{archive}/100.ecgz", "--annotations", "none")
    run("encode", f"{archive}/100.ecgz", "--prdn", 9, "-o", "small.ecgz")
    assert info("small.ecgz")["attached"] == ["100.atr"]
    with pytest.raises(ecgz.InputError, match="open_database"):
        ecgz.open(archive)


def test_a_replaced_archive_is_never_mixed_with_the_old(archive):
    recording = ecgz.open_database(archive)["100"]
    write_record("in/100", ecg(3, seed=5))
    ecgz.encode("in", archive, update=True)
    with pytest.raises(ecgz.InputError, match="replaced"):
        recording.read()


def test_missing_records_are_a_warning(here):
    write_record("in/a", ecg(2))
    write_record("in/b", ecg(2))
    ecgz.encode("in", "packed")
    os.remove("packed/a.ecgz")
    with pytest.warns(ecgz.EcgzWarning, match="lacks 1 record"):
        ecgz.open_database("packed")
    Path("in/bad.hea").write_text("bad")
    run("encode", "in", "-o", "db.zip", "--prdn", 9, "-j", 1, status=1)
    with pytest.warns(ecgz.EcgzWarning, match="did not finish"):
        ecgz.open_database("db.zip")


class Counting(io.BytesIO):
    count = 0

    def read(self, size=-1):
        self.count += len(data := super().read(size))
        return data


LONG = np.tile(ecg(60), 10).T


def test_a_file_object_is_read_only_where_needed():
    packed = ecgz.encode(LONG, fs=360, chunk_duration=30)
    for read in (
        lambda file: ecgz.open(file).read(100, 10, physical=False),
        lambda file: ecgz.decode(file, start=100, duration=10),
    ):
        with Counting(b"before" + packed) as file:
            file.seek(6)
            assert np.array_equal(read(file), LONG[36000:39600])
        assert file.count < len(packed) / 6


def test_a_recording_outlives_its_file_object(here):
    ecgz.encode(LONG, "a.ecgz", fs=360, chunk_duration=30)
    with open("a.ecgz", "rb") as file:
        recording = ecgz.open(file)
        file.seek(0)
        copy = pickle.dumps(ecgz.open(file))
    assert file.closed
    os.remove("a.ecgz")
    for each in (recording, pickle.loads(copy)):
        assert np.array_equal(each.read(physical=False), LONG)


def test_a_recording_says_what_its_file_knows(here):
    signals = [edfio.EdfSignal(ecg(4, fs)[0] / 200, fs, label=f"at {fs}") for fs in (512, 32)]
    events = [edfio.EdfAnnotation(1.5, 0.5, "cough")]
    start = datetime(2020, 2, 3, 4, 5, 6)
    when = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
    edfio.Edf(signals, annotations=events, **when).write("a.edf")
    recording = ecgz.open(ecgz.encode("a.edf", "a.ecgz", prdn=9)[0])
    assert [channel.fs for channel in recording.channels] == [512, 32]
    assert (recording.start_time, recording.annotations) == (start, ((1.5, 0.5, "cough"),))
    assert (recording.lossy, recording.targets, recording.finished) == (True, {"prdn": 9}, True)
    assert [channel["fs"] for channel in info("a.ecgz")["channels"]] == [512, 32]
    assert "512 Hz" in run("info", "a.ecgz").out
    assert ecgz.open(ecgz.encode("a.ecgz")).lossy

    write_record("b", ecg(3))
    wfdb.wrann("b", "atr", np.array([0, 180]), ["+", "V"], aux_note=["(AFIB", ""])
    recording = ecgz.open(ecgz.encode("b", attach="atr"))
    assert recording.annotations == ((0, None, "(AFIB"), (0.5, None, "V"))
    assert (recording.lossy, recording.targets, recording.start_time) == (False, {}, None)


@pytest.fixture
def killed(here):
    with ecgz.create("whole.ecgz", fs=360) as out:
        out.write(LONG[: 60 * 360])
    data = Path("whole.ecgz").read_bytes()
    Path("a.ecgz").write_bytes(data[: len(data) * 6 // 10])


def test_a_file_with_no_end_opens_with_a_warning(killed):
    with pytest.warns(ecgz.EcgzWarning, match="no end.*0:30"):
        recording = ecgz.open("a.ecgz")
    assert not recording.finished
    assert np.array_equal(ecgz.decode("a.ecgz", start=15, duration=15), LONG[5400:10800])
    assert "only 0:30" in refusal(
        "decode", "a.ecgz", "--start", 25, "--duration", 10, "-o", "a.csv"
    )
    with open("a.ecgz", "ab") as file:
        file.write(Path("whole.ecgz").read_bytes()[file.tell() :])
    assert recording.finished


def test_salvage_closes_a_killed_file(killed):
    with open("a.ecgz", "ab") as file:
        file.write(bytes(9000))  # as a power cut may leave it
    assert "closed at 0:30" in run("decode", "a.ecgz", "--salvage", "-o", "closed.ecgz").err
    run("test", "closed.ecgz")
    assert np.array_equal(ecgz.decode("closed.ecgz"), LONG[:10800])
    data = bytearray(Path("a.ecgz").read_bytes())
    data[500] ^= 1
    Path("a.ecgz").write_bytes(data)
    assert "give -o a folder" in refusal("decode", "a.ecgz", "--salvage", "-o", "other.ecgz")
    assert not Path("other.ecgz").exists()


def test_a_file_of_annotations_alone(here):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(30, 30, "Sleep stage 2")]).write("a.edf")
    assert ecgz.open(ecgz.encode("a.edf")).annotations == ((30, 30, "Sleep stage 2"),)
