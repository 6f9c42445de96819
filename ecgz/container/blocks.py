"""The framing of a .ecgz file: a signature, then blocks that each carry a checksum."""

import io
import re
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from ecgz.core import limits
from ecgz.core.errors import CutShortError, DamagedError, InputError, NewerFormatError
from ecgz.core.wire import MAX_VARINT_BYTES, Reader, Writer

MAGIC = b"\x89ECZ"
VERSION = 1
# Starts every block, so that a search can find the next one after damage.
MARKER = 0xEC
CHECKSUM_BYTES = 4
_SEARCH_BYTES = 1 << 20
# A search checksums at most this many times the file, however many false markers it has.
_SEARCH_EFFORT = 64


class BlockKind(IntEnum):
    HEADER = ord("H")
    CHUNK = ord("C")
    ATTACHMENT = ord("A")
    END = ord("E")


_KINDS = {kind.value: kind for kind in BlockKind}


class Block(NamedTuple):
    kind: BlockKind
    body: bytes
    size: int  # framing included
    checksum: int


def frame(kind: BlockKind, body: bytes, seed: int) -> bytes:
    """Blocks after the header are seeded with its checksum, which ties them to it."""
    if len(body) > limits.MAX_BLOCK_BYTES:
        raise InputError(f"a chunk is past the limit of {limits.MAX_BLOCK_BYTES} bytes")
    head = Writer().raw(bytes([MARKER, kind])).uint(len(body)).bytes()
    return head + body + Writer().u32(zlib.crc32(body, zlib.crc32(head, seed))).bytes()


def framed_size(body_size: int) -> int:
    """The marker and the kind, the body with its length, and the checksum."""
    return 2 + len(Writer().uint(body_size).bytes()) + body_size + CHECKSUM_BYTES


def starts_like_ours(file: BinaryIO) -> bool:
    """Whether it could be a file of this version, or what is left of one."""
    signature = MAGIC + bytes([VERSION])
    return signature.startswith(file.read(len(signature)))


def read_signature(file: BinaryIO) -> None:
    signature = file.read(len(MAGIC) + 1)
    if len(signature) <= len(MAGIC) and MAGIC.startswith(signature):
        raise DamagedError("the file is cut short" if signature else "the file is empty")
    if not signature.startswith(MAGIC):
        raise DamagedError("not a .ecgz file")
    if signature[-1] > VERSION:
        raise NewerFormatError(
            f"format version {signature[-1]} is newer than this ecgz reads; upgrade ecgz"
        )
    if signature[-1] != VERSION:
        raise DamagedError("damaged: there is no format version 0")


def read_block(file: BinaryIO, seed: int) -> Block:
    head = _exactly(file, 3)
    if head[0] != MARKER or head[1] not in _KINDS:
        raise DamagedError("damaged: a block does not start where it should")
    while head[-1] & 0x80 and len(head) < 2 + MAX_VARINT_BYTES:
        head += _exactly(file, 1)
    body = _exactly(file, Reader(head[2:]).uint(limits.MAX_BLOCK_BYTES))
    checksum = Reader(_exactly(file, CHECKSUM_BYTES)).u32()
    if checksum != zlib.crc32(body, zlib.crc32(head, seed)):
        raise DamagedError("damaged: a checksum does not match")
    return Block(_KINDS[head[1]], body, len(head) + len(body) + CHECKSUM_BYTES, checksum)


def _exactly(file: BinaryIO, size: int) -> bytes:
    """Reads a little at a time, so that a false length allocates nothing."""
    parts = []
    while size > 0:
        parts.append(file.read(min(size, 4 * _SEARCH_BYTES)))
        if not parts[-1]:
            raise CutShortError("the file is cut short")
        size -= len(parts[-1])
    return b"".join(parts)


def search_blocks(file: BinaryIO, seed: int) -> Iterator[Block]:
    """Every intact block from here on."""
    start = re.compile(b"%c[%s]" % (MARKER, bytes(BlockKind)))
    position = file.tell()
    effort = _SEARCH_EFFORT * max(file.seek(0, io.SEEK_END), _SEARCH_BYTES)
    while effort > 0:
        file.seek(position)
        window = file.read(_SEARCH_BYTES)
        if len(window) < 2:
            return
        for match in start.finditer(window):
            file.seek(position + match.start())
            try:
                block = read_block(file, seed)
            except DamagedError:
                effort -= file.tell() - position - match.start()
                if effort <= 0:
                    return
                continue
            position = file.tell()
            yield block
            break
        else:
            position += len(window) - 1
