"""The guarantees on errors, as conditions that each chunk of a channel can keep alone.

An average over a whole record can hide a bad strip, or a wave that is not what it was. So:

Windows. In any 10 s that start on a whole second, the RMS error is at most 1.5 times what the
targets would permit for those 10 s alone.

Waves. With m the mean over 40 ms, the bump at t is m(t) - (m(t - 60 ms) + m(t + 60 ms)) / 2.
Wherever the original or the decoded signal has a bump over the wave limit, the other has at least
half of it, with the same sign, within 20 ms.

Spikes. The same rule at a second width: the bump is x(t) - (x(t - 8 ms) + x(t + 8 ms)) / 2, and
its match lies within 8 ms. Removing noise is the job, and inventing is not, so only a spike of
three times the limit must not vanish.

Means. No mean over 40 ms is off by more than 4 times the permitted RMS error.

All of them also hold across the joins between chunks, since each side keeps to its share.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.record import MISSING, Samples

WINDOW_SECONDS = 10
WINDOW_FACTOR = 1.5

MEAN_SECONDS, LAG_SECONDS, _REACH_SECONDS = 0.04, 0.06, 0.02
_SPIKE_SECONDS = 0.008
_SPIKE_VANISHING_FACTOR = 3
# A broken wave is mended until its error is this share of what is safe. So it is put right, and
# not just under the limit. Going further takes several patches a wave, for little to see.
PUT_RIGHT = 0.5
# A spike is mended only until it is safe. The rest of its error is mostly the original's noise.
_SPIKE_PUT_RIGHT = 1.0
# Rounding in text can be so coarse that even exact samples would not prove the wave guarantee.
# Only this share of the limit is set aside for it, so that exact samples always pass.
_MOST_SLACK = 0.1
# A spread is a difference of two sums. It is taken smaller by this share of them, which is more
# than they can have lost to rounding.
_ROUNDING = 1e-13


class Placement(NamedTuple):
    """Where one channel of a chunk lies in its record."""

    rate: float  # samples a second
    start: int = 0  # in samples
    joins_before: bool = False
    joins_after: bool = False


class WaveRule(NamedTuple):
    """The wave or the spike guarantee, in samples and stored units.

    Adding errors to a signal adds their bump to its bump, so a wave is safe wherever that is at
    most `safe_error`, whatever the signal. That is asked of every bump that spans a missing sample.
    Across a join, the errors on each side may make up half of it.
    """

    width: int  # of a mean
    lag: int
    reach: int
    limit: float  # no larger bump appears
    vanishing_limit: float  # and none over this vanishes
    share: float  # of a bump, that the other signal must have
    slack: float  # how far writing the samples out can move a bump
    joins_before: bool
    joins_after: bool
    put_right: float = PUT_RIGHT

    @classmethod
    def of(cls, limit: float, slack: float, placement: Placement) -> Self:
        width = max(1, round(MEAN_SECONDS * placement.rate))
        lag = max(1, round(LAG_SECONDS * placement.rate))
        reach = math.floor(_REACH_SECONDS * placement.rate + 1e-9)
        slack = 2 * min(slack, _MOST_SLACK * limit)
        joins = placement.joins_before, placement.joins_after
        return cls(width, lag, reach, limit, limit, 0.5, slack, *joins)

    def for_spikes(self, rate: float) -> Self:
        return self._replace(
            width=1,
            lag=max(1, round(_SPIKE_SECONDS * rate)),
            reach=max(1, math.floor(_SPIKE_SECONDS * rate + 1e-9)),
            vanishing_limit=_SPIKE_VANISHING_FACTOR * self.limit,
            put_right=_SPIKE_PUT_RIGHT,
        )

    @property
    def span(self) -> int:
        return self.width + 2 * self.lag

    @property
    def safe_error(self) -> float:
        return (1 - self.share) * self.limit - 2 * self.slack


class MeanRule(NamedTuple):
    """The bound on the error's mean, in samples and stored units.

    Across a join, each side keeps the mean of its own samples within the limit.
    """

    width: int
    limit: float
    joins_before: bool
    joins_after: bool

    @classmethod
    def of(cls, limit: float, length: int, placement: Placement) -> Self:
        width = min(max(1, round(MEAN_SECONDS * placement.rate)), length)
        return cls(width, limit, placement.joins_before, placement.joins_after)


class WindowRule(NamedTuple):
    """The window guarantee: window w is made of seconds w to w + 9.

    The seconds go on past both ends of the chunk, where they hold no samples.
    """

    edges: Integers  # of the seconds, in samples from the chunk's start
    allowed: Doubles  # each window's squared error; infinite where there is no window
    usual_allowance: float  # the median window's, for each of its samples
    least_allowance: float  # the strictest window's, likewise

    @classmethod
    def of(
        cls,
        samples: Samples,
        placement: Placement,
        relative: Sequence[tuple[float | None, float]],
        floor: float,
        absolute: float,
        slack: float,
    ) -> Self:
        """Each of `relative` has a level, and the RMS error's share of the signal's RMS about it.

        The level None is the window's own mean. No relative target goes below `floor`, and
        `absolute` is an RMS error. All are in stored units.
        """
        length, unclipped = len(samples), _second_edges(len(samples), placement)
        edges = unclipped.clip(0, length)
        starts_before = unclipped[:-WINDOW_SECONDS] < 0
        ends_after = unclipped[WINDOW_SECONDS:] > length
        missing = samples == MISSING
        counts = np.diff(edges) - (_second_sums(missing, edges) if missing.any() else 0)
        counts = over_windows(counts)

        exists = counts > 0
        if not placement.joins_before:
            exists &= ~starts_before
        if not placement.joins_after:
            # A last fraction of a second gets a window too, so that no sample is without one.
            exists &= unclipped[WINDOW_SECONDS - 1 : -1] < length
        is_part = (starts_before | ends_after) if placement.joins_after else starts_before

        counts = np.maximum(counts, 1)
        rms = np.full(len(counts), absolute)
        for level, share in relative:
            power = _energies(samples, missing, edges, counts, level) / counts
            own = share * np.maximum(np.sqrt(power) - slack, 0)
            # The larger of two errors is not the sum of the larger in each part, but is at least
            # their mean, which is. And the parts' energies add up to no more than the whole's.
            of_part = np.sqrt((own**2 + floor**2) / 2)
            rms = np.minimum(rms, np.where(is_part, of_part, np.maximum(own, floor)))
        allowed = np.maximum(WINDOW_FACTOR * rms - slack, 0) ** 2 * counts * (1 - 1e-9)
        each = (allowed / counts)[exists] if exists.any() else np.array([math.inf])
        allowed = np.where(exists, allowed, np.inf)
        return cls(edges, allowed, float(np.median(each)), float(each.min()))


def over_windows(of_seconds: np.ndarray) -> Doubles:
    """Each window's sum of a value that is given for each second."""
    return np.convolve(of_seconds, np.ones(WINDOW_SECONDS), "valid")


def _second_edges(length: int, placement: Placement) -> Integers:
    """The first sample of each second, from a window before the chunk to a window after it."""
    rate, start = placement.rate, placement.start
    first, last = math.floor(start / rate), math.ceil((start + length) / rate)
    seconds = np.arange(first - WINDOW_SECONDS, last + WINDOW_SECONDS + 1)
    return np.ceil(seconds * rate - 1e-6).astype(np.int64) - start


def _second_sums(values: np.ndarray, edges: Integers) -> Doubles:
    sums, filled = np.zeros(len(edges) - 1), np.diff(edges) > 0
    sums[filled] = np.add.reduceat(values, edges[:-1][filled], dtype=np.float64)
    return sums


def _energies(
    samples: Samples, missing: np.ndarray, edges: Integers, counts: Doubles, level: float | None
) -> Doubles:
    """Each window's sum of squares about a level, or about its own mean."""
    origin = samples[missing.argmin()] if level is None else level
    values = np.subtract(samples, origin, dtype=np.float64)
    values[missing] = 0
    sums = over_windows(_second_sums(values, edges)) if level is None else 0
    squares = over_windows(_second_sums(np.square(values, out=values), edges))
    return np.maximum(squares * (1 - _ROUNDING) - sums**2 / counts, 0)
