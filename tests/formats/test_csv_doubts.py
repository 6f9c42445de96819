"""Tables that invite a misreading: each is read rightly, kept exactly, or warned of."""

import numpy as np
import pytest
from formats.test_csv_meaning import described, opened, table, values_of
from synthetic import ecg

from ecgz.core.errors import InputError, NotAWaveformError

pytestmark = pytest.mark.usefixtures("here")

FS = 250
COUNTS = ecg(4, fs=FS)
A, B = COUNTS / 200
ROWS = np.arange(len(A))
TIMES = ROWS / FS
MICROVOLTS = COUNTS[0].astype(int) * 1300 // COUNTS[0].max()


def grouped(values, mark):
    return [f"{value:,}".replace(",", mark) for value in values]


@pytest.mark.parametrize(("mark", "delimiter"), [(".", ";"), (",", "\t")])
@pytest.mark.parametrize("rows_with_peaks", [300, len(ROWS)])
def test_a_mark_that_only_values_past_a_thousand_have_groups_them(mark, delimiter, rows_with_peaks):
    values = np.where(rows_with_peaks > ROWS, MICROVOLTS, MICROVOLTS // 2)
    text = table(f"t (ms){delimiter}ECG", ROWS * 4, grouped(values, mark), delimiter=delimiter)
    source = opened(text)
    assert np.array_equal(values_of(source), [values])
    assert [f"--decimal {mark}" in each for each in source.warnings] == [True]
    assert values_of(opened(text, decimal=mark)).max() < 1000


def test_thousands_that_begin_after_the_surveyed_rows_are_a_warning(monkeypatch):
    monkeypatch.setattr("ecgz.formats.csv.survey.SURVEYED_LINES", 500)
    source = opened(table("ECG", grouped(np.r_[MICROVOLTS // 2, MICROVOLTS], ".")), fs=FS)
    values_of(source)
    assert ["--decimal" in each for each in source.warnings] == [True]


def with_extra_rows(text, row):
    lines = text.splitlines(True)
    for at in range(900, 0, -100):
        lines.insert(at + 2, row.format(TIMES[at], TIMES[at] + 0.002) + "\n")
    return "".join(lines)


IN_TURN = np.c_[A, B + 0.5].ravel()
DISORDERED = {
    "long": table("time,lead,ECG", TIMES.repeat(2), ["I", "II"] * len(A), IN_TURN),
    "numbered": table("time,channel,ECG", TIMES.repeat(2), [1, 2] * len(A), IN_TURN),
    "tagged": with_extra_rows(table("time,type,ECG", TIMES, ["ECG"] * len(A), A), "{0},HR,72"),
    "sparse": with_extra_rows(table("time,ECG,hr", TIMES, A, [""] * len(A)), "{0},,72"),
    "merged": with_extra_rows(table("time,ECG,acc", TIMES, A, [""] * len(A)), "{1},,0.5"),
    "events": with_extra_rows(table("time,ECG", TIMES, A), "{0},Button pressed"),
    "newest first": table("time,ECG", TIMES[::-1], A),
    "newest clock first": table("at,ECG", [f"14:30:{t:06.3f}" for t in TIMES[::-1]], A),
}


@pytest.mark.parametrize("name", DISORDERED)
def test_rows_that_are_not_one_frame_after_another_are_kept_exactly(name):
    with pytest.raises(NotAWaveformError, match=r"(kind|newest).*--signals"):
        opened(DISORDERED[name], fs=FS)
    if name == "events":
        return  # its words are no samples, whichever columns are named
    source = opened(DISORDERED[name], fs=200, signals=("ECG",))
    assert source.info.fs == 200 and "next frame" in source.warnings[0]


@pytest.mark.parametrize(
    "other", [ROWS % 5, np.where(A > 0.5, "R", "-x"), np.where(ROWS % 50, "", "7")]
)
def test_rows_that_share_a_packets_stamp_are_of_one_kind(other):
    source = opened(table("time,ECG,x", ROWS // 5 * 5 / FS, A, other))
    assert source.info.fs == FS and np.array_equal(values_of(source)[0], A)


def stamped(header, pattern, times=TIMES + 5):
    return table(header, [pattern.format(f"{time:06.3f}") for time in times], A)


START = "2024-03-15T14:30:05"


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (table("DOB,1961-04-23 00:00:00\ntime,II", TIMES, A), ""),
        (table("Calibration date,2023-01-10 08:00:00\ntime,II", TIMES, A), ""),
        (table("DOB,1961-04-23 00:00:00\nDate,2024-03-15 14:30:05\ntime,II", TIMES, A), START),
        (stamped("birth_date,recorded,time,II", "1961-04-23,2024-03-15,14:30:{}"), START),
        (stamped("dob,time,II", "1961-04-23,14:30:{}"), "14:30:05"),
        (stamped("", "1961-04-23,2024-03-15,14:30:{}"), "14:30:05"),
        (stamped("exported,at,II", "2024-06-01 09:00:00,2024-03-15 14:30:{}"), START),
    ],
    ids=range(7),
)
def test_an_unrelated_date_is_no_start(text, start):
    assert opened(text).info.start_time == start


@pytest.mark.parametrize(
    "footer",
    ["Mittelwert,0.0132\nSD,9\n", ",0.0132\n", "\nRMS,72\n", "\nTime,HR\n1,72\n2,73\n3,71\n"],
)
@pytest.mark.parametrize("chunk_seconds", [None, 1, 1001 / FS])
def test_a_footer_is_no_frames_and_is_never_changed(footer, chunk_seconds):
    source = opened(table("Time,II", TIMES, A) + footer, exact=False, chunk_seconds=chunk_seconds)
    assert source.info.fs == FS and np.array_equal(values_of(source), [A])
    pieces = (piece for chunk in source.chunks() for piece in source.restorer.rebuild(chunk))
    assert b"".join(piece.data for piece in pieces).endswith(footer.encode())


def test_a_second_table_needs_no_clock_to_show_it():
    source = opened(table("II", A) + "\nRR intervals (ms)\n812\n820\n", fs=FS)
    assert np.array_equal(values_of(source), [A])


def test_a_row_with_a_spoilt_time_among_the_others_is_a_frame():
    times = np.where(ROWS == FS - 1, "?", TIMES.astype(str))
    assert np.array_equal(values_of(opened(table("Time,II", times, A), chunk_seconds=1)), [A])


def test_notes_beside_the_data_are_no_signal():
    notes = ["Age,54", "Mean,0.013", "Max,1.2", *[","] * (len(A) - 3)]
    assert described(opened(table("Time,II,Patient,Smith", TIMES, A, notes))) == [("II", "")]


@pytest.mark.parametrize(
    "text",
    [
        stamped("Time,II", "2024-03-15 2:30:{} p.m."),
        stamped("Date,Time,half,II", "3/15/2024,2:30:{},PM"),
        stamped("Date,Time,AMPM,II", "3/15/2024,2:30:{},PM").replace(",", " "),
        table("Recorded,2024/03/15 下午 2:30:05\ntime,II", TIMES, A),
        stamped("Time,II", "15-Mar-2024 14:30:{}"),
    ],
    ids=range(5),
)
def test_an_afternoon(text):
    assert opened(text).info.start_time == START


def test_a_change_of_offset_is_no_pause():
    times = [
        f"01:59:{t + 58:06.3f}+01:00" if t < 2 else f"03:00:{t - 2:06.3f}+02:00" for t in TIMES
    ]
    source = opened(table("at,II", [f"2024-03-31 {time}" for time in times], A))
    assert (source.info.fs, source.read_context(len(A)).pauses) == (FS, ())


@pytest.mark.parametrize("pattern", ["0 days 00:00:{}", "15-Mar-2024 14:30:{}", "{} sec"])
def test_the_times_of_pandas_and_matlab_show_their_pauses(pattern):
    source = opened(stamped("Time,II", pattern, TIMES + 1 + 30 * (TIMES >= 2)))
    assert source.info.fs == FS and bool(source.info.start_time) == ("Mar" in pattern)
    assert np.allclose(source.read_context(len(A)).pauses, [(2, 30)])


def test_times_that_are_not_understood_are_named():
    text = stamped("Time,II", "14h30m{}s")
    with pytest.raises(InputError, match=r"times in Time .*--fs"):
        opened(text)
    assert "pauses" in opened(text, fs=FS).warnings[0]


def test_a_printed_data_frame_has_no_name_for_its_index():
    source = opened(table("      II  V2  time", ROWS, A, B, TIMES, delimiter="  "))
    assert (described(source), source.info.fs) == ([("II", ""), ("V2", "")], FS)


def test_a_constant_status_is_no_signal_and_raw_is_no_unit():
    source = opened(table("time,ECG_Raw,ECG_Status1", TIMES, A, [128.0] * len(A)))
    assert (described(source), source.warnings) == ([("ECG_Raw", "")], [])


@pytest.mark.parametrize(("name", "idle"), [("b", ""), ("ECG_quality", "0")])
def test_a_signal_that_starts_after_the_surveyed_rows_is_a_warning(monkeypatch, name, idle):
    monkeypatch.setattr("ecgz.formats.csv.survey.SURVEYED_LINES", 500)
    late = np.where(ROWS < 600, idle, B.astype(str))
    source = opened(table(f"time,a,{name}", TIMES, A, late), chunk_seconds=1)
    assert np.array_equal(values_of(source), [A])
    assert [f"{name} is left out" in each for each in source.warnings] == [True]


def test_a_clock_with_no_name_may_stamp_packets():
    source = opened(table("", 1710513005000 + ROWS // 10 * 40, COUNTS[0]))
    assert source.info.fs == FS and np.array_equal(values_of(source), COUNTS[:1])


def test_a_column_called_di_is_a_lead_only_if_it_moves():
    assert described(opened(table("time,DI,CH1", TIMES, 0 * ROWS, A))) == [("CH1", "")]
    assert described(opened(table("time,DI,DII", TIMES, A, B))) == [("DI", ""), ("DII", "")]
