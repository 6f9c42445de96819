"""Each kind of payload: when it is chosen, that its page describes it, and that damage is safe."""

from dataclasses import replace

import numpy as np
import pytest
from reference import lossless as reference
from support import run, write_record
from synthetic import as_leads, ecg, odd_record

import ecgz
from ecgz.core.errors import DamagedError
from ecgz.core.record import MISSING
from ecgz.core.wire import Writer
from ecgz.entropy import general
from ecgz.methods import lossless
from ecgz.methods.lossless import LosslessCodec, strategy

PREDICTED, IN_LANES, SPARSE = 0, 3, 4


@pytest.fixture
def always_lanes(monkeypatch):
    monkeypatch.setattr(strategy, "_suits_lanes", lambda samples: True)
    monkeypatch.setattr(strategy, "find_cycle", lambda samples: 1)


def in_lanes(samples):
    leads = as_leads(samples)
    payload = lossless._encode_predicted(leads, strategy.default_strategy(leads))
    assert payload[0] == IN_LANES
    return leads, payload


def round_trip(samples, **options):
    leads = as_leads(samples)
    payload = LosslessCodec(**options).encode(leads)
    assert np.array_equal(LosslessCodec().decode(payload, leads.shape), leads.samples)
    return payload


def humming(seconds):
    samples = ecg(seconds)
    return samples + np.rint(5 * np.sin(np.arange(samples.shape[1]) * np.pi / 3)).astype(np.int32)


def test_lanes_take_long_leads_without_flat_runs():
    assert round_trip(ecg(30))[0] == IN_LANES
    assert round_trip(ecg(10))[0] == PREDICTED
    assert round_trip(np.pad(ecg(30), ((0, 0), (0, 2000)), "edge"))[0] == PREDICTED


@pytest.mark.parametrize("seed", range(40))
def test_lanes_keep_any_samples(seed, always_lanes):
    samples = np.pad(odd_record(seed), ((0, 0), (0, 1)))
    leads, payload = in_lanes(np.where(samples == MISSING, 0, samples))
    assert np.array_equal(LosslessCodec().decode(payload, leads.shape), leads.samples)


def wide_with_spikes():
    samples = ecg(3, gain=60_000)
    samples[:, 100::250] = [[2**31 - 1], [1 - 2**31]]
    return samples


@pytest.mark.parametrize(
    "samples", [humming(6.1), wide_with_spikes(), ecg(1)[:, :3], ecg(1)[:, :1]]
)
def test_the_page_on_lanes_is_enough_to_decode(samples, always_lanes):
    _, payload = in_lanes(samples)
    assert reference.decode(payload, *samples.shape) == samples.tolist()


def test_damaged_lanes_are_refused_or_keep_their_shape(always_lanes):
    leads, payload = in_lanes(humming(6))
    rng, refused = np.random.default_rng(0), 0
    for attempt in range(300):
        damaged = bytearray(payload)
        damaged[rng.integers(1, 100 if attempt % 2 else len(payload))] ^= 1 << rng.integers(8)
        try:
            assert LosslessCodec().decode(bytes(damaged), leads.shape).shape == leads.samples.shape
        except DamagedError:
            refused += 1
    assert refused > 200
    for wrong_length in (payload[:-2], payload[: len(payload) // 2], payload + b"\0\0"):
        with pytest.raises(DamagedError):
            LosslessCodec().decode(wrong_length, leads.shape)


def test_lanes_follow_a_burst_of_noise_as_the_other_predictor_does():
    samples = ecg(120)
    samples[:, 9000:12000] += np.random.default_rng(0).integers(-150, 150, (2, 3000))
    leads, payload = in_lanes(samples)
    in_blocks = replace(strategy.default_strategy(leads), in_lanes=False, block=5)
    assert len(payload) < 1.03 * len(lossless._encode_predicted(leads, in_blocks))


@pytest.mark.parametrize("lowest", [0, -40_000])
def test_a_trigger_channel_costs_a_few_bytes_an_event(lowest):
    spikes = 1000 * (np.random.default_rng(0).random((1, 100_000)) < 3e-4)
    payload = round_trip(spikes + lowest)
    assert len(payload) < 20 * np.count_nonzero(spikes)
    assert reference.decode(payload, 1, 100_000) == (spikes + lowest).tolist()


def test_sparse_samples_may_take_three_bytes():
    samples = (np.arange(20_000)[None] // 50 % 2) * 70_000 - 5
    leads = as_leads(samples)
    heights = (samples + 5).astype("<u4").reshape(-1, 1).view(np.uint8)[:, :3].tobytes()
    payload = Writer().uint(SPARSE).sint(-5).uint(3).raw(general.compress(heights)).bytes()
    assert np.array_equal(LosslessCodec().decode(payload, leads.shape), samples)
    assert reference.decode(payload, 1, 20_000) == samples.tolist()


@pytest.mark.parametrize("seed", range(12))
def test_best_keeps_any_samples(seed):
    samples = odd_record(seed).T
    assert np.array_equal(ecgz.decode(ecgz.encode(samples, fs=360, best=True)), samples)


def test_best_is_smaller(here):
    assert len(round_trip(ecg(10, leads=4), best=True)) < len(round_trip(ecg(10, leads=4)))
    write_record("in/a", ecg(400))
    run("encode", "in/a", "-o", "usual.ecgz")
    run("encode", "in/a", "-o", "best.ecgz", "--best")
    assert (here / "best.ecgz").stat().st_size < (here / "usual.ecgz").stat().st_size
