import numpy as np
import pytest
import wfdb
from support import MISSING, info, prdn, read_record, refusal, run, write_record
from synthetic import VENTRICULAR, WAVES, as_leads, beat_times, draw_beats, ecg, odd_record

import ecgz
from ecgz.core.targets import Allowance
from ecgz.methods.beat.encoder import encode_within_allowances


def through(samples, fs=360, **options):
    packed = ecgz.encode(samples.T, fs=fs, units="mV", gain=200, **options)
    return len(packed), ecgz.decode(packed).T


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float), axis=-1))


@pytest.mark.parametrize("seconds", [3, 10, 400])
@pytest.mark.parametrize(
    ("target", "value", "scale"),
    [
        ("prdn", 7, lambda x: x.std(axis=1) / 100),
        ("prd", 3, lambda x: rms(x - 900) / 100),
        ("prd_raw", 0.3, lambda x: rms(x) / 100),
        ("rms_error", 2.5, lambda x: 1),
        ("rms_error", "10uV", lambda x: 0.2),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_target_holds_and_is_nearly_reached(target, value, scale, seconds):
    samples = ecg(seconds) + 1024
    errors = through(samples, baseline=900, **{target: value})[1] - samples
    permitted = float(str(value).removesuffix("uV")) * scale(samples)
    # In a tiny payload, a finer step can cost less than the patches for a few spikes.
    assert (0.96 if seconds < 10 else 0.98) <= (rms(errors) / permitted).max() <= 1
    assert (np.abs(errors).max(axis=1) <= 10 * permitted).all()


@pytest.mark.parametrize(
    ("bound", "units"), [(0, 0), (1, 1), ("25uV", 5), ("0.027mV", 5), (12, 12)]
)
def test_max_error_holds(bound, units):
    samples = ecg(60, noise=0.02)
    assert np.abs(through(samples, max_error=bound)[1] - samples).max() == units


def test_targets_combine():
    samples = ecg(60)
    decoded = through(samples, prdn=6, max_error=6, rms_error="1mV")[1]
    assert prdn(samples, decoded).max() <= 6
    assert np.abs(decoded - samples).max() <= 6


@pytest.mark.parametrize("seed", range(80))
def test_the_guarantee_holds_on_anything(seed):
    samples = odd_record(seed)
    target = [{"prdn": 5}, {"prdn": 0.01}, {"prdn": 150}, {"rms_error": 3}, {"max_error": 2}][
        seed % 5
    ]
    decoded = through(samples, [360, 20, 1000][seed % 3], **target)[1]
    assert np.array_equal(decoded == MISSING, samples == MISSING)
    for before, after in zip(samples, decoded, strict=True):
        before, after = (lead[lead != MISSING].astype(float) for lead in (before, after))
        if len(before):
            permitted = target.get("rms_error", before.std() * target.get("prdn", 1e30) / 100)
            assert rms(before - after) <= permitted
            assert np.abs(before - after).max() <= target.get("max_error", 10 * permitted)


def test_the_target_holds_in_every_chunk(short_chunks):
    samples = ecg(25) * np.repeat([1, 10, 3], 3000).astype(np.int32)
    decoded = through(samples, prdn=5)[1]
    assert prdn(samples.reshape(6, -1), decoded.reshape(6, -1)).max() <= 5


def test_twelve_leads_and_forty():
    for leads in (12, 40):
        samples = ecg(10, 500, leads, gain=1000)
        errors = rms(through(samples, 500, rms_error=12, average_only=True)[1] - samples)
        assert 11.7 < errors.max() <= 12
        assert rms(through(samples, 500, rms_error=12)[1] - samples).max() <= 12


@pytest.mark.parametrize("cr", [2, 8, 30, 60])
def test_cr_gives_at_most_that_size(here, cr, short_chunks):
    write_record("a", ecg(25 if cr < 50 else 8.3))
    err = run("encode", "a", "--cr", cr).err
    facts = info("a.ecgz")
    assert facts["bytes"] * cr <= facts["frames"] * 2 * 2
    assert facts["reached"]["max_error"] == 0 or facts["cr"] < 1.35 * cr
    assert "prdn" in err


def test_an_impossible_cr_is_refused(here):
    write_record("a", ecg(5))
    assert "--cr" in refusal("encode", "a", "--cr", 5000)
    assert not list(here.glob("*.ecgz"))


def test_what_must_not_change_does_not(here):
    lead, other = ecg(30)
    clipped = (lead * 12).clip(-2047, 2047)
    gappy = np.where(np.arange(len(lead)) % 2000 < 77, -2048, other)
    samples = [clipped, gappy, np.full_like(lead, 5), lead + 300]
    write_record("in/a", samples, fmt="212", units=["mV", "mV", "mV", "mmHg"])
    assert "L3 (mmHg)" in run("encode", "in/a", "--rms-error", "200uV").err
    run("decode", "a.ecgz", "-o", "out")
    decoded = read_record("out/a")
    assert 0 < rms(decoded[0] - clipped) <= 40
    assert np.array_equal(decoded[:2] == -2048, [clipped * 0, gappy == -2048])
    assert np.array_equal(decoded[2:], samples[2:])
    assert "lossy" in wfdb.rdheader("out/a").comments[-1]


def test_the_file_says_what_was_asked_and_reached(here):
    write_record("a", ecg())
    run("encode", "a", "--prdn", 6, "--max-error", "50uV")
    facts, decoded = info("a.ecgz"), ecgz.decode("a.ecgz").T
    assert facts["targets"] == {"prdn": 6, "max_error": "50uV"}
    assert facts["reached"]["prdn"] == pytest.approx(prdn(ecg(), decoded).max(), abs=0.001)
    assert facts["reached"]["max_error"] == np.abs(decoded - ecg()).max()


def test_lossless_is_used_where_it_is_smaller():
    samples = ecg()
    size, decoded = through(samples, rms_error=0.15)
    assert size <= len(ecgz.encode(samples.T, fs=360, units="mV", gain=200)) + 13
    assert np.array_equal(decoded, samples)


TIMES, SECONDS = beat_times(300), 300
ODD = TIMES[200]
CLOCK = np.arange(SECONDS * 360) / 360


def dropped_beat():
    return draw_beats(np.delete(TIMES, 200), SECONDS, 360)


def missing_p_wave():
    return draw_beats(TIMES, SECONDS, 360) - draw_beats([ODD], SECONDS, 360, {"P": WAVES["P"]})


def one_odd_beat():
    return dropped_beat() + draw_beats([ODD], SECONDS, 360, VENTRICULAR)


def slow_st_shift():
    plateau = draw_beats(TIMES, SECONDS, 360, {"ST": (0.12, 0.04, 0.2)})
    return draw_beats(TIMES, SECONDS, 360) + plateau * CLOCK / SECONDS


def pacing_spikes():
    signal = draw_beats(TIMES, SECONDS, 360)
    signal[(TIMES[::40] * 360).astype(int) - 20] += 0.5
    return signal


def fibrillation():
    waves = 0.5 * np.sin(2 * np.pi * (5 * CLOCK + np.sin(CLOCK * 1.3))) * (1.2 + np.sin(CLOCK))
    return np.where(np.abs(CLOCK - ODD) < 20, waves, draw_beats(TIMES, SECONDS, 360))


def pure_noise():
    return np.random.default_rng(3).normal(0, 0.2, len(CLOCK))


CASES = [
    dropped_beat,
    missing_p_wave,
    one_odd_beat,
    slow_st_shift,
    pacing_spikes,
    fibrillation,
    pure_noise,
]


def stored(case, noise):
    values = 200 * case() + np.random.default_rng(0).normal(0, noise, len(CLOCK))
    return np.rint(values)[None].astype(np.int32)


@pytest.mark.parametrize("noise", [0, 1.5])
@pytest.mark.parametrize("case", CASES)
def test_no_wave_is_invented_or_erased(case, noise):
    """The smallest wave here, P, is 30 units high."""
    samples = stored(case, noise)
    errors = (through(samples, prdn=5)[1] - samples)[0]
    permitted = 0.05 * samples.std()
    assert np.abs(errors).max() <= 10 * permitted
    assert np.abs(np.convolve(errors, np.ones(14) / 14, "valid")).max() <= 4.5 * permitted < 11


@pytest.mark.parametrize("case", CASES)
def test_never_larger_than_wavelets_alone(case):
    samples = stored(case, 1.5)
    leads = as_leads(samples, allowances=(Allowance(4.0 * samples.size, 20),))
    alone, modelled = (len(encode_within_allowances(leads, use)) for use in (False, True))
    assert modelled <= (1.01 if case is pure_noise else 0.7) * alone


def test_mains_hum_is_nearly_free():
    samples = ecg(120, leads=1)
    humming = samples + np.rint(6 * np.sin(2 * np.pi * 50.02 * CLOCK[:43200])).astype(np.int32)
    assert through(humming, rms_error=2)[0] < 1.3 * through(samples, rms_error=2)[0]
