"""The patch layer: small triangles that put a decoded lead right, after any lossy method."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.guarantees import LAG_SECONDS, MEAN_SECONDS, WINDOW_SECONDS, WaveRule, over_windows
from ecgz.core.record import MISSING, Samples
from ecgz.core.targets import Allowance
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods._faults import FaultFinder
from ecgz.methods._patch_codes import code_patches
from ecgz.methods._patches import LARGEST_SIZE, Mender
from ecgz.methods.base import Leads

# One lead's: a row for each, of its centre, its size, whether it is balanced, and its height.
Patches = Integers
NO_PATCHES: Patches = np.empty((0, 4), np.int64)

_BITS_BESIDE_GAP = 7.5  # about what a patch takes beyond log2 of the mean gap

# The widest patch's half-width is the power of two just above this. Wider ones seldom help, since
# a transform coder leaves little error that is so slow.
_WIDEST_SECONDS = 0.06
# Past so many patches, a finer quantiser is certain to be cheaper.
_SAMPLES_A_PATCH, _SPARE_PATCHES = 16, 64

# The encoder keeps a hair inside the guarantees, so that no rounding in a reader's sums breaks one.
_LIMIT_MARGIN, _STRICTER_SHARE = 0.999, 0.5005
_WINDOW_MARGIN = 0.995


class Mending:
    """Patches one decoded lead, in place, until it keeps to its allowance."""

    def __init__(
        self, leads: Leads, row: int, decoded: Samples, mean_guard: tuple[int, float] | None = None
    ) -> None:
        """`mean_guard` has a number of samples, and the largest mean error that they may have."""
        self.allowance = allowance = leads.allowances[row]
        self.length, windows = len(decoded), allowance.windows
        self._edges = windows.edges if windows else np.array([0, self.length])
        self.window_aims = _WINDOW_MARGIN * windows.allowed if windows else None
        rules = _roundings(allowance.waves, leads.shape.fs, self.length) if allowance.waves else ()
        present = None if leads.present is None else leads.present[row].view(np.uint8)
        self.finder = FaultFinder(
            leads.samples[row], decoded, present, allowance.max_error, rules, *(mean_guard or ())
        )
        channel, most = leads.shape.channels[row], _most_patches(self.length)
        widest = min(int(_WIDEST_SECONDS * leads.shape.fs), self.length).bit_length()
        self.mender = Mender(
            self.finder, channel.low, channel.high, min(widest, LARGEST_SIZE), most
        )

    def measure(self) -> Doubles:
        """The squared error in each second of the windows, or with no windows in the whole."""
        return self.finder.measure(self._edges)

    def finish(self) -> bool:
        """Mends waves, windows and the total. Returns False if that takes too many patches."""
        mender, before = self.mender, -1
        # Each kind of patch can undo a little of what another has done.
        while mender.count != before:
            before = mender.count
            if not (mender.mend_faults(every_rule=True) and self._mend_windows()):
                return False
            if not mender.lower_error(0, self.length, self.allowance.squared_error):
                return False
        return True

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


@lru_cache(maxsize=64)
def _roundings(rule: WaveRule, fs: float, length: int) -> tuple[WaveRule, ...]:
    """The rule as any reader might take it: with the lag rounded either way, and with the width
    rounded either way or, where it is exact, made odd. The rule itself comes first."""
    width, lag = round(MEAN_SECONDS * fs, 6), round(LAG_SECONDS * fs, 6)
    widths = {math.floor(width), math.ceil(width) if width % 1 else rule.width | 1}
    lags = {math.floor(lag), math.ceil(lag)}
    rule = rule._replace(limit=_LIMIT_MARGIN * rule.limit, share=_STRICTER_SHARE)
    rules = {rule._replace(width=max(w, 1), lag=max(n, 1)) for w in widths for n in lags}
    return rule, *(each for each in sorted(rules - {rule}) if each.span <= length)


def broken_guarantee(
    original: Samples, decoded: Samples, allowance: Allowance
) -> Literal["sample", "window", "wave"] | None:
    """Which guarantee a decoded channel breaks, as it is stated and with no margin."""
    missing = original == MISSING
    present = (~missing).view(np.uint8) if missing.any() else None
    samples = np.ascontiguousarray(original), np.ascontiguousarray(decoded), present
    rules = [allowance.waves] if allowance.waves else []
    finder = FaultFinder(*samples, allowance.max_error, rules)
    if len(finder.outliers()):
        return "sample"
    if windows := allowance.windows:
        errors = over_windows(finder.measure(windows.edges))
        if (errors > windows.allowed).any():
            return "window"
    return "wave" if allowance.waves and finder.has_fault() else None


def _most_patches(length: int) -> int:
    return length // _SAMPLES_A_PATCH + _SPARE_PATCHES


def estimate_bits(count: float, length: int) -> float:
    return count * (math.log2(length / count + 1) + _BITS_BESIDE_GAP) if count else 0.0


def write_patches(coder: RangeCoder, leads: list[Patches], length: int) -> None:
    if not coder.flag(any(map(len, leads))):
        return
    for patches in leads:
        if coder.uint(_most_patches(length), len(patches)):
            code_patches(coder, patches[np.lexsort(patches.T[::-1])], length)


def read_patches(coder: RangeCoder, leads: int, length: int) -> list[Patches]:
    found = [NO_PATCHES] * leads
    if coder.flag():
        for lead in range(leads):
            if count := coder.uint(_most_patches(length)):
                found[lead] = np.zeros((count, 4), np.int64)
                code_patches(coder, found[lead], length)
    return found
