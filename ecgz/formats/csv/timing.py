"""The rate at which a time column runs, its pauses, and whether the two account for its rows."""

import math
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.context import MAX_SECONDS, Pause
from ecgz.core.names import counted
from ecgz.core.selection import format_seconds
from ecgz.formats.csv.clocks import Clock
from ecgz.formats.csv.columns import Column

# A column called just "time" is in seconds if that makes an ECG's rate. Milliseconds would not.
_SHORTEST_PLAIN_STEP, _LONGEST_PLAIN_STEP = 1e-5, 0.05
# Pauses are looked for in every so many rows first, and row by row only where those are off.
_STRIDE = 64
# A stated rate and the times may differ by this share, as two clocks do.
_CLOCK_DRIFT = 0.01
# A column in which more than this share of steps go back is no clock.
_MOST_BACKWARD = 0.1
# A step is long if it is this many times the usual one.
_LONG_STEP = 1.5
# Long steps are plain pauses if there are at most so many, or one for each recorded second.
_FEW_PAUSES = 2
# More frequent ones are lost rows while they take under this share of an otherwise even time.
_MOST_LOST = 0.1
# A rate that the times fix no better than this is asked for. A looser bound would accept shorter
# and more jittery tables, at rates that are further off.
_MOST_UNCERTAINTY = 0.02
# However fine the times, a rate is rounded by up to the first share, and to whole hertz by up to
# the second: a period is often written with only six digits.
_LEAST_UNCERTAINTY, _NEARLY_WHOLE = 2e-6, 1e-5


class Pace(NamedTuple):
    """How a time column runs, outside its pauses."""

    clock: Clock
    fs: float
    uncertainty: float  # relative
    tick: float  # the usual step from one stamp, or one burst of stamps, to the next
    longest: float  # a longer step is a pause
    jitter: float  # how far rounding and delays move a step
    is_uneven: bool  # rows come in bursts or are often lost, so the rate is only a guess

    def agrees_with(self, fs: float, drift: float = _CLOCK_DRIFT) -> bool:
        return abs(fs / self.fs - 1) <= drift + self.uncertainty


def usual_period(column: Column) -> float | None:
    """The usual time between rows, however uneven, if the column tells it."""
    clock = column.clock()
    steps = np.diff(clock.seconds(column.cells))
    steps = steps[np.isfinite(steps)]
    # Numbers that go up and down are durations. Dates that do are those of unsorted items.
    if clock.is_guess or not len(steps) or (clock.unit and (steps < 0).mean() > _MOST_BACKWARD):
        return None
    return float(np.median(np.abs(steps))) or None


def _are_frequent(pauses: int, recorded: float) -> bool:
    return pauses > max(_FEW_PAUSES, recorded)


def _ordinary_steps(steps: Doubles) -> tuple[float, float, bool]:
    """A pace's tick, its longest step, and whether it is uneven."""
    tick = first_tick = float(np.median(steps[steps > 0]))
    longest, is_uneven = _LONG_STEP * tick, False
    # Where a step is one unit of the last digit, steps of two are rounding.
    if math.isclose(math.log10(tick), round(math.log10(tick)), abs_tol=1e-3):
        doubles = int((np.abs(steps / tick - 2) < 0.5).sum())
        longest += tick * _are_frequent(doubles, tick * len(steps))
    while _are_frequent(len(long := steps[steps > longest]), steps[steps <= longest].sum()):
        is_uneven = first_tick <= _LONGEST_PLAIN_STEP
        lost = (np.median(long) - tick) * len(long)
        if steps.min() > tick / 2 and lost < _MOST_LOST * tick * len(steps):
            break
        tick = float(np.median(long))
        longest = _LONG_STEP * tick
    return tick, longest, is_uneven


def measure_paces(times: list[Column], fs: float | None = None) -> list[Pace]:
    """Of the time columns that show one, the best first."""
    paces = (_measure(column.clock(fs), column.cells) for column in times)
    return sorted(filter(None, paces), key=lambda each: (each.is_uneven, each.uncertainty))


def _measure(clock: Clock, cells: list[bytes]) -> Pace | None:
    """Rows over time, summed over the stretches between pauses. None if the column shows none."""
    times = clock.seconds(cells)
    rows = np.flatnonzero(np.isfinite(times))
    steps = clock.steps(times[rows])
    forward = np.count_nonzero(steps > 0)
    if forward < (1 if forward == len(steps) else 3) or (steps < 0).mean() > _MOST_BACKWARD:
        return None
    tick, longest, is_uneven = _ordinary_steps(steps)
    is_break = np.abs(steps) > longest
    # Rows that are stamped in packets or bursts are timed by the first of each.
    in_packets = steps[~is_break].min() < steps[~is_break].mean() / 2
    marks = np.flatnonzero(np.abs(steps) > tick / 2) + 1 if in_packets else np.arange(len(rows))
    whole = np.diff(np.r_[0, np.cumsum(is_break)][marks]) == 0
    seconds = np.diff(np.r_[0, np.cumsum(steps)][marks])[whole]
    counts = np.diff(rows[marks])[whole]
    if not seconds.sum() > 0:
        return None
    fs = float(counts.sum() / seconds.sum())
    jitter = float(np.ptp(seconds - counts / fs) + 2 * np.spacing(np.abs(times[rows]).max()))
    # Each unbroken stretch is timed by its two ends, and a packet's stamp only to within a row.
    uncertainty = (jitter + in_packets / fs) * math.sqrt(1 + is_break.sum()) / seconds.sum()
    is_seconds = not clock.is_guess or _SHORTEST_PLAIN_STEP < 1 / fs <= _LONGEST_PLAIN_STEP
    if uncertainty > _MOST_UNCERTAINTY or not is_seconds:
        return None
    fs = float(round(fs)) if abs(round(fs) - fs) < _NEARLY_WHOLE * fs else fs
    fs = _shortest(fs, max(uncertainty, _LEAST_UNCERTAINTY) * fs)
    return Pace(clock, fs, float(uncertainty), tick, longest, jitter, is_uneven)


def _shortest(value: float, tolerance: float) -> float:
    """The number with the fewest decimals that the times allow."""
    rounded = (round(value, digits) for digits in range(12))
    return next((each for each in rounded if each and abs(each - value) <= tolerance), value)


class Timekeeper:
    """Follows a time column through the whole table, a block of rows at a time."""

    def __init__(self, pace: Pace, fs: float) -> None:
        self._pace, self._fs = pace, fs
        self._last: list[tuple[int, float]] = []  # the frame and the time of the latest stamp
        self._frames, self._seconds = 0, 0.0  # between stamps, outside the pauses
        self.frames = self._setbacks = 0
        self.pauses: list[Pause] = []

    def follow(self, columns: list[list[bytes]]) -> list[tuple[int, float]]:
        """The next block's pauses, each as the row that it comes before, and its seconds."""
        pace, fs, clock, start = self._pace, self._fs, self._pace.clock, self.frames
        cells, allowed = columns[clock.column], pace.longest - pace.tick
        self.frames += len(cells)
        marks = np.unique(np.r_[0 : len(cells) : _STRIDE, len(cells) - 1][: len(cells)])
        spans = clock.steps(clock.seconds([cells[row] for row in marks])) - np.diff(marks) / fs
        closer = [range(*marks[at : at + 2]) for at in np.flatnonzero(~(np.abs(spans) <= allowed))]
        rows = sorted({*marks.tolist()}.union(*closer))
        stamps = zip(rows, clock.seconds([cells[row] for row in rows]).tolist(), strict=True)
        known = self._last + [(start + row, time) for row, time in stamps if math.isfinite(time)]
        if not known:
            return []
        self._last, (frames, times) = known[-1:], np.array(known).T
        counts, steps = np.diff(frames), clock.steps(times)
        late = steps - np.maximum(counts / fs, pace.tick if pace.tick > _LONG_STEP / fs else 0)
        is_pause, is_setback = (late > allowed) & (late < MAX_SECONDS), steps < -pace.longest
        if _are_frequent(int(is_pause.sum()), len(cells) / fs):
            is_pause[:] = False  # they count against the rate instead
        self._setbacks += int(is_setback.sum())
        self._frames += int(counts[~(is_pause | is_setback)].sum())
        self._seconds += steps[~(is_pause | is_setback)].sum()
        pauses = [
            (int(frames[at + 1]) - start, _shortest(float(late[at]), pace.jitter + 1e-9))
            for at in np.flatnonzero(is_pause)
        ]
        self.pauses += [Pause((start + row) / fs, seconds) for row, seconds in pauses]
        return pauses

    def warnings(self) -> list[str]:
        found, pace = [], self._pace
        for first in self.pauses[:1]:
            found.append(
                f"time has {counted(len(self.pauses), 'pause')}, the first of {first.seconds:.10g} "
                f"s at {format_seconds(first.at)}; --start and ecgz.open count only recorded time"
            )
        if self._setbacks:
            found.append(f"time goes back {counted(self._setbacks, 'time')}, which is not followed")
        expected = self._frames / self._fs
        leeway = (_CLOCK_DRIFT + pace.uncertainty) * expected + pace.longest
        if abs(self._seconds - expected) > leeway and not pace.is_uneven:
            found.append(
                f"its times span {self._seconds:.6g} s outside pauses, but its rows make "
                f"{expected:.6g} s at {self._fs:g} Hz; they are taken as evenly spaced"
            )
        return found
