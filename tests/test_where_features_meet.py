"""Every kind of source through every way out, lossless and lossy.

The values, the rate, the units and the times are right, or a warning says what was lost. Outputs
are read with other people's readers where there are any.
"""

import datetime
import io
import re
import sys
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
import pytest
import wfdb
from formats.hospital import exports
from support import info, run, write_record

import ecgz

FS = exports.FS
COUNTS = exports.rhythm(4).T  # (frames, leads)
START = datetime.datetime.fromisoformat(exports.START)
PAUSE_AT, PAUSE = 2 * FS, 30  # a frame, and seconds
RECORDED = np.arange(len(COUNTS)) / FS
PAUSED = RECORDED + PAUSE * (np.arange(len(COUNTS)) >= PAUSE_AT)
MOST_ERROR = 0.02  # mV
MILLIVOLTS = {"mV": 1, "uV": 1e-3, "µV": 1e-3}


class Held(NamedTuple):
    """What a source or an output holds. None is what an output has no place for."""

    values: np.ndarray  # in mV
    fs: float | None
    times: np.ndarray | None = RECORDED  # of each frame, from the first
    start: datetime.datetime | None = START


# Each source writes a.ecgz with the flags that it is given. It returns what that holds, and the
# source's own files if those can be restored.


def encoded(name, flags, held, *others):
    run("encode", name, "-o", "a.ecgz", *flags)
    return held, {each: Path(each).read_bytes() for each in (name, *others)}


def from_wfdb(flags):
    write_record("a", COUNTS.T, FS, base_datetime=START)
    return encoded("a.hea", flags, Held(COUNTS / 200, FS), "a.dat")


def from_edf(flags):
    scale = {"physical_range": (-10.24, 10.235), "digital_range": (-2048, 2047)}
    signals = [
        edfio.EdfSignal.from_digital(
            lead.astype("i2"), FS, label=name, physical_dimension="mV", **scale
        )
        for name, lead in zip(exports.NAMES, COUNTS.T, strict=True)
    ]
    dated = {"recording": edfio.Recording(startdate=START.date()), "starttime": START.time()}
    marks = [edfio.EdfAnnotation(0, None, "room for longer onsets")]
    data = edfio.Edf(signals, annotations=marks, **dated).to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (2, 3):
        data = data.replace(b"+%d\x14\x14\0\0" % second, b"+%d\x14\x14\0" % (second + PAUSE))
    Path("a.edf").write_bytes(data)
    return encoded("a.edf", flags, Held(COUNTS / 200, FS, PAUSED))


def table(values):
    stamps = (START + datetime.timedelta(seconds=each) for each in PAUSED)
    rows = [
        f"{stamp.isoformat(timespec='milliseconds')},{','.join(map(repr, row))},{'note' * (n == 9)}"
        for n, (stamp, row) in enumerate(zip(stamps, values.tolist(), strict=True))
    ]
    return ["stamp,I (mV),II (mV),aVR (mV),remark", *rows, ""]


def from_table(flags):
    Path("a.csv").write_text("\n".join(table(COUNTS / 200)))
    return encoded("a.csv", flags, Held(COUNTS / 200, FS, PAUSED))


def from_live(flags):
    """With floats on no step, and a garbled row."""
    values = COUNTS / 200 + np.random.default_rng(0).normal(0, 1e-3, COUNTS.shape)
    lines = table(values)
    lines[1 + 300], values[300] = "2021-05-1?,0.1", np.nan
    Path("stdin.csv").write_text("\n".join(lines))
    with Path("stdin.csv").open() as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdin", io.TextIOWrapper(file.buffer))
        run("encode", "-", "--live", "--chunk-duration", 1.5, "-o", "a.ecgz", *flags)
    return Held(values, FS, PAUSED), {"stdin.csv": Path("stdin.csv").read_bytes()}


def from_array(flags, array=COUNTS / 200):
    np.save("a.npy", array)
    return encoded("a.npy", [*flags, "--fs", FS, "--units", "mV"], Held(array, FS, start=None))


def from_stack(flags):
    return from_array(flags, np.array([COUNTS, -COUNTS]) / 200)


def from_hospital(name):
    write, ending, microvolts = exports.FORMATS[name]

    def source(flags):
        Path("a" + ending).write_bytes(write(COUNTS.T))
        return encoded("a" + ending, flags, Held(COUNTS * microvolts / 1000, FS))

    return source


def cut_of(whole, second):
    def source(flags):
        held, files = whole([])
        run("encode", next(iter(files)), "-o", "a.ecgz", "-f", "--start", second, *flags)
        times = held.times[second * FS :]
        start = held.start + datetime.timedelta(seconds=times[0])
        return Held(held.values[second * FS :], FS, times - times[0], start), {}

    return source


def ecgz_file_of(first):
    def source(flags):
        held, files = first([])
        run("encode", Path("a.ecgz").rename("first.ecgz"), "-o", "a.ecgz", *flags)
        return held, files

    return source


SOURCES = {
    "wfdb": from_wfdb,
    "edf": from_edf,
    "table": from_table,
    "array": from_array,
    **{name: from_hospital(name) for name in exports.FORMATS},
    "live": from_live,
    "stack": from_stack,
    "cut of a table": cut_of(from_table, 1),
    "late cut of a table": cut_of(from_table, 3),
    "cut of edf": cut_of(from_edf, 1),
    "file of a table": ecgz_file_of(from_table),
    "file of live": ecgz_file_of(from_live),
    "file of a cut": ecgz_file_of(cut_of(from_table, 1)),
    "file of a stack": ecgz_file_of(from_stack),
}


# Each way out takes a .ecgz file, and returns what came out and all that was said on the way.


def by_open(packed):
    recording, facts = ecgz.open(packed), info(packed)
    records = [recording.read(record=record) for record in range(recording.records)]
    values = np.squeeze(records) * [MILLIVOLTS[each.units] for each in recording.channels]
    start = facts["start_time"] and datetime.datetime.fromisoformat(facts["start_time"])
    # It counts recorded time, as its documentation says.
    return Held(values, recording.fs, None, start), "pause"


def by_csv(packed):
    said = run("decode", packed, "-o", "out.csv", "-f").err
    units = re.findall(r"\[(.*?)\]", Path("out.csv").read_text().splitlines()[0])
    rows = np.genfromtxt("out.csv", delimiter=",", skip_header=1)
    fs = round(1 / np.median(np.diff(rows[:, 0])), 3)
    return Held(rows[:, 1:] * [MILLIVOLTS[each] for each in units], fs, rows[:, 0], None), said


def by_edf(packed):
    said = run("decode", packed, "-o", "out.edf", "--format", "edf", "-f").err
    edf = edfio.read_edf("out.edf", lazy_load_data=False)
    values = np.transpose([each.data * MILLIVOLTS[each.physical_dimension] for each in edf.signals])
    if "written as its lowest value" in said:
        values[(values == values.min(axis=0)).all(axis=1)] = np.nan
    fs, times = edf.signals[0].sampling_frequency, RECORDED[: len(values)]
    if onsets := re.findall(rb"\+([\d.]+)\x14\x14", Path("out.edf").read_bytes()):
        times = np.add.outer(np.array(onsets, float), times[: len(values) // len(onsets)]).ravel()
    known = "Startdate X" not in edf.local_recording_identification
    return Held(values, fs, times, edf.startdatetime if known else None), said


def by_wfdb(packed):
    said = run("decode", packed, "-o", "out.hea", "--format", "wfdb", "-f").err
    record = wfdb.rdrecord("out")
    values = record.p_signal * [MILLIVOLTS[each] for each in record.units]
    return Held(values, record.fs, None, record.base_datetime), said


def by_npy(packed):
    """An array has no place for a rate or a unit, so those are taken from `info`."""
    said = run("decode", packed, "-o", "out.npy", "-f").err
    values, channels = np.load("out.npy"), ecgz.open(packed).channels
    if values.dtype.kind != "f":
        low, baseline, gain = np.transpose([(c.low, c.baseline, c.gain) for c in channels])
        values = np.where(values < low, np.nan, (values - baseline) / gain)
    return Held(values * [MILLIVOLTS[each.units] for each in channels], None, None, None), said


def by_restoring(packed):
    """The files are then read as any user's would be."""
    said = run("decode", packed, "-o", "restored", "-f").err
    name = (info(packed)["files"] or [path.name for path in Path("restored").iterdir()])[0]
    if name == "stdin.csv":  # only a live run takes a garbled line for a frame
        path = Path("restored", name)
        path.write_text(path.read_text().replace("2021-05-1?,0.1", ",NaN,NaN,NaN,"))
    described = ["--fs", FS, "--units", "mV"] * name.endswith(".npy")
    run("encode", Path("restored", name), "-o", "read.ecgz", "-f", *described)
    return through_ecgz_file("read.ecgz", said)


def by_encoding_again(packed):
    said = run("encode", packed, "-o", "once.ecgz").err
    return through_ecgz_file(
        "again.ecgz", said + run("encode", "once.ecgz", "-o", "again.ecgz").err
    )


def through_ecgz_file(packed, said):
    held = by_open(packed)[0]
    return held if held.values.ndim > 2 else held._replace(times=by_csv(packed)[0].times), said


def check(truth, found, said, most_error):
    assert found.values.shape == truth.values.shape
    assert np.array_equal(np.isnan(found.values), np.isnan(truth.values))
    admitted = max(map(float, re.findall(r"by up to ([-+.\de]+)", said)), default=0)
    assert admitted < 0.001
    assert np.nanmax(np.abs(found.values - truth.values)) <= most_error + admitted + 1e-7
    assert found.fs in (None, truth.fs)
    times = RECORDED[: len(truth.times)] if found.times is None else found.times
    assert np.allclose(times, truth.times, atol=1e-6) or (found.times is None and "pause" in said)
    assert found.start == truth.start or (found.start is None and "start time" in said)


WAYS_OUT = [by_open, by_restoring, by_csv, by_edf, by_wfdb, by_npy, by_encoding_again]


@pytest.mark.parametrize("lossy", [False, True], ids=["lossless", "lossy"])
@pytest.mark.parametrize("name", SOURCES)
def test_every_way_out(here, name, lossy):
    truth, files = SOURCES[name](["--max-error", f"{MOST_ERROR * 1000:g}uV"] * lossy)
    assert lossy == (np.nanmax(np.abs(by_open("a.ecgz")[0].values - truth.values)) > MOST_ERROR / 2)
    for way in WAYS_OUT:
        if "stack" in name and way in (by_csv, by_edf, by_wfdb):
            ending = {by_csv: "csv", by_edf: "edf", by_wfdb: "hea"}[way]
            assert "stack" in run("decode", "a.ecgz", "-o", f"out.{ending}", status=1).err
            continue
        print(way.__name__)
        check(truth, *way("a.ecgz"), MOST_ERROR * lossy)

    # Encoding again loses nothing: not a stamp, a note, a garbled line or a part's place.
    run("decode", "again.ecgz", "-o", "last")
    for file_name, data in {} if lossy else files.items():
        assert Path("restored", file_name).exists()
        assert Path("last", file_name).read_bytes() == data
    for fact in ("files", "start_time", "frames", "fs"):
        assert info("again.ecgz")[fact] == info("a.ecgz")[fact]
