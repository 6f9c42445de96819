"""Counts the waves and spikes that appeared or vanished between an original and its decoded signal.

Let m be the mean over 40 ms. The bump at t is m(t) less the average of m(t - 60 ms) and
m(t + 60 ms): about the height of a wave there, above whatever slope it sits on. Wherever one signal
has a bump over the limit, the other should have at least half of it, with the same sign, within
20 ms. If the decoded signal does not, a wave vanished; if the original does not, one appeared.

A spike is the same at a second width: single samples, 8 ms apart, with a match within 8 ms. It
counts as vanished only if it was over three times the limit.

An encoder that promises this has its own code for it. The two are kept apart on purpose, so that a
mistake in one shows in the other.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.record import Channel, volts_in
from ecgz.core.targets import Amount
from ecgz.evaluation.measures import in_microvolts

_LEAST_SHARE = 0.5


class BumpKind(NamedTuple):
    """The numbers of the definitions above, in seconds. They are not for tuning."""

    name: str
    mean: float
    flank: float
    reach: float
    least_reach: int  # in samples
    vanishing_factor: int

    @property
    def radius(self) -> float:
        """How far a bump looks to either side of its time."""
        return self.flank + self.mean / 2

    def count_key(self, change: str) -> str:
        return f"{self.name}s_{change}"

    def worst_key(self, what: str) -> str:
        return f"worst_{self.name}_{what}"


WAVE = BumpKind("wave", mean=0.04, flank=0.06, reach=0.02, least_reach=0, vanishing_factor=1)
SPIKE = BumpKind("spike", mean=0.0, flank=0.008, reach=0.008, least_reach=1, vanishing_factor=3)
BUMP_KINDS = WAVE, SPIKE

_CHANGES = "appeared", "vanished"
_OF_THE_WORST = "time", "change", "size", "size_uv", "share"


def _shortfall(size: Any, share: Any) -> Any:
    """How far the other signal is from having enough of a bump, which is what makes a wave bad.

    By size alone, the worst would be the edge of some tall QRS complex that only just fails.
    """
    return size * (_LEAST_SHARE - share)


class _Wave(NamedTuple):
    size: float  # of its bump, in stored units
    share: float  # of that bump, that the other signal has
    position: float  # in samples
    change: str  # "appeared" or "vanished"


class WaveScore:
    """One channel's waves or spikes, from stored units with NaN where either side has none.

    A bump exists only where every sample that it spans does, so there is none at the very ends of
    the record or beside a gap. Where the chunks end makes no difference.
    """

    def __init__(self, channel: Channel, fs: float, limit: Amount, kind: BumpKind = WAVE) -> None:
        self._kind = kind
        self._channel, self._rate = channel, fs * channel.samples_per_frame
        self._width = max(1, round(kind.mean * self._rate))
        self._flank = max(1, round(kind.flank * self._rate))
        # The reach is an upper bound, so it rounds down, but not for a floating-point error.
        self._reach = max(kind.least_reach, math.floor(round(kind.reach * self._rate, 6)))
        self._span = self._width + 2 * self._flank
        # A limit in volts says nothing about a channel in other units, which is then not counted.
        self._counted = not limit.in_microvolts or volts_in(channel.units) is not None
        size = limit.stored_units(channel)
        self._limits = {"appeared": size, "vanished": kind.vanishing_factor * size}

        # The record is given a gap at each end, so that its first and last bumps have neighbours.
        self._margin = np.full(self._reach, np.nan)
        # The samples that bumps still to be judged will need, and the position of the first.
        self._original, self._decoded, self._position = self._margin, self._margin, -self._reach
        self._counts = dict.fromkeys(_CHANGES, 0)
        self._last_flagged = dict.fromkeys(self._counts, -math.inf)
        self._worst: _Wave | None = None

    def add(self, original: Doubles, decoded: Doubles) -> None:
        if not self._counted:
            return
        original = np.concatenate([self._original, original])
        decoded = np.concatenate([self._decoded, decoded])
        # A bump can be judged once every bump within reach of it is known.
        ready = max(0, len(original) - (self._span - 1) - 2 * self._reach)
        if ready:
            before, after = self._bumps(original), self._bumps(decoded)
            self._judge("vanished", before, after)
            self._judge("appeared", after, before)
        self._original, self._decoded = original[ready:].copy(), decoded[ready:].copy()
        self._position += ready

    def _bumps(self, signal: Doubles) -> Doubles:
        """A bump for each run of `_span` samples, or NaN if one of them is missing.

        They are left multiplied by twice the width. Those of whole samples are then whole numbers,
        and a bump that is exactly at the limit, or exactly half of another, is judged exactly.
        """
        missing = np.isnan(signal)
        has_gaps = missing.any()
        sums = _moving_sums(np.where(missing, 0, signal) if has_gaps else signal, self._width)
        flank = self._flank
        bumps = 2 * sums[flank:-flank] - sums[: -2 * flank] - sums[2 * flank :]
        if has_gaps:
            bumps[_moving_sums(missing, self._span) > 0] = np.nan
        return bumps

    def _judge(self, change: str, bumps: Doubles, others: Doubles) -> None:
        """Counts the waves among `bumps` that `others` lacks."""
        scale, reach = 2 * self._width, self._reach
        inner = bumps[reach : len(bumps) - reach]
        flagged = reach + np.flatnonzero(np.abs(inner) > round(self._limits[change] * scale, 6))
        # Nearly every bump has its match at the same sample, so the nearest offsets go first and
        # leave few for the rest.
        shares = np.zeros(len(flagged))
        for offset in sorted(range(-reach, reach + 1), key=abs):
            shares = np.fmax(shares, others[flagged + offset] / bumps[flagged])
            unmatched = shares < _LEAST_SHARE
            flagged, shares = flagged[unmatched], shares[unmatched]
            if not len(flagged):
                return
        self._count(change, self._position + flagged)

        sizes = np.abs(bumps[flagged]) / scale
        worst = int(_shortfall(sizes, shares).argmax())
        middle = self._position + int(flagged[worst]) + (self._span - 1) / 2
        wave = _Wave(float(sizes[worst]), float(shares[worst]), middle, change)
        # Of two that are as bad the earlier is kept, wherever the chunks end.
        self._worst = max(
            self._worst or wave,
            wave,
            key=lambda each: (_shortfall(each.size, each.share), -each.position),
        )

    def _count(self, change: str, positions: Integers) -> None:
        """One wave flags a run of samples, and often a run on each flank, where it makes a bump of
        the other sign. So flagged samples that are no more than a flank apart are one wave.
        """
        gaps = np.diff(positions, prepend=self._last_flagged[change])
        self._counts[change] += int((gaps > self._flank).sum())
        self._last_flagged[change] = float(positions[-1])

    def finish(self, start: float) -> dict[str, Any]:
        """The results, once every sample is in. The first was `start` seconds into the record."""
        self.add(self._margin, self._margin)
        found: dict[str, Any] = {
            self._kind.count_key(change): count if self._counted else None
            for change, count in self._counts.items()
        }
        keys = map(self._kind.worst_key, _OF_THE_WORST)
        if (wave := self._worst) is None:
            return found | dict.fromkeys(keys)
        time = round(start + wave.position / self._rate, 3)
        worst = time, wave.change, wave.size, in_microvolts(wave.size, self._channel), wave.share
        return found | dict(zip(keys, worst, strict=True))


def _moving_sums(values: np.ndarray, width: int) -> Doubles:
    running = np.zeros(len(values) + 1)
    np.cumsum(values, out=running[1:])
    return running[width:] - running[:-width]


def wave_severity(measures: dict[str, Any], kind: BumpKind = WAVE) -> float:
    """A sort key for channels or rows: the larger, the worse their worst wave or spike."""
    size = measures[kind.worst_key("size_uv")] or measures[kind.worst_key("size")]
    return _shortfall(size, measures[kind.worst_key("share")]) if size else 0.0


def waves_of_record(channels: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The counts of all the channels together, and the worst wave and spike in any of them."""
    found: dict[str, Any] = {}
    for kind in BUMP_KINDS:
        for key in map(kind.count_key, _CHANGES):
            counts = [channel[key] for channel in channels if channel[key] is not None]
            found[key] = sum(counts) if counts else None
        worst = max(channels, key=partial(wave_severity, kind=kind))
        has_one = worst[kind.worst_key("change")]
        found[kind.worst_key("channel")] = worst["name"] if has_one else None
        found |= {key: worst[key] for key in map(kind.worst_key, _OF_THE_WORST)}
    return found
