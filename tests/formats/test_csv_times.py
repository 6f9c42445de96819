"""A table's times: the rate that they give, its check, their pauses, and the start."""

from pathlib import Path

import edfio
import numpy as np
import pytest
from formats.test_csv_meaning import opened, table
from support import info, process, run
from synthetic import ecg

pytestmark = pytest.mark.usefixtures("here")

FS = 130
COUNTS = ecg(30, fs=FS, leads=1)[0]
ROWS = np.arange(len(COUNTS))
EVEN = ROWS / FS
RNG = np.random.default_rng(0)
# Each way of stamping rows, and whether it leaves the rate in doubt.
STAMPS = {
    "even": (EVEN.round(6), False),
    "rounded": (EVEN.round(2), False),
    "whole seconds": (np.floor(EVEN + 0.4), False),
    "packets": ((1714e6 + ROWS // 73 * 73 / FS).round(3), False),
    "jitter": ((EVEN + RNG.uniform(0, 0.003, len(ROWS))).round(6), False),
    "bursts": ((ROWS // 73 * 73 / FS + ROWS % 73 * 2e-5).round(6), True),
    "long bursts": ((ROWS // 260 * 2 + ROWS % 260 * 2e-5).round(6), True),
    "slow bursts": ((ROWS // 20 * 20 / FS + ROWS % 20 * 0.005).round(6), True),
}


def timed(times, header="time (s),ECG"):
    return table(header, times, COUNTS[: len(times)])


def pauses_of(source):
    return source.restorer.read_context(source.chunks()).pauses


@pytest.mark.parametrize("name", STAMPS)
def test_the_rate_accounts_for_the_whole_span(name):
    times, is_doubtful = STAMPS[name]
    source = opened(timed(times), chunk_seconds=7)
    assert (source.info.fs, pauses_of(source)) == (FS, ())
    assert ["uneven" in each for each in source.warnings] == [True] * is_doubtful
    assert opened(timed(times), fs=128).info.fs == (128 if is_doubtful else FS)


@pytest.mark.parametrize("name", ["even", "packets", "jitter", "bursts"])
@pytest.mark.parametrize("chunk_seconds", [None, 1460 / FS])
def test_a_pause_is_no_part_of_the_rate(name, chunk_seconds):
    source = opened(timed(STAMPS[name][0] + 30 * (ROWS >= 1460)), chunk_seconds=chunk_seconds)
    assert source.info.fs == FS
    assert np.allclose(pauses_of(source), [(1460 / FS, 30)], atol=0.01)
    assert source.read_context(len(ROWS)).pauses == pauses_of(source)


def test_stamps_may_stand_on_only_some_rows():
    assert opened(timed(np.where(ROWS % 13, "", EVEN.round(3).astype(str)))).info.fs == FS


def test_times_with_no_unit_show_their_pauses_once_the_rate_is_given():
    micros = ((EVEN + 2 * (ROWS >= 1300)) * 1e6).astype(int)
    assert np.allclose(pauses_of(opened(timed(micros, "timestamp,ECG"), fs=FS)), [(10, 2)])


def test_lost_rows_do_not_lower_the_rate():
    source = opened(timed(np.delete(EVEN.round(6), ROWS[7::40])))
    assert source.info.fs == FS and "uneven" in source.warnings[0]


@pytest.mark.parametrize(
    ("later", "said"),
    [(ROWS / 260 + 30, "times span"), (ROWS / 65 + 30, "times span"), (EVEN, "back")],
)
def test_times_that_change_after_the_surveyed_rows_are_a_warning(monkeypatch, later, said):
    monkeypatch.setattr("ecgz.formats.csv.survey.SURVEYED_LINES", 1000)
    source = opened(table("time,ECG", np.r_[EVEN, later].round(6), np.r_[COUNTS, COUNTS]))
    assert (source.info.fs, pauses_of(source)) == (FS, ())
    assert [said in each for each in source.warnings] == [True]


def clock(pattern):
    return [pattern.format(f"{time:06.3f}") for time in EVEN + 0.25]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (timed(clock("2024-03-05 10:00:{}"), "at,ECG"), "2024-03-05T10:00:00.250000"),
        (timed(clock("05.03.2024,10:00:{}"), "day,at,ECG"), "2024-03-05T10:00:00.250000"),
        (timed(clock("03/05/2024 1:00:{} PM"), "at,ECG"), "13:00:00.250000"),
        (timed(clock("03/25/2024 1:00:{} AM"), "at,ECG"), "2024-03-25T01:00:00.250000"),
        (timed(EVEN, '"Start: Mar 5, 2024 10:00:00"\ntime,ECG'), "2024-03-05T10:00:00"),
        (timed((1709632800 + EVEN) * 1000, "timestamp,ECG"), "2024-03-05T10:00:00"),
        (timed(EVEN, "Recorded,2024-03-05 10:00:00 +0100\ntime,ECG"), "2024-03-05T10:00:00"),
        (timed(EVEN, "Exported 2024-03-05 10:00:00\ntime,ECG"), ""),
        (timed(clock("0:{}"), "at,ECG"), ""),
        (timed(EVEN), ""),
    ],
    ids=range(10),
)
def test_the_start(text, start):
    source = opened(text)
    assert (source.info.fs, source.info.start_time) == (FS, start)
    assert ("date 03/05/2024 is unclear" in "".join(source.warnings)) == ("03/05" in text)


def test_midnight_is_no_pause():
    times = [f"{'23:59' if t < 60 else '00:00'}:{t % 60:06.3f}" for t in EVEN + 45]
    source = opened(timed(times, "at,ECG"))
    assert (pauses_of(source), source.warnings) == ((), [])


def test_a_cut_after_a_pause_has_its_true_time():
    Path("a.csv").write_text(timed((1709632800 + EVEN + 30 * (EVEN >= 10)).round(4)))
    run("encode", "a.csv")
    run("decode", "a.csv.ecgz", "--start", 15, "-o", "b.csv")
    assert Path("b.csv").read_text().splitlines()[1] == f"45.000000,{COUNTS[15 * FS]}"
    run("decode", "a.csv.ecgz", "--start", 15, "-o", "b.edf")
    assert str(edfio.read_edf("b.edf").starttime) == "10:00:45"
    run("encode", "a.csv", "--start", 15, "-o", "part.ecgz")
    assert info("part.ecgz")["start_time"] == "2024-03-05T10:00:45"


def test_a_live_stream_that_is_converted_as_it_comes_warns_of_its_pauses():
    text = timed((EVEN + 30 * (EVEN >= 15)).round(4)).encode()
    packed = process("encode", "-", "--live", input=text, check=True).stdout
    converted = process("decode", "-", "--format", "csv", "-o", "-", input=packed, check=True)
    assert b"1 pause, the first of 30 s at 0:15" in converted.stderr
