"""Leads abreast: when they are chosen, that their page describes them, and that damage is safe."""

import numpy as np
import pytest
from reference import lossless as reference
from synthetic import as_leads, ecg, interpolated_twelve, odd_record, scaled_twelve

from ecgz.core.errors import DamagedError
from ecgz.core.record import MISSING
from ecgz.methods import lossless
from ecgz.methods.lossless import LosslessCodec, abreast, bank, strategy
from ecgz.methods.lossless.abreast import AbreastWriter

ABREAST = 7


def chosen(samples, **options):
    leads = as_leads(samples)
    payload = LosslessCodec(**options).encode(leads)
    assert np.array_equal(LosslessCodec().decode(payload, leads.shape), samples)
    return payload


def forced(samples, cycle=1, alphabet=None):
    leads = as_leads(samples)
    payload = bytes([ABREAST]) + AbreastWriter(leads.samples, cycle, alphabet).finish()
    assert np.array_equal(LosslessCodec().decode(payload, leads.shape), samples)
    return payload


def assert_page_decodes(samples, cycle=1, alphabet=None):
    assert reference.decode(forced(samples, cycle, alphabet), *samples.shape) == samples.tolist()


@pytest.mark.parametrize("make", [interpolated_twelve, scaled_twelve])
def test_they_are_chosen_where_they_are_also_smaller(make):
    payload, leads = chosen(make(10)), as_leads(make(10))
    assert payload[0] == ABREAST
    assert len(payload) < len(lossless._encode_predicted(leads, strategy.default_strategy(leads)))
    assert len(chosen(make(10), best=True)) <= len(payload)


def with_a_huge_spike():
    samples = interpolated_twelve(10)
    samples[7, 3000] = 1 << 20
    return samples


@pytest.mark.parametrize(
    "samples",
    [
        ecg(10, 500, leads=12),
        interpolated_twelve(10)[:3],
        interpolated_twelve(30),
        with_a_huge_spike(),
        np.delete(scaled_twelve(10), slice(2, 6), axis=0),
        scaled_twelve(10) + np.arange(12, dtype=np.int32)[:, None],
    ],
    ids=["plain", "few leads", "long", "wide", "none derived", "no shared values"],
)
def test_other_records_keep_their_templates(samples):
    assert chosen(samples)[0] != ABREAST


def test_exact_sums_of_ranks_cost_only_their_factors():
    samples = scaled_twelve(10)
    alphabet = np.rint(4.88 * np.arange(-600, 600)).astype(np.int32)
    without = np.delete(samples, slice(2, 6), axis=0)
    assert len(forced(samples, 1, alphabet)) < len(forced(without, 1, alphabet)) + 48


def test_a_step_saves_its_bits():
    samples = interpolated_twelve(10)
    assert len(forced(samples, 5)) < len(forced(samples + 1, 5)) - 8 * 1000 / 8


def test_a_dead_lead_is_nearly_free():
    samples = ecg(10, 500, leads=8)
    samples[7] = 3
    assert len(forced(samples)) < len(forced(samples[:7])) + 60


@pytest.mark.parametrize("seed", range(48))
def test_they_keep_any_samples(seed):
    samples = np.pad(odd_record(seed), ((0, 0), (0, 1)))
    samples = np.where(samples == MISSING, 0, samples).astype(np.int32)
    forced(samples, seed % 8 + 1)
    assert_page_decodes(np.ascontiguousarray(samples[:10, :120]), seed % 8 + 1)


@pytest.mark.parametrize("step", [2, 7, 1 << 15, 1 << 16])
@pytest.mark.parametrize("size", [1, 300, 1 << 14])
def test_steps_of_any_size(step, size):
    multiples = np.random.default_rng(0).integers(-size, size + 1, (3, 90))
    assert_page_decodes((step * multiples).astype(np.int32), 2)


def off_its_sum():
    samples = interpolated_twelve(1)
    samples[3, 101::100] += [9, -70_000, 3, -2]
    return samples


def wide_with_spikes():
    samples = ecg(1, leads=3, gain=60_000)
    samples[:, 100::50] = [[2**31 - 1], [1 - 2**31], [0]]
    return samples


@pytest.mark.parametrize(
    ("samples", "cycle"),
    [
        (off_its_sum(), 5),
        (wide_with_spikes(), 1),
        (ecg(0.5, leads=19), 3),
        (ecg(1)[:, :3], 8),
        (ecg(1)[:, :1], 1),
    ],
    ids=["derived", "wide", "three banks", "three samples", "one sample"],
)
def test_the_page_is_enough_to_decode(samples, cycle):
    assert_page_decodes(samples, cycle)


def test_the_page_covers_an_alphabet():
    assert_page_decodes(scaled_twelve(1), 1, np.rint(4.88 * np.arange(-600, 600)).astype(np.int32))


def test_the_page_covers_the_widest_plan(monkeypatch):
    def widest(leads, cycle):
        plan = bank.BankPlan(8, (1,) * 8, (16, *[4] * 7), 3, 9)
        plan.multiples = np.random.default_rng(0).integers(-80, 80, (88, 8, 8))
        return plan, bank.staggered(leads, plan.lag)

    monkeypatch.setattr(abreast, "fit_bank", widest)
    assert_page_decodes(ecg(0.4, leads=8, gain=30_000))


@pytest.mark.parametrize("make", [interpolated_twelve, scaled_twelve])
def test_damage_is_refused_or_keeps_the_shape(make):
    shape, payload = as_leads(make(4)).shape, chosen(make(4))
    assert payload[0] == ABREAST
    rng, refused = np.random.default_rng(0), 0
    for attempt in range(400):
        damaged = bytearray(payload)
        damaged[rng.integers(1, 150 if attempt % 2 else len(payload))] ^= 1 << rng.integers(8)
        try:
            assert LosslessCodec().decode(bytes(damaged), shape).shape == (12, 2000)
        except DamagedError:
            refused += 1
    assert refused > 250
    for wrong_length in (payload[:-2], payload[: len(payload) // 2], payload + b"\0\0"):
        with pytest.raises(DamagedError):
            LosslessCodec().decode(wrong_length, shape)


def test_a_blas_that_returns_nan_costs_only_some_bytes(monkeypatch):
    usual = len(chosen(scaled_twelve(10)))
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrices: matrices * np.nan)
    assert usual < len(chosen(scaled_twelve(10))) < 1.5 * usual
