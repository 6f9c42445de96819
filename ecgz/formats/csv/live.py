"""Rows of text that arrive on a stream, as chunks that leave as soon as they are full.

A device cannot be asked to correct a row, so every line but an empty one or a comment is a frame.
Where it is garbled, its samples are missing, and the later ones keep their times.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from io import BufferedIOBase
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecgz.core.errors import InputError, NotARecordError
from ecgz.formats.base import ReadOptions
from ecgz.formats.csv.columns import ColumnRole
from ecgz.formats.csv.dialect import cells_of
from ecgz.formats.csv.numbers import bare, parse_number
from ecgz.formats.csv.rows import CONTROLS, Rows, TableLayout, is_comment, is_frame, split_cells
from ecgz.formats.csv.source import TableSource, rows_in_chunk
from ecgz.formats.csv.survey import SURVEYED_LINES, Survey, survey_table
from ecgz.formats.csv.text import lines_in, lines_of
from ecgz.formats.grid import FEWEST_GAPS, LARGEST_VALUE, distinct_values

_NAME = "stdin.csv"
_READ_BYTES = 1 << 16
# The layout is first tried on this many rows, and then on twice as many each time.
_FIRST_TRY_ROWS = 16
# A cell at the stream's edge is compared with the so many next to it. It was cut if it jumps by
# this many times their largest step.
_NEIGHBOURS, _CUT_JUMP = 8, 3
# Each garbled row has a warning up to this many. Then only each doubling has, to keep memory flat.
_MOST_WARNINGS = 16
# Literals longer than this hold times or counters, which no later chunk will repeat.
_LONGEST_USUAL_LITERALS = 64  # bytes a column


class LiveSource(TableSource):
    """A stream's chunks can be read only once. A file is a stream's text that was restored."""

    has_live_rows = True

    def __init__(self, given: BufferedIOBase | Path, options: ReadOptions) -> None:
        self.paths, self._garbled_count = [], 0
        if isinstance(given, Path):
            self.paths, again, arriving = [given], partial(lines_in, given, ""), lines_in(given, "")
        else:
            again, arriving = None, lines_of(iter(partial(given.read1, _READ_BYTES), b""))
        survey, lines = _survey_start(arriving, options)
        if survey.first_row == 1 and _is_piece_of_row(lines[0], survey.table):
            survey = survey_table(_NAME, "", lines[1:], options, True)
            survey = survey._replace(table=replace(survey.table, preamble=b""), first_row=0)
        frames = list(filter(is_frame, lines[survey.first_row :]))
        widths = [len(cells_of(line, survey.table.delimiter)) for line in frames]
        # Rows may leave off empty cells at their end, if that is their habit.
        self._fewest_cells = min(int(np.median(widths or 0)), survey.table.column_count)
        super().__init__(survey, again or partial(chain, lines, arriving), options)

        # What a chunk of sound rows needs goes in the layout, so that such chunks need nothing.
        frames = frames[: rows_in_chunk(survey, options)]
        garbled = self._split_quietly(frames, False).garbled
        sound = self._split_quietly([line for line in frames if line not in garbled], False)
        usual = self._chunk(sound, 0, []).literals
        if len(usual) <= _LONGEST_USUAL_LITERALS * self._table.column_count:
            self._table = replace(self._table, usual_literals=usual)
            self.layout = self._table.to_bytes()

    def _values_to_fit(self, first: Rows, row: int) -> np.ndarray:
        """The first chunk's. A flat start shows no step, so the last written digit stands in."""
        values = distinct_values(first.signals[row].values)
        if len(values) > FEWEST_GAPS:
            return values
        decimals = max(map(_decimals, first.signals[row].texts), default=0)
        steps = np.arange(FEWEST_GAPS + 1) / 10**decimals
        return np.concatenate([values, values.max(initial=0) + steps])

    def _split(self, lines: list[bytes], first_line: int) -> Rows:
        rows = self._split_quietly(lines, first_line == 1)
        for number, line in enumerate(lines if rows.garbled else [], first_line):
            if line in rows.garbled:
                self._warn_of_garbled(number, line)
        return rows

    def _warn_of_garbled(self, number: int, line: bytes) -> None:
        self._garbled_count = count = self._garbled_count + 1
        if count <= _MOST_WARNINGS or count.bit_count() == 1:
            text = line.strip()[:40].decode(errors="replace")
            so_far = f" ({count} such rows so far)" if count > _MOST_WARNINGS else ""
            self.warnings.append(
                f"line {number}, {text!r}, is garbled or cut short, so its samples are missing; "
                f"its text is kept{so_far}"
            )

    def _split_quietly(self, lines: list[bytes], at_start: bool) -> Rows:
        rows, lines, odd = split_cells(b"".join(lines), self._table)
        garbled = {
            at
            for at, cells in odd.items()
            if len(cells) < self._fewest_cells or any(map(bare, cells[len(rows.columns) :]))
        }
        if CONTROLS.search(rows.text):
            garbled.update(at for at, line in enumerate(lines) if CONTROLS.search(line))
        for each in rows.signals:
            is_faulty = each.unknown | (np.abs(each.values) > LARGEST_VALUE)
            garbled.update(np.flatnonzero(is_faulty[each.indices]).tolist())
        if at_start and self._is_cut(rows.columns[0][: _NEIGHBOURS + 1]):
            garbled.add(0)
        if rows.endings[-1:] == [b""] and self._is_cut(rows.columns[-1][::-1][: _NEIGHBOURS + 1]):
            garbled.add(len(lines) - 1)
        dropped = {at for at, line in enumerate(lines) if not is_frame(line)}
        return rows.without(lines, dropped, garbled - dropped)

    def _is_cut(self, cells: list[bytes]) -> bool:
        """Whether the first cell, which lies at an edge of the stream, is only a part of one."""
        edge, *others = [bare(cell) for cell in cells] or [b""]
        if not others:
            return True
        if len(edge) >= len(others[0]):
            return False
        if len(set(map(_decimals, others))) == 1 and _decimals(edge) != _decimals(others[0]):
            return True
        values = [parse_number(cell, self._table.decimal_comma) for cell in (edge, *others)]
        jumps = np.abs(np.diff(np.array(values, float)))
        return not jumps[0] <= _CUT_JUMP * np.nanmax(jumps[1:], initial=0)


def _decimals(cell: bytes) -> int:
    found = re.search(rb"[.,](\d{1,15})\W*$", cell)
    return len(found[1]) if found else 0


def _is_piece_of_row(line: bytes, table: TableLayout) -> bool:
    """Whether a first line is from a device that was joined in mid-row, and so is no header."""
    if is_comment(line) or re.search(rb"[A-Za-z]{2}", line) or not re.search(rb"\d", line):
        return False
    last = [cell for cell in cells_of(line, table.delimiter) if bare(cell)][-1]
    return not re.search(rb"[A-Za-z]", last)


def _shows_no_rate(lines: list[bytes], options: ReadOptions) -> bool:
    """Whether the rate is all that is lacking, and there is no time column to wait for."""
    try:
        survey = survey_table(_NAME, "", lines, replace(options, fs=options.fs or 1.0), True)
    except InputError:
        return False
    has_rows = len(lines) - survey.first_row >= _FIRST_TRY_ROWS
    return has_rows and not any(column.role is ColumnRole.TIME for column in survey.columns)


def _survey_start(arriving: Iterator[bytes], options: ReadOptions) -> tuple[Survey, list[bytes]]:
    """Surveys the first chunk's lines, and returns them too.

    How many those are follows from the rate, which may follow from the lines, so it takes rounds.
    """
    lines: list[bytes] = []
    # With the rate given, the first chunk's length is known, so a failure waits no longer.
    seconds = options.chunk_seconds
    most = round(options.fs * seconds) if options.fs and seconds else SURVEYED_LINES
    wanted = max(min(most, _FIRST_TRY_ROWS), 1)
    while True:
        lines += islice(arriving, wanted - len(lines))
        if not lines:
            raise NotARecordError("the input is empty")
        if lines[0].startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"\0" in lines[0]:
            raise InputError("live text cannot be UTF-16; send it as UTF-8")
        is_all = len(lines) < wanted or wanted >= SURVEYED_LINES
        try:
            survey = survey_table(_NAME, "", lines, options, True)
        except InputError:
            # A header may be longer than what has come, and a rate may need more rows to measure.
            rows = sum(not re.search(rb"[A-Za-z]{2}", line) for line in lines)
            if is_all or rows >= most or _shows_no_rate(lines, options):
                raise
            wanted += max(min(wanted, most - rows, SURVEYED_LINES - wanted), 1)
            continue
        lacking = rows_in_chunk(survey, options) - sum(map(is_frame, lines[survey.first_row :]))
        if is_all or lacking <= 0:
            return survey, lines
        # The rate is only roughly known from few rows, so come up to the chunk's end by steps.
        wanted += min(lacking, wanted, SURVEYED_LINES - wanted)
