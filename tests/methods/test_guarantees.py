"""The guarantees on one lead, by the benchmarks' check, which shares no code with them."""

import re
import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import MISSING, info, refusal, run, write_record
from synthetic import WAVES, beat_times, draw_beats, ecg, odd_record

import ecgz
from ecgz.core.errors import DamagedError
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods import mending, patches
from ecgz.pipeline.chunks import VerificationError

CHECK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "guarantees.py"))
LIMIT, FLOOR = 10, 2  # 50 µV and 10 µV, at 200 units a millivolt


def through(lead, fs=360, units="mV", **options):
    return ecgz.decode(ecgz.encode(lead, fs=fs, units=units, gain=200, **options)).ravel()


def as_floats(*leads):
    return [np.where(lead == MISSING, np.nan, lead) for lead in leads]


def broken_waves(original, decoded, fs=360, limit=LIMIT):
    return len(CHECK["broken_waves"](*as_floats(original, decoded), fs, limit))


def worst_window(original, decoded, fs=360, prdn=None, prd_raw=None, rms_error=np.inf):
    def permitted(window):
        relative = (
            prdn * window.std() if prdn else (prd_raw or np.inf) * np.sqrt(np.mean(window**2))
        )
        return min(max(relative / 100, FLOOR), rms_error)

    return CHECK["window_loads"](*as_floats(original, decoded), fs, permitted).max(initial=0)


def with_burst(seconds, size, fs=360):
    """An ECG with four seconds of noise in its middle."""
    lead = ecg(seconds, fs, leads=1, noise=0.005)[0]
    burst = slice(len(lead) // 2, len(lead) // 2 + round(4 * fs))
    lead[burst] += np.random.default_rng(0).normal(0, size, len(lead[burst])).astype(np.int32)
    return lead


def test_a_missing_p_wave_is_not_drawn_back():
    times = beat_times(120)
    waves = {**WAVES, "P": (-0.18, 0.02, 0.13)}
    p_wave = 200 * draw_beats(times[70:71], 120, 360, {"P": waves["P"]})
    noise = np.random.default_rng(0).normal(0, 3, len(p_wave))
    lead = np.rint(200 * draw_beats(times, 120, 360, waves) - p_wave + noise).astype(np.int32)

    def drawn_back(**options):
        """At worst over some targets, since at any one the fit may happen to model that beat."""
        errors = [through(lead, prdn=prdn, **options) - lead for prdn in (14, 16, 18, 20)]
        return max(error @ p_wave for error in errors) / (p_wave @ p_wave)

    assert drawn_back(average_only=True) > 0.5
    assert drawn_back() < 0.25


@pytest.mark.parametrize(
    ("size", "target"), [(1000, {"prdn": 5}), (1000, {"prd_raw": 5}), (8, {"rms_error": 2})]
)
def test_a_burst_spoils_no_window(size, target):
    lead = with_burst(90, size)
    assert worst_window(lead, through(lead, average_only=True, **target), **target) > 1.2
    decoded = through(lead, **target)
    assert worst_window(lead, decoded, **target) <= 1
    assert not broken_waves(lead, decoded)


@pytest.mark.parametrize(("fs", "seconds"), [(360, 2), (128.5, 3.3), (500, 0.1), (250, 6.99)])
def test_they_hold_across_joins(fs, seconds):
    lead = with_burst(14 if seconds > 1 else 4, 300, fs)
    decoded = through(lead, fs, prdn=30, chunk_duration=seconds)
    assert worst_window(lead, decoded, fs, prdn=30) <= 1
    assert not broken_waves(lead, decoded, fs)
    assert seconds < 1 or (decoded != lead).any()


def test_waves_hold_however_a_gap_is_filled():
    lead = ecg(20, leads=1)[0]
    gaps = np.arange(len(lead)) % 400 < 30
    decoded = through(np.where(gaps, MISSING, lead), prdn=40)
    for fill in (0, lead):
        assert not broken_waves(np.where(gaps, fill, lead), np.where(gaps, fill, decoded))


@pytest.mark.parametrize("seed", range(16))
def test_they_hold_on_anything(seed):
    fs, target = [360, 20, 0.3, 1000][seed % 4], [{"prdn": 20}, {"rms_error": 30}][seed // 4 % 2]
    samples = odd_record(seed)[:2, : int(400 * fs)][:, :5000]
    options = {"chunk_duration": 700 / fs} if seed % 3 else {}
    packed = ecgz.encode(samples.T, fs=fs, units="mV", gain=200, **target, **options)
    for before, after in zip(samples, ecgz.decode(packed).T, strict=False):
        assert worst_window(before, after, fs, **target) <= 1
        assert not broken_waves(before, after, fs)


@pytest.mark.parametrize("method", ["beat", "walsh", "tp"])
def test_max_error_brings_the_wave_guarantee_to_any_method(method):
    lead = with_burst(12, 30)
    options = {"method": method, "max_error": 60}
    assert broken_waves(lead, through(lead, average_only=True, **options))
    decoded = through(lead, **options)
    assert not broken_waves(lead, decoded)
    assert np.abs(decoded - lead).max() <= 60


def test_the_wave_limit_can_be_set_in_volts_or_in_stored_units():
    lead = with_burst(12, 10)
    assert broken_waves(lead, through(lead, prdn=20), limit=4)
    assert not broken_waves(lead, through(lead, prdn=20, wave_limit="20uV"), limit=4)
    assert not broken_waves(lead, through(lead, units="", prdn=20, wave_limit=4), limit=4)
    with pytest.warns(ecgz.EcgzWarning, match="no wave guarantee"):
        through(lead, units="", prdn=20, wave_limit="20uV")


def without(rule):
    """The encoder's fault finder, blind to one rule of an allowance."""
    finder = mending._finder
    return lambda *given: finder(*given[:3], replace(given[3], **{rule: None}), given[4])


@pytest.mark.parametrize(
    ("name", "stand_in", "which", "options"),
    [
        ("_finder", without("waves"), "wave", {"prdn": 30}),
        ("_finder", without("spikes"), "spike", {"prdn": 30}),
        ("_finder", without("means"), "mean", {"rms_error": 30, "units": "", "fs": 25}),
        ("Mending._mend_windows", lambda _: True, "window", {"prdn": 5}),
    ],
)
def test_an_encoder_that_broke_one_would_be_caught(monkeypatch, name, stand_in, which, options):
    monkeypatch.setattr(f"ecgz.methods.mending.{name}", stand_in)
    with pytest.raises(VerificationError, match=f"{which} guarantee"):
        through(with_burst(19, 300), chunk_duration=3, **options)


def test_patches_from_any_bytes_lie_in_their_lead_or_are_refused():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        try:
            found = patches.read_patches(RangeCoder(rng.bytes(12)), 1, 50)[0]
        except DamagedError:
            refused += 1
        else:
            assert ((found[:, 0] >= 0) & (found[:, 0] < 50)).all()
    assert 0 < refused < 300


def test_an_older_file_claims_only_what_it_was_given(here):
    old = Path(__file__).parents[1] / "compatibility" / "beat-refined.ecgz"
    assert info(old)["guarantees"].keys() == {"windows", "wave_limit"}
    run("decode", old, "-o", "out", "--format", "wfdb")
    (header,) = (here / "out").glob("*.hea")
    assert re.search(r"guaranteeing windows, waves over \S+\n", header.read_text())


def paced(fs=500):
    """Four beats in five have a pacing spike of 400 µV. Returns the places of both kinds too."""
    lead, places = ecg(120, fs, leads=1)[0], np.rint((beat_times(120) - 0.06) * fs).astype(int)
    has_spike = np.arange(len(places)) % 5 > 0
    lead[places[has_spike]] += 80
    return lead, places[has_spike], places[~has_spike]


@pytest.mark.parametrize("quality", ["medium", "low"])
def test_pacing_spikes_are_neither_drawn_nor_lost(quality):
    lead, real, none = paced()

    def heights(decoded, places):
        return decoded[places] - (decoded[places - 4] + decoded[places + 4]) / 2

    if quality == "low":
        loose = through(lead, 500, quality=quality, average_only=True)
        assert len(CHECK["broken_spikes"](*as_floats(lead, loose), 500, LIMIT))
    decoded = through(lead, 500, quality=quality)
    assert not len(CHECK["broken_spikes"](*as_floats(lead, decoded), 500, LIMIT))
    assert heights(decoded, none).max() <= LIMIT
    assert (heights(decoded, real) >= heights(lead, real) / 2).all()


@pytest.mark.parametrize(("fs", "seconds"), [(30, None), (60, None), (80, None), (360, 0.5)])
@pytest.mark.parametrize("average_only", [False, True])
def test_means_hold_at_any_rate_and_against_the_whole_records_target(fs, seconds, average_only):
    """The chunks of the burst alone would be permitted far more error than the record is."""
    lead = with_burst(40, 300, fs)
    decoded = through(lead, fs, "", prdn=9, chunk_duration=seconds, average_only=average_only)
    permitted = 0.09 * lead.std()
    assert permitted < CHECK["worst_mean"](*as_floats(lead, decoded), fs) <= 4 * permitted
    assert np.abs(decoded - lead).max() <= 10 * permitted


def test_a_target_that_removes_most_of_a_channel_is_warned_of():
    brain = np.convolve(np.random.default_rng(0).normal(0, 1, 7200), np.ones(9), "same")
    record = np.array([ecg(20, leads=1)[0], np.rint(brain)], np.int16).T
    options = {"fs": 360, "units": "mV", "gain": 200, "names": "II,EEG C3"}
    with pytest.warns(ecgz.EcgzWarning, match="most of the signal in EEG C3; .*--channels"):
        ecgz.encode(record, quality="low", **options)
    with warnings.catch_warnings(action="error"):
        ecgz.encode(record, quality="high", **options)


def test_the_file_says_what_it_guarantees(here):
    write_record("in/a", ecg(3), units=["mV", "mmHg"])

    def promised(*flags):
        run("encode", "in/a", "-f", *flags)
        run("decode", "a.ecgz", "-f", "-o", "out")
        return info("a.ecgz")["guarantees"], (here / "out/a.hea").read_text()

    guarantees, header = promised("--prdn", 5)
    always = dict.fromkeys(["windows", "spikes", "flat_stretches"], True) | {"limb_leads": False}
    assert guarantees == {**always, "wave_limit": "50uV", "no_wave_limit_on": ["L1"]}
    assert "waves over 50uV, spikes, flat stretches\n" in header
    assert promised("--prdn", 5, "--wave-limit", 7)[0] == {**always, "wave_limit": 7}
    for flags in (("--prdn", 5, "--average-only"), ("--cr", 5)):
        guarantees, header = promised(*flags)
        assert not guarantees
        assert "guarantee" not in header
    promised("--prdn", 5, "--average-only")
    assert "only averages" in run("encode", "in/a", "--prdn", 5, "--skip-existing").err


@pytest.mark.parametrize(
    ("quality", "targets"),
    [
        ("high", {"rms_error": "5uV", "max_error": "25uV"}),
        ("medium", {"rms_error": "10uV"}),
        ("low", {"rms_error": "25uV"}),
    ],
)
def test_a_quality_is_its_targets(quality, targets):
    def packed(**options):
        return ecgz.encode(ecg(3).T, fs=360, units="mV", gain=200, **options)

    assert packed(quality=quality) == packed(**targets)


def test_qualities_can_be_swept():
    rows = ecgz.evaluate(ecg(3).T, fs=360, units="mV", gain=200, quality="high,low")
    assert [(row["method"], row["setting"]) for row in rows] == [
        ("beat", "quality high"),
        ("beat", "quality low"),
    ]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--quality best", "high, medium, low"),
        ("--quality high --max-error 9", "--max-error"),
        ("--quality low -m dct", "--quality applies"),
        ("--wave-limit 20uV", "error target"),
        ("--wave-limit 20uV --cr 9", "error target"),
        ("--wave-limit 20uV --prdn 5 --average-only", "--average-only"),
        ("--wave-limit big --prdn 5", "error size"),
    ],
)
def test_flags_that_do_not_fit_are_refused(here, flags, named):
    write_record("a", ecg(1))
    assert named in refusal("encode", "a", *flags.split(), status=2)
