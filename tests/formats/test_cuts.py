"""Time and events survive a cut or a conversion, or their loss is warned of."""

import datetime
import io
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb
from support import info, run, tree, write_record
from synthetic import ecg

import ecgz
from ecgz.core.selection import Selection
from ecgz.formats import format_named
from ecgz.jobs.outputs import FolderOutputs
from ecgz.pipeline.decode import EcgzFile

pytestmark = pytest.mark.usefixtures("short_chunks")
RAMP = np.arange(7200, dtype=np.int16) % 2000
FILTERS = "HP:0.5Hz LP:40Hz"


def write_edf_plus(onsets, events=None, kind="C"):
    """Twenty data records of a second each, with a ramp at 360 Hz. Returns the .ecgz file."""
    fields = [("0", 8), ("X X X X", 80), ("Startdate 02-MAR-2021 X X X", 80), ("02.03.21", 8)]
    fields += [("10.00.00", 8), (768, 8), (f"EDF+{kind}", 44), (20, 8), (1, 8), (2, 4)]
    ramp = "ECG", "chest", "mV", -10.24, 10.235, -2048, 2047, FILTERS, 360, ""
    notes = "EDF Annotations", "", "", -1, 1, -32768, 32767, "", 40, ""
    for *texts, width in zip(ramp, notes, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(text, width) for text in texts]
    data = "".join(str(text).ljust(width) for text, width in fields).encode()
    for record, onset in enumerate(onsets):
        tals = f"+{onset}\x14\x14\0{(events or {}).get(record, '')}".encode()
        data += RAMP[360 * record :][:360].tobytes() + tals.ljust(80, b"\0")
    Path("a.edf").write_bytes(data)
    run("encode", "a.edf")
    return "a.edf.ecgz"


def cut(command, output, *flags):
    """Selects when encoding or when decoding. Returns the warnings."""
    if command == "decode":
        return run("decode", "a.edf.ecgz", "-o", output, "-qf", *flags).err
    said = run("encode", "a.edf", "-o", "part.ecgz", "-qf", *flags).err
    return said + run("decode", "part.ecgz", "-o", output, "-qf").err


def events_of(name):
    return [tuple(each) for each in edfio.read_edf(name).annotations]


either_way = pytest.mark.parametrize("command", ["encode", "decode"])
# An event may be stored in any data record, whatever its own time.
EVENTS = {0: "+15.2\x14late\x14\0", 1: "+1\x154.5\x14lasts\x14\0", 19: "+6\x14é\x14two\x14\0"}


@either_way
def test_annotations_and_texts_are_kept_and_shifted(here, command):
    write_edf_plus(range(20), EVENTS)
    assert not cut(command, "b.edf", "--start", 5)
    kept = [(-4, 4.5, "lasts"), (1, None, "two"), (1, None, "é"), (10.2, None, "late")]
    assert events_of("b.edf") == kept
    signal = edfio.read_edf("b.edf").signals[0]
    assert (signal.prefiltering, signal.transducer_type) == (FILTERS, "chest")
    assert signal.digital_range == (-2048, 2047)
    cut(command, "c.edf", "--start", 6.5, "--duration", 9)
    assert events_of("c.edf") == [(8.7, None, "late")]
    assert "2 annotations" in cut(command, "d.hea", "--start", 6, "--duration", 1)
    assert f"ECG prefiltering: {FILTERS}" in wfdb.rdheader("d").comments
    said = cut(command, "e.csv", "--start", 2)
    assert all(lost in said for lost in ("4 annotations", "10:00:02", "prefiltering"))


def test_a_stream_keeps_annotations_that_come_after_the_span(here):
    class Stream(io.BytesIO):
        def seekable(self):
            return False

    ecgz_file = EcgzFile(Stream(Path(write_edf_plus(range(20), EVENTS)).read_bytes()))
    with FolderOutputs(here, "b.edf", False) as outputs:
        ecgz_file.export(format_named("edf"), Selection(None, 5.5, 1), outputs, "b.edf", None)
    assert events_of("b.edf") == [(0.5, None, "two"), (0.5, None, "é")]


@either_way
def test_a_pause_counts_in_the_start_time_and_is_kept_or_warned_of(here, command):
    write_edf_plus([*range(10), *range(3610, 3620)], {3: "+3612\x14woke\x14\0"}, "D")
    cut(command, "b.edf", "--start", 11)
    assert edfio.read_edf("b.edf").starttime == datetime.time(11, 0, 11)
    assert events_of("b.edf") == [(1, None, "woke")]
    cut(command, "c.edf", "--start", 8)
    data = Path("c.edf").read_bytes()
    assert b"EDF+D" in data
    assert b"+1\x14\x14" in data
    assert b"+2\x14\x14" not in data
    assert b"+3602\x14\x14" in data
    assert np.array_equal(edfio.read_edf("c.edf").signals[0].digital, RAMP[2880:])
    assert "1 pause, the first of 3600 s at 0:02" in cut(command, "d.hea", "--start", 8)
    assert "the first of" not in cut(command, "e.hea", "--duration", 10)


@either_way
def test_a_start_keeps_its_fraction(here, command):
    packed = write_edf_plus([n + 0.75 for n in range(20)], {0: "+12\x14x\x14\0"})
    assert info(packed)["start_time"] == "2021-03-02T10:00:00.750000"
    cut(command, "b.edf", "--start", 10.9)
    assert edfio.read_edf("b.edf").starttime == datetime.time(10, 0, 11, 650_000)
    assert events_of("b.edf") == [(pytest.approx(0.35), None, "x")]
    cut(command, "c.hea", "--start", 0.5)
    assert wfdb.rdheader("c").base_time == datetime.time(10, 0, 1, 250_000)


@either_way
def test_a_slow_signal_does_not_coarsen_the_cut_of_another(here, command):
    fast = edfio.EdfSignal.from_digital(RAMP, 60, label="ECG")
    slow = edfio.EdfSignal.from_digital(RAMP[:4], 1 / 30, label="Stage")
    edfio.Edf([fast, slow], data_record_duration=30).write("a.edf")
    run("encode", "a.edf")
    span = "--start", 50, "--duration", 10
    assert not cut(command, "b.hea", "--channels", "ECG", *span)
    record = wfdb.rdrecord("b", physical=False)
    assert (record.fs, record.samps_per_frame) == (60, [1])
    assert np.array_equal(record.d_signal[:, 0], RAMP[3000:3600])
    assert "widened to whole frames, 0:30 to 1:00" in cut(command, "c.edf", *span)
    assert np.array_equal(ecgz.open("a.edf.ecgz").read(50, 10)[:, 0], RAMP[3000:3600])


@pytest.mark.parametrize("salvage", [False, True])
def test_attached_annotations_are_written_only_where_they_line_up(here, salvage):
    write_record("a", ecg(20))
    Path("a.atr").write_bytes(b"beats")
    run("encode", "a", "--attach", "atr")
    if salvage:
        data = bytearray(Path("a.ecgz").read_bytes())
        data[len(data) // 2] ^= 1
        Path("a.ecgz").write_bytes(data)

    def decode(folder, *flags):
        flags += ("--salvage",) if salvage else ()
        said = run("decode", "a.ecgz", "-o", folder, *flags, status=1 if salvage else 0).err
        return "a.atr" in tree(folder), "a.atr" in said

    assert decode("whole", "-q", "--format", "wfdb") == (True, False)
    assert decode("late", "-q", "--start", 6) == (False, True)
    assert decode("short", "-q", "--duration", 15) == (False, True)
    assert decode("one", "-q", "--channels", 1) == (True, True)


def write_table_with(heading, cell_of):
    rows = (f"{n / 360:.6f},{value},{cell_of(n)}\n" for n, value in enumerate(ecg(20)[0]))
    Path("a.csv").write_text(f"time,II [uV],{heading}\n" + "".join(rows))


@pytest.mark.parametrize("target", [(), ("--max-error", "5uV")])
@pytest.mark.parametrize(
    "output", [("b.edf",), ("b.hea",), ("b.npy",), ("b.csv", "--start", 12, "--duration", 5)]
)
def test_a_conversion_names_the_notes_that_it_leaves_out(here, target, output):
    write_table_with("note", lambda row: "dizzy" if row == 7000 else "")
    run("encode", "a.csv", *target)
    said = run("decode", "a.csv.ecgz", "-o", *output).err
    assert said.count("a conversion has only the signals, so columns are left out: note\n") == 1
    assert "left out" not in run("decode", "a.csv.ecgz", "-o", "restored").err


@pytest.mark.parametrize(("heading", "cell_of"), [("sample", str), ("", lambda row: "")])
def test_a_conversion_does_not_warn_of_counters_or_of_a_last_comma(here, heading, cell_of):
    write_table_with(heading, cell_of)
    run("encode", "a.csv")
    assert "left out" not in run("decode", "a.csv.ecgz", "-o", "b.edf").err
