"""Works out from a table's first lines how to read all of it, and says what it found."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.dsp.waveform import FEW_ROWS, Motion, is_named_as_codes, is_named_as_ecg
from ecgz.formats.base import Account, ReadOptions
from ecgz.formats.csv.clocks import start_time
from ecgz.formats.csv.columns import Column, ColumnRole
from ecgz.formats.csv.dialect import Dialect, cells_of, find_dialect
from ecgz.formats.csv.names import apply_settings, name_columns, settle_units
from ecgz.formats.csv.numbers import bare
from ecgz.formats.csv.rate import choose_rate, stated_rates
from ecgz.formats.csv.recording import check_recording, why_out_of_order
from ecgz.formats.csv.roles import assign_roles
from ecgz.formats.csv.rows import TableLayout, is_blank, is_comment, is_frame
from ecgz.formats.csv.text import AFTER_SAMPLE, readable, split_series, take_lines
from ecgz.formats.csv.timing import Pace, measure_paces, usual_period

# A table is surveyed on this many lines. More would measure the rate more finely, and open a file
# more slowly. A footer is looked for in the last so many.
SURVEYED_LINES, FOOTER_LINES = 6000, 256
_HEADING = re.compile(rb"[\s\"]*[A-Za-z]{2}[^\d\r\n]*[\r\n]+\W*\d")  # words, and then a number
_STAMP = re.compile(rb"\W*\d+(?!\d|[a-z]{2} )")  # but not "95th percentile"
# A first value is out of place if it lies this many times the others' span beyond them, given at
# least so many others.
_FAR_SPANS, _FEWEST_OTHERS = 3, 20


class Survey(NamedTuple):
    table: TableLayout
    first_row: int  # among the lines
    columns: list[Column]
    pace: Pace | None  # of a time column that runs at the rate, to find pauses in
    start_time: str
    account: Account
    warnings: list[str]


def first_lines(lines: Iterator[bytes]) -> list[bytes]:
    """Those that a survey needs."""
    return take_lines(lines, SURVEYED_LINES, only_frames=False) or [b"\n"]


def survey_table(
    name: str, encoding: str, lines: list[bytes], options: ReadOptions, is_live: bool = False
) -> Survey:
    """A live table is a recording by the user's word."""
    warnings: list[str] = []
    mark = BOM_UTF8 if lines[0].startswith(BOM_UTF8) else b""
    if series := split_series(lines):
        lines = [(row.rstrip(AFTER_SAMPLE) or b"NaN") + b"\n" for row in series[:SURVEYED_LINES]]
        options = replace(options, delimiter="")
    dialect = find_dialect(lines, options, warnings)
    first = dialect.first_row
    columns = _columns(lines[first:], dialect)
    above = [readable(line, None if encoding else options.encoding) for line in lines[:first]]
    if not series and _starts_with_labels(columns, warnings):
        first += 1
        columns = _columns(lines[first:], dialect)
    # A byte-order mark belongs to the preamble even where there is no other.
    preamble = b"".join(lines[:first]) or mark
    if len(preamble) > limits.MAX_HEADER_BYTES // 2:
        raise InputError(f"the preamble is past the limit of {limits.MAX_HEADER_BYTES // 2} bytes")

    name_columns(columns, above, dialect.delimiter)
    assign_roles(columns, options.signals, is_live)
    footer = footer_length(lines[first:], columns, dialect.delimiter, preamble)
    if footer and not (is_live or series) and any(map(is_frame, lines[-footer:])):
        return survey_table(name, encoding, lines[:-footer], options)
    apply_settings(columns, above)
    signals = [each for each in columns if each.role is ColumnRole.SIGNAL]
    times = [each for each in columns if each.role is ColumnRole.TIME]
    stated, paces = stated_rates(above, dialect), measure_paces(times)
    if is_judged := not is_live and options.signals is None:
        periods = [1 / paces[0].fs] if paces else filter(None, map(usual_period, times))
        check_recording(columns, min(periods, default=None), bool(stated))
    if why := times and why_out_of_order(columns, paces[0].clock if paces else times[0].clock()):
        if is_judged:
            raise NotAWaveformError(f"{why}; --signals reads each as the next frame all the same")
        warnings.append(f"{why}, but each is read as the next frame")
        paces = [each._replace(is_uneven=True) for each in paces]

    settle_units(signals, options.units, warnings)
    stamps = (c for c in columns if c not in signals and len(set(c.cells)) > FEW_ROWS)
    stamp = next((c for c in stamps if c.named_time or b":" in c.cells[0]), None)
    unread = f"the times in {stamp.title} show no sampling rate that ecgz can read" if stamp else ""
    fs, origin = choose_rate(stated, next(iter(paces), None), options, signals, unread, warnings)
    if not (paces := paces or measure_paces(times, fs)) and unread and not why:
        warnings.append(f"{unread}, so any pauses in them are not seen")
    paces = [each for each in paces if each.agrees_with(fs)]
    first_row = [(each.name, each.cells[0]) for each in columns]
    start = start_time([each.clock for each in paces], first_row, above, warnings)
    if len(signals) == len(columns) and first > 1 and all(map(is_blank, lines[first - 2 : first])):
        warnings.append("empty rows at the start are not counted as missing samples")
    places = tuple(each.place for each in signals)
    table = TableLayout(name, encoding, preamble, *dialect[:3], places)
    account = _account(columns, fs, origin, warnings)
    return Survey(table, first, columns, paces[0] if paces else None, start, account, warnings)


def _columns(lines: list[bytes], dialect: Dialect) -> list[Column]:
    rows = [cells_of(line, dialect.delimiter) for line in lines if not is_comment(line)]
    rows = [row for row in rows if any(map(bare, row))] or rows
    return [
        Column(n, [row[n] if n < len(row) else b"" for row in rows], dialect.decimal_comma)
        for n in range(dialect.column_count)
    ]


def _account(columns: list[Column], fs: float, origin: str, warnings: list[str]) -> Account:
    signals: list[tuple[str, str]] = []
    left_out = []
    for each in columns:
        if each.role is ColumnRole.SIGNAL:
            signals.append((each.name or f"ch{len(signals)}", each.units))
        elif each.is_doubtful or (not each.is_text and (each.name or len(each.numbers))):
            left_out.append((each.title, each.reason))
            # In a long table, an idle column may be a signal that starts past the surveyed rows.
            is_idle = each.motion is Motion.FLAT and 2 * len(each.cells) > SURVEYED_LINES
            is_flag = is_named_as_codes(each.name) and not is_named_as_ecg(each.name)
            may_start = is_idle and each.is_judged and not is_flag
            if (each.is_doubtful or may_start) and not each.named_measure:
                warnings.append(f"{each.title} is left out, as {each.reason}; --signals settles it")
    return Account(tuple(signals), fs, origin, tuple(left_out))


def _starts_with_labels(columns: list[Column], warnings: list[str]) -> bool:
    """Whether the first row numbers the columns or counts their samples, and so is no sample.

    One oddity could be a true sample's, so it takes two.
    """
    numeric = [each for each in columns if np.isfinite(each.values[:1]).any()]
    if not numeric or not all(bare(c.cells[0]).isdigit() and len(c.numbers) > 1 for c in numeric):
        return False
    firsts, others = np.array([c.numbers[0] for c in numeric]), [c.numbers[1:] for c in numeric]
    is_far = min(map(len, others)) >= _FEWEST_OTHERS and all(
        abs(first - first.clip(rest.min(), rest.max())) > _FAR_SPANS * np.ptp(rest) > 0
        for first, rest in zip(firsts, others, strict=True)
    )
    lacks_cell = any(not bare(each.cells[0]) and all(each.cells[1:]) for each in columns)
    lacks_decimals = all(np.mean(rest[:_FEWEST_OTHERS] % 1 != 0) > 0.5 for rest in others)
    # pandas calls columns 0, 1, 2... A row that a time column runs on from is a frame.
    is_timed = any(c.motion is Motion.ONE_WAY and c.numbers[1] > c.numbers[0] for c in numeric)
    is_numbered = firsts[0] in (0, 1) and (np.diff(firsts) == 1).all() and not is_timed
    is_odd = is_far or lacks_decimals or (len(firsts) > 2 and firsts[0] == 0)
    if is_numbered and (lacks_cell or (is_odd and len(firsts) > 1)):
        return True
    if is_far and (lacks_cell or (lacks_decimals and firsts.min() >= _FEWEST_OTHERS)):
        return True
    if is_far or (is_numbered and lacks_decimals):
        warnings.append("the first row is unlike the others; put # before it if it is no sample")
    return False


def footer_length(lines: list[bytes], columns: list[Column], delimiter: bytes, head: bytes) -> int:
    """How many of a table's last lines are past its last time, or under a heading of their own."""
    tail = lines[max(len(lines) - FOOTER_LINES, len(lines) // 2) :]
    rows, end = [cells_of(line, delimiter) for line in tail], len(tail)
    for at in range(end - 2, 0, -1):
        if is_blank(tail[at - 1]) and len(rows[at]) == len(rows[at + 1]) and tail[at] not in head:
            end = at if _HEADING.match(tail[at] + tail[at + 1]) else end
    # A column that stamps only some rows cannot tell.
    times = [c for c in columns if c.role is ColumnRole.TIME and all(c.cells[: len(c.cells) // 2])]
    for at in reversed(range(end)):
        if any(_STAMP.match(cell) for c in times for cell in rows[at][c.place : c.place + 1]):
            return len(tail) - at - 1
    return len(tail) - end
