"""A text table as chunks."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecgz.core import limits
from ecgz.core.arrays import Doubles
from ecgz.core.context import Context
from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.core.record import Channel, Chunk, Piece, RecordInfo
from ecgz.core.wire import Writer
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.csv import kept_columns, signal_columns
from ecgz.formats.csv.numbers import grouped_cell
from ecgz.formats.csv.rows import SPACES, Rows, is_blank, is_comment, split_rows
from ecgz.formats.csv.survey import FOOTER_LINES, Survey, first_lines, footer_length, survey_table
from ecgz.formats.csv.text import (
    AFTER_SAMPLE,
    find_wide_encoding,
    lines_in,
    split_series,
    take_lines,
)
from ecgz.formats.csv.timing import Timekeeper
from ecgz.formats.grid import OFF_GRID, describe_channel, keeps_numbers, quantise
from ecgz.formats.wide_text import widen

# Cells are Python objects while a chunk is worked on, so they set its memory.
_CHUNK_CELLS = 2_000_000

_MARKS = "rows with a mark in place of a sample ({}) have that sample missing"
_REMARKS = "lines of text among the rows ({}) are kept, but are no samples"
_THOUSANDS = "a mark that seems to group thousands is read as a decimal one; --decimal settles it"
_BLANKS = "empty rows ({}) are kept, but not counted as missing samples"


def rows_in_chunk(survey: Survey, options: ReadOptions) -> int:
    outline = RecordInfo("", survey.account.fs, (Channel(""),) * len(survey.table.signals))
    return max(min(options.chunk_frames(outline), _CHUNK_CELLS // survey.table.column_count), 1)


class TableSource(Source):
    """Makes chunks of lines, whether those come from a file or from a stream."""

    format_name = "csv"

    def __init__(
        self, survey: Survey, open_lines: Callable[[], Iterator[bytes]], options: ReadOptions
    ) -> None:
        self._survey, self._table, self._options = survey, survey.table, options
        self._open_lines, self.layout = open_lines, survey.table.to_bytes()
        self.warnings, self.what_was_read = list(survey.warnings), survey.account
        # Splitting rows is slow, so the first block is kept for the first pass over the chunks.
        blocks = self._read_blocks()
        first = next(blocks, None)
        if first is None or not first.endings:
            raise InputError("its first rows hold no samples; check --signals")
        self._begun: Iterator[Rows] | None = chain(iter([first]), blocks)
        channels = tuple(
            describe_channel(*named, self._values_to_fit(first, row), options)
            for row, named in enumerate(survey.account.signals)
        )
        name = Path(survey.table.name).stem
        self.info = RecordInfo(name, survey.account.fs, channels, start_time=survey.start_time)

    def _values_to_fit(self, first: Rows, row: int) -> Doubles:
        """A short chunk may show too few values to find a grid by, so the surveyed ones join it."""
        surveyed = self._survey.columns[self._table.signals[row]].numbers
        return np.concatenate([first.signals[row].values, surveyed])

    @abstractmethod
    def _split(self, lines: list[bytes], first_line: int) -> Rows: ...

    def _read_blocks(self) -> Iterator[Rows]:
        done, length = self._survey.first_row, rows_in_chunk(self._survey, self._options)
        lines: Iterator[bytes] = islice(self._open_lines(), done, None)
        if not done:  # the preamble can only be a byte-order mark
            lines = chain([next(lines).removeprefix(self._table.preamble)], lines)

        def read_block() -> Rows | None:
            nonlocal done
            taken = take_lines(lines, length, self._options.chunk_seconds is not None)
            done += len(taken)
            return self._split(taken, done - len(taken) + 1) if taken else None

        return iter(read_block, None)

    def read_context(self, stop: int) -> Context:
        """Reads only as far as a cut goes, and codes nothing. A stream cannot be read ahead."""
        if not (self._survey.pace and self.paths):
            return Context()
        keeper = Timekeeper(self._survey.pace, self.info.fs)
        for rows in self._read_blocks():
            keeper.follow(rows.columns)
            if keeper.frames >= stop:
                break
        return Context(pauses=tuple(keeper.pauses))

    def chunks(self) -> Iterator[Chunk]:
        """Adds the warnings about times and odd lines once the blocks have ended."""
        if not self._begun:
            self.warnings = list(self._survey.warnings)
        blocks, self._begun = self._begun or self._read_blocks(), None
        start, pace = 0, self._survey.pace
        keeper = Timekeeper(pace, self.info.fs) if pace else None
        counts: Counter[str] = Counter()
        mark = b"," if self._table.decimal_comma else b"."
        for rows in blocks:
            counts[_MARKS] += rows.marked
            if not self._options.decimal:
                counts[_THOUSANDS] += any(mark in grouped_cell(each.texts) for each in rows.signals)
            for row, line in rows.non_data_lines:
                if not (is_blank(line) or is_comment(line) or line in rows.garbled):
                    counts[_REMARKS] += 1
                # Beside a time or a counter, an empty row is plainly no frame.
                elif is_blank(line) and row < len(rows.endings):
                    counts[_BLANKS] += len(self._table.signals) == self._table.column_count
            chunk = self._chunk(rows, start, keeper.follow(rows.columns) if keeper else [])
            del rows
            start += chunk.frames
            yield chunk
        self.warnings += keeper.warnings() if keeper else []
        self.warnings += [warning.format(count) for warning, count in counts.items() if count]

    def _chunk(self, rows: Rows, start: int, pauses: list[tuple[int, float]]) -> Chunk:
        table, options, comma = self._table, self._options, self._table.decimal_comma
        out = Writer().uint(len(pauses) + len(rows.non_data_lines))
        for row, seconds in pauses:
            out.uint(row).blob(b"").number(seconds)
        for row, line in rows.non_data_lines:
            out.uint(row).blob(line)
        kept_columns.write_column(out, rows.endings, self.info.fs, comma)
        channels: list[Channel] = []
        samples, slacks = [], []
        for place, column in enumerate(rows.columns):
            if place not in table.signals:
                kept_columns.write_column(out, column, self.info.fs, comma)
                continue
            channel, cells = self.info.channels[len(channels)], rows.signals[len(channels)]
            channel, stored, slack = quantise(channel, cells.values, options, cells.indices)
            samples.append(stored[cells.indices])
            off_grid, approximate = slack == OFF_GRID, Writer()
            if not options.exact:
                spaced = table.delimiter == SPACES and place > 0
                slack += signal_columns.write_approximate(
                    approximate, cells, stored, channel, comma, spaced
                )
            if keeps_numbers(channel, samples[-1], slack, options):
                signal_columns.write_exact(out, cells, stored, channel, off_grid, comma)
            else:
                out.raw(approximate.bytes())
            channels.append(channel)
            slacks.append(slack)
        literals = b"" if out.bytes() == table.usual_literals else out.bytes()
        texts = (table.preamble if start == 0 else b"", rows.text) if options.exact else ()
        pieces = [Piece(table.name, widen(each, table.encoding)) for each in texts]
        return Chunk(
            start, len(rows.endings), tuple(channels), samples, literals, pieces, tuple(slacks)
        )


class CsvSource(TableSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.paths, encoding = [path], find_wide_encoding(path, options.encoding)
        lines = first_lines(lines_in(path, encoding))
        if max(map(len, lines)) > limits.MAX_LINE_BYTES:
            raise NotAWaveformError(f"a line is past the limit of {limits.MAX_LINE_BYTES} bytes")
        self._series = split_series(lines)
        self._footer = range(0)  # the numbers of its lines, once they are known
        open_lines = self._series.__iter__ if self._series else partial(self._lines, encoding)
        super().__init__(survey_table(path.name, encoding, lines, options), open_lines, options)

    def _lines(self, encoding: str) -> Iterator[bytes]:
        """Reads ahead, so that a footer is known before any of it is split."""
        lines, done, table = lines_in(self.paths[0], encoding), self._survey.first_row, self._table
        yield from islice(lines, done)
        held: list[bytes] = []
        while ahead := take_lines(lines, FOOTER_LINES, only_frames=False):
            yield from (passed := held[: -2 * FOOTER_LINES])
            held, done = held[len(passed) :] + ahead, done + len(passed)
        footer = footer_length(held, self._survey.columns, table.delimiter, table.preamble)
        self._footer = range(done + len(held) - footer + 1, done + len(held) + 1)
        yield from held

    def _split(self, lines: list[bytes], first_line: int) -> Rows:
        if self._series:
            cells = [line.rstrip(AFTER_SAMPLE) for line in lines]
            endings = [line[len(cell) :] for line, cell in zip(lines, cells, strict=True)]
            return Rows(b"".join(lines), self._table, [cells], endings)
        if max(map(len, lines)) > limits.MAX_LINE_BYTES:
            raise InputError(f"a line is past the limit of {limits.MAX_LINE_BYTES} bytes")
        return split_rows(b"".join(lines), self._table, first_line, self._footer)
