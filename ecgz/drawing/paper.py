"""Standard ECG paper. Every length is in millimetres."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgz.core.arrays import Doubles
from ecgz.drawing.style import INK, MUTED

MM_AN_INCH = 25.4
MM_A_SECOND = 25
MM_A_MILLIVOLT = 10
LARGE_SQUARE = 5
_THIN_RULE, _THICK_RULE = "#f9d9d6", "#eda39e"
_TRACE_POINTS = 0.6


def blank_page(width: float, height: float) -> Figure:
    return Figure(figsize=(width / MM_AN_INCH, height / MM_AN_INCH))


def add_paper(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Ruled axes whose coordinates are true millimetres from their lower left corner."""
    page_width, page_height = figure.get_size_inches() * MM_AN_INCH
    axes = figure.add_axes(
        (left / page_width, bottom / page_height, width / page_width, height / page_height)
    )
    for spacing, colour, weight in ((1, _THIN_RULE, 0.3), (LARGE_SQUARE, _THICK_RULE, 0.5)):
        across, up = (np.arange(0, each + 0.5, spacing) for each in (width, height))
        # Lines that were moved to the nearest pixel would make the squares uneven.
        axes.vlines(across, 0, height, colour, linewidth=weight, zorder=0, snap=False)
        axes.hlines(up, 0, width, colour, linewidth=weight, zorder=0, snap=False)
    axes.set(xlim=(0, width), ylim=(0, height), xticks=[], yticks=[])
    axes.tick_params(colors=MUTED, length=2, labelsize=8)
    axes.spines[:].set_color(_THICK_RULE)
    return axes


def draw_trace(
    axes: Axes, across: Doubles, up: Doubles, colour: str = INK, weight: float = _TRACE_POINTS
) -> None:
    """The line breaks at a NaN."""
    axes.plot(across, up, color=colour, linewidth=weight, solid_joinstyle="round", snap=False)


def round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(each for each in (1, 2, 5) if each * power <= value * (1 + 1e-9)) * power
