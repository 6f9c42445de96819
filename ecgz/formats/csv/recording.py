"""Tells a recording from other tables of numbers: patients, labels, beats and intervals.

A clock settles it. Without one, the evidence is how the columns move, and then their names. Noise
does not follow on from row to row, so a table that nothing speaks against need not show that.
"""

import re
from collections import Counter

import numpy as np

from ecgz.core.errors import NotAWaveformError
from ecgz.dsp.waveform import (
    SMOOTH_CORRELATION,
    Motion,
    Movement,
    are_interleaved,
    is_smoother,
    runs_backwards,
)
from ecgz.formats.csv.clocks import Clock
from ecgz.formats.csv.columns import FEW_ROWS, Column, ColumnRole, jumps_like_decimals
from ecgz.formats.csv.numbers import bare
from ecgz.formats.csv.rate import SLOWEST_WAVEFORM

_PLAIN_NAME = re.compile(r"^$|^[xy]$|val|data|sig|wave|volt|ampl|adc|raw|[pem]{2}g", re.IGNORECASE)
_NUMBER = re.compile(rb"\d+(?:\.\d+)?")
# A cell with so many numbers, or a row with so many, may be a recording of its own.
LONG_SERIES = 32
_FEWEST_ROWS = 3
# A column is busy if it changes in this share of rows. A recording's labels and trends hold still.
_BUSY_SHARE = 0.3
# Events come at uneven times: the steps between them have at least this many sizes, and their
# quartiles lie this share of their median apart.
_UNEVEN_SIZES, _UNEVEN_SPREAD = 5, 0.01
_STEP_DIGITS = 9  # of the span; finer differences are floating-point noise
# Columns of noise from one device have spreads within this factor of each other.
_LIKE_SPREADS = 4
# Nearly all intervals between beats lie in the first range, in seconds, and their median in the
# second. As shares of that, they spread and step by more than an ADC's noise mostly does.
_INTERVAL_RANGE, _MEDIAN_INTERVAL_RANGE = (0.2, 3.0), (0.35, 1.6)
_INTERVAL_SPREAD, _INTERVAL_STEP = 0.02, 0.005
# The steps of a clean ECG are correlated by at least this.
_STEP_CORRELATION = 0.2


def check_recording(
    columns: list[Column], period: float | None, states_rate: bool, disorder: str | None
) -> None:
    """`period` is the usual time between rows, if a column tells it."""
    is_fast = period is not None and period <= 1 / SLOWEST_WAVEFORM
    if why := _series_in_cells(columns) or (not is_fast and _series_in_rows(columns)):
        raise NotAWaveformError(f"{why}, and ecgz needs a column for each signal")
    if any(_holds_decimals(each) for each in columns if len(columns) > 1):
        why = "two columns seem to be one number, split at its decimal comma"
    if why or (not is_fast and (why := _why_no_recording(columns, period, states_rate))):
        raise NotAWaveformError(f"{why}; if it is a recording, name its columns with --signals")
    if disorder:
        raise NotAWaveformError(f"{disorder}; --signals reads each as the next frame all the same")


def why_out_of_order(columns: list[Column], clock: Clock) -> str | None:
    """Why the rows are not one frame after another, if the clock shows that."""
    timed = columns[clock.column]
    times = clock.seconds(timed.cells)
    if (timed.named_time or timed.is_text) and runs_backwards(times):
        return "its rows run from the newest to the oldest"
    signals = [each for each in columns if each.role is ColumnRole.SIGNAL]
    fullest = max(signals, key=lambda each: len(each.numbers))
    if are_interleaved(times, np.isfinite(fullest.values)):
        return f"rows of another kind stand between those of {fullest.title}"
    for column in (each for each in columns if each.role is not ColumnRole.TIME):
        usual = Counter(column.cells).most_common(1)[0][0]
        kind = np.array([cell == usual for cell in column.cells])
        # A number may only count a packet's rows, and then their samples follow on from each other.
        others = (each.values for each in signals if each is not column)
        if are_interleaved(times, kind) and (
            column.is_text or any(is_smoother(v, kind) for v in others)
        ):
            return f"its rows are of several kinds, which {column.title} tells apart"
    return None


def _holds_decimals(column: Column) -> bool:
    """They have leading zeros and jump about. So may an ID, but that has a name of its own."""
    cells = list(map(bare, column.cells)) if column.named_lead or not column.name else []
    is_padded = any(re.match(rb"0\d", cell) for cell in cells) and b"".join(cells).isdigit()
    return is_padded and column.motion is Motion.ROUGH and jumps_like_decimals(column.movement)


def _series_in_cells(columns: list[Column]) -> str | None:
    for column in columns:
        if column.is_text and len(_NUMBER.findall(max(column.cells, key=len))) >= LONG_SERIES:
            return f"each cell of {column.title} holds a whole series of numbers"
    return None


def _series_in_rows(columns: list[Column]) -> str | None:
    table = np.nan_to_num(
        np.array([each.values for each in columns if each.role is ColumnRole.SIGNAL])
    )
    if len(table) < LONG_SERIES:
        return None
    down = Movement((table - table.mean(axis=1, keepdims=True)).ravel()).correlation()
    along = Movement((table - table.mean(axis=0)).T.ravel()).correlation()
    if along > max(down, SMOOTH_CORRELATION) or table.shape[1] < _FEWEST_ROWS:
        return "its rows seem to be recordings or beats"
    return None


def _why_no_recording(columns: list[Column], period: float | None, states_rate: bool) -> str | None:
    signals = [each for each in columns if each.role is ColumnRole.SIGNAL]
    reasons = [_why_not_sampled(each, len(signals) == 1) for each in signals]
    sampled = [each for each, why in zip(signals, reasons, strict=True) if not why]
    varied = [each for each in sampled if each.motion is not Motion.FLAT]
    leads = [each for each in varied or sampled if each.named_lead]
    smooth = [each for each in varied if each.movement.correlation() > SMOOTH_CORRELATION]
    has_smooth_lead = any(each in leads for each in smooth)
    items = [each for each in columns if each not in sampled and _describes_each_row(each)]

    # A header must be wrong to call even steps seconds, if they stand beside a lead.
    times = [each for each in columns if each.role is ColumnRole.TIME]
    if period and not (has_smooth_lead and not any(c.is_text or c in items for c in times)):
        return f"its rows are {period:.4g} s apart, too far for samples of a waveform"
    if not sampled:
        return reasons[0]
    if items:
        # Labels in sorted rows are correlated too, but hold still.
        mostly_smooth = 2 * sum(map(_is_busy, smooth)) >= len(varied) > 0
        if has_smooth_lead or (mostly_smooth and not any(each.named_measure for each in items)):
            return None
        return f"its rows seem to be separate items, each with its own {items[0].title}"
    # A line of prose above a number may mention an ECG, but it has spaces and no unit.
    is_named = any(each.units or " " not in each.name for each in leads)
    if not (states_rate or is_named) and len(signals[0].cells) < _FEWEST_ROWS:
        return "it has too few rows to be a recording"
    if leads or states_rate or 2 * sum(c.movement.follows_on() for c in varied) >= len(varied) > 0:
        return None
    if any(each.is_text and each.role is not ColumnRole.TIME for each in columns):
        return "it has words in its rows, and no numbers that follow on from row to row"
    return None if _may_be_noise(varied) else "its values do not follow on from row to row"


def _why_not_sampled(column: Column, is_alone: bool) -> str | None:
    if column.named_measure or (column.named_time and column.units and not column.named_lead):
        return f"{column.title} is no sampled signal"
    if (
        is_alone
        and not column.named_lead
        and len(column.numbers) > FEW_ROWS
        and _are_intervals(column.movement)
    ):
        return "its numbers seem to be intervals between beats"
    return None


def _is_busy(column: Column) -> bool:
    cells = column.cells
    return sum(map(bytes.__ne__, cells, cells[1:])) > _BUSY_SHARE * (len(cells) - 1)


def _is_uneven(column: Column) -> bool:
    """Whether it rises at every row, by steps that are unlike each other."""
    steps = column.movement.steps
    if len(np.unique(np.round(steps / (column.movement.span or 1), _STEP_DIGITS))) < _UNEVEN_SIZES:
        return False
    lower, median, upper = np.percentile(steps, [25, 50, 75])
    return bool(lower > 0 and upper - lower > _UNEVEN_SPREAD * median)


def _describes_each_row(column: Column) -> bool:
    """Whether it has what a sample lacks: its own label, ID or moment."""
    if column.is_text:
        return column.role is not ColumnRole.TIME and _is_busy(column)
    is_measure = column.named_measure and not column.named_count
    return _is_busy(column) and (is_measure or _is_uneven(column))


def _may_be_noise(columns: list[Column]) -> bool:
    """Whether unrelated values could be a short recording, or one with its leads off."""
    spans = [each.movement.span for each in columns] or [0]
    # Noise stays near its mean, while IDs, ages and classes fill their range.
    return max(spans) <= _LIKE_SPREADS * min(spans) and all(
        _PLAIN_NAME.search(c.name) and c.motion is not Motion.CODES and not c.movement.fills_range
        for c in columns
    )


def _are_intervals(movement: Movement) -> bool:
    """In seconds or milliseconds. A 10-bit ADC's counts have that size too, and so may volts."""
    low, median, high = np.percentile(movement.values, [1, 50, 99])
    second = 1000 if median > _INTERVAL_RANGE[1] else 1
    return bool(
        _INTERVAL_RANGE[0] < low / second < high / second < _INTERVAL_RANGE[1]
        and _MEDIAN_INTERVAL_RANGE[0] < median / second < _MEDIAN_INTERVAL_RANGE[1]
        and movement.values.clip(low, high).std() > _INTERVAL_SPREAD * median
        and np.median(np.abs(movement.steps)) > _INTERVAL_STEP * median
        # A waveform's steps follow on too, but a short interval is followed by a long one.
        and Movement(movement.steps).correlation() < _STEP_CORRELATION
        and not movement.has_complexes()
    )
