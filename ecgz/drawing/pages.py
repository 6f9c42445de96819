"""Chooses what a sheet shows, and reads it a page at a time."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.context import Event, Pause
from ecgz.core.errors import InputError
from ecgz.core.excerpt import Excerpt
from ecgz.core.limb_leads import DERIVED_LEADS, standard_name, standard_rows
from ecgz.core.record import Channel, unit_symbol, volts_in
from ecgz.core.selection import Selection
from ecgz.core.twelve_leads import STANDARD_LEADS, derived_earlier, obstacle_to_deriving
from ecgz.drawing.subject import Subject
from ecgz.formats.generations import lossy_generations

ROW_SECONDS = 10
# With more than these, a strip would be less than 10 mm tall.
MOST_STRIPS = 15
# How many rows of ten seconds fill a page, by the number of channels. With more channels, one does.
_ROWS_A_PAGE = {1: 4, 2: 3, 3: 2}
MILLIVOLTS = "mV"
# WFDB names a rhythm in this way, as in (AFIB, and it lasts until the next is named.
_RHYTHM = re.compile(r"\([A-Z][A-Z0-9]*")


class Trace(NamedTuple):
    """One channel over some time."""

    name: str
    unit: str  # millivolts for any voltage, and empty if it is not known
    rate: float
    start: float  # seconds into the record
    values: Doubles

    @property
    def times(self) -> Doubles:
        return self.start + np.arange(len(self.values)) / self.rate

    def part(self, start: float, seconds: float) -> "Trace":
        first, stop = (
            max(math.ceil(round((time - self.start) * self.rate, 6)), 0)
            for time in (start, start + seconds)
        )
        return self._replace(start=self.start + first / self.rate, values=self.values[first:stop])


class Page(NamedTuple):
    start: float  # seconds into the record, as `--start` counts them
    end: float
    traces: list[Trace]
    events: list[Event]  # with their onsets on that same clock
    pauses: list[Pause]


class Pages:
    """With no duration, there is one page. `units` is for channels that do not state their own."""

    def __init__(self, subject: Subject, selection: Selection, units: str | None = None) -> None:
        self._subject, self._units, info = subject, units or "", subject.info
        if not info.channels:
            raise InputError("it has no signals to draw")
        present = standard_rows(info.channels)
        derivable = [] if obstacle_to_deriving(info) else list(DERIVED_LEADS)
        derivable = [name for name in derivable if name not in present]
        self.is_twelve_lead = not selection.channels and len(present) + len(derivable) == len(
            STANDARD_LEADS
        )
        wanted = STANDARD_LEADS if self.is_twelve_lead else selection.channels or ()
        self.derived = [name for name in derivable if name in map(standard_name, wanted)]
        self.left_out: list[str] = []
        if self.is_twelve_lead:
            selection = replace(selection, channels=_numbers(len(wanted)), derive_leads=True)
            others = (each for row, each in enumerate(info.channels) if row not in present.values())
            self.left_out = [each.name for each in others]
        elif self.derived:
            # A number means a channel of the record as it is, and deriving would reorder those.
            names = [each.name for each in info.channels]
            named = (names[int(n)] if n in _numbers(len(names)) else n for n in wanted)
            selection = replace(selection, channels=tuple(named), derive_leads=True)
        elif not wanted:
            selection = replace(selection, channels=_numbers(min(len(info.channels), MOST_STRIPS)))
            self.left_out = [each.name for each in info.channels[MOST_STRIPS:]]
        if len(wanted) > MOST_STRIPS:
            raise InputError(f"a page has room for {MOST_STRIPS} channels; name fewer")

        self.rows = _ROWS_A_PAGE.get(len(selection.channels or ()), 1)
        self.seconds = ROW_SECONDS * self.rows
        self._is_one_page = selection.duration is None
        # Reading a little past a lone page tells whether the record goes on.
        duration = selection.duration or self.seconds + 1
        self._excerpt = Excerpt(info, replace(selection, duration=duration))
        self.info = self._excerpt.info
        is_bounded = not (subject.loss and self.derived) or subject.bounds_derived_leads(
            self._excerpt
        )
        # The derived leads on it whose errors may be larger than the subject's loss says.
        self.unbounded = [] if is_bounded else self.derived
        earlier = [name for name in derived_earlier(self.info) if name not in self.derived]
        self.derived = [*self.derived, *earlier]
        if lossy_generations(info):
            self.unbounded = [*self.unbounded, *earlier]
        self.start = self.end = self._excerpt.first / self.info.fs
        self.goes_on = False  # like `end`, it is known once the pages have been read

    def __iter__(self) -> Iterator[Page]:
        chunks = self._excerpt.cut(self._subject.chunks(self._excerpt))
        waiting = [self._trace(row, each) for row, each in enumerate(self.info.channels)]
        reached = self.start
        for number in count():
            start = self.start + number * self.seconds
            while reached <= start + self.seconds and (chunk := next(chunks, None)):
                reached = round((chunk.start + chunk.frames) / self.info.fs, 9)
                for row, (trace, channel) in enumerate(zip(waiting, chunk.channels, strict=True)):
                    values = chunk.physical(row) * 1000 * (self._volts(channel) or 1e-3)
                    waiting[row] = trace._replace(values=np.concatenate([trace.values, values]))
            traces = [each.part(start, self.seconds) for each in waiting]
            if not any(len(each.values) for each in traces):
                if number == 0:
                    raise InputError("it has no samples to draw")
                return
            self.end = min(reached, start + self.seconds)
            waiting = [each.part(self.end, reached - start) for each in waiting]
            yield self._page(start, traces)
            if self._is_one_page:
                self.goes_on = any(len(each.values) for each in waiting)
                return

    def rhythm_before(self, start: float) -> str | None:
        """The label that is still in force at that second of the record."""
        context = self._subject.info.context
        labels = (each for each in context.events if _RHYTHM.fullmatch(each.text))
        earlier = [each for each in labels if each.onset < context.elapsed(start)]
        return max(earlier, key=lambda each: each.onset).text if earlier else None

    def _volts(self, channel: Channel) -> float | None:
        return volts_in(unit_symbol(channel.units or self._units))

    def _trace(self, row: int, channel: Channel) -> Trace:
        name = STANDARD_LEADS[row] if self.is_twelve_lead else channel.name or f"channel {row}"
        unit = MILLIVOLTS if self._volts(channel) else channel.units or self._units
        return Trace(name, unit, self.info.fs * channel.samples_per_frame, self.start, np.empty(0))

    def _page(self, start: float, traces: list[Trace]) -> Page:
        context, events = self.info.context, []
        for event in context.events:
            onset = self.start + context.recorded(event.onset)
            if onset < self.end and onset + (event.duration or 0) >= start:
                events.append(event._replace(onset=onset))
        pauses = [each._replace(at=self.start + each.at) for each in context.pauses]
        pauses = [each for each in pauses if start <= each.at < self.end]
        return Page(start, self.end, traces, sorted(events, key=lambda each: each.onset), pauses)


def _numbers(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))
