"""Tells a recording from other tables of numbers: patients, labels, beats and intervals.

A clock settles it. Without one, the evidence is how the columns move, and then their names. Noise
does not follow on from row to row, so a table that nothing speaks against need not show that.
"""

import re

import numpy as np

from ecgz.core.errors import NotAWaveformError
from ecgz.dsp import waveform
from ecgz.dsp.waveform import SMOOTH_CORRELATION, Motion
from ecgz.formats.csv.clocks import Clock
from ecgz.formats.csv.columns import Column, ColumnRole
from ecgz.formats.csv.numbers import bare
from ecgz.formats.csv.rate import SLOWEST_WAVEFORM

_PLAIN_NAME = re.compile(r"^$|^[xy]$|val|data|sig|wave|volt|ampl|adc|raw|[pem]{2}g", re.IGNORECASE)
_NUMBER = re.compile(rb"\d+(?:\.\d+)?")
# A cell with so many numbers, or a row with so many, may be a recording of its own.
LONG_SERIES = 32
_FEWEST_ROWS = 3
# A column is busy if it changes in this share of rows. A recording's labels and trends hold still.
_BUSY_SHARE = 0.3
# Columns of noise from one device have spreads within this factor of each other.
_LIKE_SPREADS = 4


def check_recording(columns: list[Column], period: float | None, states_rate: bool) -> None:
    """`period` is the usual time between rows, if a column tells it."""
    is_fast = period is not None and period <= 1 / SLOWEST_WAVEFORM
    if why := _series_in_cells(columns) or (not is_fast and _series_in_rows(columns)):
        raise NotAWaveformError(f"{why}, and ecgz needs a column for each signal")
    if any(_holds_decimals(each) for each in columns if len(columns) > 1):
        why = "two columns seem to be one number, split at its decimal comma"
    if why or (not is_fast and (why := _why_no_recording(columns, period, states_rate))):
        raise NotAWaveformError(f"{why}; if it is a recording, name its columns with --signals")


def why_out_of_order(columns: list[Column], clock: Clock) -> str | None:
    """Why the rows are not one frame after another, if the clock shows that."""
    timed = columns[clock.column]
    times = clock.seconds(timed.cells)
    if (timed.named_time or timed.is_text) and waveform.runs_backwards(times):
        return "its rows run from the newest to the oldest"
    signals = [each for each in columns if each.role is ColumnRole.SIGNAL]
    fullest = max(signals, key=lambda each: len(each.numbers))
    if waveform.are_interleaved(times, np.isfinite(fullest.values)):
        return f"rows of another kind stand between those of {fullest.title}"
    for column in (each for each in columns if each.role is not ColumnRole.TIME):
        others = [each.values for each in signals if each is not column]
        if waveform.tells_kinds(column.cells, times, None if column.is_text else others):
            return f"its rows are of several kinds, which {column.title} tells apart"
    return None


def _holds_decimals(column: Column) -> bool:
    """They have leading zeros and jump about. So may an ID, but that has a name of its own."""
    cells = list(map(bare, column.cells)) if column.named_lead or not column.name else []
    is_padded = any(re.match(rb"0\d", cell) for cell in cells) and b"".join(cells).isdigit()
    return is_padded and column.motion is Motion.ROUGH and column.movement.jumps_like_decimals()


def _series_in_cells(columns: list[Column]) -> str | None:
    for column in columns:
        if column.is_text and len(_NUMBER.findall(max(column.cells, key=len))) >= LONG_SERIES:
            return f"each cell of {column.title} holds a whole series of numbers"
    return None


def _series_in_rows(columns: list[Column]) -> str | None:
    table = np.nan_to_num([each.values for each in columns if each.role is ColumnRole.SIGNAL])
    is_wide = len(table) >= LONG_SERIES
    if is_wide and (table.shape[1] < _FEWEST_ROWS or waveform.runs_along_rows(table)):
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
    may_be = is_alone and not column.named_lead and len(column.numbers) > waveform.FEW_ROWS
    if may_be and column.movement.are_intervals():
        return "its numbers seem to be intervals between beats"
    return None


def _is_busy(column: Column) -> bool:
    cells = column.cells
    return sum(map(bytes.__ne__, cells, cells[1:])) > _BUSY_SHARE * (len(cells) - 1)


def _describes_each_row(column: Column) -> bool:
    """Whether it has what a sample lacks: its own label, ID or moment."""
    if column.is_text:
        return column.role is not ColumnRole.TIME and _is_busy(column)
    is_measure = column.named_measure and not column.named_count
    return _is_busy(column) and (is_measure or column.movement.is_uneven())


def _may_be_noise(columns: list[Column]) -> bool:
    """Whether unrelated values could be a short recording, or one with its leads off."""
    spans = [each.movement.span for each in columns] or [0]
    # Noise stays near its mean, while IDs, ages and classes fill their range.
    return max(spans) <= _LIKE_SPREADS * min(spans) and all(
        _PLAIN_NAME.search(c.name) and c.motion is not Motion.CODES and not c.movement.fills_range
        for c in columns
    )
