"""One self-contained HTML page: the tables, the curves, and the worst waves and strips."""

import base64
from collections.abc import Sequence
from html import escape

from ecgz import __version__
from ecgz.core.names import counted
from ecgz.core.selection import format_seconds
from ecgz.evaluation.plots import draw_curves, draw_strips
from ecgz.evaluation.score import Row, Strip, WorstBump
from ecgz.evaluation.table import ResultTable, by_setting, setting_of, tables_of

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 70rem; margin: 2rem auto;
  padding: 0 1rem; }
h1 { font-size: 1.6rem; margin: 0; }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .6rem; break-after: avoid; }
p, figcaption, dl { color: #5f6368; }
.scrolls { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums;
  width: 100%; }
th, td { padding: .2rem .55rem; text-align: right; white-space: pre; }
th { border-bottom: 1.5px solid #1a1a1a; }
td { border-bottom: 1px solid #ececec; }
.text { text-align: left; }
.summary { font-weight: 600; background: #f5f6f7; }
tbody + tbody tr:first-child td { padding-top: 1.1rem; }
figure { margin: 0 0 1.5rem; break-inside: avoid; }
figcaption { font-size: 13px; }
img { max-width: 100%; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .15rem 1rem; font-size: 13px; }
dt { color: #1a1a1a; } dd { margin: 0; }
@page { size: A4 landscape; margin: 12mm; }
@media print { body { margin: 0; max-width: none; } .scrolls { overflow: visible; }
  table { font-size: 10px; } img { max-height: 165mm; } }
"""
# The tables of every record come before the pictures, and the long one of beat types after them.
_LEADING_TABLES = 4
_TERMS = {
    "CR": "Samples × ADC bits, over the bits of the whole file.",
    "PRDN, PRD, PRD raw": "The error's norm, in percent of the signal's less its mean, less its "
    "baseline, and as stored.",
    "QS": "CR over PRD.",
    "WEDD": "The PRDs of six wavelet bands, weighted by their share of the energy.",
    "Worst 10 s": "The start of the window with the most squared error.",
    "R, ST": "The mean error in the R peak's height and in the ST level.",
    "Appeared, vanished": "Waves whose bump is over the limit in one signal, where the other has "
    "less than half of it within 20 ms. A bump is the mean over 40 ms, less the average of those "
    "60 ms before and after. A spike is the same for single samples 8 ms apart, and has "
    "vanished only if it was over three times the limit.",
    "×RT": "Seconds of signal in one second of work.",
}


def _table(table: ResultTable) -> str:
    def line(cells: list[str], tag: str) -> str:
        inner = ""
        for column, cell in enumerate(cells):
            cell_class = ' class="text"' if column < table.text_columns else ""
            inner += f"<{tag}{cell_class}>{escape(cell)}</{tag}>"
        row_class = ' class="summary"' if cells[0] in ("mean", "median", "total") else ""
        return f"<tr{row_class}>{inner}</tr>\n"

    body = "".join(line(row, "td") if row else "</tbody><tbody>" for row in table.rows[1:])
    return (
        f'<h2>{escape(table.title)}</h2>\n<div class="scrolls"><table>'
        f"<thead>{line(table.rows[0], 'th')}</thead><tbody>{body}</tbody></table></div>"
    )


def _figure(picture: bytes, caption: str) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def write_report(
    rows: Sequence[Row],
    strips: Sequence[tuple[Row, Strip]],
    waves: Sequence[WorstBump],
    warnings: Sequence[str],
) -> bytes:
    """`strips` are drawn for their worst windows, and `waves` for their close-ups."""
    records, settings = len({row["record"] for row in rows}), len(by_setting(rows))
    scope = f"{counted(records, 'record')}, {counted(settings, 'setting')}"
    parts = [f"<h1>What compression did to the ECG</h1>\n<p>{scope}. ecgz {__version__}.</p>"]
    if settings > 1:
        parts.append(_figure(draw_curves(rows, "svg"), "Each point is one setting."))
    tables = list(map(_table, tables_of(rows)))
    terms = (f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in _TERMS.items())
    parts += [*tables[:_LEADING_TABLES], "<dl>", *terms, "</dl>"]
    if waves:
        parts.append("<h2>Worst waves and spikes</h2>")
    for worst in waves:
        caption = (
            f"{setting_of(worst.row)}: a {worst.kind.name} {worst.fact('change')} "
            f"in record {worst.row['record']} at {format_seconds(worst.fact('time'))}"
        )
        parts.append(_figure(draw_strips(None, [worst], "svg"), caption))
    parts.append("<h2>Worst strips</h2>")
    for row, strip in strips:
        caption = f"{setting_of(row)}: record {row['record']} from {format_seconds(strip.start)}"
        parts.append(_figure(draw_strips((row, strip), [], "svg"), caption))
    parts += tables[_LEADING_TABLES:]
    if warnings:
        parts += [
            "<h2>Warnings</h2><ul>",
            *(f"<li>{escape(each)}</li>" for each in warnings),
            "</ul>",
        ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>ecgz evaluation: {scope}</title><style>{_STYLE}</style></head>\n<body>\n"
    )
    return (page + "\n".join(parts) + "\n</body></html>\n").encode(errors="replace")
