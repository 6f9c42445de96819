"""Rate-distortion curves: each method's error against its compression ratio."""

import statistics
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ecgz.drawing.style import INK, MUTED, as_label
from ecgz.evaluation.score import Row
from ecgz.evaluation.table import by_setting, setting_of, summary_of
from ecgz.methods import each_method

# After Okabe and Ito's colours, which colour-blind readers can tell apart. More than these would
# look alike, so further methods take them again, with hollow markers and dashed lines.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b07c00", "#4d4d4d"
# The shapes tell the methods apart in grey as well.
_MARKERS = "o", "s", "^", "v", "D", "P", "h", "X", "<", ">", "p", "d", "*"
_OTHERS_MARKERS, _OTHERS_LINES = ("x", "+", "*", "1", "."), ("-", "--", "-.", ":")
_MARKER_SIZE = 6
# A method with one setting has no line to find it by, so its marker is larger.
_LONE_MARKER_SIZE = 9
# An axis that spans more than this factor is numbered at 1, 2 and 5 only, or the numbers collide.
_WIDE_AXIS = 6


def _line_style(method: str, lone_point: bool, others: list[str]) -> dict[str, Any]:
    """It follows from the order in which methods are declared, so it is the same in every plot.

    `others` are the labels of the user's own copies, which stand out in black.
    """
    lossy = [name for name, codec in each_method() if not codec.EXACT]
    if method in others:
        place = others.index(method)
        return {
            "color": INK,
            "marker": _OTHERS_MARKERS[place % len(_OTHERS_MARKERS)],
            "markersize": _LONE_MARKER_SIZE,
            "linestyle": "none" if lone_point else _OTHERS_LINES[place % len(_OTHERS_LINES)],
            "zorder": 4,
        }
    place = lossy.index(method)
    style = {
        "color": _COLOURS[place % len(_COLOURS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "markersize": _MARKER_SIZE,
    }
    if place >= len(_COLOURS):
        style |= {"markerfacecolor": "white", "markeredgewidth": 1.3, "linestyle": "--"}
    if lone_point:
        style |= {"markersize": _LONE_MARKER_SIZE, "linestyle": "none", "zorder": 3}
    return style


def _draw_methods(axes: Axes, rows: Sequence[Row]) -> None:
    exact = {name for name, codec in each_method() if codec.EXACT}
    curves: dict[str, list[tuple[float, float]]] = {}
    for group in by_setting(rows).values():
        method, mean = group[0]["method"] or "decoded", summary_of(group, statistics.fmean)
        if mean.get("cr") and mean.get("prdn"):
            curves.setdefault(method, []).append((mean["cr"], mean["prdn"]))
        elif mean.get("cr") and (method in exact or mean.get("max_error") == 0):
            # An error of zero has no place on a logarithmic axis, so only the ratio is marked.
            axes.axvline(
                mean["cr"], color=MUTED, linestyle=":", linewidth=1.2, label=as_label(method)
            )
        elif mean.get("prdn"):
            label = f"{as_label(setting_of(group[0]))} (size unknown)"
            axes.axhline(mean["prdn"], color=INK, linestyle=":", linewidth=1.2, label=label)
    lossy = {name for name, _ in each_method()} - exact
    others = [method for method in curves if method not in lossy]
    for method, points in curves.items():
        style = _line_style(method, len(points) == 1, others)
        axes.plot(*zip(*sorted(points), strict=True), label=as_label(method), **style)
    if not curves:
        # Lines alone give an axis no range of its own.
        ratios, errors = (
            [1, 100, *filter(None, (row[key] for row in rows))] for key in ("cr", "prdn")
        )
        axes.set(xlim=(0.8 * min(ratios), 1.25 * max(ratios)))
        axes.set(ylim=(0.8 * min(errors), 1.25 * max(errors)))


def curves_figure(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(8.5, 5.6), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    _draw_methods(axes, rows)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high > _WIDE_AXIS * low else range(1, 10))
        )
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    records = {row["record"] for row in rows}
    scope = (
        f"mean of {len(records)} records"
        if len(records) > 1
        else f"record {as_label(min(records))}"
    )
    axes.set_title(
        f"Error against compression, {scope}", loc="left", fontsize=12, fontweight="bold"
    )
    axes.set(
        xlabel="Compression ratio, whole file (higher is better)",
        ylabel="PRDN %, worst channel (lower is better)",
    )
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right center", frameon=False, handlelength=3, labelspacing=0.8)
    return figure
