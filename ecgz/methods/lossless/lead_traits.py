"""Finds the traits that a recorder gives a lead: gain, hum and interpolation."""

import math
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Floats
from ecgz.core.record import Samples
from ecgz.methods.lossless.plan import LARGEST_SHIFT, LONGEST_CYCLE, LONGEST_HUM

_DIFFERENCE_EXCERPT = 2048  # samples
# In input units. A finer unit loses less to rounding, but clips the steepest slopes sooner.
_TYPICAL_INPUT = 24
_LARGE_INPUT = 3000
_FLAT_SHIFT = 4

_MAINS = (50, 60, 30)  # Hz. Tape that was played at twice its speed hums at 30.
_LOWEST_RATE_FOR_HUM = 100  # Hz
_HUM_EXCERPT = 1 << 15  # samples
_HUM_MEMORY = 32  # periods, as in the predictor
# Noise alone leaves 1 / _HUM_MEMORY of its power in a mean of so many periods. Following a hum
# adds about as much to the error, so a hum must be this many times stronger to be worth it.
_HUM_MARGIN = 2.5
# A longer period is slower to learn, so it must hold this many times the power of a shorter one.
_LONGER_PERIOD_MARGIN = 1.3

_EVERY_CYCLE = math.lcm(*range(1, LONGEST_CYCLE + 1))
_CYCLE_EXCERPT = 5 * _EVERY_CYCLE  # samples
# How much rougher one place must be than another. Lower, and chance would pass for a cycle.
_UNEVEN = 1.25


class Differences(NamedTuple):
    typical: int  # the median size of those that are not zero
    shift: int  # of the input unit that suits them


def measure_differences(samples: Samples) -> Differences:
    """The unit makes a typical difference a few dozen, unless the large ones would then clip."""
    stride = len(samples) // _DIFFERENCE_EXCERPT + 1
    sizes = np.abs(samples[1::stride].astype(np.int64) - samples[:-1:stride])
    sizes = np.sort(sizes[sizes > 0])
    if not len(sizes):
        return Differences(0, _FLAT_SHIFT)
    typical, large = int(sizes[len(sizes) // 2]), int(sizes[len(sizes) * 998 // 1000])
    unit = max(typical / _TYPICAL_INPUT, large / _LARGE_INPUT)
    return Differences(typical, min(max(round(math.log2(unit)) + 8, 0), LARGEST_SHIFT))


def find_hum_period(samples: Samples, fs: float) -> int:
    """The shortest period, in samples, that holds most of any steady mains hum; or else 0."""
    if fs != round(fs) or fs < _LOWEST_RATE_FOR_HUM:
        return 0
    excerpt = np.diff(samples[: _HUM_EXCERPT + 1]).astype(np.float32)
    # The QRS complexes would drown the hum.
    limit = np.abs(excerpt).mean()
    excerpt = excerpt.clip(-limit, limit)
    best, best_gain = 0, 0.0
    for period in sorted({round(fs) // math.gcd(round(fs), mains) for mains in _MAINS}):
        pieces = len(excerpt) // (period * _HUM_MEMORY)
        if period > LONGEST_HUM or not pieces:
            continue
        folded = excerpt[: pieces * _HUM_MEMORY * period].reshape(pieces, _HUM_MEMORY, period)
        means = np.full(_HUM_MEMORY, 1 / _HUM_MEMORY, np.float32) @ folded
        gain = _power(means) - _HUM_MARGIN * _power(folded) / _HUM_MEMORY
        if gain > _LONGER_PERIOD_MARGIN * best_gain:
            best, best_gain = period, gain
    return best


def _power(values: Floats) -> float:
    return float(np.vdot(values, values)) / values.size


def find_cycle(samples: Samples) -> int:
    """Interpolation to a higher rate leaves a signal smoother at some places of a short cycle.

    Returns that cycle's length, or 1 if there is none.
    """
    roughness = np.abs(np.diff(samples[: _CYCLE_EXCERPT + 4].astype(np.float32), 4))
    whole = len(roughness) // _EVERY_CYCLE * _EVERY_CYCLE
    if not whole:
        return 1
    # The root keeps a few QRS complexes from deciding the matter.
    folded = np.sqrt(roughness[:whole]).reshape(-1, _EVERY_CYCLE).sum(axis=0)
    for cycle in range(2, LONGEST_CYCLE + 1):
        places = folded.reshape(-1, cycle).sum(axis=0).tolist()
        if max(places) > _UNEVEN * min(places):
            return cycle
    return 1
