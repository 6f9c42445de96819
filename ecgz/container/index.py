"""The index: the size and the frames of every block, from which their places follow."""

from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np

from ecgz.core import limits
from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.wire import Reader, Writer


class IndexBuilder:
    """Keeps entries as they are stored, so that a day of two-second chunks takes little memory."""

    def __init__(self) -> None:
        self._fields = Writer()
        self.count = 0
        self.frames = 0

    def add(self, size: int, frames: int) -> None:
        self._fields.uint(size).uint(frames)
        self.count += 1
        self.frames += frames

    def to_bytes(self) -> bytes:
        return Writer().uint(self.count).raw(self._fields.bytes()).bytes()


class Index:
    def __init__(self, sizes: Integers, frames: Integers) -> None:
        self.sizes = sizes  # of whole blocks, in bytes
        self.frames = frames  # 0 for an attachment

    @classmethod
    def read(cls, data: Reader) -> Self:
        """All at once, since a stack's index has an entry for each of up to a million records."""
        count = data.uint(data.remaining)
        fields = data.uints(2 * count, 2 * limits.MAX_BLOCK_BYTES)
        sizes, frames = fields[0::2], fields[1::2]
        if frames.max(initial=0) > limits.MAX_CHUNK_SAMPLES:
            raise DamagedError("damaged: an entry of the index is past its limit")
        return cls(sizes, frames)

    def extended(self, entries: list[tuple[int, int]]) -> "Index":
        sizes, frames = np.array(entries, np.int64).reshape(-1, 2).T
        return Index(np.concatenate([self.sizes, sizes]), np.concatenate([self.frames, frames]))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def offsets(self) -> Integers:
        """Of each block from the first one, and then of the end."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def starts(self) -> Integers:
        """Each block's first frame, and then the count of all frames."""
        return np.concatenate([[0], np.cumsum(self.frames)])

    def covering(self, first: int, stop: int) -> Iterable[int]:
        """The numbers of the blocks that have frames from `first` up to `stop`."""
        total = int(self.starts[-1])
        low = int(self.starts.searchsorted(min(first, total), "right")) - 1
        high = int(self.starts.searchsorted(min(stop, total), "left"))
        return (number for number in range(low, high) if self.frames[number])


NO_BLOCKS = Index(np.empty(0, np.int64), np.empty(0, np.int64))
