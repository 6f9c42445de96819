"""Finds where a table's frames end, and its totals or a second table begin."""

import re

from ecgz.formats.csv.clocks import looks_like_clock
from ecgz.formats.csv.columns import Column, ColumnRole
from ecgz.formats.csv.dialect import cells_of
from ecgz.formats.csv.rows import is_blank, is_frame

FOOTER_LINES = 256  # at most


def _is_time(cell: bytes) -> bool:
    return bool(re.fullmatch(rb"[^A-Za-z]*\d(?:[eE].?\d+)?\W*", cell)) or looks_like_clock([cell])


def footer_length(
    lines: list[bytes], columns: list[Column], delimiter: bytes, preamble: bytes
) -> int:
    """How many of a table's last lines are past its last time, or under a heading of their own."""
    tail = lines[max(len(lines) - FOOTER_LINES, len(lines) // 2) :]
    rows, end = [cells_of(line, delimiter) for line in tail], len(tail)
    for at in range(end - 2, 0, -1):
        is_words = is_frame(tail[at]) and re.fullmatch(rb"\D*[A-Za-z]{2}\D*", tail[at])
        is_heading = is_words and is_blank(tail[at - 1]) and len(rows[at]) == len(rows[at + 1])
        if is_heading and tail[at] not in preamble and re.search(rb"\d", tail[at + 1]):
            end = at
    # A column that stamps only some rows cannot tell.
    times = [c for c in columns if c.role is ColumnRole.TIME and all(c.cells[: len(c.cells) // 2])]
    for at in reversed(range(end)):
        if any(c.place < len(rows[at]) and _is_time(rows[at][c.place]) for c in times):
            return len(tail) - at - 1
    return len(tail) - end
