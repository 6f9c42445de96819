"""What a table is taken to mean: whether it is a recording, and its rate, names, units and rows."""

from pathlib import Path

import numpy as np
import pytest
from synthetic import beat_times, ecg

from ecgz.core.errors import InputError, NotARecordError, NotAWaveformError
from ecgz.formats.base import ReadOptions
from ecgz.formats.csv.source import CsvSource

pytestmark = pytest.mark.usefixtures("here")

RNG = np.random.default_rng(0)
COUNT = 500
ROWS = np.arange(COUNT)
COUNTS = ecg(2, fs=250)
I, II = COUNTS / 200  # noqa: E741, since it is the lead's name
BEATS = beat_times(420)[: COUNT + 1]
INTERVALS = np.diff(BEATS).round(3)
AGES = RNG.integers(18, 90, COUNT)
SYMBOLS = RNG.choice(["N", "N", "N", "V"], COUNT)


def table(header, *columns, delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def opened(text, **options):
    Path("a.csv").write_text(text, "utf-8")
    return CsvSource(Path("a.csv"), ReadOptions(**options))


def values_of(source):
    return np.hstack([list(map(c.physical, range(len(c.channels)))) for c in source.chunks()])


def described(source):
    return [(channel.name, channel.units) for channel in source.info.channels]


NO_WAVEFORMS = {
    "patients": (
        table("ecg_id,patient_id,age", ROWS, RNG.integers(0, 9999, COUNT), AGES),
        "no sampled",
    ),
    "sorted patients": (
        table("id,age,Gewicht", RNG.permutation(COUNT), np.sort(AGES), AGES),
        "items",
    ),
    "in another language": (table("Alter;Gewicht", AGES, AGES[::-1] + 30, delimiter=";"), "follow"),
    "no header": (table("", ROWS, RNG.integers(0, 9999, COUNT), AGES), "follow"),
    "visits": (table("when,x", [f"2024-01-{n % 28 + 1:02} 10:00:00" for n in ROWS], I), "apart"),
    "a trend": (table("time (s),SpO2", ROWS, 95 + COUNTS[0] // 50), "1 s apart"),
    "features": (table("file,R in V1 (mV)", [f"r{n}.dat" for n in ROWS], AGES / 50), "items"),
    "reports": (
        table("id,report,device", ROWS, ['"sinus rhythm, normal"'] * COUNT, SYMBOLS),
        "words",
    ),
    "named intervals": (table("RR (ms)", (INTERVALS * 1000).astype(int)), "signal"),
    "bare intervals": (table("", INTERVALS), "intervals"),
    "times and intervals": (table("", BEATS[1:].round(3), INTERVALS), "intervals"),
    "places of beats": (table("# fs = 360", (BEATS * 360).astype(int)), "it rises"),
    "annotations": (
        table("sample,symbol,chan", (BEATS[1:] * 360).astype(int), SYMBOLS, 0 * ROWS),
        "items",
    ),
    "features by record": (table("record,R wave (mV)", ROWS, AGES / 50), "items"),
    "a list of IDs": (table("", np.random.default_rng(1).permutation(9000)[:COUNT]), "follow"),
    "a note": ("N at 77\nN at 77\nN at 77\n", "words"),
    "a version": ("The ECG database\n1.0\n", "few rows"),
    "labels": (table("", RNG.integers(0, 5, COUNT)), "follow"),
    "a recording in a cell": (
        table("type,signal", [1, 1], [f'"{COUNTS[0].tolist()}"'] * 2),
        "series",
    ),
    "a beat in a row": (table("", *ecg(20, fs=125, leads=1).reshape(20, 125).T), "recordings"),
}


@pytest.mark.parametrize("name", NO_WAVEFORMS)
@pytest.mark.parametrize("fs", [None, 360])
def test_other_tables_are_no_recordings(name, fs):
    text, why = NO_WAVEFORMS[name]
    with pytest.raises(NotAWaveformError, match=why):
        opened(text, fs=fs)


def test_naming_the_signals_overrules_that():
    source = opened(NO_WAVEFORMS["a trend"][0], signals=("SpO2",))
    assert source.info.fs == 1
    assert np.array_equal(values_of(source), [95 + COUNTS[0] // 50])


def test_prose_is_not_even_a_table():
    with pytest.raises(NotARecordError) as caught:
        opened("Version 2, of 2024.\nYou may copy it, change it, and share it.\nThat is all.\n")
    assert caught.type is NotARecordError


NOISE = RNG.normal(0, 1, (2, COUNT))
WAVEFORMS = {
    "short": table("", COUNTS[0, :5]),
    "flat": table("", 0 * ROWS + 512),
    "leads off": table("", (512 + 3 * NOISE[0]).astype(int)),
    "only noise": table("ECG", NOISE[0].round(3)),
    "noisy counts": table("", (1024 + COUNTS[0] + 20 * NOISE[0]).astype(int)),
    "hum": table("", (512 + COUNTS[0] + 30 * np.sin(0.4 * np.pi * ROWS)).astype(int)),
    "coarse": table("", COUNTS[0] // 60 + 3),
    "unknown names": table("Ableitung,Atmung", I, II),
    "uneven stamps": table("", np.cumsum(RNG.integers(3500, 4500, COUNT)), COUNTS[0]),
    "with labels": table("subject_id,ECG,age,beat", 0 * ROWS + 7, I, 0 * ROWS + 60, SYMBOLS),
    "rows called seconds": table("time (s),ECG (mV)", ROWS, I),
}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_recording_that_only_lacks_its_rate_asks_for_it(name):
    with pytest.raises(InputError, match="--fs") as caught:
        opened(WAVEFORMS[name])
    assert caught.type is InputError
    assert opened(WAVEFORMS[name], fs=250).info.fs == 250


@pytest.mark.parametrize(
    ("lines", "fs"),
    [
        ("Sample rate: 1,000 Hz", 1000),
        ("Abtastrate: 1.000 Hz", 1000),
        ("Sampling frequency = 2 000 Hz", 2000),
        ("Messrate,511,562 Hz", 511.562),
        ("Sampling rate (kHz): 1.024", 1024),
        ("fs=5e2", 500),
        ("Interval=\t0.004 s", 250),
        ("2 msec/sample", 500),
        ("Sampling period (ms): 8", 125),
        ("Näytteenottotaajuus,512 Hz", 512),
        ("Частота,512 Гц\nФильтр,200 Гц", 512),
        ("Resp sampling rate: 25 Hz\nECG sampling rate: 250 Hz", 250),
    ],
)
def test_a_stated_rate(lines, fs):
    assert opened(table(f"{lines}\nECG (mV)", I)).info.fs == fs


@pytest.mark.parametrize(
    "text",
    [
        table("A sample rate: 25 Hz\nB sample rate: 500 Hz\nECG", I),
        table("Sample rate: 25,000 Hz\nECG", I),
        table("Sample rate: 1 Hz\nECG", I),
        table("Nätfrekvens: 50 Hz\nPR interval: 90 ms\nECG", I),
        table("Sample rate: 500 Hz\ntime,ECG", ROWS / 100, I),
    ],
    ids=["two rates", "two readings", "too slow", "other numbers", "other times"],
)
def test_a_doubtful_rate_is_asked_for_and_then_obeyed(text):
    with pytest.raises(InputError, match="--fs"):
        opened(text)
    source = opened(text, fs=250)
    assert (source.info.fs, source.what_was_read.rate_from) == (250, "--fs")
    assert bool(source.warnings) == ("time," in text)


def test_the_times_choose_between_two_rates():
    text = table("A sample rate: 25 Hz\nB sample rate: 250 Hz\ntime,x", ROWS / 250, I)
    assert opened(text).info.fs == 250


TIMES = ROWS / 250
BOTH = [("ECG", "mV"), ("Resp", "V")]
HEADERS = {
    "counts": (
        table(
            f"a.acq\nECG\nmV\nResp\nVolts\nsec\tCH1\tCH2\n\t{COUNT}\t{COUNT}",
            TIMES,
            I,
            II,
            delimiter="\t",
        ),
        BOTH,
    ),
    "counts and no time": (table(f"ECG (mV),Resp (V)\n{COUNT},{COUNT}", I, II), BOTH),
    "ranges": (
        table("ChannelTitle=\tECG\tResp\nRange=\t2.000 mV\t10.000 V", TIMES, I, II, delimiter="\t"),
        BOTH,
    ),
    "units after ranges": (
        table(
            "ChannelTitle=\tECG\tResp\nRange=\t2 V\t2 V\nUnitName=\tmV\t*",
            TIMES,
            I,
            II,
            delimiter="\t",
        ),
        BOTH,
    ),
    "labels": (table("# Labels:= ECG\tResp\n# Units:= mV\tV", I, II, delimiter="\t"), BOTH),
    "numbered": (table("1,2", I, II), [("ch0", ""), ("ch1", "")]),
    "one label": (table("# Resolution:= 12\n# Labels:= ECG", I), [("ECG", "")]),
    "a step is no unit": (table("Resolution: 0.5 uV", I), [("ch0", "")]),
    "Swedish": (
        table("Namn,Test\n\nAvledning,Avledning I\nEnhet,µV\n", I),
        [("Avledning I", "µV")],
    ),
    "Japanese": (table("リード,リードI\n単位,µV", I), [("リードI", "µV")]),
    "YAML": (table("---\nChannels:\n- name: ECG\n  unit: mV\n  on: yes\n---", I), BOTH[:1]),
    "YAML for two": (
        table("---\n- name: ECG\n  unit: mV\n- name: Resp\n  unit: V\n---", I, II, delimiter=" "),
        BOTH,
    ),
    "spaces in names": (table("ECG (mV) Resp (V)", I, II, delimiter=" "), BOTH),
    "a title": (table("Strip: 500", I, II, delimiter=" "), [("ch0", ""), ("ch1", "")]),
    "a longer title": (table("Two leads today", I, II, delimiter=" "), [("ch0", ""), ("ch1", "")]),
    "a person is no lead": (table("Namn,Anna Berg\nEnhet,µV", I), [("ch0", "µV")]),
}


@pytest.mark.parametrize("name", HEADERS)
def test_names_and_units_come_from_the_lines_that_look_like_them(name):
    text, expected = HEADERS[name]
    source = opened(text, fs=250)
    assert described(source) == expected
    assert np.array_equal(values_of(source), [I, II][: len(expected)])
    assert not source.warnings


def test_a_first_sample_that_is_only_odd_is_kept_with_a_warning():
    source = opened(table("ECG", np.r_[0, COUNTS[0] + 32000]), fs=250)
    assert values_of(source)[0, :2].tolist() == [0, COUNTS[0, 0] + 32000]
    assert "first row" in source.warnings[0]


def test_a_name_that_may_be_a_spoilt_sample_is_warned_of():
    assert "about -0.145" in opened(table("about -0.145", I), fs=250).warnings[0]


@pytest.mark.parametrize("missing", [50, 480])
def test_leading_missing_samples_keep_their_place(missing):
    stamps = [f"2024-03-05 10:00:{time:06.3f}" for time in TIMES]
    source = opened(table("stamp,ECG (mV)", stamps, [""] * missing + I[missing:].tolist()))
    assert (source.info.fs, described(source)) == (250, [("ECG", "mV")])
    assert np.array_equal(values_of(source)[0], np.where(missing > ROWS, np.nan, I), True)


@pytest.mark.parametrize("first", [0, 40])
def test_rows_may_leave_off_their_empty_last_cells(first):
    cells = [f"{value},75,804" if n % 100 == first else value for n, value in enumerate(I)]
    source = opened(table("time,ecg,hr,rr,marker", TIMES, cells))
    assert described(source) == [("ecg", "")]
    assert np.array_equal(values_of(source), [I])


def test_smooth_decimals_are_no_second_signal():
    volts = (1.3 + I / 2).round(3)
    cells = [f"{value:.3f}".replace(".", ",") for value in volts]
    assert np.array_equal(values_of(opened(table("EKG", cells), fs=250)), [volts])
    with pytest.raises(InputError, match="--decimal"):
        opened(table("", cells), fs=250)
    assert np.array_equal(values_of(opened(table("", cells), fs=250, decimal=",")), [volts])


def test_lossy_text_is_within_its_slack_of_the_samples():
    values = I + NOISE[0] / 500
    source = opened(table("ECG", values), fs=250, exact=False, chunk_seconds=0.1)
    for chunk in source.chunks():
        source.restorer.add_values(chunk)
        written = chunk.values[0]
        moved = np.abs(written - chunk.physical(0)).max() * chunk.channels[0].gain
        assert moved <= chunk.slack[0] - 0.5 + 1e-5


def test_chunks_have_the_rows_that_were_asked_for():
    text = (
        table("time,ECG", TIMES, I).replace("\n0.2,", "\n# a\n\n0.2,").replace("\n1.0,", "\n\n1.0,")
    )
    source = opened(text, chunk_seconds=0.6)
    for _ in range(2):
        chunks = list(source.chunks())
        assert [chunk.frames for chunk in chunks] == [150, 150, 150, 50]
        assert b"".join(piece.data for chunk in chunks for piece in chunk.pieces) == text.encode()


@pytest.mark.parametrize(
    "name", ["realtime_ecg", "ECG_high_quality", "time2", "status", "index", "marker", "uptime"]
)
def test_a_column_that_moves_like_a_waveform_is_a_signal_whatever_its_name(name):
    source = opened(table(f"time,{name},V5", TIMES, I, II))
    assert described(source) == [(name, ""), ("V5", "")]
    assert not source.warnings


@pytest.mark.parametrize(
    ("name", "values", "why", "is_weak"),
    [
        ("ecg_time", 7 + TIMES, "rises", False),
        ("x", ROWS % 16, "rises", False),
        ("packet", ROWS // 73, "rises", False),
        ("x", ROWS // 9 % 2, "flags", False),
        ("lead_off", 0 * ROWS, "flags", False),
        ("ecg_quality", ROWS // 90 % 3, "flags", False),
        ("hr", np.where(ROWS % 100 == 0, "72", ""), "empty", False),
        ("resp", np.where(ROWS % 10 == 0, II.astype(str), ""), "empty", True),
        ("quality", NOISE[0].round(2), "named like a flag", True),
        ("realtime", NOISE[0].round(2), "named like a time", True),
    ],
)
def test_a_column_that_is_left_out_has_a_reason_and_a_weak_one_is_a_warning(
    name, values, why, is_weak
):
    source = opened(table(f"time,ECG,{name}", TIMES, I, values))
    assert described(source) == [("ECG", "")]
    assert why in dict(source.what_was_read.left_out)[name]
    assert [name in each and "--signals" in each for each in source.warnings] == [True] * is_weak
    assert source.restorer.what_was_read(source.chunks()) == source.what_was_read


@pytest.mark.parametrize("word", ["Max", "Total", "count-1", "#7"])
@pytest.mark.parametrize("first", [0, COUNT - 3])
def test_a_row_of_samples_is_a_frame_whatever_its_other_cells_say(word, first):
    subjects = ["Ann" if row < (first or 20 * (word == "#7")) else word for row in ROWS]
    source = opened(table("subject,time,ECG", subjects, TIMES, I) + "Total,,12.5\n")
    assert np.array_equal(values_of(source), [I])


def test_a_first_row_with_a_word_in_it_is_no_header():
    events = ["start", *["0"] * (COUNT - 1)]
    assert np.array_equal(values_of(opened(table("time,ECG,event", TIMES, I, events))), [I])


@pytest.mark.parametrize("zeros", [1, 20])
def test_a_first_sample_of_zero_is_no_header(zeros):
    source = opened(table("", [0] * zeros + I[zeros:].tolist()), fs=250)
    assert described(source) == [("ch0", "")]
    assert np.array_equal(values_of(source)[0], np.where(zeros > ROWS, 0, I))


@pytest.mark.parametrize(("mark", "first"), [("!", 0), ("!", 200), ("Leads off", 200)])
@pytest.mark.parametrize("timed", [False, True])
def test_a_devices_marks_are_missing_samples(mark, first, timed):
    is_off = np.isin(ROWS, range(first, first + 100))
    cells = np.where(is_off, mark, COUNTS[0].astype(str))
    source = opened(table("", *[TIMES] * timed, cells), fs=250)
    assert np.array_equal(values_of(source)[0], np.where(is_off, np.nan, COUNTS[0]), True)
    assert "(100)" in source.warnings[0]


@pytest.mark.parametrize("separator", [" ", ",", ", ", ";", "\t", "   "])
@pytest.mark.parametrize("exact", [True, False])
def test_one_row_is_one_channel(separator, exact):
    text = separator.join(f"{value:.3f}" for value in I) + "\r\n"
    text = "\ufeff" + text.replace(".", ",") if separator == ";" else text
    source = opened(text, fs=250, chunk_seconds=0.7, exact=exact)
    assert np.array_equal(values_of(source), [I])
    pieces = (piece for chunk in source.chunks() for piece in source.restorer.rebuild(chunk))
    assert b"".join(piece.data for piece in pieces) == text.encode()


def test_a_unit_that_is_none_gives_way_to_the_flag():
    text = table("ECG [filtered],EDA [µS]", I, II)
    source = opened(text, fs=250, units="mV")
    assert described(source) == [("ECG", "mV"), ("EDA", "µS")]
    assert "'filtered' seems to be no unit" in source.warnings[0]
    assert "--units" in opened(text, fs=250).warnings[0]


def test_a_first_chunk_with_no_frames_is_refused():
    text = table("subject,time,ECG", ["Max"] * COUNT, TIMES, I)
    with pytest.raises(InputError, match="no samples"):
        opened(text, signals=("subject",), chunk_seconds=0.02)
