"""Pictures of results, as the bytes of a file whose `kind` is png, svg or pdf."""

from collections.abc import Sequence

from ecgz.drawing.style import render
from ecgz.evaluation.plots.curves import curves_figure
from ecgz.evaluation.plots.strips import strips_figure
from ecgz.evaluation.score import Row, Strip, WorstBump


def draw_curves(rows: Sequence[Row], kind: str) -> bytes:
    """Each method's error against its compression ratio."""
    return render(lambda: [curves_figure(rows)], kind)


def draw_strips(window: tuple[Row, Strip] | None, waves: Sequence[WorstBump], kind: str) -> bytes:
    """One strip's ten seconds, above close-ups of waves and spikes. Any may be left out."""
    return render(lambda: [strips_figure(window, waves)], kind)
