import csv
import io
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from support import refusal, run, write_record
from synthetic import WAVES, beat_times, draw_beats

import ecgz
from ecgz.core.record import Channel
from ecgz.core.targets import Amount
from ecgz.evaluation.plots.curves import curves_figure
from ecgz.evaluation.plots.strips import strips_figure
from ecgz.evaluation.waves import WaveScore
from ecgz.methods import each_method

TIMES = beat_times(20)[:-1]
P_TIME = WAVES["P"][0]


def beats(fs=500, without_p=()):
    """In microvolts."""
    lacking = draw_beats(TIMES[list(without_p)], 20, fs, {"P": WAVES["P"]})
    return np.rint(1000 * (draw_beats(TIMES, 20, fs) - lacking)).astype(np.int32)


def scored(original, decoded, fs=500):
    return ecgz.evaluate(original, decoded, fs=fs, gain=1000, units="mV")[0]


def counts(row):
    return row["waves_appeared"], row["waves_vanished"]


def streamed(original, decoded, fs, cuts=(), limit="50uV", units="uV"):
    score = WaveScore(Channel("I", units, 1), fs, Amount.parse(limit))
    for parts in zip(np.split(original * 1.0, cuts), np.split(decoded * 1.0, cuts), strict=True):
        score.add(*parts)
    return score.finish(0)


def unmatched_by_definition(one, other, fs):
    """The definition, a sample at a time, with no running sums and no chunks."""
    width, flank, reach = max(1, round(0.04 * fs)), max(1, round(0.06 * fs)), int(fs) // 50

    def bumps(x):
        found = {}
        for t in range(flank, len(x) - flank - width + 1):
            if not np.isnan(x[t - flank : t + flank + width]).any():
                before, here, after = (sum(x[n : n + width]) for n in (t - flank, t, t + flank))
                found[t] = here - (before + after) / 2
        return found

    own, others = bumps(one), bumps(other)
    flagged = [
        t
        for t, bump in own.items()
        if abs(bump) > 50 * width
        and not any(others.get(t + n, 0) / bump >= 0.5 for n in range(-reach, reach + 1))
    ]
    return sum(b - a > flank for a, b in zip([-math.inf, *flagged], flagged, strict=False))


@pytest.mark.parametrize("fs", [5, 62.5, 128, 360])
def test_counts_follow_the_definition_wherever_chunks_and_gaps_fall(fs):
    rng = np.random.default_rng(int(fs))
    original, noise = np.rint(rng.normal(0, 45 * max(1, 0.04 * fs) ** 0.5, (2, 2500)))
    decoded = np.rint(0.6 * original + 0.6 * noise)
    for gap in (slice(0, 3), slice(700, 701), slice(1200, 1400)):
        original[gap] = decoded[gap] = np.nan
    expected = (
        unmatched_by_definition(decoded, original, fs),
        unmatched_by_definition(original, decoded, fs),
    )
    assert min(expected) > 3
    whole = streamed(original, decoded, fs)
    assert counts(whole) == expected
    assert streamed(original, decoded, fs, np.sort(rng.integers(0, 2500, 300))) == whole


def test_the_edges_of_the_rule():
    def pulse(height, at=200):
        """Its bump is its height."""
        return np.where((np.arange(400) >= at) & (np.arange(400) < at + 20), height, 0)

    def found(original, decoded, **more):
        return counts(streamed(original, decoded, 500, **more))

    assert found(pulse(50), pulse(0)) == (0, 0)
    assert found(pulse(51), pulse(0)) == (0, 1)
    assert found(pulse(-200), pulse(-100)) == (0, 0)
    assert found(pulse(-200), pulse(-99)) == (0, 1)
    assert found(pulse(90), pulse(-90)) == (1, 1)
    assert found(pulse(90), pulse(45, at=210)) == (0, 0)
    assert found(pulse(90), pulse(45, at=211)) == (0, 1)
    # The first and the last bump of a record are judged.
    assert found(pulse(51, at=30), pulse(0)) == found(pulse(51, at=350), pulse(0)) == (0, 1)
    assert found(pulse(30), pulse(0), limit="0.02mV") == (0, 1)
    assert found(pulse(90), pulse(0), units="mmHg") == (None, None)
    assert found(pulse(90), pulse(0), units="mmHg", limit=80) == (0, 1)
    assert found(pulse(90)[:9], pulse(0)[:9]) == (0, 0)


@pytest.mark.parametrize("fs", [128, 500])
def test_a_p_wave_that_is_lost_or_made_up_is_one_wave(short_chunks, fs):
    whole, lacking = beats(fs), beats(fs, without_p=[12])
    assert counts(scored(whole, whole, fs)) == (0, 0)
    assert scored(whole, whole, fs)["worst_wave_time"] is None
    lost, made_up = scored(whole, lacking, fs), scored(lacking, whole, fs)
    assert (counts(lost), lost["worst_wave_change"]) == ((0, 1), "vanished")
    assert (counts(made_up), made_up["worst_wave_change"]) == ((1, 0), "appeared")
    assert lost["worst_wave_time"] == pytest.approx(TIMES[12] + P_TIME, abs=0.01)
    assert lost["worst_wave_size_uv"] == pytest.approx(122, abs=5)
    assert lost["worst_wave_share"] < 0.1


@pytest.fixture
def damaged(here):
    """Record a gains a small P wave in L0 and loses two in L1. Record b is only noisy."""
    write_record("in/a", [beats(without_p=[4]) * 3 // 5, beats()], 500, gain=1000)
    write_record("out/a", [beats() * 3 // 5, beats(without_p=[15, 19])], 500, gain=1000)
    write_record("in/b", [beats()], 500, gain=1000)
    write_record("out/b", [beats() + np.resize([30, -30], 10000)], 500, gain=1000)


def test_every_output_has_the_counts(damaged):
    def output(*flags):
        return run("evaluate", "in", "--against", "out", "-j", 1, *flags).out

    row = json.loads(output("--json"))[0]
    assert [counts(each) for each in (row, *row["channels"])] == [(1, 2), (1, 0), (0, 2)]
    assert (row["worst_wave_channel"], row["wave_limit"]) == ("L1", "50uV")
    lines = list(csv.DictReader(io.StringIO(output("--csv"))))
    assert [counts(line) for line in lines] == [("1", "2"), ("0", "0")]
    table = output("--report", "a.html").partition("Waves that appeared or vanished")[2]
    table = table.partition("Spikes")[0]
    cells = {line.split()[0]: line.split()[2:] for line in table.strip().splitlines()}
    assert (cells["mean"], cells["total"]) == (["0.50", "1"], ["1", "2"])
    assert "a wave vanished in record a" in Path("a.html").read_text()


def test_the_limit_can_be_changed_for_any_method_or_codec(damaged):
    def rows(*flags):
        return json.loads(run("evaluate", "in/a", *flags, "--json").out)

    (row,) = rows("--against", "out/a", "--wave-limit", "100uV")
    assert (row["wave_limit"], counts(row)) == ("100uV", (0, 2))
    assert "one size" in refusal(
        "evaluate", "in/a", "--against", "out/a", "--wave-limit", "1,2", status=2
    )
    strict, lax = rows("-m", "walsh", "--ratio", 10, "--wave-limit", "20uV,9mV")
    assert (strict["setting"], counts(lax)) == ("ratio 10, wave-limit 20uV", (0, 0))
    assert sum(counts(strict)) > 0


def test_a_limit_is_kept_by_a_method_with_the_guarantee(damaged):
    flags = "--prdn", 20, "--wave-limit", "15uV"
    run("encode", "in/a", *flags)
    for way in (flags, ("--against", "a.ecgz")):
        (row,) = json.loads(run("evaluate", "in/a", *way, "--json").out)
        assert (row["wave_limit"], counts(row)) == ("15uV", (0, 0))
        assert row["bytes"] == Path("a.ecgz").stat().st_size


def test_the_plot_shows_the_worst_wave_of_any_record(damaged, monkeypatch):
    figures = []

    def keep(*sections):
        figures.append(strips_figure(*sections))
        return figures[-1]

    monkeypatch.setattr("ecgz.evaluation.plots.strips_figure", keep)
    run("evaluate", "in", "--against", "out", "-j", 1, "--plot", "a.svg", "--start", 5.3)
    titles = [text.get_text() for text in figures[0].texts if "Record" in text.get_text()]
    assert titles == ["Record b: decoded", "Record a: decoded"]
    context, close_up = figures[0].axes[-2:]
    assert "vanished" in context.get_title("left")
    for view in (context, close_up):
        heights = np.concatenate([line.get_ydata() for line in view.lines]) / view.get_ylim()[1]
        assert 0 < heights.min() < 0.1 and 0.9 < heights.max() < 1
    (across, decoded), (_, original) = (line.get_data() for line in close_up.lines)
    band, apart = close_up.patches[0].get_bbox(), np.abs(original - decoded)
    assert band.x0 < across[apart.argmax()] < band.x1
    assert apart.max() > 3  # millimetres
    assert 0 < original[apart.argmax()] < close_up.get_ylim()[1]


def test_the_edges_of_the_rule_for_spikes():
    def spike(height, at=200):
        return np.where(np.arange(400) == at, height, 0)

    def found(original, decoded):
        row = ecgz.evaluate(original, decoded, fs=500, gain=1000, units="mV")[0]
        return row["spikes_appeared"], row["spikes_vanished"]

    assert found(spike(0), spike(50)) == found(spike(150), spike(0)) == (0, 0)
    assert found(spike(0), spike(51)) == found(spike(-49), spike(-100)) == (1, 0)
    assert found(spike(151), spike(0)) == found(spike(-200), spike(-99)) == (0, 1)
    assert found(spike(200), spike(100)) == found(spike(45), spike(90, at=204)) == (0, 0)
    assert found(spike(45), spike(90, at=205)) == (1, 0)


def test_the_worst_spike_is_counted_and_drawn(here):
    drawn = beats()
    drawn[[2000, 6000]] += [170, 90]
    write_record("in/a", [beats(), beats()], 500, gain=1000)
    write_record("out/a", [beats(), drawn], 500, gain=1000)
    flags = "evaluate", "in", "--against", "out", "-j", 1
    (row,) = json.loads(run(*flags, "--json").out)
    assert (row["spikes_appeared"], row["spikes_vanished"], *counts(row)) == (2, 0, 0, 0)
    assert (row["worst_spike_channel"], row["worst_spike_time"]) == ("L1", 4)
    assert "Spikes that appeared" in run(*flags, "--report", "a.html", "--plot", "a.svg").out
    assert "a spike appeared in record a" in Path("a.html").read_text()
    assert re.search(r"L1: a spike of 1\d\d µV appeared", Path("a.svg").read_text())


def test_every_method_has_a_mark_of_its_own():
    lossy = [name for name, codec in each_method() if not codec.EXACT]
    rows = [{"record": "a", "method": name, "setting": "", "cr": 5, "prdn": 5} for name in lossy]
    lines = curves_figure(rows).axes[0].lines
    assert len({line.get_marker() for line in lines}) == len(lossy)
    assert len({(line.get_color(), line.get_markerfacecolor()) for line in lines}) == len(lossy)
