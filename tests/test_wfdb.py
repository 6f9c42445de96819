"""`ecgz.wfdb` gives what wfdb-python gives, field for field."""

import inspect
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import wfdb
from support import table_text, write_record
from synthetic import ecg

import ecgz
from ecgz.pipeline.chunks import ChunkCoder


def assert_same(ours, theirs, where=""):
    assert type(ours) is type(theirs), where
    if isinstance(ours, wfdb.Record | wfdb.MultiRecord | wfdb.Annotation):
        assert_same(vars(ours), vars(theirs), where)
    elif isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), where
        for key in ours:
            assert_same(ours[key], theirs[key], f"{where}.{key}")
    elif isinstance(ours, list | tuple):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b, where)
    elif isinstance(ours, np.ndarray):
        np.testing.assert_array_equal(ours, theirs, where, strict=True)
    else:
        assert ours == theirs, where


def assert_same_call(function, packed, plain, *arguments, **keywords):
    """Returns False where wfdb-python fails on the source's own files."""
    try:
        theirs = getattr(wfdb, function)(str(plain), *arguments, **keywords)
    except Exception:
        return False
    ours = getattr(ecgz.wfdb, function)(str(packed), *arguments, **keywords)
    assert_same(ours, theirs, f"{function}({plain}, {arguments}, {keywords})")
    return True


def assert_same_record(packed, plain):
    """Returns how many calls were compared."""
    frames = ecgz.open(f"{packed}.ecgz").frames
    spans = [(0, None), (1, 7), (frames // 2 + 1, frames * 3 // 4), (frames - 5, None)]
    calls = [("rdheader", {"rd_segments": flag}) for flag in (False, True)]
    calls.append(("rdann", {"extension": "atr"}))
    for (first, stop), more in product(
        spans, [{}, {"physical": False, "channels": [0]}, {"smooth_frames": False, "m2s": False}]
    ):
        calls.append(("rdrecord", {"sampfrom": first, "sampto": stop, **more}))
    calls.append(("rdsamp", {"sampfrom": 3, "sampto": frames // 2, "return_res": 32}))
    return sum(assert_same_call(name, packed, plain, **keywords) for name, keywords in calls)


@pytest.fixture
def records(here):
    for fmt in ("16", "212", "80", "24", "516"):
        write_record(f"in/f{fmt}", ecg(30, leads=3) // 4, fmt=fmt)
    Path("in/skewed.dat").write_bytes(bytes(24) + ecg(30, leads=3).T.astype("<i2").tobytes())
    Path("in/skewed.hea").write_text("skewed 2 360\nskewed.dat 16x2+24\nskewed.dat 16:9+24\n")
    for seed, name in enumerate(["one", "two"]):
        write_record(f"in/parts/{name}", ecg(10, seed=seed))
    Path("in/parts/whole.hea").write_text("whole/2 2 360 7200 10:00:00\none 3600\ntwo 3600\n")
    write_record("in/again/one", ecg(10))
    Path("in/again/whole.hea").write_text("whole/2 2 360 7200\none 3600\none 3600\n")
    wfdb.wrann("f16", "atr", np.array([5, 400, 900]), list("NVN"), write_dir="in")
    return ["f16", "f212", "f80", "f24", "f516", "skewed", "parts/whole", "again/whole"]


@pytest.mark.filterwarnings("ignore::ecgz.EcgzWarning")
@pytest.mark.parametrize(
    ("output", "flags"),
    [("packed", {}), ("db.ecgz.zip", {"attach": "atr"}), ("small", {"prdn": 9})],
)
def test_every_form_reads_as_its_restored_files_do(records, output, flags):
    ecgz.encode("in", output, chunk_duration=4, **flags)
    ecgz.decode(output, "out")
    for name in records:
        # wfdb-python reads no span of a record whose header has no length.
        assert assert_same_record(f"{output}/{name}", f"out/{name}") >= 8, name
    assert assert_same_call("rdann", f"{output}/f16", "in/f16", "atr", 100, 1000, True)
    with pytest.raises(FileNotFoundError):
        ecgz.wfdb.rdann(f"{output}/f16", "qrs")
    with pytest.raises(ValueError, match="sampto"):
        ecgz.wfdb.rdrecord(f"{output}/f16", sampto=99_999)


def test_a_span_decodes_only_its_chunks(here, monkeypatch):
    ecgz.encode(write_record("in/a", ecg(60)), "a.ecgz", chunk_duration=10)
    starts, decode = [], ChunkCoder.decode
    monkeypatch.setattr(ChunkCoder, "decode", lambda *a: starts.append(a[1].start) or decode(*a))
    ecgz.wfdb.rdheader("a")
    ecgz.wfdb.rdrecord("a", 8000, 9000)
    assert starts == [7200]


def test_a_record_of_another_format(here):
    Path("t.csv").write_text(table_text(ecg(4)))
    ecgz.encode("t.csv", ".")
    signals, fields = ecgz.wfdb.rdsamp("t.csv", 100, 900, channel_names=["II"])
    np.testing.assert_allclose(signals[:, 0], ecg(4)[1, 100:900] / 200)
    assert (fields["fs"], fields["units"], fields["sig_len"]) == (360, ["mV"], 800)
    assert ecgz.wfdb.rdheader("t.csv").sig_len == ecgz.wfdb.rdrecord("t.csv").sig_len == 1440


def test_all_else_is_wfdbs_own(here):
    assert assert_same_call("rdrecord", write_record("a", ecg(2)), "a")
    assert (ecgz.wfdb.wrsamp, ecgz.wfdb.Record) == (wfdb.wrsamp, wfdb.Record)
    assert ecgz.wfdb.processing.XQRS
    for name in ("rdrecord", "rdsamp", "rdheader", "rdann"):
        assert inspect.signature(getattr(ecgz.wfdb, name)) == inspect.signature(getattr(wfdb, name))
    with pytest.raises(FileNotFoundError):
        ecgz.wfdb.rdrecord("other")


@pytest.mark.parametrize("folder", ["wfdb-forms", "ptbdb", "cinc2021", "cpsc2021"])
def test_real_records(data, here, folder):
    with warnings.catch_warnings(action="ignore"):
        written = ecgz.encode(data(folder), "packed", chunk_duration=20)
        names = [path.relative_to("packed").with_suffix("") for path in written]
        counts = [assert_same_record("packed" / name, data(folder) / name) for name in names]
    assert sum(counts) > 10 * len(names)


@pytest.mark.parametrize("output", ["packed", "db.ecgz.zip"])
def test_a_segment_by_its_own_name(records, output):
    ecgz.encode("in/parts", output, chunk_duration=4)
    for name in ecgz.wfdb.rdheader(f"{output}/whole").seg_name:
        assert assert_same_call("rdheader", f"{output}/{name}", f"in/parts/{name}")
        for span in ((0, None), (1500, 3000)):
            assert assert_same_call("rdrecord", f"{output}/{name}", f"in/parts/{name}", *span)
    with pytest.raises(FileNotFoundError):
        ecgz.wfdb.rdrecord(f"{output}/other")


def test_a_live_file_with_no_end(here):
    with ecgz.create("a.ecgz", fs=360) as out:
        out.write(ecg(25).T)
        with pytest.warns(ecgz.EcgzWarning, match="no end"):
            record = ecgz.wfdb.rdrecord("a", physical=False)
    assert np.array_equal(record.d_signal, ecg(25).T[:7200])
