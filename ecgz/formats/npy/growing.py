"""Blocks of samples, of any length, as the chunks of an array whose length is not yet known."""

from collections.abc import Iterator

import numpy as np

from ecgz.core.errors import InputError
from ecgz.core.record import Chunk
from ecgz.formats.base import ReadOptions
from ecgz.formats.frames import FrameQueue
from ecgz.formats.npy.channels import Description
from ecgz.formats.npy.columns import check_values
from ecgz.formats.npy.layout import Arrangement, ArrayLayout
from ecgz.formats.npy.source import IN_MEMORY_NAME, WIDEST, ArraySource, check_array


class GrowingArray:
    """The first block settles the type and the channels, and the first chunk a float's step."""

    def __init__(self, first: np.ndarray, options: ReadOptions, description: Description) -> None:
        names = description.name_list() or []
        self._count = first.shape[1] if first.ndim == 2 else max(len(names), 1)
        check_array(first.dtype, (0, self._count))
        if self._count > max(WIDEST, len(names)) and self._count > len(first):
            raise InputError(f"the block has {self._count} channels; give it as frames by channels")
        self._options, self._description = options, description
        self._layout = ArrayLayout(
            IN_MEMORY_NAME, b"", b"", first.dtype, 0, False, Arrangement.GROWING
        )
        self._layout = self._layout._replace(is_flat=first.ndim < 2 and self._count == 1)
        # Described once with no samples, so that wrong names or gains are refused at once.
        self.source = self._described_by(np.empty((0, self._count), first.dtype))
        self._waiting, self._start = FrameQueue(), 0
        self._waiting.add(np.empty((0, self._count), first.dtype))

    def _described_by(self, table: np.ndarray) -> ArraySource:
        def read(record: int, first: int, stop: int) -> np.ndarray:
            return table[first:stop]

        return ArraySource(self._layout, read, self._options, self._description)

    def checked(self, block: np.ndarray) -> np.ndarray:
        """As (frames, channels) of the array's type. A bad block is refused whole."""
        is_one_frame = block.ndim == 1 and len(block) == self._count
        if block.ndim < 2 and (self._count == 1 or is_one_frame or not block.size):
            block = block.reshape(-1, self._count)
        if block.ndim != 2 or block.shape[1] != self._count:
            raise InputError(f"a block of {block.shape} is not frames by {self._count} channels")
        check_array(block.dtype, block.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            table = block.astype(self._layout.dtype, copy=False)
        if table is not block and not np.array_equal(table, block, equal_nan=True):
            raise InputError(
                f"this block of {block.dtype} does not fit the first block's {self._layout.dtype}"
            )
        check_values(table, "the block", self._options.exact)
        return table

    def add(self, table: np.ndarray) -> Iterator[Chunk]:
        """The chunks that a checked block fills."""
        length = self.source.chunk_frames
        for first in range(0, len(table), length):
            self._waiting.add(table[first : first + length].copy())  # the caller may fill it anew
            if len(self._waiting) >= length:
                yield self._take_chunk()

    def rest(self) -> Iterator[Chunk]:
        if len(self._waiting) or not self._start:
            yield self._take_chunk()

    def _take_chunk(self) -> Chunk:
        table, start = self._waiting.take(self.source.chunk_frames), self._start
        self._start += len(table)
        if not start:
            self.source = self._described_by(table)
        return self.source.chunk_of(table, start)
