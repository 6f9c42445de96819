"""Reads a time column's cells as seconds, and finds the moment at which a table begins."""

import math
import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.dsp.waveform import words_of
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
    rb"\[?(?:(\d{1,4})[-./](\d\d?|[A-Za-z]{3})[-./](\d{1,4})[T ,]+|(?P<days>\d{1,5}) days?,? )?"
    rb"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:[.,]\d+)?)"
    rb"(?:\s*(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)|\s*[-+Z].*| \S+)?\]?"
)
_DURATION = re.compile(rb"(\d+(?:\.\d+)?(?:e-\d\d)?) sec")
_DATE = re.compile(
    r"(?<![\w:.-])(?:\d+([-./])\d\d?\1|\d+[- ][A-Za-z]{3,9}[- ]|[A-Z][a-z]+ \d\d?,? )\d+(?![\d:])"
)
_DATE_ORDERS = ("%Y %m %d", "%d %m %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%m %d %Y")
_TIME_OF_DAY = re.compile(
    r"(?:(上午|午前|오전|下午|午後|오후)\s*)?(?<![\d:])(?<!days )([01]?[0-9]|2[0-3])"
    r"((?::[0-5][0-9]){2}(?:\.[0-9]+)?)(?![\d:])\s*(?:([AaPp])\.?\s?[Mm]\b)?"
)
# A moment is the start only if its label says so, or says no more than that it is a moment.
_START_LABEL = re.compile(
    r"(?!.*(?:export|print|creat|sav|birth|\bend|stop|modif|last))"
    r"(?:.*(?:start|begin|record|acqui|measur|aufnahme|aufzeichn).*"
    r"|(?:date?|day|time|stamp|datum|uhr|zeit|excel|local|utc|and| )*)"
)
_FIRST_CELLS = 8  # enough to tell what kind of time a column holds
# Days are counted from about the year 2000, which leaves a double its fractions of a microsecond.
_FIRST_DAY = 730_000
# Unix time in seconds, from 2001 to 2096.
_EARLIEST_UNIX, _LATEST_UNIX = 1e9, 4e9


def seconds_in(units: str) -> float | None:
    return _SECONDS.get(units.strip().lower())


def looks_like_clock(cells: list[bytes]) -> bool:
    return any(math.isfinite(_clock_seconds(cell)) for cell in cells[:_FIRST_CELLS])


def _clock_seconds(cell: bytes) -> float:
    if not (found := _CLOCK.fullmatch(bare(cell))):
        return float(found[1]) if (found := _DURATION.fullmatch(bare(cell))) else math.nan
    minutes = 60 * float(found["h"] or 0) + float(found["m"])
    if zone := found["zone"]:
        minutes -= 60 * int(zone) + int(zone[:1] + found["zone_m"])
    seconds = DAY * int(found["days"] or 0) + 60 * minutes + float(found["s"].replace(b",", b"."))
    if found[1] and len(found[1]) == 4 and found[2].isdigit():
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


def start_time(
    clocks: list[Clock], row: list[tuple[str, bytes]], preamble: list[str], warnings: list[str]
) -> str:
    """From the first row's names and cells, or else from the preamble's only moment."""
    own = [each.column for each in clocks if not each.unit][:1]
    cells = [re.sub(r"(?<=\d),(?=\d)", ".", bare(cell).decode("latin-1")) for _, cell in row]
    # Other columns may only add what the clock's own cell lacks.
    is_dated = any(_DATE.search(cells[place]) for place in own)
    added = (at for at, (name, _) in enumerate(row) if _is_start(name) or cells[at] in ("AM", "PM"))
    added = (at for at in added if not (is_dated and _DATE.search(cells[at])))
    text = " ".join(cells[at] for at in sorted({*own, *added}))
    # Without a date, 00:00:00 is no time of day.
    if clocks and (moment := _moment(text, warnings)) not in ("", "00:00:00"):
        return moment
    for seconds in (float(each.seconds([row[each.column][1]])[0]) for each in clocks if each.unit):
        if _EARLIEST_UNIX < seconds < _LATEST_UNIX:
            return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()
    lines = (line for line in preamble if _DATE.search(line) and _is_start(_DATE.split(line)[0]))
    moments = {_moment(line, warnings) for line in lines} - {""}
    return moments.pop() if len(moments) == 1 else ""


def _is_start(label: str) -> bool:
    """Only the last key of JSON counts, and a number's exponent is no word."""
    return bool(_START_LABEL.fullmatch(words_of(re.sub(r'.*, "|\d[eE]', "", label))))


def _moment(text: str, warnings: list[str]) -> str:
    if not (found := _TIME_OF_DAY.search(text)):
        return ""
    half, hour = found[1] or found[4], int(found[2])
    hour = hour % 12 + 12 * (half in ("P", "p", "下午", "午後", "오후")) if half else hour
    moment, days = time.fromisoformat(f"{hour:02}{found[3]}"), set()
    if (day := _DATE.search(text)) and len({each[0] for each in _DATE.finditer(text)}) == 1:
        # Only dates with dots never have the month first.
        for order in _DATE_ORDERS[:-1] if day[1] == "." else _DATE_ORDERS:
            with suppress(ValueError):
                days.add(datetime.strptime(re.sub(r"\W+", " ", day[0]), order))
        if len(days) != 1:
            warnings.append(f"the date {day[0]} is unclear, so the start has only its time of day")
    return (datetime.combine(days.pop(), moment) if len(days) == 1 else moment).isoformat()
