"""Stores where the beats are and which class each has, for `lossless` and `beat`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgz.core.arrays import Integers, median_of
from ecgz.core.errors import DamagedError
from ecgz.core.record import volts_in
from ecgz.dsp.classify import MAX_CLASSES, NO_RHYTHM, Rhythm, classify_beats
from ecgz.dsp.detect import detect_beats
from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.scaled import code_short_list
from ecgz.methods._rhythm import code_classes, code_intervals
from ecgz.methods.base import Leads

# These four are part of the format, which docs/format/coding.md explains.
_ORDER = 12  # earlier intervals that predict a normal one
_TAP_UNIT = 32
_FIRST_TAP_SIZE = 12
_CLOSEST = 4  # samples between beats, on average

_LARGEST_TAP = 4 * _TAP_UNIT
_FEWEST_FOR_TAPS = 40  # intervals: with fewer, taps cost more than they save
# The weights of earlier intervals in the coder's running mean, the latest first.
_MEAN_WEIGHTS = (15 / 16) ** np.arange(64)
_REWEIGHTINGS = 3
# A row of the fit whose intervals jump by this many spreads holds a missed or premature beat,
# and gets only this much weight.
_JUMP, _JUMP_WEIGHT = 8, 0.02
_PAUSE_TAPS = (0, -24, -12, 12)  # the values that are tried for the last tap
_HIGHEST_RATE = 20_000.0  # Hz; above it the signal is no surface ECG


def find_rhythm(leads: Leads, likeness: float, smallest_class: int, quick: bool = False) -> Rhythm:
    """The beats of the leads that are voltages, or of all if none is. `quick` looks at two.

    A class starts from `smallest_class` beats that correlate by `likeness` with one of them.
    """
    fs = leads.shape.fs
    if fs > _HIGHEST_RATE:
        return NO_RHYTHM
    rows = [row for row, channel in enumerate(leads.shape.channels) if volts_in(channel.units)]
    samples = leads.samples[rows] if 0 < len(rows) < len(leads.samples) else leads.samples
    if quick:
        samples = samples[:: (len(samples) + 1) // 2]
    return classify_beats(samples, detect_beats(samples, fs), fs, likeness, smallest_class)


def write_rhythm(coder: RangeCoder, rhythm: Rhythm, length: int, fit_taps: bool = True) -> None:
    """`length` is that of the leads. Taps take milliseconds to fit, and save a few bytes."""
    coder.uint(length // _CLOSEST, len(rhythm.positions), 3)
    if not len(rhythm.positions):
        return
    coder.uint(MAX_CLASSES - 1, rhythm.class_count - 1)
    code_classes(coder, rhythm.classes.copy(), rhythm.class_count)
    coder.uint(length - 1, int(rhythm.positions[0]), 8)
    intervals = np.diff(rhythm.positions)
    if not len(intervals):
        return
    usual = int(median_of(intervals))
    spread = int(median_of(np.abs(intervals - np.append(usual, intervals[:-1]))))
    taps = _best_taps(intervals, rhythm.classes, usual, spread) if fit_taps else _no_taps()
    coder.uint(length, usual, 8)
    coder.uint(length, spread, 2)
    if coder.flag(bool(taps.any())):
        code_short_list(coder, len(taps), _FIRST_TAP_SIZE, taps)
    code_intervals(coder, intervals, rhythm.classes, usual, spread, taps)


def read_rhythm(coder: RangeCoder, length: int) -> Rhythm:
    count = coder.uint(length // _CLOSEST, order=3)
    if not count:
        return NO_RHYTHM
    classes, intervals = np.zeros(count, np.int64), np.zeros(count, np.int64)
    code_classes(coder, classes, coder.uint(MAX_CLASSES - 1) + 1)
    intervals[0] = coder.uint(length - 1, order=8)
    if count > 1:
        usual, spread = coder.uint(length, order=8), coder.uint(length, order=2)
        taps = code_short_list(coder, _ORDER + 1, _FIRST_TAP_SIZE) if coder.flag() else _no_taps()
        code_intervals(coder, intervals[1:], classes, usual, spread, taps)
    positions = np.cumsum(intervals)
    if positions[-1] >= length or not intervals[1:].all():
        raise DamagedError("damaged: the beats are out of order")
    return Rhythm(positions, classes)


def _no_taps() -> Integers:
    return np.zeros(_ORDER + 1, np.int64)


def _best_taps(intervals: Integers, classes: Integers, usual: int, spread: int) -> Integers:
    """Of a few sets of taps, the one that really codes the intervals in the fewest bytes."""

    def size(taps: Integers) -> int:
        trial = RangeCoder()
        if taps.any():
            code_short_list(trial, len(taps), _FIRST_TAP_SIZE, taps)
        code_intervals(trial, intervals.copy(), classes, usual, spread, taps)
        return len(trial.finish())

    best = _no_taps()
    if len(intervals) < _FEWEST_FOR_TAPS:
        return best
    normal = intervals[(classes[:-1] == 0) & (classes[1:] == 0)].astype(np.float64)
    if len(normal) >= _FEWEST_FOR_TAPS:
        best = min(best, _fit_taps(normal, usual, spread), key=size)
    return min((np.r_[best[:-1], tap] for tap in _PAUSE_TAPS), key=size)


def _fit_taps(normal: NDArray[np.float64], usual: int, spread: int) -> Integers:
    """Predicts each normal interval from the last few, by least squares that discounts outliers."""
    rows = sliding_window_view(np.r_[np.full(_ORDER, usual), normal], _ORDER + 1)
    padded = np.r_[np.full(len(_MEAN_WEIGHTS) - 1, usual), normal]
    means = np.r_[usual, np.convolve(padded, _MEAN_WEIGHTS, "valid")[:-1] / _MEAN_WEIGHTS.sum()]
    past, wanted = rows[:, -2::-1] - means[:, None], rows[:, -1] - means
    steady = np.abs(np.diff(rows)).max(axis=1) < _JUMP * (spread + 1)
    trust = np.where(steady, 1 + _JUMP_WEIGHT, _JUMP_WEIGHT)
    weights = 1 / (np.abs(rows - means[:, None]).max(axis=1) + spread + 1) ** 2
    for _ in range(_REWEIGHTINGS):
        weighted = past.T * weights / weights.mean()
        fit = np.linalg.solve(weighted @ past + np.eye(_ORDER), weighted @ wanted)
        weights = trust / ((wanted - past @ fit) ** 2 + 2 * (spread + 1) ** 2)
    return np.r_[np.rint(fit * _TAP_UNIT).clip(-_LARGEST_TAP, _LARGEST_TAP), 0].astype(np.int64)
