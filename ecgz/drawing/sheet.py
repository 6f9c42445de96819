"""One page of A4: twelve leads as cardiologists know them, or strips. Lengths are millimetres."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgz.core.names import first_few
from ecgz.core.record import later
from ecgz.core.selection import format_seconds
from ecgz.drawing.pages import MILLIVOLTS, ROW_SECONDS, Page, Pages, Trace
from ecgz.drawing.paper import (
    LARGE_SQUARE,
    MM_A_MILLIVOLT,
    MM_A_SECOND,
    add_paper,
    blank_page,
    draw_trace,
    round_down,
)
from ecgz.drawing.style import INK, MUTED, as_label

_PAGE_WIDTH, _PAGE_HEIGHT = 297, 210
# Each row starts with room for its calibration pulse. The paper also fits a page of US Letter.
_LEAD_IN = 10
_WIDTH, _HEIGHT = _LEAD_IN + ROW_SECONDS * MM_A_SECOND, 165
_LEFT, _BOTTOM = (_PAGE_WIDTH - _WIDTH) / 2, 21
_MARK, _CAUTION, _GAP = "#0b5cad", "#a8320a", "#9aa0a6"

_COLUMNS, _LEADS_A_COLUMN, _RHYTHM_LEAD = 4, 3, 1
_COLUMN_SECONDS = ROW_SECONDS / _COLUMNS
_BASELINES = (140, 100, 60, 20)
# A page with less than this would leave much of its last column blank.
_NEARLY_A_ROW_SECONDS = 9.5

# Over each row lies a band for its annotations, of which a beat's symbol is this short at most.
_BAND, _SYMBOL_LENGTH = 5, 1
_LONGEST_NOTE, _LONGEST_NAME = 40, 32
_MM_A_CHARACTER = 1.5  # of an annotation, to tell whether the next would run into it

# Tall complexes reach into the next row, as on any electrocardiograph. The gain is halved only
# where a trace is taller than this, leaving out the rarest values, such as a pacing spike's.
_TALLEST_TRACE = 60
_RAREST_PERCENT = 0.2
_NAME_HEIGHT = 12  # above the foot of a pulse, which is a twelve-lead row's baseline
_SMALL: dict[str, Any] = {"size": 7.5, "va": "center", "color": MUTED}


def _extremes(trace: Trace) -> tuple[float, float, float]:
    """Its low, its baseline and its high."""
    known = trace.values[np.isfinite(trace.values)]
    if not len(known):
        return 0, 0, 0
    low, middle, high = np.percentile(known, (_RAREST_PERCENT, 50, 100 - _RAREST_PERCENT))
    return low, middle, high


def _gain(traces: Sequence[Trace], room: float) -> float:
    """Millimetres a unit. What is no voltage has no standard gain, and is fitted into `room`."""
    swing = max(high - low for low, _, high in map(_extremes, traces))
    if traces[0].unit != MILLIVOLTS:
        return round_down(room / swing) if swing else 1
    too_tall = max(swing * MM_A_MILLIVOLT / _TALLEST_TRACE, 1)
    return MM_A_MILLIVOLT / 2 ** math.ceil(math.log2(too_tall))


def _scale(gain: float, unit: str) -> str:
    return f"{gain:.3g} mm/{as_label(unit, _LONGEST_NAME) or 'unit'}"


class Sheet:
    """`figure` is the finished page."""

    def __init__(self, pages: Pages, page: Page, title: str, loss: str, number: int) -> None:
        self._pages, self._page = pages, page
        self.figure: Figure = blank_page(_PAGE_WIDTH, _PAGE_HEIGHT)
        self._axes = add_paper(self.figure, _LEFT, _BOTTOM, _WIDTH, _HEIGHT)
        self._scales: dict[str, None] = {}  # those in use, in order
        self._cut_off: dict[str, None] = {}
        self._remarks: list[str] = []
        self._draw_twelve_leads() if pages.is_twelve_lead else self._draw_strips()
        self._write_heading(title, loss)
        self._write_footing(number)

    def _draw_twelve_leads(self) -> None:
        page = self._page
        in_turn = page.end - page.start >= _NEARLY_A_ROW_SECONDS
        if not in_turn:
            self._remarks.append(f"All four columns show the first {_COLUMN_SECONDS:g} s.")
        starts = [page.start + in_turn * n * _COLUMN_SECONDS for n in range(_COLUMNS)]
        parts = [
            trace.part(starts[n // _LEADS_A_COLUMN], _COLUMN_SECONDS)
            for n, trace in enumerate(page.traces)
        ]
        rhythm = page.traces[_RHYTHM_LEAD]
        gain = _gain([*parts, rhythm], room=_BASELINES[0] - _BASELINES[1])
        for n, part in enumerate(parts):
            column, row = divmod(n, _LEADS_A_COLUMN)
            left, baseline = _LEAD_IN + column * _COLUMN_SECONDS * MM_A_SECOND, _BASELINES[row]
            self._draw_lead(part, left - starts[column] * MM_A_SECOND, baseline, gain)
            self._write_name(part.name, left, baseline + _NAME_HEIGHT)
            if column:
                # Two ticks mark the change of lead. One line could pass for a pacing spike.
                ends = np.array([-7, -4, np.nan, 4, 7]) + baseline
                draw_trace(self._axes, np.full(len(ends), left), ends, _MARK, 1)
        self._draw_lead(rhythm, _LEAD_IN - page.start * MM_A_SECOND, _BASELINES[-1], gain)
        self._write_name(rhythm.name, _LEAD_IN, _BASELINES[-1] + _NAME_HEIGHT)
        for baseline in _BASELINES:
            self._draw_pulse(rhythm.unit, baseline, gain)
        band = (_BASELINES[-1] + _BASELINES[-2]) / 2
        self._mark_row(page.start, band + _BAND / 2, 0)

    def _draw_strips(self) -> None:
        page = self._page
        row_height = _HEIGHT // self._pages.rows // LARGE_SQUARE * LARGE_SQUARE
        lane = (row_height - _BAND) / len(page.traces)
        # Narrow lanes overlap, so each baseline stays in its place, with its name just above it.
        is_narrow = lane < 2 * MM_A_MILLIVOLT
        starts = np.arange(page.start, page.end - 1e-9, ROW_SECONDS).tolist()
        for n, trace in enumerate(page.traces):
            parts = [trace.part(start, ROW_SECONDS) for start in starts]
            gain = _gain(parts, lane)
            is_standard = (trace.unit, gain) == (MILLIVOLTS, MM_A_MILLIVOLT)
            name = as_label(trace.name, _LONGEST_NAME)
            name += "" if is_standard else f" ({_scale(gain, trace.unit)})"
            for row, (start, part) in enumerate(zip(starts, parts, strict=True)):
                top = _HEIGHT - row * row_height - _BAND - n * lane
                low, middle, high = _extremes(part)
                # The trace as a whole is centred in its lane, and its baseline stays inside that.
                shift = np.clip((middle - (low + high) / 2) * gain, -0.4 * lane, 0.4 * lane)
                baseline = round(top - lane / 2 + (0 if is_narrow else shift))
                self._draw_lead(part, _LEAD_IN - start * MM_A_SECOND, baseline, gain, lane)
                foot = round(top - lane / 2 - MM_A_MILLIVOLT * 0.7)
                if is_narrow:
                    self._write_name(name, _LEAD_IN, baseline + 3)
                else:
                    self._write_name(name, 0, foot + _NAME_HEIGHT + 1)
                self._draw_pulse(trace.unit, max(foot, 0), gain)
        for row, start in enumerate(starts):
            top = _HEIGHT - row * row_height
            self._mark_row(start, top, top - row_height)
            self._axes.text(-1, top - _BAND / 2, format_seconds(start), ha="right", **_SMALL)
            if row:
                self._axes.axhline(top, color=MUTED, linewidth=0.5)

    def _draw_lead(
        self, trace: Trace, origin: float, baseline: float, gain: float, lane: float = 20
    ) -> None:
        """`origin` is where the record's time 0 would lie."""
        across = origin + trace.times * MM_A_SECOND
        up = baseline + (trace.values - _extremes(trace)[1]) * gain
        # It is moved a little if that keeps it on the paper.
        below, above = (
            np.nanmin(up, initial=1) - 1,
            np.nanmax(up, initial=_HEIGHT - 1) - _HEIGHT + 1,
        )
        up -= np.clip(below + above, -lane / 2, lane / 2)
        draw_trace(self._axes, across, up)
        if trace.unit == MILLIVOLTS or self._pages.is_twelve_lead:
            self._scales[_scale(gain, trace.unit)] = None
        if ((up < 0) | (up > _HEIGHT)).any():
            self._cut_off[as_label(trace.name, _LONGEST_NAME)] = None
        edges = np.flatnonzero(np.diff(np.isnan(up), prepend=False, append=False)).reshape(-1, 2)
        gaps = [(across[first], (stop - first) / trace.rate * MM_A_SECOND) for first, stop in edges]
        if gaps:
            band = baseline - min(lane, 10) / 2, min(lane, 10)
            self._axes.broken_barh(gaps, band, color=_GAP, alpha=0.4, linewidth=0.4)
            self._remarks.append("Grey bands are missing samples.")

    def _draw_pulse(self, unit: str, foot: float, gain: float) -> None:
        """One millivolt for 200 ms."""
        if unit == MILLIVOLTS:
            across, up = np.array([[1, 2.5, 2.5, 7.5, 7.5, 9], [0, 0, 1, 1, 0, 0]])
            draw_trace(self._axes, across, foot + up * gain, weight=0.8)

    def _write_name(self, name: str, left: float, height: float) -> None:
        self._axes.text(left + 1, height, name, weight="bold", va="center")

    def _mark_row(self, start: float, top: float, bottom: float) -> None:
        """Its annotations and pauses. Beats' symbols have one line, and longer notes the next."""

        def place(time: float) -> float:
            return _LEAD_IN + min(max(time - start, 0), ROW_SECONDS) * MM_A_SECOND

        axes, style = self._axes, {**_SMALL, "color": _MARK}
        free_from = -math.inf
        for onset, duration, text in self._page.events:
            end = onset + (duration or 0)
            if onset >= start + ROW_SECONDS or end < start:
                continue
            if len(text) <= _SYMBOL_LENGTH and not duration:
                axes.text(place(onset), top - 1.8, as_label(text), ha="center", **style)
                continue
            left, level = place(onset), top - _BAND + 0.3
            across, up = np.array([left, left, place(end)]), np.array([1.2, -1.4, -1.4]) + level
            draw_trace(axes, across, up, _MARK)
            text = as_label(text, _LONGEST_NOTE)
            width = (len(text) + 1) * _MM_A_CHARACTER
            # It moves aside for the note before it, and back to stay on the paper.
            left = min(max(left + 0.6, free_from), _WIDTH - width)
            if left >= free_from:
                axes.text(left, level, text, **style)
                free_from = left + width
            else:
                self._remarks.append("Notes that find no room have only their tick.")
        for pause in self._page.pauses:
            if start <= pause.at < start + ROW_SECONDS:
                left = place(pause.at)
                reach = _HEIGHT if self._pages.is_twelve_lead else top
                axes.vlines(left, bottom, reach, _CAUTION, "dashed", linewidth=1)
                text = f"not recorded for {pause.seconds:g} s"
                axes.text(left + 1, bottom + 2, text, **{**style, "color": _CAUTION})

    def _write(self, height: float, text: str, at_right: bool = False, **style: Any) -> None:
        left, side = (_LEFT + _WIDTH, "right") if at_right else (_LEFT, "left")
        self.figure.text(left / _PAGE_WIDTH, height / _PAGE_HEIGHT, text, ha=side, **style)

    def _write_heading(self, title: str, loss: str) -> None:
        page, info, top = self._page, self._pages.info, _BOTTOM + _HEIGHT
        height = top + (8 if loss else 3)
        self._write(height, f"Record {as_label(title, 50)}", size=13, weight="bold")
        when = f"{format_seconds(page.start)} to {format_seconds(page.end)}"
        # Formats that must state a time give midnight where they have none.
        if later(info.start_time, -self._pages.start) not in ("", "00:00:00"):
            clock = later(info.start_time, info.context.elapsed(page.start - self._pages.start))
            when += f", from {as_label(clock.replace('T', ' ').partition('.')[0])}"
        self._write(height, when, at_right=True, size=10)
        if loss:
            text = as_label(f"LOSSY COPY: {loss}", 190)
            self._write(
                top + 2.5, text, color=_CAUTION, weight="bold", size=min(9, 1200 / len(text))
            )

    def _write_footing(self, number: int) -> None:
        pages, traces = self._pages, self._page.traces
        rates = "/".join(dict.fromkeys(f"{each.rate:g}" for each in traces))
        facts = [f"{MM_A_SECOND} mm/s", " or ".join(self._scales), f"sampled at {rates} Hz"]
        self._write(_BOTTOM - 5, "     ".join(filter(None, facts)), color=INK)
        page = f"page {number}; " if number > 1 else ""
        self._write(_BOTTOM - 5, f"{page}to scale if printed at 100%", True, color=MUTED, size=7.5)

        cautions = []
        if pages.is_twelve_lead and list(self._scales) != [_scale(MM_A_MILLIVOLT, MILLIVOLTS)]:
            cautions.append("The gain is not the standard one.")
        if not all(each.unit for each in traces):
            cautions.append("The file states no unit, so heights are not calibrated.")
        if not all(pages.info.context.acquisition(n).calibrated for n in range(len(traces))):
            cautions.append("The file states no gain, so heights are not calibrated.")
        if pages.unbounded:
            leads = ", ".join(pages.unbounded)
            cautions.append(f"No bound is stated for {leads}: the errors of I and II add up there.")
        if self._cut_off:
            cautions.append(f"Cut off at the paper's edge: {first_few(list(self._cut_off))}.")
        remarks = list(dict.fromkeys(self._remarks))
        if rhythm := pages.rhythm_before(self._page.start):
            remarks.append(f"Last rhythm label before this page: {as_label(rhythm, 12)}.")
        if pages.derived:
            remarks.append(f"Derived from I and II: {', '.join(pages.derived)}.")
        if pages.left_out:
            remarks.append(f"Not drawn: {as_label(first_few(pages.left_out), 60)}.")
        height = _BOTTOM - 9.5
        for lines, colour in ((cautions, _CAUTION), (remarks, MUTED)):
            if lines:
                self._write(height, "  ".join(lines), color=colour, size=8)
                height -= 4
