"""Reads a time column's cells as seconds, and finds the moment at which a table begins."""

import math
import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.formats.csv.numbers import bare, parse_numbers

DAY = 86400
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_CLOCK = re.compile(
    rb"\[?(?:(\d{1,4})[-./](\d\d?)[-./](\d{1,4})[T ,]+)?"
    rb"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)(?:\s*[-+Z].*| \S+)?\]?"
)
# Dates with slashes are left alone, since day and month come in either order.
_DATE = re.compile(r"(?<!\d)(?:(\d{4})[-/](\d\d?)[-/](\d\d?)|(\d\d?)\.(\d\d?)\.(\d{4}))(?!\d)")
_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d\d?):(\d\d):(\d\d)(?:\.(\d+))?(?![\d:]) ?([AP]M)?", re.I)
_OTHER_MOMENT = re.compile(r"export|print|creat|save|birth|geb|\bend|stop|modif", re.IGNORECASE)
_FIRST_CELLS = 8  # enough to tell what kind of time a column holds
# Days are counted from about the year 2000, which leaves a double its fractions of a microsecond.
_FIRST_DAY = 730_000
# Unix time in seconds, from 2001 to 2096.
_EARLIEST_UNIX, _LATEST_UNIX = 1e9, 4e9


def seconds_in(units: str) -> float | None:
    return _SECONDS.get(units.strip().lower())


def looks_like_clock(cells: list[bytes]) -> bool:
    return any(_CLOCK.fullmatch(bare(cell)) for cell in cells[:_FIRST_CELLS])


def _clock_seconds(cell: bytes) -> float:
    if not (found := _CLOCK.fullmatch(bare(cell))):
        return math.nan
    seconds = (
        3600.0 * float(found[4] or 0) + 60 * float(found[5]) + float(found[6].replace(b",", b"."))
    )
    if found[1] and len(found[1]) == 4:
        try:
            seconds += DAY * (date(*map(int, found.groups()[:3])).toordinal() - _FIRST_DAY)
        except ValueError:
            return math.nan
    return seconds


class Clock(NamedTuple):
    """How to read one time column."""

    column: int
    unit: float | None  # seconds; None for hours, minutes and seconds
    decimal_comma: bool
    is_guess: bool = False  # nothing states the unit, so it is taken for seconds

    def seconds(self, cells: list[bytes]) -> Doubles:
        if self.unit is None:
            return np.array([_clock_seconds(cell) for cell in cells])
        return parse_numbers(cells, self.decimal_comma)[0] * self.unit

    def steps(self, times: Doubles) -> Doubles:
        """A time of day goes on past midnight."""
        steps = np.diff(times)
        return steps if self.unit else np.where(steps < -DAY / 2, steps + DAY, steps)


def unix_unit(value: float) -> float | None:
    """Unix time of this century shows a unit finer than seconds by its size."""
    units = (each for each in (1e-3, 1e-6, 1e-9) if _EARLIEST_UNIX < value * each < _LATEST_UNIX)
    return next(units, None)


def start_time(clocks: list[Clock], first_row: list[bytes], preamble: list[str]) -> str:
    """As `RecordInfo` has it: from the first row, or else from the preamble's only moment."""
    row = b" ".join(first_row).decode("latin-1")
    for clock in sorted(clocks, key=lambda each: each.unit is not None):
        cell = first_row[clock.column]
        seconds = float(clock.seconds([cell])[0])
        if clock.unit and _EARLIEST_UNIX < seconds < _LATEST_UNIX:
            return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()
        # The date may have a column of its own. Without one, 00:00:00 is no time of day.
        moment = "" if clock.unit else _moment(cell.decode("latin-1").replace(",", "."), row)
        if moment not in ("", "00:00:00"):
            return moment
    moments = {_moment(line, line) for line in preamble if not _OTHER_MOMENT.search(line)}
    dated = [each for each in moments if "T" in each]
    return dated[0] if len(dated) == 1 else ""


def _moment(with_time: str, with_date: str) -> str:
    if found := _TIME_OF_DAY.search(with_time):
        hour, minute, second = map(int, found.groups()[:3])
        hour = hour % 12 + 12 * (found[5].upper() == "PM") if found[5] else hour
        with suppress(ValueError):
            moment = time(hour, minute, second, int(f"{found[4] or ''}000000"[:6]))
            if not (day := _DATE.search(with_date)):
                return moment.isoformat()
            numbers = day.groups()[:3] if day[1] else day.groups()[:2:-1]
            return datetime.combine(date(*map(int, numbers)), moment).isoformat()
    return ""
