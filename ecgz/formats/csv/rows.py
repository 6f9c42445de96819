"""Splits a block of lines into columns, and joins them into the very same bytes."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ecgz.core import limits
from ecgz.core.errors import DamagedError, InputError
from ecgz.core.wire import Reader, Writer
from ecgz.formats.csv.numbers import bare, parse_number, parse_numbers
from ecgz.formats.wide_text import WIDE_ENCODINGS

SEPARATOR = b"\x1f"  # between cells, whatever the file has
ABSENT = b"\0"  # a cell that a short row lacks
SPACES = b" "  # as a delimiter: any run of spaces and tabs, kept at the start of the next cell
MOST_COLUMNS = 2 * limits.MAX_CHANNELS

CONTROLS = re.compile(rb"[\0\x01\x1f]")
_COMMENT = re.compile(rb"""["\s]*(?:#(?![A-Za-z/0]+[!?]|N/A|NV\b)|//|%)""")
_FOOTER = re.compile(rb"""["\s]*(?:total|sum|mean|average|min|max|count)""", re.IGNORECASE)
# What a device prints in place of a sample while a lead is off.
MARK = re.compile(rb"""["\s]*!+["\s]*""")
_WORD_END = re.compile(rb"(?<=\S)(?=[ \t]+\S)")
# A row of totals is looked for only among so many last lines.
_FOOTER_LINES = 8
# Rows are joined this many at a time, since join() takes far more memory for a part than its size.
_JOINED_ROWS = 1 << 14
_QUOTE, _LF, _CR = b'"\n\r'


@dataclass(frozen=True)
class TableLayout:
    """A text file's layout."""

    name: str
    encoding: str  # empty unless it is UTF-16 or UTF-32
    preamble: bytes  # everything before the first row of data
    delimiter: bytes  # empty if there is one column
    decimal_comma: bool
    column_count: int
    signals: tuple[int, ...]  # each channel's column
    usual_literals: bytes = b""  # those of any chunk that has none

    def to_bytes(self) -> bytes:
        out = Writer().text(self.name).uint(WIDE_ENCODINGS.index(self.encoding)).blob(self.preamble)
        out.blob(self.delimiter).uint(self.decimal_comma).uint(self.column_count)
        for column in self.signals:
            out.uint(column)
        if self.usual_literals:
            out.blob(self.usual_literals)
        return out.bytes()

    @classmethod
    def from_bytes(cls, layout: bytes, channels: int) -> Self:
        data = Reader(layout)
        text = data.text(), WIDE_ENCODINGS[data.uint(len(WIDE_ENCODINGS) - 1)], data.blob()
        delimiter, decimal_comma, count = data.blob(), bool(data.uint(1)), data.uint(MOST_COLUMNS)
        signals = tuple(data.uint(count - 1) for _ in range(channels))
        usual_literals = data.blob() if data.remaining else b""
        data.end()
        if len(delimiter) > 1 or not 0 < len(signals) == len(set(signals)):
            raise DamagedError("damaged: the table's layout is impossible")
        return cls(*text, delimiter, decimal_comma, count, signals, usual_literals)


class SignalCells(NamedTuple):
    """A signal's column. Few of its cells differ, so each distinct text is parsed once."""

    texts: list[bytes]
    values: NDArray[np.float64]  # of the texts
    indices: NDArray[np.intp]  # of each row's text
    unknown: NDArray[np.bool_]  # which texts are no numbers

    @classmethod
    def of(cls, cells: list[bytes], table: TableLayout) -> Self:
        texts = list(dict.fromkeys(cells))
        numbering = dict(zip(texts, range(len(texts)), strict=True))
        indices = np.fromiter(map(numbering.__getitem__, cells), np.intp, len(cells))
        values, unknown = parse_numbers(texts, table.decimal_comma)
        return cls(texts, values, indices, unknown)


@dataclass
class Rows:
    """A block of lines, as columns of cells."""

    text: bytes
    table: TableLayout
    columns: list[list[bytes]]
    endings: list[bytes]  # all that follows each row's last cell
    non_data_lines: list[tuple[int, bytes]] = field(default_factory=list)  # by the row after each
    garbled: set[bytes] = field(default_factory=set)  # non-data lines that stand for a frame
    marked: int = 0  # how many rows have a mark in place of a sample

    @cached_property
    def signals(self) -> list[SignalCells]:
        return [SignalCells.of(self.columns[place], self.table) for place in self.table.signals]

    def without(
        self, lines: list[bytes], dropped: set[int], garbled: Set[int] = frozenset()
    ) -> Self:
        """With some of its `lines` as non-data lines. A garbled one leaves a row with no text."""
        if not (dropped or garbled):
            return self
        for at in garbled:
            for place, column in enumerate((self.endings, *self.columns)):
                column[at] = ABSENT if place > 1 else b""
        keep = [at not in dropped for at in range(len(lines))]
        *columns, endings = (list(compress(each, keep)) for each in (*self.columns, self.endings))
        order = sorted(dropped)
        non_data = [(at - bisect_left(order, at), lines[at]) for at in sorted({*dropped, *garbled})]
        texts = {lines[at] for at in garbled}
        return type(self)(self.text, self.table, columns, endings, non_data, texts, self.marked)


def mark_cells(text: bytes, delimiter: bytes) -> bytes:
    """The text with SEPARATOR between its cells."""
    if delimiter == SPACES:
        return _WORD_END.sub(SEPARATOR, text)
    if not delimiter or b'"' not in text:
        return text.replace(delimiter, SEPARATOR) if delimiter else text
    codes = np.frombuffer(text, np.uint8).copy()
    places = np.flatnonzero(
        (codes == _QUOTE) | (codes == _LF) | (codes == _CR) | (codes == delimiter[0])
    )
    marks = codes[places]
    # A delimiter is inside a cell if an odd number of quotes come before it on its line.
    quotes = np.cumsum(marks == _QUOTE)
    quotes -= np.maximum.accumulate(np.where((marks == _LF) | (marks == _CR), quotes, 0))
    codes[places[(marks == delimiter[0]) & (quotes % 2 == 0)]] = SEPARATOR[0]
    return codes.tobytes()


def is_blank(line: bytes) -> bool:
    """Whether it has only empty cells, or the padding that ends some files."""
    return not line.strip(b' \t\r\n,;|"\0\x1a')


def is_comment(line: bytes) -> bool:
    return bool(_COMMENT.match(line))


def is_frame(line: bytes) -> bool:
    """As far as that shows without reading its cells."""
    return line[0] in b"-0123456789" or not (is_blank(line) or is_comment(line))


def split_cells(
    text: bytes, table: TableLayout
) -> tuple[Rows, list[bytes], dict[int, list[bytes]]]:
    """Every line as a row, the lines themselves, and the cells of those that are short or long.

    A short row is filled up with absent cells. A long one's extra cells join its ending.
    """
    count, joint = table.column_count, table.delimiter.strip(SPACES)
    lines, bodies = text.splitlines(True), mark_cells(text, table.delimiter).splitlines()
    endings, odd = _endings(text, lines), {}
    for at in [at for at, body in enumerate(bodies) if body.count(SEPARATOR) != count - 1]:
        odd[at] = cells = bodies[at].split(SEPARATOR)
        endings[at] = b"".join(joint + cell for cell in cells[count:]) + endings[at]
        bodies[at] = SEPARATOR.join((cells + [ABSENT] * count)[:count])
    cells = SEPARATOR.join(bodies).split(SEPARATOR) if bodies else []
    return Rows(text, table, [cells[place::count] for place in range(count)], endings), lines, odd


def split_rows(
    text: bytes, table: TableLayout, first_line: int = 1, footer: range | None = None
) -> Rows:
    """`first_line` and `footer` count the file's lines. A verbatim chunk is given no footer.

    Which lines of a verbatim chunk are rows is part of the format. There, a line that starts like
    a comment or a footer is never one, and neither is a line of marks.
    """
    rows, lines, odd = split_cells(text, table)
    columns, count, verbatim = rows.columns, table.column_count, footer is None
    non_data = _evident_non_data_lines(text, lines, first_line)
    if not verbatim:
        non_data -= {at for at in non_data - odd.keys() if _is_frame_anyway(columns, at, table)}
    non_data.update(n - first_line for n in footer or () if 0 <= n - first_line < len(lines))
    for at, cells in odd.items():
        is_long = len(cells) > count and at not in non_data
        if is_long and all(_is_numeric(cell, table) for cell in cells[count - 1 : count + 1]):
            raise InputError(
                f"line {first_line + at} has {len(cells)} cells, not {count}; "
                "check --delimiter and --decimal"
            )
    unknown = [each.unknown[each.indices] for each in rows.signals]
    valueless = np.all([np.isnan(each.values)[each.indices] for each in rows.signals], axis=0)
    for at in sorted(set(np.flatnonzero(valueless | np.any(unknown, axis=0)).tolist()) - non_data):
        places = [place for place, flags in zip(table.signals, unknown, strict=True) if flags[at]]
        if places and not verbatim and all(_is_mark(columns[place], at) for place in places):
            rows.marked += 1
        elif valueless[at] and _is_no_data([column[at] for column in columns], bool(places), table):
            non_data.add(at)
        elif places:
            cell = columns[places[0]][at].strip().decode(errors="replace")[:40]
            raise InputError(
                f"line {first_line + at}: {cell!r} is not a number; correct it, or check "
                "--decimal and --signals"
            )
    return rows.without(lines, non_data)


def _is_frame_anyway(columns: list[list[bytes]], at: int, table: TableLayout) -> bool:
    """Whether a line that starts like a comment or a footer has numbers wherever a row has them."""
    row = [column[at] for column in columns]
    usual = [column[len(column) // 2 - (at == len(column) // 2)] for column in columns]
    return not CONTROLS.search(b"".join(row)) and all(
        parse_number(cell, table.decimal_comma) is not None
        if place in table.signals
        else bare(cell)[:1].isdigit() or not bare(usual[place])[:1].isdigit()
        for place, cell in enumerate(row)
    )


def _is_mark(cells: list[bytes], at: int) -> bool:
    """Whether a word stands for a sample. A remark does not come row after row."""
    is_repeated = cells[max(at - 1, 0) : at + 2].count(cells[at]) > 1
    return bool(MARK.fullmatch(cells[at]) or (is_repeated and not re.search(rb"\d|,", cells[at])))


def join_rows(
    table: TableLayout,
    columns: list[list[bytes]],
    endings: list[bytes],
    non_data: Sequence[tuple[int, bytes]],
) -> bytes:
    joint, width = table.delimiter.strip(SPACES), 2 * len(columns)
    parts = [joint] * (width * len(endings))
    for place, column in enumerate(columns):
        parts[2 * place :: width] = column
    parts[width - 1 :: width] = endings
    pieces, done = [], 0
    for row, line in [*non_data, (len(endings), b"")]:
        for first in range(done, row, _JOINED_ROWS):
            batch = b"".join(parts[first * width : min(first + _JOINED_ROWS, row) * width])
            pieces.append(batch.replace(joint + ABSENT, b"") if ABSENT in batch else batch)
        pieces.append(line)
        done = row
    return b"".join(pieces)


def _endings(text: bytes, lines: list[bytes]) -> list[bytes]:
    feeds, returns = text.count(b"\n"), text.count(b"\r")
    if feeds and returns and not feeds == returns == text.count(b"\r\n"):
        return [line[len(line.rstrip(b"\r\n")) :] for line in lines]
    ending = (b"\r" if returns else b"") + (b"\n" if feeds else b"")
    return [ending] * max(feeds, returns) + [b""] * (len(lines) - max(feeds, returns))


def _evident_non_data_lines(text: bytes, lines: list[bytes], first_line: int) -> set[int]:
    """Footers, comments and binary padding, which are known without reading their cells."""
    last = range(max(len(lines) - _FOOTER_LINES, 0), len(lines))
    non_data = {at for at in last if _FOOTER.match(lines[at])}
    if any(mark in text for mark in (b"#", b"//", b"%")):
        non_data.update(at for at, line in enumerate(lines) if is_comment(line))
    if any(control in text for control in (b"\0", b"\x01", SEPARATOR)):
        for at, line in enumerate(lines):
            if CONTROLS.search(line):
                if at not in non_data and re.search(rb"\d", line):
                    raise InputError(f"line {first_line + at} holds binary data")
                non_data.add(at)
    return non_data


def _is_numeric(cell: bytes, table: TableLayout) -> bool:
    value = parse_number(cell, table.decimal_comma)
    return value is not None and not math.isnan(value)


def _is_no_data(row: list[bytes], has_words: bool, table: TableLayout) -> bool:
    """For a row with no sample: whether it is an empty row or a remark, and not a missing frame."""
    others = [cell for column, cell in enumerate(row) if column not in table.signals]
    if any(bare(cell)[:1].isdigit() or _is_numeric(cell, table) for cell in others):
        return False
    if has_words:
        # A lone cell with digits in it may be a damaged number.
        return not (len(row) == 1 and re.match(rb"\W*\d", row[0]))
    samples = [row[column] for column in table.signals]
    # One column's missing sample is written as a pair of quotes, to tell it from an empty row.
    return row != [b'""'] and not any(bare(cell).strip(ABSENT) for cell in samples)
