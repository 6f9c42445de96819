"""What every picture shares, and how it becomes the bytes of a file."""

import io
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # names from a file are text, whatever signs they hold
    "svg.hashsalt": "ecgz",
    "pdf.fonttype": 42,
}
_DOTS_AN_INCH = 200
INK, MUTED = "#1a1a1a", "#5f6368"
# A longer name is cut, so that it does not run over the rest of the figure.
_MAX_LABEL_LENGTH = 90


def as_label(text: str, most: int = _MAX_LABEL_LENGTH) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def render(make_pages: Callable[[], Iterable[Figure]], kind: str) -> bytes:
    """`kind` is png, svg or pdf. Only a PDF has room for more than one page."""
    picture = io.BytesIO()
    # The user's own matplotlib settings could crop a page out of scale, or hand its text to TeX.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if kind == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(picture, metadata={"CreationDate": None}) as document:
                for page in make_pages():
                    document.savefig(page)
        else:
            (page,) = make_pages()
            undated = {"Date": None} if kind == "svg" else {}
            page.savefig(picture, format=kind, dpi=_DOTS_AN_INCH, metadata=undated)
    return picture.getvalue()
