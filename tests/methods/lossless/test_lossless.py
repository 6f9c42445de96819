import lzma

import numpy as np
import pytest
from support import MISSING, info, refusal, run, tree, write_record
from synthetic import ecg, odd_record

import ecgz
from ecgz.core.record import Channel
from ecgz.methods.base import Shape
from ecgz.methods.lossless import LosslessCodec, fit


def size_after_round_trip(samples, fs=360):
    packed = ecgz.encode(samples.T, fs=fs, verify=False)
    decoded = ecgz.decode(packed).T
    assert decoded.dtype == samples.dtype
    assert np.array_equal(decoded, samples)
    return len(packed)


@pytest.mark.parametrize("seed", range(120))
def test_anything_comes_back(seed):
    size_after_round_trip(odd_record(seed), fs=[1, 100, 360, 511.562, 48000][seed % 5])


@pytest.mark.parametrize("bits", [8, 12, 16, 24, 32])
def test_noise_grows_by_under_half_a_bit_a_sample(bits):
    samples = np.random.default_rng(bits).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (2, 30000))
    samples[samples == -(2 ** (bits - 1))] = MISSING
    assert size_after_round_trip(samples.astype(np.int32)) < 60000 * (bits + 0.5) / 8


def test_an_ecg_costs_little_more_than_its_noise():
    noise_bits = np.log2(1.6 * np.sqrt(2 * np.pi * np.e))
    assert size_after_round_trip(ecg(120)) * 8 / 86400 < noise_bits + 0.4


def test_derived_leads_cost_under_a_bit():
    first, second = ecg(10, 500, gain=1000)
    derived = [second - first, -(first + second) / 2, first - second / 2, second - first / 2]
    six = np.array([first, second, *np.trunc(derived)], np.int32)
    assert size_after_round_trip(six, 500) - size_after_round_trip(six[:2], 500) < 4 * 5000 / 8 / 4


@pytest.mark.parametrize("scale", [16, 4.88])
def test_a_scaled_up_signal_costs_no_more(scale):
    scaled = (ecg(60) * scale).astype(np.int32)
    assert size_after_round_trip(scaled) < 1.04 * size_after_round_trip(ecg(60))


def test_flat_stretches_are_nearly_free():
    samples = ecg(30)
    alone = size_after_round_trip(samples)
    assert size_after_round_trip(np.pad(samples, ((0, 0), (0, 100_000)), "edge")) < 1.1 * alone


def test_a_slow_channel_that_is_held_between_readings_beats_xz():
    held = np.repeat(ecg(10, leads=1), 30, axis=1)
    assert size_after_round_trip(held) < len(lzma.compress(held.astype("<i2").tobytes()))


@pytest.mark.parametrize("runs", [b"", b"\0\1\1", b"\0\xff"])
def test_runs_that_do_not_fill_the_lead_are_damage(runs):
    codec, shape = LosslessCodec(), Shape(360, 10, (Channel("II"),))
    with pytest.raises(ecgz.DamagedError, match="do not add up"):
        codec.decode(bytes([5, len(runs)]) + runs + b"\1\0\0", shape)


def test_256_channels():
    assert size_after_round_trip(ecg(3, leads=256)) < 256 * 1080 * 5 / 8


def test_attached_files_come_back(here):
    write_record("in/a", ecg())
    (here / "in/a.atr").write_bytes(bytes(range(256)) * 9)
    (here / "in/a.empty").touch()
    assert "no a.qrs" in run("encode", "in/a", "--attach", "atr,qrs,empty").err
    assert info("a.ecgz")["attached"] == ["a.atr", "a.empty"]
    run("decode", "a.ecgz", "-o", "out")
    assert tree("out") == tree("in")


def test_a_wrong_encoder_is_caught_before_or_after(here, monkeypatch):
    write_record("in/a", ecg())
    honest = LosslessCodec.encode

    def slipping(self, leads):
        leads.samples[0, 100] += 1
        return honest(self, leads)

    monkeypatch.setattr(LosslessCodec, "encode", slipping)
    with pytest.raises(ecgz.EcgzError, match="nothing was written"):
        ecgz.encode("in/a", "out")
    assert not tree("out")
    run("encode", "in/a", "--no-verify")
    assert "hash" in refusal("test", "a.ecgz")
    assert "hash" in refusal("decode", "a.ecgz", "-o", "out")
    assert not tree("out")


@pytest.mark.parametrize("seconds", [10, 120])
@pytest.mark.parametrize("broken", ["products", "factors", "refusal"])
def test_a_blas_that_returns_nan_costs_only_some_bytes(monkeypatch, broken, seconds):
    samples = ecg(seconds)
    usual = size_after_round_trip(samples)
    rows, cholesky = fit.weighted_rows, np.linalg.cholesky
    if broken == "products":
        monkeypatch.setattr(fit, "weighted_rows", lambda *a: [t * np.nan for t in rows(*a)])
    elif broken == "factors":
        monkeypatch.setattr(np.linalg, "cholesky", lambda matrices: matrices * np.nan)
    else:
        monkeypatch.setattr(np.linalg, "cholesky", lambda matrices: cholesky(-matrices))
    assert usual < size_after_round_trip(samples) < 1.3 * usual
