"""Signals on ECG paper: ten seconds of a record, and a close-up of a wave."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgz.core.arrays import Doubles
from ecgz.core.record import Channel, volts_in
from ecgz.core.selection import format_seconds
from ecgz.drawing.paper import (
    LARGE_SQUARE,
    MM_A_MILLIVOLT,
    MM_A_SECOND,
    MM_AN_INCH,
    add_paper,
    blank_page,
    draw_trace,
    round_down,
)
from ecgz.drawing.style import INK, MUTED, as_label
from ecgz.evaluation.measures import WINDOW_SECONDS
from ecgz.evaluation.score import CLOSE_UP_SECONDS, Row, Strip, StripChannel, WorstBump
from ecgz.evaluation.table import setting_of

_DECODED, _ERROR, _HIGHLIGHT = "#0b5cad", "#b3400f", "#ffd84d"
_CLOSE_UP_DECODED = "#3b8fe0"  # lighter, so that the original shows on top of it

# Every length from here on is in millimetres.
# A signal that would be taller than this is drawn at a lower gain. More keeps the standard gain
# more often, but fits fewer channels on a page.
_MAX_SIGNAL_HEIGHT = 35
# A lane is the band of paper that one line is drawn in.
_MIN_LANE_HEIGHT = 15
_LANE_PADDING = 3
_ERROR_LANE = 15
# The error is magnified to fill its lane, but no more than this, or rounding would look alarming.
_MAX_MAGNIFICATION = 100
_PAPER_WIDTH = WINDOW_SECONDS * MM_A_SECOND
# A close-up has two views side by side: the beats around a wave, and the wave itself. Each has the
# gain at which all that it shows fills this height.
_CLOSE_UP_HEIGHT = 50
_CONTEXT_WIDTH, _DETAIL_WIDTH = 125, 120
_CONTEXT_TICK_SECONDS = 0.5
# The nearer view is this many times as wide as its highlight, which takes in the wave's flanks.
# More would often take in a QRS complex, and so lower the gain.
_DETAIL_SPAN = 2
_LEAST_RADIUS_SECONDS = 0.03  # of the highlight, which would otherwise be hidden by a spike
_PANEL_GAP = 8
_LEFT, _RIGHT, _TOP, _BOTTOM = 20, 6, 17, 15  # the margins round a row's panels


def _physical_step(channel: Channel) -> float:
    """One stored unit, in millivolts for any voltage and otherwise in the channel's own unit."""
    volts = volts_in(channel.units)
    return (1000 * volts if volts else 1) / channel.gain


def _physical(source: StripChannel) -> tuple[Doubles, Doubles, str]:
    """The original and the decoded signal, and their unit."""
    factor, units = _physical_step(source.channel), source.channel.units
    unit = "mV" if volts_in(units) else units or "unit"
    return source.original * factor, source.decoded * factor, unit


def _middle_and_swing(values: Doubles) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    if not len(known):
        return 0.0, 1.0
    return float(known.max() + known.min()) / 2, float(np.ptp(known)) or 1.0


def _with_unit(size: float, unit: str) -> str:
    return f"{1000 * size:.0f} µV" if unit == "mV" else f"{size:.3g} {unit}"


def _write_titles(axes: Axes, name: str, remark: str) -> None:
    axes.set_title(as_label(name), loc="left", fontsize=9, fontweight="bold", pad=3)
    axes.set_title(as_label(remark), loc="right", fontsize=8, color=MUTED, pad=3)


class _WindowPanel:
    """Ten seconds of one channel: the original, the decoded signal and the error, a lane each."""

    def __init__(self, source: StripChannel, start: float) -> None:
        self._source, self._start = source, start
        self._original, self._decoded, self._unit = _physical(source)
        self._middle, swing = _middle_and_swing(self._original)
        self._mm_a_unit = round_down(_MAX_SIGNAL_HEIGHT / swing)
        if self._unit == "mV":
            self._mm_a_unit = min(self._mm_a_unit, MM_A_MILLIVOLT)
        squares = math.ceil((swing * self._mm_a_unit + _LANE_PADDING) / LARGE_SQUARE)
        self._lane = max(squares * LARGE_SQUARE, _MIN_LANE_HEIGHT)
        self.height = 2 * self._lane + _ERROR_LANE

    def draw(self, figure: Figure, bottom: float) -> Axes:
        axes = add_paper(figure, _LEFT, bottom, _PAPER_WIDTH, self.height)
        error = self._decoded - self._original
        largest = float(np.nanmax(np.abs(error), initial=0))
        magnification = 1.0
        if largest:
            to_fill_lane = _ERROR_LANE / 2 / (largest * self._mm_a_unit)
            magnification = min(round_down(to_fill_lane), _MAX_MAGNIFICATION)
        remark = (
            f"{MM_A_SECOND} mm/s, {self._mm_a_unit:g} mm/{self._unit}; "
            f"largest error {_with_unit(largest, self._unit)}"
        )
        _write_titles(axes, self._source.channel.name, remark)

        times = self._source.start + np.arange(len(error)) / self._source.rate
        across = (times - self._start) * MM_A_SECOND
        for label, values, centre, colour in (
            ("original", self._original - self._middle, _ERROR_LANE + 1.5 * self._lane, INK),
            ("decoded", self._decoded - self._middle, _ERROR_LANE + 0.5 * self._lane, _DECODED),
            (f"error ×{magnification:g}", error * magnification, _ERROR_LANE / 2, _ERROR),
        ):
            up = centre + values * self._mm_a_unit
            draw_trace(axes, across, up, colour)
            axes.text(-1.5, centre, label, color=colour, ha="right", va="center")
        seconds = range(WINDOW_SECONDS + 1)
        axes.set_xticks(
            [n * MM_A_SECOND for n in seconds], [format_seconds(self._start + n) for n in seconds]
        )
        return axes


class _WavePanel(NamedTuple):
    """A row's worst wave or spike, magnified, with the original drawn over the decoded one."""

    worst: WorstBump
    height: int = _CLOSE_UP_HEIGHT

    @property
    def source(self) -> StripChannel:
        return self.worst.close_up

    def draw(self, figure: Figure, bottom: float) -> Axes:
        time = self.worst.fact("time")
        context = add_paper(figure, _LEFT, bottom, _CONTEXT_WIDTH, self.height)
        start = max(self.source.start, time - CLOSE_UP_SECONDS / 2)
        scale = self._draw_view(context, start, _CONTEXT_WIDTH / CLOSE_UP_SECONDS)
        _write_titles(context, self._title(), scale)
        first, last = (each / _CONTEXT_TICK_SECONDS for each in (start, start + CLOSE_UP_SECONDS))
        ticks = np.arange(math.ceil(first), math.floor(last) + 1) * _CONTEXT_TICK_SECONDS
        places = (ticks - start) * _CONTEXT_WIDTH / CLOSE_UP_SECONDS
        context.set_xticks(places, [format_seconds(each) for each in ticks])
        for label, colour, offset in (("decoded", _CLOSE_UP_DECODED, -3), ("original", INK, 3)):
            context.text(
                -1.5, self.height / 2 + offset, label, color=colour, ha="right", va="center"
            )

        left = _LEFT + _PAPER_WIDTH - _DETAIL_WIDTH
        detail = add_paper(figure, left, bottom, _DETAIL_WIDTH, self.height)
        mm_a_second = float(f"{_DETAIL_WIDTH / (2 * _DETAIL_SPAN * self._radius):.1g}")
        scale = self._draw_view(detail, time - _DETAIL_WIDTH / 2 / mm_a_second, mm_a_second)
        _write_titles(detail, "The same, nearer", scale)
        detail.set_xticks([_DETAIL_WIDTH / 2], [format_seconds(time)])
        return context

    @property
    def _radius(self) -> float:
        return max(self.worst.kind.radius, _LEAST_RADIUS_SECONDS, 1 / self.source.rate)

    def _draw_view(self, axes: Axes, start: float, mm_a_second: float) -> str:
        """Returns its scales. Nothing within its time is cut off."""
        original, decoded, unit = _physical(self.source)
        times = self.source.start + np.arange(len(original)) / self.source.rate
        across = (times - start) * mm_a_second
        shown = (across >= 0) & (across <= axes.get_xlim()[1])
        middle, swing = _middle_and_swing(np.concatenate([original[shown], decoded[shown]]))
        # Two digits fill the paper, where 1, 2 or 5 could leave more than half of it empty.
        mm_a_unit = float(f"{(self.height - 2 * _LANE_PADDING) / swing:.2g}")
        centre = (self.worst.fact("time") - start) * mm_a_second
        radius = self._radius * mm_a_second
        axes.axvspan(centre - radius, centre + radius, color=_HIGHLIGHT, alpha=0.3, linewidth=0)
        for values, colour, weight in ((decoded, _CLOSE_UP_DECODED, 1.6), (original, INK, 0.6)):
            up = self.height / 2 + (values[shown] - middle) * mm_a_unit
            draw_trace(axes, across[shown], up, colour, weight)
        return f"{mm_a_second:g} mm/s, {mm_a_unit:g} mm/{unit}"

    def _title(self) -> str:
        fact, channel = self.worst.fact, self.source.channel
        size = f"{fact('size') / abs(channel.gain):.3g} {channel.units}".strip()
        if fact("size_uv") is not None:
            size = f"{fact('size_uv'):.0f} µV"
        change, time = fact("change"), format_seconds(fact("time"))
        return f"{channel.name}: a {self.worst.kind.name} of {size} {change} at {time}"


class _Section(NamedTuple):
    """One row's panels, under its title."""

    row: Row
    remark: str
    panels: Sequence[_WindowPanel | _WavePanel]

    @property
    def height(self) -> float:
        panels = sum(panel.height + _PANEL_GAP for panel in self.panels) - _PANEL_GAP
        return _TOP + panels + _BOTTOM

    def draw(self, figure: Figure, top: float) -> None:
        """`top` is measured from the foot of the figure."""
        width, height = figure.get_size_inches() * MM_AN_INCH
        title = f"Record {as_label(self.row['record'])}: {as_label(setting_of(self.row))}"
        title_height = (top - 7) / height
        figure.text(_LEFT / width, title_height, title, fontsize=12, fontweight="bold")
        figure.text(
            1 - _RIGHT / width, title_height, self.remark, ha="right", color=MUTED, fontsize=10
        )
        panel_top = top - _TOP
        for panel in self.panels:
            bottom = panel_top - panel.height
            axes = panel.draw(figure, bottom)
            axes.tick_params(labelbottom=panel is self.panels[-1])
            panel_top = bottom - _PANEL_GAP
        axes.set_xlabel("Time in the record", color=MUTED, fontsize=8)


def _window_section(row: Row, strip: Strip) -> _Section:
    facts = [
        f"{name} {row[key]:.3g}"
        for name, key in (("CR", "cr"), ("PRDN", "prdn"))
        if row[key] is not None
    ]
    panels = [_WindowPanel(channel, strip.start) for channel in strip.channels]
    return _Section(row, ", ".join(facts), panels)


def strips_figure(window: tuple[Row, Strip] | None, waves: Sequence[WorstBump]) -> Figure:
    sections = []
    if window:
        sections.append(_window_section(*window))
    for worst in waves:
        appeared, vanished = (worst.row[worst.kind.count_key(c)] for c in ("appeared", "vanished"))
        remark = f"{worst.kind.name.title()}s: {appeared:,} appeared, {vanished:,} vanished"
        sections.append(_Section(worst.row, remark, [_WavePanel(worst)]))
    top = sum(section.height for section in sections)
    figure = blank_page(_LEFT + _PAPER_WIDTH + _RIGHT, top)
    for section in sections:
        section.draw(figure, top)
        top -= section.height
    return figure
