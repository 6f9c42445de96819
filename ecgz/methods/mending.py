"""Patches decoded leads, in place, until they keep to their allowances."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.guarantees import LAG_SECONDS, MEAN_SECONDS, WINDOW_SECONDS, WaveRule, over_windows
from ecgz.core.record import MISSING, Samples
from ecgz.core.targets import Allowance
from ecgz.methods._faults import FaultFinder
from ecgz.methods._limb_patcher import LimbPatcher
from ecgz.methods._patcher import LeadPatcher, Patcher
from ecgz.methods._patches import LARGEST_SIZE, Mender
from ecgz.methods.base import Leads, Mask
from ecgz.methods.patches import Patches, most_patches

# The widest patch's half-width is the power of two just above this. Wider ones seldom help, since
# a transform coder leaves little error that is so slow.
_WIDEST_SECONDS = 0.06

# The encoder keeps a hair inside the guarantees, so that no rounding in a reader's sums breaks one.
_LIMIT_MARGIN, _STRICTER_SHARE = 0.999, 0.5005
_WINDOW_MARGIN = 0.995


class Mending:
    """Mends one lead, which may be a derived one."""

    def __init__(
        self, patcher: Patcher, number: int, allowance: Allowance, length: int, widest: int
    ) -> None:
        self.allowance, self._length, windows = allowance, length, allowance.windows
        self._edges = windows.edges if windows else np.array([0, length])
        self.window_aims = _WINDOW_MARGIN * windows.allowed if windows else None
        self._finder, self.mender = patcher.finders[number], Mender(patcher, number, widest)

    def measure(self) -> Doubles:
        """The squared error in each second of the windows, or with no windows in the whole."""
        return self._finder.measure(self._edges)

    def mend(self) -> bool:
        """Mends waves, windows and the total. Returns False if that takes too many patches."""
        return (
            self.mender.mend_faults(every_rule=True)
            and self._mend_windows()
            and self.mender.lower_error(0, self._length, self.allowance.squared_error)
        )

    def _mend_windows(self) -> bool:
        if self.window_aims is None:
            return True
        loads = over_windows(self.measure()) / np.maximum(self.window_aims, 1e-9)
        over = np.flatnonzero(loads > 1)
        # Mending the worst window first usually mends those that overlap it too.
        return all(
            self.mender.lower_error(
                self._edges[window], self._edges[window + WINDOW_SECONDS], self.window_aims[window]
            )
            for window in over[np.argsort(-loads[over])]
        )


class MendingGroup:
    """Leads that are mended together: one alone, or I and II with the leads derived from them."""

    def __init__(self, leads: Leads, rows: tuple[int, ...], decoded: Samples) -> None:
        """`rows` are one of `rows_to_mend`. `decoded` has every lead."""
        self.rows, length = rows, leads.shape.length
        self.numbers = list(rows)  # the places of its leads in `leads.every_allowance`
        self._coded = [_patcher_of(leads, row, decoded[row]) for row in rows]
        self._limbs: LimbPatcher | None = None
        if leads.limbs and rows == leads.limbs.rows:
            self.numbers += range(len(decoded), len(decoded) + len(leads.limbs.derived))
            self._limbs = self._tie(leads, decoded)
        self._patcher: Patcher = self._limbs or self._coded[0]
        widest = min(min(int(_WIDEST_SECONDS * leads.shape.fs), length).bit_length(), LARGEST_SIZE)
        self.mendings = [
            Mending(self._patcher, place, leads.every_allowance[number], length, widest)
            for place, number in enumerate(self.numbers)
        ]

    def _tie(self, leads: Leads, decoded: Samples) -> LimbPatcher:
        assert leads.limbs
        derived, shape = leads.limbs.derived, leads.shape
        if leads.present is not None:
            for row, samples in zip(self.rows, leads.limbs.samples, strict=True):
                np.copyto(decoded[row], samples, where=~leads.present[row])
        finders = [
            _finder(
                each.samples, np.empty_like(each.samples), each.present, each.allowance, shape.fs
            )
            for each in derived
        ]
        weights = [_weight(leads.every_allowance[number], shape.length) for number in self.numbers]
        first, second = self._coded
        return LimbPatcher(first, second, derived, finders, weights)

    def outliers(self) -> Integers:
        """The places at which a sample of any of its leads is past its bound."""
        return self._limbs.derive() if self._limbs else self._patcher.finders[0].outliers()

    def follow_corrections(self) -> None:
        """Takes up what corrections have changed, and patches any outlier that they have left."""
        if self._limbs:
            self._limbs.set_exact(self._limbs.derive())

    @property
    def patches_a_lead(self) -> float:
        return self._patcher.count / len(self.rows)

    def finish(self) -> bool:
        """Returns False if keeping to every allowance takes too many patches."""
        before = -1
        # Each patch can undo a little of what another has done.
        while self._patcher.count != before:
            before = self._patcher.count
            if not all(each.mend() for each in self.mendings):
                return False
        return True

    def patches(self) -> dict[int, Patches]:
        return {row: each.patches() for row, each in zip(self.rows, self._coded, strict=True)}


def rows_to_mend(leads: Leads) -> list[tuple[int, ...]]:
    tied: tuple[int, ...] = leads.limbs.rows if leads.limbs else ()
    alone: list[tuple[int, ...]] = [(row,) for row in range(len(leads.samples)) if row not in tied]
    return [tied, *alone] if tied else alone


def correction_bound(leads: Leads, row: int) -> float:
    """Within what corrections must bring a lead's samples, for its derived leads' sake too."""
    bound = leads.allowances[row].max_error
    if leads.limbs and row in leads.limbs.rows:
        for each in leads.limbs.derived:
            bound = min(bound, each.allowance.max_error / sum(map(abs, each.sum.factors)))
    return bound


def _patcher_of(leads: Leads, row: int, decoded: Samples) -> LeadPatcher:
    present = None if leads.present is None else leads.present[row]
    finder = _finder(leads.samples[row], decoded, present, leads.allowances[row], leads.shape.fs)
    channel = leads.shape.channels[row]
    return LeadPatcher(finder, channel.low, channel.high, most_patches(len(decoded)))


def _finder(
    original: Samples, decoded: Samples, present: Mask | None, allowance: Allowance, fs: float
) -> FaultFinder:
    rules = _encoder_rules(allowance.waves, allowance.spikes, fs, len(original))
    flags = None if present is None else present.view(np.uint8)
    return FaultFinder(original, decoded, flags, allowance.max_error, rules, allowance.means)


def _weight(allowance: Allowance, length: int) -> float:
    """How much a lead's squared error counts beside another's: less, the more it may have."""
    wave_limit = allowance.waves.limit if allowance.waves else math.inf
    return 1 / (min(allowance.squared_error / length, allowance.max_error**2, wave_limit**2) + 1e-3)


@lru_cache(maxsize=64)
def _encoder_rules(
    waves: WaveRule | None, spikes: WaveRule | None, fs: float, length: int
) -> list[tuple[WaveRule, ...]]:
    rules = [_roundings(_with_margin(waves), fs, length)] if waves else []
    return [*rules, (_with_margin(spikes),)] if spikes else rules


def _with_margin(rule: WaveRule) -> WaveRule:
    return rule._replace(
        limit=_LIMIT_MARGIN * rule.limit,
        vanishing_limit=_LIMIT_MARGIN * rule.vanishing_limit,
        share=_STRICTER_SHARE,
    )


def _roundings(rule: WaveRule, fs: float, length: int) -> tuple[WaveRule, ...]:
    """The rule as any reader might take it: with the lag rounded either way, and with the width
    rounded either way or, where it is exact, made odd. The rule itself comes first."""
    width, lag = round(MEAN_SECONDS * fs, 6), round(LAG_SECONDS * fs, 6)
    widths = {math.floor(width), math.ceil(width) if width % 1 else rule.width | 1}
    lags = {math.floor(lag), math.ceil(lag)}
    rules = {rule._replace(width=max(w, 1), lag=max(n, 1)) for w in widths for n in lags}
    return rule, *(each for each in sorted(rules - {rule}) if each.span <= length)


def broken_guarantee(
    original: Samples, decoded: Samples, allowance: Allowance
) -> Literal["sample", "window", "wave", "spike", "mean"] | None:
    """Which guarantee a decoded channel breaks, as it is stated and with no margin."""
    missing = original == MISSING
    present = (~missing).view(np.uint8) if missing.any() else None
    samples = np.ascontiguousarray(original), np.ascontiguousarray(decoded), present

    def finder_of(*rules: WaveRule | None, with_means: bool = False) -> FaultFinder:
        means = allowance.means if with_means else None
        return FaultFinder(*samples, allowance.max_error, [[r] for r in rules if r], means)

    finder = finder_of(allowance.waves, allowance.spikes, with_means=True)
    if len(finder.outliers()):
        return "sample"
    if windows := allowance.windows:
        errors = over_windows(finder.measure(windows.edges))
        if (errors > windows.allowed).any():
            return "window"
    if not finder.has_fault():
        return None
    if finder_of(allowance.waves).has_fault():
        return "wave"
    return "spike" if finder_of(allowance.spikes).has_fault() else "mean"
