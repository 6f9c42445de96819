"""Made-up ECGs for the tests."""

import numpy as np

from ecgz.core.record import MISSING, Channel
from ecgz.methods.base import Leads, Shape

# Each wave's time from the R peak (s), width (s) and height (mV).
WAVES = {
    "P": (-0.18, 0.025, 0.15),
    "Q": (-0.028, 0.008, -0.12),
    "R": (0.0, 0.010, 1.1),
    "S": (0.03, 0.009, -0.25),
    "T": (0.26, 0.05, 0.3),
}
VENTRICULAR = {"R": (0.0, 0.035, -1.4), "T": (0.28, 0.07, 0.55)}


def beat_times(seconds, bpm=72, seed=0):
    rng = np.random.default_rng(seed)
    gaps = 60 / bpm * (1 + 0.03 * rng.standard_normal(int(seconds * bpm / 50) + 2))
    times = 0.5 + np.r_[0, np.cumsum(gaps)]
    return times[times < seconds]


def draw_beats(times, seconds, fs, waves=WAVES):
    """Millivolts."""
    t = np.arange(round(seconds * fs)) / fs
    signal = np.zeros(len(t))
    for time in times:
        near = slice(max(0, int((time - 0.5) * fs)), int((time + 0.7) * fs))
        for offset, width, height in waves.values():
            signal[near] += height * np.exp(-0.5 * ((t[near] - time - offset) / width) ** 2)
    return signal


def ecg(seconds=20, fs=360, leads=2, bpm=72, noise=0.008, gain=200, seed=0):
    """Stored integers, (leads, samples)."""
    rng = np.random.default_rng(seed + 1)
    times = beat_times(seconds, bpm, seed)
    rows = []
    for lead in range(leads):
        waves = {
            name: (offset, width, height * (rng.uniform(-1, 1.2) if lead else 1))
            for name, (offset, width, height) in WAVES.items()
        }
        signal = draw_beats(times, seconds, fs, waves)
        wander = 0.08 * np.sin(2 * np.pi * 0.23 * np.arange(len(signal)) / fs + lead)
        rows.append(signal + wander + noise * rng.standard_normal(len(signal)))
    return np.round(np.array(rows) * gain).astype(np.int32)


TWELVE_LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def with_limb_leads(leads):
    """Puts III, aVR, aVL and aVF after I and II, rounded down as a recorder might."""
    one, two, *others = np.asarray(leads, np.int64)
    derived = [two - one, -(one + two) // 2, one - two // 2, two - one // 2]
    return np.array([one, two, *derived, *others], np.int32)


def scaled_twelve(seconds):
    """At 500 Hz, from a recorder that derives its limb leads, then scales all by 4.88 to µV."""
    return np.rint(4.88 * with_limb_leads(ecg(seconds, 500, leads=8))).astype(np.int32)


def interpolated_twelve(seconds):
    """At 500 Hz, from a recorder that interpolates samples taken at 400 Hz in steps of 5 µV."""
    taken = 5 * ecg(seconds, 400, leads=8)
    times = np.arange(round(500 * seconds)) * 4 / 5
    one, two, *others = (np.interp(times, np.arange(len(lead)), lead) for lead in taken)
    derived = [two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    return np.trunc(np.round([one, two, *derived, *others], 6)).astype(np.int32)


def as_leads(samples, fs=360, gain=200, **fields):
    samples = np.ascontiguousarray(np.atleast_2d(samples), np.int32)
    channels = tuple(Channel(f"L{row}", "mV", gain) for row in range(len(samples)))
    return Leads(Shape(fs, samples.shape[1], channels), samples, **fields)


def odd_lead(rng, length):
    time = np.arange(length)
    reach = 2 ** int(rng.integers(1, 32))
    kinds = [
        lambda: (
            ecg(length / 360 + 1, leads=1, seed=int(rng.integers(99)))[0, :length] * (reach >> 10)
        ),
        lambda: ecg(length / 360 + 1, leads=1)[0, :length].clip(-10, 60),
        lambda: np.full(length, rng.integers(-reach, reach)),
        lambda: rng.integers(-reach, reach, length),
        lambda: rng.choice([1 - 2**31, 2**31 - 1], length),
        lambda: (reach - 1) * np.sin(time / rng.uniform(1, 300)),
        lambda: (time // int(rng.integers(1, 500)) % 2) * (reach - 1),
        lambda: (rng.random(length) < 0.01) * (reach - 1),
        lambda: np.cumsum(rng.integers(-3, 4, length)) * 4.88,
    ]
    lead = kinds[rng.integers(len(kinds))]().astype(np.int64).clip(1 - 2**31, 2**31 - 1)
    for _ in range(rng.integers(0, 3) * rng.integers(0, 20)):
        start = rng.integers(0, length + 1)
        lead[start : start + rng.geometric(0.02)] = MISSING
    return lead.astype(np.int32)


def odd_record(seed):
    rng = np.random.default_rng(seed)
    length = int(rng.choice([0, 1, 2, 3, 17, 64, 65, 700, 5000, 31000]))
    return np.array([odd_lead(rng, length) for _ in range(rng.integers(1, 5))])
