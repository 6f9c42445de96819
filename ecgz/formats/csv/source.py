"""A text table as chunks."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.record import Channel, Chunk, Piece, RecordInfo
from ecgz.core.selection import format_seconds
from ecgz.core.wire import Writer
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.csv import kept_columns, signal_columns
from ecgz.formats.csv.rows import SPACES, Rows, is_blank, is_comment, split_rows
from ecgz.formats.csv.survey import SURVEYED_LINES, Survey, survey_table
from ecgz.formats.csv.text import MOST_BLOCK_BYTES, LineReader, find_wide_encoding
from ecgz.formats.grid import OFF_GRID, describe_channel, keeps_numbers, quantise
from ecgz.formats.wide_text import widen

# Cells are Python objects while a chunk is worked on, so they set its memory.
_CHUNK_CELLS = 2_000_000

# A block is a chunk's text and its rows.
Block = tuple[bytes, Rows]


def rows_in_chunk(survey: Survey, options: ReadOptions) -> int:
    outline = RecordInfo("", survey.fs, (Channel(""),) * len(survey.table.signals))
    return max(min(options.chunk_frames(outline), _CHUNK_CELLS // survey.table.column_count), 1)


class TableSource(Source):
    """Makes chunks of blocks, whether those come from a file or from a stream."""

    format_name = "csv"

    def __init__(self, survey: Survey, options: ReadOptions) -> None:
        self._survey, self._table, self._options = survey, survey.table, options
        self._chunk_rows = rows_in_chunk(survey, options)
        self.layout = survey.table.to_bytes()
        self.warnings = list(survey.warnings)

    def _describe(self, values: Iterable[Doubles]) -> None:
        """Sets `info`, with the grids that suit these values of each signal."""
        channels = []
        for number, (place, own) in enumerate(zip(self._table.signals, values, strict=True)):
            column = self._survey.columns[place]
            name, units = column.name or f"ch{number}", column.units or self._options.units or ""
            channels.append(describe_channel(name, units, own, self._options))
        self.info = RecordInfo(Path(self._table.name).stem, self._survey.fs, tuple(channels))

    def _chunks_of(self, blocks: Iterable[Block]) -> Iterator[Chunk]:
        """Adds the warnings about gaps and odd lines once the blocks have ended."""
        start, clock, first_gap = 0, self._survey.clock, ""
        last_time: list[bytes] = []
        counts: Counter[str] = Counter()
        for text, rows in blocks:
            if clock:
                gaps = clock.gaps(last_time + rows.columns[clock.column], self.info.fs)
                if gaps and not first_gap:
                    row, late = gaps[0]
                    when = format_seconds((start + row - len(last_time)) / self.info.fs)
                    first_gap = f"{late:+.6g} s at {when}"
                counts["gaps"] += len(gaps)
                last_time = rows.columns[clock.column][-1:]
            for row, line in rows.non_data_lines:
                if is_blank(line) and row < len(rows.endings):
                    counts["blanks"] += 1
                elif line not in rows.garbled and not (is_blank(line) or is_comment(line)):
                    counts["remarks"] += 1
            chunk = self._chunk(text, rows, start)
            del rows
            start += chunk.frames
            yield chunk
        if first_gap:
            counted = "1 gap" if counts["gaps"] == 1 else f"{counts['gaps']} gaps"
            self.warnings.append(
                f"time has {counted}, the first of {first_gap}; "
                "the samples are taken as evenly spaced"
            )
        if counts["remarks"]:
            self.warnings.append(
                f"lines of text among the rows ({counts['remarks']}) are kept, but are no samples"
            )
        # Beside a time or a counter, an empty row is plainly no frame.
        if counts["blanks"] and len(self._table.signals) == self._table.column_count:
            self.warnings.append(
                f"empty rows ({counts['blanks']}) are kept, but not counted as missing samples"
            )

    def _chunk(self, text: bytes, rows: Rows, start: int) -> Chunk:
        table, options, comma = self._table, self._options, self._table.decimal_comma
        out = Writer().uint(len(rows.non_data_lines))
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
        texts = (table.preamble if start == 0 else b"", text) if options.exact else ()
        pieces = [Piece(table.name, widen(each, table.encoding)) for each in texts]
        return Chunk(
            start, len(rows.endings), tuple(channels), samples, literals, pieces, tuple(slacks)
        )


class CsvSource(TableSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.paths = [path]
        encoding = find_wide_encoding(path, options.encoding)
        with closing(LineReader(path, encoding)) as reader:
            lines = (reader.take(SURVEYED_LINES) or b"\n").splitlines(True)

        def count_lines() -> int:
            with closing(LineReader(path, encoding)) as reader:
                texts = iter(lambda: reader.take(SURVEYED_LINES), b"")
                return sum(len(text.splitlines()) for text in texts)

        super().__init__(survey_table(path.name, encoding, lines, options, count_lines), options)
        # Splitting rows is slow, so the first block is kept for the first pass over the chunks.
        self._first_block: Block | None = None
        self._first_block = next(self._blocks())
        # A short chunk may show too few values to find a grid by, so the surveyed ones join it.
        self._describe(
            np.concatenate([cells.values, self._survey.columns[place].values])
            if self._chunk_rows < SURVEYED_LINES
            else cells.values
            for place, cells in zip(self._table.signals, self._first_block[1].signals, strict=True)
        )

    def chunks(self) -> Iterator[Chunk]:
        self.warnings = list(self._survey.warnings)
        return self._chunks_of(self._blocks())

    def _blocks(self) -> Iterator[Block]:
        table, line = self._table, self._survey.first_row + 1
        # Blocks are popped from a list, so that no name here holds one while it is in use.
        ready, self._first_block = [self._first_block] if self._first_block else [], None
        skipped = len(table.preamble) + sum(len(text) for text, _ in ready)
        with closing(LineReader(self.paths[0], table.encoding, skipped)) as reader:
            while ready or (ready := self._read_block(reader, line)):
                line += len(ready[0][1].endings) + len(ready[0][1].non_data_lines)
                yield ready.pop()

    def _read_block(self, reader: LineReader, line: int) -> list[Block]:
        """The next block, or none at the end of the file."""
        if not (text := reader.take(self._chunk_rows)):
            return []
        rows = split_rows(text, self._table, line)
        if self._options.chunk_seconds is None:
            return [(text, rows)]
        # Lines that were no data leave the chunk short of rows.
        frames, lines, whole = len(rows.endings), len(rows.non_data_lines), bytearray(text)
        while frames < self._chunk_rows and len(whole) < MOST_BLOCK_BYTES:
            if not (more := reader.take(self._chunk_rows - frames)):
                break
            added = split_rows(more, self._table, line + frames + lines)
            frames, lines = frames + len(added.endings), lines + len(added.non_data_lines)
            whole += more
        if len(whole) > len(text):
            text = bytes(whole)
            rows = split_rows(text, self._table, line)
        return [(text, rows)]
