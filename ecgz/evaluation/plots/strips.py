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
from ecgz.evaluation.measures import WINDOW_SECONDS
from ecgz.evaluation.plots.style import INK, MUTED, as_label
from ecgz.evaluation.score import CLOSE_UP_SECONDS, Row, Strip, StripChannel, WorstBump
from ecgz.evaluation.table import setting_of

_DECODED, _ERROR, _HIGHLIGHT = "#0b5cad", "#b3400f", "#ffd84d"
_CLOSE_UP_DECODED = "#3b8fe0"  # lighter, so that the original shows on top of it
_THIN_RULE, _THICK_RULE = "#fbe3e1", "#f0b4b0"
_MM_AN_INCH = 25.4

# Standard ECG paper. Every length from here on is in millimetres.
_MM_A_SECOND = 25
_MM_A_MILLIVOLT = 10
_LARGE_SQUARE = 5
# A signal that would be taller than this is drawn at a lower gain. More keeps the standard gain
# more often, but fits fewer channels on a page.
_MAX_SIGNAL_HEIGHT = 35
# A lane is the band of paper that one line is drawn in.
_MIN_LANE_HEIGHT = 15
_LANE_PADDING = 3
_ERROR_LANE = 15
# The error is magnified to fill its lane, but no more than this, or rounding would look alarming.
_MAX_MAGNIFICATION = 100
_PAPER_WIDTH = WINDOW_SECONDS * _MM_A_SECOND
_CLOSE_UP_HEIGHT = 60
# At the standard gain a wave at the limit is half a millimetre tall, so a close-up magnifies it to
# this, less what rounding the gain takes off. More would push the beats around it off the paper.
_WAVE_HEIGHT = 10
_CLOSE_UP_TICK_SECONDS = 0.25
_LEAST_RADIUS_SECONDS = 0.03  # of the highlight, which would otherwise be hidden by a spike
_PANEL_GAP = 8
_LEFT, _RIGHT, _TOP, _BOTTOM = 20, 6, 17, 15  # the margins round a row's panels


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(each for each in (1, 2, 5) if each * power <= value * (1 + 1e-9)) * power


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


def _draw_paper(axes: Axes, height: float, name: str, remark: str) -> None:
    for spacing, colour, weight in ((1, _THIN_RULE, 0.3), (_LARGE_SQUARE, _THICK_RULE, 0.5)):
        across, up = (np.arange(0, each + 0.5, spacing) for each in (_PAPER_WIDTH, height))
        axes.vlines(across, 0, height, colour, linewidth=weight, zorder=0)
        axes.hlines(up, 0, _PAPER_WIDTH, colour, linewidth=weight, zorder=0)
    axes.set_title(as_label(name), loc="left", fontsize=9, fontweight="bold", pad=3)
    axes.set_title(as_label(remark), loc="right", fontsize=8, color=MUTED, pad=3)
    axes.set(xlim=(0, _PAPER_WIDTH), ylim=(0, height), yticks=[])
    axes.tick_params(colors=MUTED, length=2, labelsize=8)
    axes.spines[:].set_color(_THICK_RULE)


class _WindowPanel:
    """Ten seconds of one channel: the original, the decoded signal and the error, a lane each."""

    def __init__(self, source: StripChannel, start: float) -> None:
        self._source, self._start = source, start
        self._original, self._decoded, self._unit = _physical(source)
        self._middle, swing = _middle_and_swing(self._original)
        self._mm_a_unit = _round_down(_MAX_SIGNAL_HEIGHT / swing)
        if self._unit == "mV":
            self._mm_a_unit = min(self._mm_a_unit, _MM_A_MILLIVOLT)
        squares = math.ceil((swing * self._mm_a_unit + _LANE_PADDING) / _LARGE_SQUARE)
        self._lane = max(squares * _LARGE_SQUARE, _MIN_LANE_HEIGHT)
        self.height = 2 * self._lane + _ERROR_LANE

    def draw(self, axes: Axes) -> None:
        error = self._decoded - self._original
        largest = float(np.nanmax(np.abs(error), initial=0))
        magnification = 1.0
        if largest:
            to_fill_lane = _ERROR_LANE / 2 / (largest * self._mm_a_unit)
            magnification = min(_round_down(to_fill_lane), _MAX_MAGNIFICATION)
        remark = (
            f"{_MM_A_SECOND} mm/s, {self._mm_a_unit:g} mm/{self._unit}; "
            f"largest error {_with_unit(largest, self._unit)}"
        )
        _draw_paper(axes, self.height, self._source.channel.name, remark)

        times = self._source.start + np.arange(len(error)) / self._source.rate
        across = (times - self._start) * _MM_A_SECOND
        for label, values, centre, colour in (
            ("original", self._original - self._middle, _ERROR_LANE + 1.5 * self._lane, INK),
            ("decoded", self._decoded - self._middle, _ERROR_LANE + 0.5 * self._lane, _DECODED),
            (f"error ×{magnification:g}", error * magnification, _ERROR_LANE / 2, _ERROR),
        ):
            up = centre + values * self._mm_a_unit
            axes.plot(across, up, color=colour, linewidth=0.6, solid_joinstyle="round")
            axes.text(-1.5, centre, label, color=colour, ha="right", va="center")
        seconds = range(WINDOW_SECONDS + 1)
        axes.set_xticks(
            [n * _MM_A_SECOND for n in seconds], [format_seconds(self._start + n) for n in seconds]
        )


class _WavePanel(NamedTuple):
    """A row's worst wave or spike, magnified, with the original drawn over the decoded one."""

    worst: WorstBump
    height: int = _CLOSE_UP_HEIGHT

    @property
    def source(self) -> StripChannel:
        return self.worst.close_up

    def draw(self, axes: Axes) -> None:
        original, decoded, unit = _physical(self.source)
        wave_time, mm_a_second = self.worst.fact("time"), _PAPER_WIDTH / CLOSE_UP_SECONDS
        start = max(self.source.start, wave_time - CLOSE_UP_SECONDS / 2)
        times = self.source.start + np.arange(len(original)) / self.source.rate
        radius = max(self.worst.kind.radius, _LEAST_RADIUS_SECONDS)
        near = np.abs(times - wave_time) <= max(radius, 1 / self.source.rate)
        middle, mm_a_unit = self._framing(original, np.concatenate([original[near], decoded[near]]))
        remark = f"{mm_a_second:g} mm/s, {mm_a_unit:g} mm/{unit}"
        _draw_paper(axes, self.height, self._title(), remark)

        centre, radius = (wave_time - start) * mm_a_second, radius * mm_a_second
        axes.axvspan(centre - radius, centre + radius, color=_HIGHLIGHT, alpha=0.3, linewidth=0)
        for label, values, colour, weight, label_height in (
            ("decoded", decoded, _CLOSE_UP_DECODED, 1.6, self.height / 2 - 3),
            ("original", original, INK, 0.6, self.height / 2 + 3),
        ):
            up = self.height / 2 + (values - middle) * mm_a_unit
            axes.plot((times - start) * mm_a_second, up, color=colour, linewidth=weight)
            axes.text(-1.5, label_height, label, color=colour, ha="right", va="center")
        first, last = (each / _CLOSE_UP_TICK_SECONDS for each in (start, start + CLOSE_UP_SECONDS))
        ticks = np.arange(math.ceil(first), math.floor(last) + 1) * _CLOSE_UP_TICK_SECONDS
        axes.set_xticks((ticks - start) * mm_a_second, [format_seconds(each) for each in ticks])

    def _framing(self, everything: Doubles, wave: Doubles) -> tuple[float, float]:
        """The value at the middle of the paper, and the gain.

        Everything is shown if that leaves the wave tall enough to see. The wave always is.
        """
        room = self.height - _LANE_PADDING
        middle, swing = _middle_and_swing(everything)
        wave_middle, wave_swing = _middle_and_swing(wave)
        size = self.worst.fact("size") * abs(_physical_step(self.source.channel))
        wanted = max(room / swing, _WAVE_HEIGHT / size)
        mm_a_unit = _round_down(min(wanted, room / wave_swing))
        leeway = (room / mm_a_unit - wave_swing) / 2
        return min(max(middle, wave_middle - leeway), wave_middle + leeway), mm_a_unit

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
        width, height = figure.get_size_inches() * _MM_AN_INCH
        title = f"Record {as_label(self.row['record'])}: {as_label(setting_of(self.row))}"
        title_height = (top - 7) / height
        figure.text(_LEFT / width, title_height, title, fontsize=12, fontweight="bold")
        figure.text(
            1 - _RIGHT / width, title_height, self.remark, ha="right", color=MUTED, fontsize=10
        )
        panel_top = top - _TOP
        for panel in self.panels:
            bottom = panel_top - panel.height
            axes = figure.add_axes(
                (_LEFT / width, bottom / height, _PAPER_WIDTH / width, panel.height / height)
            )
            panel.draw(axes)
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
    figure = Figure(figsize=((_LEFT + _PAPER_WIDTH + _RIGHT) / _MM_AN_INCH, top / _MM_AN_INCH))
    for section in sections:
        section.draw(figure, top)
        top -= section.height
    return figure
