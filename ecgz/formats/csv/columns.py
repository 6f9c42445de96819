"""One column of a table, with all the evidence that its first rows and its name give."""

import math
import re
from enum import Enum, auto

import numpy as np

from ecgz.core.record import volts_in
from ecgz.dsp.waveform import Movement, is_named_as_codes, is_occasional, words_of
from ecgz.formats.csv.clocks import Clock, looks_like_clock, seconds_in, unix_unit
from ecgz.formats.csv.numbers import parse_numbers
from ecgz.formats.grid import LARGEST_VALUE

TIME_NAME = re.compile(
    r"time|stamp|zeit|tiempo|temps|tempo\b|tijd|elapsed|epoch|\bdate\b|datum|时间|時間|시간"
    r"|^(?:t|ts|s|ms|secs?|seconds?|millis|milliseconds?|micros)$",
    re.IGNORECASE,
)
LEAD_NAME = re.compile(
    r"e[ck]g|экг|lead|ableitung|^(?:ml)?i{1,3}$|^av[rlf]$|^v\d?r?$|^ch(?:annel)?[\s_]?\d+$",
    re.IGNORECASE,
)
_COUNT_NAME = re.compile(
    r"\b(?:samples?|frame|row|packet|n?seq|sequence|n[or]?|num|number|idx|index|count|unnamed)\b"
)
# Names of what is measured once for a person, a recording or a beat.
_MEASURE_NAME = re.compile(
    r"\b(?:id|age|sex|gender|weight|height|bmi|year|fold|score|rri?|nn|ibi|hrv?|bpm|rate"
    r"|heartrate|intervals?|duration|onset|r?peaks?|qtc?|pr)\b"
    r"|^(?:patient|subject|record|recording|exam|study|case|beat)$"
)


class ColumnRole(Enum):
    SIGNAL = auto()
    TIME = auto()  # a counter too, since it may be a clock whose unit nobody stated
    OTHER = auto()


class Column:
    role: ColumnRole
    reason: str  # why it is no signal
    is_judged: bool  # by its values, and not by --signals
    is_doubtful: bool  # it is none, but its values would suit one

    def __init__(self, place: int, cells: list[bytes], decimal_comma: bool) -> None:
        self.place, self.cells, self._decimal_comma = place, cells, decimal_comma
        self.values, unknown = parse_numbers(cells, decimal_comma)  # NaN where there is no number
        present = np.isfinite(self.values)
        self.numbers = self.values[present].clip(-LARGEST_VALUE, LARGEST_VALUE)
        self.movement = Movement(self.numbers, len(cells) + 1)
        self.motion = self.movement.motion
        self.is_text = bool(unknown.sum() > present.sum())
        self.is_occasional = is_occasional(present)

    def set_name(self, name: str, units: str) -> None:
        """With what those suggest, which only counts where the values leave a doubt."""
        self.name, self.units, self.title = name, units, name[:40] or f"column {self.place}"
        self.named_lead = bool(volts_in(units) or LEAD_NAME.search(name))
        self.named_time = bool(TIME_NAME.search(name) or seconds_in(units))
        self.named_count = bool(_COUNT_NAME.search(words_of(name)))
        self.named_codes = is_named_as_codes(name, is_flat=not self.movement.span)
        self.named_measure = bool(_MEASURE_NAME.search(words_of(f"{name} {units}")))

    def clock(self, fs: float | None = None) -> Clock:
        """How to read it as times. One that states no unit shows it, if the rate is known."""
        if looks_like_clock(self.cells):
            return Clock(self.place, None, self._decimal_comma)
        unit = seconds_in(self.units) or seconds_in(self.name) or unix_unit(self.movement.high)
        if not unit and fs and self.named_time and self.movement.rising > 0.5:
            unit = 1000.0 ** -round(math.log(np.median(self.movement.steps) * fs, 1000))
        return Clock(self.place, unit or 1.0, self._decimal_comma, is_guess=not unit)
