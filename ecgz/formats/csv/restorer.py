"""Writes a table's own text again, from a chunk's samples and literals."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ecgz.core import limits
from ecgz.core.arrays import Doubles
from ecgz.core.context import MAX_SECONDS, Context, Pause
from ecgz.core.errors import DamagedError, InputError
from ecgz.core.record import Chunk, Piece, RecordInfo
from ecgz.core.wire import Reader
from ecgz.formats.base import Account, ReadOptions, Restorer
from ecgz.formats.csv import kept_columns, lists, signal_columns
from ecgz.formats.csv.numbers import bare, parse_numbers
from ecgz.formats.csv.rows import TableLayout, join_rows, split_rows
from ecgz.formats.csv.text import lines_of
from ecgz.formats.grid import Grid, distinct_values
from ecgz.formats.wide_text import narrow, widen

if TYPE_CHECKING:
    from ecgz.formats.csv.survey import Survey


class TableRestorer(Restorer):
    def __init__(self, info: RecordInfo, layout: bytes) -> None:
        self.info, self._table = info, TableLayout.from_bytes(layout, len(info.channels))
        self.file_names = [self._table.name]
        if info.frame_samples > len(info.channels):
            raise DamagedError("damaged: the channels are not a table's")

    def _table_for(self, chunk: Chunk) -> TableLayout:
        if chunk.frames * self._table.column_count > limits.MAX_CHUNK_SAMPLES:
            raise DamagedError("damaged: the chunk is not a table's")
        return self._table

    def rebuild(self, chunk: Chunk) -> list[Piece]:
        table = self._table_for(chunk)
        non_data_lines, _, data = _read_literals(table, chunk)
        endings = kept_columns.read_column(data, chunk.frames, table.decimal_comma)()
        columns, size = [], 0
        for place in range(table.column_count):
            if place in table.signals:
                cells = lists.pick(*_signal_texts(data, table, chunk, table.signals.index(place)))
            else:
                cells = kept_columns.read_column(data, chunk.frames, table.decimal_comma)()
            columns.append(cells)
            if (size := size + sum(map(len, cells))) > limits.MAX_BLOCK_BYTES:
                raise DamagedError("damaged: a chunk's text is past the limit of its size")
        data.end()
        text = join_rows(table, columns, endings, non_data_lines)
        return _pieces(table, chunk, widen(text, table.encoding))

    def add_values(self, chunk: Chunk) -> None:
        """The numbers in the text that `rebuild` writes, without writing it."""
        if chunk.values:
            return  # from_verbatim has read them
        table = self._table_for(chunk)
        data = _read_literals(table, chunk)[2]
        kept_columns.read_column(data, chunk.frames, table.decimal_comma)
        values: list[Doubles | None] = [None] * len(table.signals)
        for place in range(max(table.signals) + 1):
            if place in table.signals:
                row = table.signals.index(place)
                texts, indices = _signal_texts(data, table, chunk, row)
                numbers = parse_numbers(texts, table.decimal_comma)[0][indices]
                values[row] = _unless_plain(texts, numbers, chunk, row)
            else:
                kept_columns.read_column(data, chunk.frames, table.decimal_comma)
        chunk.values = values

    def read_context(self, chunks: Iterable[Chunk]) -> Context:
        table, pauses = self._table, []
        for chunk in chunks if len(table.signals) < table.column_count else ():
            # A verbatim chunk comes with no literals, and has no pauses.
            found = _read_literals(table, chunk)[1] if chunk.literals else []
            pauses += [Pause((chunk.start + row) / self.info.fs, length) for row, length in found]
        return Context(pauses=tuple(pauses))

    def what_was_read(self, chunks: Iterable[Chunk]) -> Account | None:
        """Its first rows are surveyed again, so a file need not store the reasons."""
        if (survey := self._survey(chunks)) is None:
            return None
        signals = tuple((each.name, each.units) for each in self.info.channels)
        account = survey.account._replace(signals=signals)
        return account if account.fs == self.info.fs else None

    def unconverted_columns(self, chunk: Chunk) -> list[str]:
        """One that is empty here counts if it has a name, since notes are few and far between."""
        from ecgz.formats.csv.columns import TIME_NAME, ColumnRole
        from ecgz.formats.csv.dialect import cells_of

        # A survey needs the chunk's text, which takes longer to make than most conversions do. The
        # usual table, with only a column named as the time beside its signals, is spared that.
        unknown = set(range(self._table.column_count)).difference(self._table.signals)
        for line in self._table.preamble.splitlines()[-1:]:
            names = (bare(cell).decode("latin-1") for cell in cells_of(line, self._table.delimiter))
            unknown -= {place for place, name in enumerate(names) if TIME_NAME.search(name)}
        if not unknown:
            return []
        columns = survey.columns if (survey := self._survey([chunk])) else []
        others = (each for each in columns if each.role is ColumnRole.OTHER)
        return [each.title for each in others if each.name or any(map(bare, each.cells))]

    def _survey(self, chunks: Iterable[Chunk]) -> "Survey | None":
        """Of the table that would start with these chunks' rows."""
        from ecgz.formats.csv.survey import first_lines, survey_table

        table = self._table
        bodies = ((each.pieces or self.rebuild(each))[-1].data for each in chunks)
        texts = chain([table.preamble], (narrow(each, table.encoding) for each in bodies))
        lines = first_lines(lines_of(texts))
        try:
            return survey_table("", table.encoding, lines, self.reading_for(ReadOptions()))
        except InputError:
            return None

    def verbatim_of(self, chunk: Chunk) -> bytes | None:
        """Only literals have a place for pauses."""
        return None if _read_literals(self._table, chunk)[1] else chunk.pieces[-1].data

    def from_verbatim(self, chunk: Chunk) -> Chunk:
        """Fills in a chunk whose literals are its very text."""
        table = self._table_for(chunk)
        text = narrow(chunk.literals, table.encoding)
        line_count = max(text.count(b"\n"), text.count(b"\r"))
        if line_count * table.column_count > limits.MAX_CHUNK_SAMPLES:
            raise DamagedError("damaged: the chunk is not a table's")
        rows = split_rows(text, table)
        for cells, channel in zip(rows.signals, chunk.channels, strict=True):
            grid = Grid(channel.gain, channel.baseline)
            is_whole = len(cells.indices) == chunk.frames
            if not is_whole or grid.deviation(distinct_values(cells.values)) > 1:
                raise DamagedError("damaged: a chunk's text does not match its frames")
            chunk.samples.append(grid.samples(cells.values)[cells.indices])
            chunk.values.append(_unless_plain(cells.texts, cells.values[cells.indices], chunk, -1))
        chunk.pieces = _pieces(table, chunk, chunk.literals)
        return chunk

    def reading_for(self, options: ReadOptions) -> ReadOptions:
        delimiter = self._table.delimiter.decode("latin-1")
        return replace(
            options,
            fs=options.fs or self.info.fs,
            delimiter=delimiter if options.delimiter is None else options.delimiter,
            decimal=options.decimal or ("," if self._table.decimal_comma else "."),
            signals=options.signals or tuple(map(str, self._table.signals)),
        )


def _pieces(table: TableLayout, chunk: Chunk, body: bytes) -> list[Piece]:
    preamble = widen(table.preamble, table.encoding) if chunk.start == 0 else b""
    return [Piece(table.name, preamble), Piece(table.name, body)]


def _read_literals(
    table: TableLayout, chunk: Chunk
) -> tuple[list[tuple[int, bytes]], list[tuple[int, float]], Reader]:
    """The non-data lines, the pauses, and a reader at the rows' endings."""
    data, lines, pauses = Reader(chunk.literals or table.usual_literals), [], []
    for _ in range(data.uint(data.remaining)):
        row, line = data.uint(chunk.frames), data.blob()
        if line:
            lines.append((row, line))
        else:
            pauses.append((row, data.number()))
    if lines != sorted(lines, key=lambda each: each[0]) or pauses != sorted(pauses):
        raise DamagedError("damaged: a table's lines are out of order")
    if not all(0 < seconds <= MAX_SECONDS for _, seconds in pauses):
        raise DamagedError("damaged: the length of a pause is impossible")
    return lines, pauses, data


def _signal_texts(
    data: Reader, table: TableLayout, chunk: Chunk, row: int
) -> tuple[list[bytes], NDArray[np.intp]]:
    samples, channel = chunk.samples[row], chunk.channels[row]
    return signal_columns.read_texts(data, samples, channel, table.decimal_comma)


def _unless_plain(texts: list[bytes], values: Doubles, chunk: Chunk, row: int) -> Doubles | None:
    """Each row's number, or None if the samples give them all, as short decimals."""
    is_short = max(map(len, texts), default=0) <= sys.float_info.dig
    plain = chunk.channels[row].physical(chunk.samples[row])
    return None if is_short and np.array_equal(values, plain, equal_nan=True) else values
