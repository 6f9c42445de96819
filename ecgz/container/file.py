"""Writes and reads a whole .ecgz file, each in one pass."""

import copy
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import BinaryIO, NamedTuple, Self

from ecgz.container import blocks
from ecgz.container.blocks import Block, BlockKind
from ecgz.container.header import Header
from ecgz.container.index import NO_BLOCKS, Index, IndexBuilder
from ecgz.core import limits
from ecgz.core.errors import CutShortError, DamagedError
from ecgz.core.ranges import will_read
from ecgz.core.wire import Reader, Writer

# The end block closes with its own length in one byte, or with this after four bytes of it.
_LONG_END = 255
_LONG_LENGTH_BYTES = 5
# The end block's bit for each measure that it can hold, and for a list of channels.
_REACHED_BITS = {
    "prdn": 1,
    "prd": 2,
    "prd_raw": 4,
    "rms_error": 8,
    "max_error": 16,
    "rms_error_uv": 64,
    "max_error_uv": 128,
}
_HAS_KEPT_EXACT = 32
# What a file reached is stored to four digits, and rounded up so that it never flatters.
_REACHED_DIGITS = Context(prec=4, rounding=ROUND_CEILING)


def as_stored(reached: float) -> float:
    return float(_REACHED_DIGITS.create_decimal(f"{reached:.12g}"))


class StoredChunk(NamedTuple):
    start: int
    frames: int
    content: bytes


class StoredAttachment(NamedTuple):
    """The next piece of an attached file."""

    name: str
    offset: int
    last: bool
    content: bytes


Stored = StoredChunk | StoredAttachment


@dataclass(frozen=True)
class End:
    index: Index
    reached: dict[str, float]  # each measure on the worst channel, rounded up
    kept_exact: tuple[int, ...] = ()  # the channels of a lossy file that were no waveform
    finished: bool = True  # False for what a live file has so far, in place of its end block

    @property
    def frames(self) -> int:
        return int(self.index.starts[-1])

    @staticmethod
    def pack(index: IndexBuilder, reached: dict[str, float], kept_exact: tuple[int, ...]) -> bytes:
        out = Writer().raw(index.to_bytes())
        present = sum(bit for name, bit in _REACHED_BITS.items() if name in reached)
        out.uint(present | _HAS_KEPT_EXACT if kept_exact else present)
        for name in _REACHED_BITS:
            if name in reached:
                out.number(as_stored(reached[name]))
        if kept_exact:
            out.uint(len(kept_exact))
            for row in kept_exact:
                out.uint(row)
        size = len(out.bytes())
        return (out if size < _LONG_END else out.u32(size)).bytes() + bytes([min(size, _LONG_END)])

    @classmethod
    def from_bytes(cls, body: bytes) -> Self:
        data = Reader(body)
        index = Index.read(data)
        present = data.uint(sum(_REACHED_BITS.values()) | _HAS_KEPT_EXACT)
        reached = {name: data.number() for name, bit in _REACHED_BITS.items() if present & bit}
        count = data.uint(limits.MAX_CHANNELS) if present & _HAS_KEPT_EXACT else 0
        return cls(index, reached, tuple(data.uint(limits.MAX_CHANNELS) for _ in range(count)))


class ContainerWriter:
    def __init__(self, write: Callable[[bytes], object], header: Header) -> None:
        self._write = write
        self._index = IndexBuilder()
        framed = blocks.frame(BlockKind.HEADER, header.to_bytes(), 0)
        self._seed = Reader(framed[-blocks.CHECKSUM_BYTES :]).u32()
        self.size = 0
        self._emit(blocks.MAGIC + bytes([blocks.VERSION]) + framed)

    def _emit(self, data: bytes) -> None:
        self._write(data)
        self.size += len(data)

    def add(self, item: Stored) -> None:
        out = Writer().uint(self._index.count)
        if isinstance(item, StoredChunk):
            kind, frames = BlockKind.CHUNK, item.frames
            out.uint(item.start).uint(item.frames)
        else:
            kind, frames = BlockKind.ATTACHMENT, 0
            out.text(item.name).uint(item.offset).uint(item.last)
        framed = blocks.frame(kind, out.raw(item.content).bytes(), self._seed)
        self._index.add(len(framed), frames)
        self._emit(framed)

    def finish(self, reached: dict[str, float], kept_exact: tuple[int, ...] = ()) -> None:
        body = End.pack(self._index, reached, kept_exact)
        self._emit(blocks.frame(BlockKind.END, body, self._seed))


class ContainerReader:
    """Only `items` works on a stream that cannot seek."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        blocks.read_signature(file)
        block = blocks.read_block(file, 0)
        if block.kind != BlockKind.HEADER:
            raise DamagedError("damaged: the header is missing")
        self.header = Header.from_bytes(block.body)
        self._seed = block.checksum
        self._first_offset = len(blocks.MAGIC) + 1 + block.size

    def items(self) -> Iterator[Stored]:
        """Everything in order, checked against the index at the end."""
        if self._file.seekable():
            self._file.seek(self._first_offset)
        index = IndexBuilder()
        while (block := blocks.read_block(self._file, self._seed)).kind != BlockKind.END:
            item = self._expect(block, index.count, index.frames)
            index.add(block.size, _frames_of(item))
            yield item
        End.from_bytes(block.body)
        if not block.body.startswith(index.to_bytes()):
            raise DamagedError("damaged: the index does not match the chunks")
        if self._file.read(1):
            raise DamagedError("damaged: bytes follow the end of the record")

    def end(self) -> End:
        """Read from the file's end."""
        total = self._file.seek(0, io.SEEK_END)
        self._file.seek(max(total - blocks.CHECKSUM_BYTES - _LONG_LENGTH_BYTES, 0))
        tail = self._file.read(_LONG_LENGTH_BYTES)
        is_short = tail[-1] < _LONG_END
        body_size = tail[-1] + 1 if is_short else Reader(tail).u32() + _LONG_LENGTH_BYTES
        offset = total - blocks.framed_size(body_size)
        try:
            self._file.seek(max(offset, 0))
            block = blocks.read_block(self._file, self._seed)
            end = End.from_bytes(block.body)
        except DamagedError:
            raise DamagedError("the file is cut short, or its index is damaged") from None
        if block.kind != BlockKind.END or self._first_offset + end.index.offsets[-1] != offset:
            raise DamagedError("damaged: the index does not match the file")
        return end

    def so_far(self, known: End | None = None) -> End:
        """The end or, in a live file that has none yet, its whole blocks, from the `known` on."""
        try:
            return self.end()
        except DamagedError:
            if not self.header.extras.live:
                raise
        index = known.index if known else NO_BLOCKS
        self._file.seek(self._first_offset + int(index.offsets[-1]))
        entries: list[tuple[int, int]] = []
        start = int(index.starts[-1])
        with suppress(CutShortError):
            while (block := blocks.read_block(self._file, self._seed)).kind != BlockKind.END:
                frames = _frames_of(self._expect(block, len(index) + len(entries), start))
                entries.append((block.size, frames))
                start += frames
        return End(index.extended(entries), {}, finished=False)

    def reopened(self, file: BinaryIO) -> Self:
        """For the same file, opened again, without reading its header a second time."""
        reader = copy.copy(self)
        reader._file = file
        return reader

    def checksums(self, end: End, numbers: Iterable[int]) -> bytes:
        """The header's and those of some blocks, which tell one file from another."""
        found = Writer().u32(self._seed)
        for number in numbers:
            self._seek(end, number + 1, -blocks.CHECKSUM_BYTES)
            found.raw(self._file.read(blocks.CHECKSUM_BYTES))
        return found.bytes()

    def frameless(self, end: End) -> Iterator[Stored]:
        """Only the attachments, and the chunks of no frames."""
        for number in (end.index.frames == 0).nonzero()[0].tolist():
            self._seek(end, number)
            yield self._item(blocks.read_block(self._file, self._seed))[1]

    def span(self, end: End, first: int, stop: int) -> Iterator[StoredChunk]:
        """Only the chunks that have frames from `first` up to `stop`."""
        numbers = list(end.index.covering(first, stop))
        for number in numbers[:1]:
            offsets = self._first_offset + end.index.offsets[[number, numbers[-1] + 1]]
            will_read(self._file, *offsets.tolist())
        for number in numbers:
            self._seek(end, number)
            block = blocks.read_block(self._file, self._seed)
            item = self._expect(block, number, int(end.index.starts[number]))
            if not isinstance(item, StoredChunk) or item.frames != end.index.frames[number]:
                raise DamagedError("damaged: the index does not match the chunks")
            yield item

    def _seek(self, end: End, number: int, shift: int = 0) -> None:
        self._file.seek(self._first_offset + int(end.index.offsets[number]) + shift)

    def survivors(self) -> Iterator[Stored | End]:
        """Whatever is intact, with or without the index."""
        self._file.seek(self._first_offset)
        for block in blocks.search_blocks(self._file, self._seed):
            try:
                yield (
                    End.from_bytes(block.body)
                    if block.kind == BlockKind.END
                    else self._item(block)[1]
                )
            except DamagedError:
                continue

    def _expect(self, block: Block, number: int, start: int) -> Stored:
        found, item = self._item(block)
        if found != number or (isinstance(item, StoredChunk) and item.start != start):
            raise DamagedError("damaged: a chunk is missing or out of order")
        return item

    def _item(self, block: Block) -> tuple[int, Stored]:
        data = Reader(block.body)
        number = data.uint()
        if block.kind == BlockKind.ATTACHMENT:
            return number, StoredAttachment(data.text(), data.uint(), data.uint(1) > 0, data.rest())
        if block.kind != BlockKind.CHUNK:
            raise DamagedError("damaged: a block is out of place")
        most = limits.MAX_CHUNK_SAMPLES // max(self.header.info.frame_samples, 1)
        return number, StoredChunk(data.uint(limits.MAX_FRAMES), data.uint(most), data.rest())


def _frames_of(item: Stored) -> int:
    return item.frames if isinstance(item, StoredChunk) else 0
