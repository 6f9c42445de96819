"""Pictures of results, as the bytes of a file whose `kind` is png, svg or pdf."""

import io
import warnings
from collections.abc import Callable, Sequence

import matplotlib
from matplotlib.figure import Figure

from ecgz.evaluation.plots.curves import curves_figure
from ecgz.evaluation.plots.strips import strips_figure
from ecgz.evaluation.plots.style import DOTS_AN_INCH, STYLE
from ecgz.evaluation.score import Row, Strip, WorstBump


def draw_curves(rows: Sequence[Row], kind: str) -> bytes:
    """Each method's error against its compression ratio."""
    return _render(lambda: curves_figure(rows), kind)


def draw_strips(window: tuple[Row, Strip] | None, waves: Sequence[WorstBump], kind: str) -> bytes:
    """One strip's ten seconds, above close-ups of waves and spikes. Any may be left out."""
    return _render(lambda: strips_figure(window, waves), kind)


def _render(make_figure: Callable[[], Figure], kind: str) -> bytes:
    picture = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        make_figure().savefig(picture, format=kind, dpi=DOTS_AN_INCH, metadata=undated)
    return picture.getvalue()
