"""An array of one record, or a stack of them, as chunks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgz.core.errors import InputError, NotARecordError
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import MISSING, Channel, Chunk, Fill, RecordInfo
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.npy.channels import Description, describe_channels
from ecgz.formats.npy.columns import code_column
from ecgz.formats.npy.layout import DTYPES, Arrangement, ArrayLayout, array_head
from ecgz.formats.npy.padding import Mask, find_padding, join_literals
from ecgz.formats.npy.restorer import pieces_of

# An array wider than this, and than it is long, has its channels in rows.
WIDEST = 256
IN_MEMORY_NAME = "array.npy"
# No sample decodes to a larger fill value, or to NaN.
_LARGEST_FILL = 1e200

# Given a record, a first frame and the frame after the last: those, as (frames, channels).
Read = Callable[[int, int, int], np.ndarray]


def check_array(dtype: np.dtype, shape: tuple[int, ...]) -> None:
    if dtype not in DTYPES or len(shape) not in (1, 2, 3) or 0 in shape[1:] or min(shape) < 0:
        raise NotARecordError(
            f"an array of {dtype} {shape} is not numbers, frames by channels, or a stack of those"
        )


def stack_layout(table: ArrayLayout, shape: tuple[int, ...], padding: object = 0) -> ArrayLayout:
    """The leads are on the shorter of the last two axes."""
    return table._replace(
        arrangement=Arrangement.STACK,
        records=shape[0],
        frames=max(shape[1:]),
        by_channel=shape[1] < shape[2],
        padding=np.array(padding, table.dtype).tobytes(),
    )


def read_stack(stack: Any, layout: ArrayLayout, record: int, first: int, stop: int) -> np.ndarray:
    if not layout.records:
        return np.empty((0, min(stack.shape[1:])), layout.dtype)
    if layout.by_channel:
        return np.array(stack[record, :, first:stop]).T
    return np.array(stack[record, first:stop])


def from_array(
    array: Any, options: ReadOptions, description: Description | None = None, fill: object = None
) -> "ArraySource":
    """From anything that is sliced as a NumPy array is. It is read a chunk at a time."""
    dtype, shape = np.dtype(array.dtype), tuple(map(int, array.shape))
    check_array(dtype, shape)
    layout = ArrayLayout(IN_MEMORY_NAME, array_head(dtype, shape), b"", dtype, shape[0], False)
    if len(shape) == 3:
        layout = stack_layout(layout, shape, 0 if fill is None else fill)
    elif len(shape) == 2 and shape[1] > max(shape[0], WIDEST):
        raise InputError(f"the array has {shape[1]} channels; give it as frames by channels")

    def read(record: int, first: int, stop: int) -> np.ndarray:
        if len(shape) == 3:
            return read_stack(array, layout, record, first, stop)
        table = np.asarray(array[first:stop])
        return table[:, None] if table.ndim == 1 else table

    return ArraySource(layout, read, options, description, has_fill=fill is not None)


class ArraySource(Source):
    format_name = "npy"

    def __init__(
        self,
        layout: ArrayLayout,
        read: Read,
        options: ReadOptions,
        description: Description | None = None,
        has_fill: bool = False,
    ) -> None:
        if options.fs is None:
            raise InputError("an array does not say its sampling rate; give it with --fs")
        self._layout, self._read, self._options = layout, read, options
        self._has_fill = has_fill
        self.layout, self.paths, self.warnings = layout.to_bytes(), [], []
        if layout.arrangement == Arrangement.STACK:
            self.records, self.record_frames = layout.records, layout.frames
        unnamed = (Channel(""),) * read(0, 0, 0).shape[1]
        self.info = RecordInfo(Path(layout.name).stem, float(options.fs), unnamed)
        self.chunk_frames = options.chunk_frames(self.info)
        # Integers need no look at their values.
        first = read(0, 0, self.chunk_frames if layout.dtype.kind == "f" else 0)
        padding = self._padding_of(first)
        first = first if padding is None else _blanked(first, padding)
        channels = describe_channels(first, description or Description(), options)
        self.info = replace(self.info, channels=channels)

    def chunks(self) -> Iterator[Chunk]:
        for record in range(self.records):
            yield from self.chunks_of(record)

    def chunks_of(self, record: int) -> Iterator[Chunk]:
        for start in range(0, max(self._layout.frames, 1), self.chunk_frames):
            stop = min(start + self.chunk_frames, self._layout.frames)
            yield self.chunk_of(self._read(record, start, stop), start)

    def chunk_of(self, table: np.ndarray, start: int) -> Chunk:
        padding, is_float = self._padding_of(table), table.dtype.kind == "f"
        values = _blanked(table, padding) if padding is not None and is_float else table
        columns = [
            code_column(column, channel, self._options)
            for column, channel in zip(values.T, self.info.channels, strict=True)
        ]
        channels, samples, slack, literals = zip(*columns, strict=True)
        chunk = Chunk(start, len(table), channels, list(samples), slack=slack)
        chunk.literals = b"".join(literals) if any(map(any, literals)) else b""
        if self._layout.arrangement == Arrangement.STACK:
            chunk.literals = join_literals(padding, chunk.literals)
        if padding is not None:
            chunk.fills_gaps = True
            for lead, mask in zip(chunk.samples, padding.T, strict=True):
                lead[mask] = MISSING
        if self._options.exact:
            chunk.pieces = pieces_of(self._layout, chunk, table)
        elif self._has_fill and abs(fill := float(self._layout.padding_value)) < _LARGEST_FILL:
            stored = (fill * each.gain + each.baseline if is_float else fill for each in channels)
            chunk.fill = Fill(tuple(map(round, stored)), fill == 0)
        return chunk

    def _padding_of(self, table: np.ndarray) -> Mask | None:
        """Integers stay as they are where they are flat, but a float may lie between the steps."""
        needs_none = table.dtype.kind != "f" and (self._options.exact or not self._has_fill)
        if self._layout.arrangement != Arrangement.STACK or needs_none or not len(table):
            return None
        eager = self._has_fill and not self._options.exact
        return find_padding(table, self._layout.padding_value, eager)

    def own_part(self, excerpt: Excerpt, exact: bool) -> Source:
        """A smaller array, so that it comes back in its type and with its very values."""
        whole, rows = self._layout, excerpt.rows
        excerpt.check_start(whole.frames)
        first, stop = excerpt.record_frames
        layout = whole._replace(
            frames=min(stop, whole.frames) - first, trailer=b"", fortran_order=False
        )
        if whole.arrangement == Arrangement.STACK:
            layout = layout._replace(head=array_head(whole.dtype, layout.stack_shape(len(rows))))
        else:
            head = array_head(whole.dtype, (layout.frames, len(rows)))
            layout = layout._replace(head=head, by_channel=False)

        def read(record: int, begin: int, end: int) -> np.ndarray:
            return self._read(record, first + begin, first + min(end, layout.frames))[:, rows]

        channels = excerpt.info.channels
        description = Description(
            [each.name for each in channels], [each.units for each in channels]
        )
        if whole.dtype.kind != "f":
            gains, baselines = zip(*((each.gain, each.baseline) for each in channels), strict=True)
            description = description._replace(gain=gains, baseline=baselines)
        part = ArraySource(layout, read, replace(self._options, exact=exact), description)
        part.paths, part.warnings = self.paths, self.warnings
        part.info = replace(part.info, comments=excerpt.info.comments)
        return part


def _blanked(table: np.ndarray, padding: Mask) -> np.ndarray:
    blanked = table.copy()
    blanked[padding] = np.nan
    return blanked
