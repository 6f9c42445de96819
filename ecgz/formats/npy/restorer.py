"""Writes an array's own bytes again."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ecgz.core.context import Context
from ecgz.core.errors import DamagedError
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import Channel, Chunk, Piece, RecordInfo
from ecgz.formats.base import Outputs, Restorer
from ecgz.formats.grid import Grid
from ecgz.formats.npy.columns import columns_of
from ecgz.formats.npy.layout import Arrangement, ArrayLayout
from ecgz.formats.npy.output import write_growing, write_stack
from ecgz.formats.npy.padding import Mask, split_literals
from ecgz.formats.npy.stack import export_stack


def pieces_of(layout: ArrayLayout, chunk: Chunk, table: np.ndarray) -> list[Piece]:
    """The head, the values, and the trailer. Values that lie by channel are still in that order."""
    if layout.arrangement != Arrangement.TABLE:
        return [Piece(layout.name, table.tobytes())]
    head = layout.head if chunk.start == 0 else b""
    trailer = layout.trailer if chunk.start + chunk.frames == layout.frames else b""
    parts = head, (table.T if layout.by_channel else table).tobytes(), trailer
    return [Piece(layout.name, part) for part in parts]


def _values_of(layout: ArrayLayout, chunk: Chunk) -> tuple[np.ndarray, Mask | None]:
    """The array's own values as (frames, channels), and which of them are padding."""
    padding = None
    if layout.arrangement == Arrangement.STACK:
        padding, literals = split_literals(chunk.literals, chunk.frames, len(chunk.channels))
        chunk = replace(chunk, literals=literals)
    table = np.array(columns_of(layout.dtype, chunk), layout.dtype).T
    if padding is not None:
        table[padding] = layout.padding_value
    return table, padding


class ArrayRestorer(Restorer):
    def __init__(self, info: RecordInfo, layout: bytes) -> None:
        self.info, self._layout = info, ArrayLayout.from_bytes(layout)
        self.file_names = [self._layout.name]
        if not info.channels:
            raise DamagedError("damaged: the channels are not an array's")

    def rebuild(self, chunk: Chunk) -> list[Piece]:
        return pieces_of(self._layout, chunk, _values_of(self._layout, chunk)[0])

    def restore(self, chunks: Iterable[Chunk], outputs: Outputs, note: str | None) -> None:
        layout, count = self._layout, len(self.info.channels)

        def tables() -> Iterator[np.ndarray]:
            for chunk in chunks:
                (piece,) = chunk.pieces or self.rebuild(chunk)
                yield np.frombuffer(piece.data, layout.dtype).reshape(-1, count)

        if layout.arrangement == Arrangement.STACK:
            write_stack(layout, count, tables(), outputs)
        elif layout.arrangement == Arrangement.GROWING:
            width = () if layout.is_flat and count == 1 else (count,)
            write_growing(layout.dtype, width, tables(), outputs, layout.name)
        else:
            _restore_table(self.info, layout, chunks, outputs)

    def read_context(self, chunks: Iterable[Chunk]) -> Context:
        return Context(array_type=self._layout.dtype.str)

    def add_values(self, chunk: Chunk) -> None:
        """Its floats, and its padding in place of the gaps that stood for it."""
        is_float = self._layout.dtype.kind == "f"
        if chunk.values or not (is_float or chunk.literals):
            return
        table, padding = _values_of(self._layout, chunk)
        if is_float:
            with np.errstate(invalid="ignore"):
                chunk.values = list(table.T.astype(np.float64, order="C"))
        if padding is None:
            return
        for row, channel in enumerate(chunk.channels):
            stored = float(self._layout.padding_value)
            if is_float:
                stored = np.nan_to_num(np.rint(stored * channel.gain + channel.baseline))
            chunk.samples[row][padding[:, row]] = np.clip(stored, channel.low, channel.high)

    def described_as(self, read: Channel, stored: Channel) -> Channel:
        """The file says nothing of its channels, though a float's values show their step."""
        named = replace(read, name=stored.name, units=read.units or stored.units)
        if (read.gain, read.baseline, read.low, read.bits) == (1, 0, stored.low, stored.bits):
            return replace(named, gain=stored.gain, baseline=stored.baseline)
        return named

    def verbatim_of(self, chunk: Chunk) -> bytes | None:
        """Integers are the samples themselves, and have no such form."""
        if self._layout.dtype.kind != "f":
            return None
        return chunk.pieces[1 if self._layout.arrangement == Arrangement.TABLE else 0].data

    def from_verbatim(self, chunk: Chunk) -> Chunk:
        layout, count = self._layout, len(chunk.channels)
        size = chunk.frames * count * layout.dtype.itemsize
        is_plain = all(each.samples_per_frame == 1 for each in chunk.channels)
        if layout.dtype.kind != "f" or not is_plain or len(chunk.literals) != size:
            raise DamagedError("damaged: a chunk's floats do not match its frames")
        values = np.frombuffer(chunk.literals, layout.dtype)
        is_by_channel = layout.by_channel and layout.arrangement == Arrangement.TABLE
        table = values.reshape(count, -1).T if is_by_channel else values.reshape(-1, count)
        with np.errstate(invalid="ignore"):
            columns = table.T.astype(np.float64, order="C")
        for column, channel in zip(columns, chunk.channels, strict=True):
            grid = Grid(channel.gain, channel.baseline)
            if grid.deviation(column[np.isfinite(column)]) > 1:
                raise DamagedError("damaged: a chunk's floats are out of range")
            chunk.samples.append(grid.samples(column))
        chunk.values, chunk.pieces = list(columns), pieces_of(layout, chunk, table)
        return chunk

    @property
    def total_frames(self) -> int:
        return self._layout.records * self._layout.frames

    def export_stack(
        self, excerpt: Excerpt, chunks: Iterable[Chunk], outputs: Outputs, name: str, gaps: bool
    ) -> list[str]:
        return export_stack(self._layout, excerpt, chunks, outputs, name, gaps)


def _restore_table(
    info: RecordInfo, layout: ArrayLayout, chunks: Iterable[Chunk], outputs: Outputs
) -> None:
    frames = 0
    if layout.by_channel:
        outputs.path(layout.name)
    for chunk in chunks:
        frames += chunk.frames
        pieces = chunk.pieces or pieces_of(layout, chunk, _values_of(layout, chunk)[0])
        head, values, trailer = (piece.data for piece in pieces)
        if not layout.by_channel:
            outputs.append(layout.name, head + values + trailer)
            continue
        with outputs.path(layout.name).open("r+b") as file:
            file.write(head)
            size = len(values) // len(info.channels)
            for row in range(len(info.channels)):
                first = row * layout.frames + chunk.start
                file.seek(len(layout.head) + first * layout.dtype.itemsize)
                file.write(values[row * size : (row + 1) * size])
            file.write(trailer)
    if frames != layout.frames:
        raise DamagedError("damaged: the array's length is not the record's")
