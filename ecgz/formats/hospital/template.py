"""A template: the instructions that make a stretch of a file, given the rhythm samples."""

import binascii
import re
import zlib
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import DamagedError
from ecgz.core.record import Samples
from ecgz.core.wire import Reader, Writer
from ecgz.entropy import general
from ecgz.entropy.range_coder import RangeCoder
from ecgz.formats.hospital.side_tables import read_table, write_table
from ecgz.formats.hospital.spellings import (
    Base64,
    DecimalText,
    Spelling,
    load_spelling,
    store_spelling,
)

# The most that is held in memory at once of a file's bytes, or of its samples.
MAX_HELD = 1 << 27
RHYTHM_TABLE = 0
UID_BYTES = 44
_CRC16_START = 0xFFFF
_LONGEST_NOTE = 1 << 16


class Slice(NamedTuple):
    """A run: some frames of some rows of a table, in a spelling."""

    table: int  # RHYTHM_TABLE, or a side table's number from 1
    rows: tuple[int, ...]
    first: int
    frames: int
    turn: int  # how many samples of one row come before the next row's
    spelling: Spelling


class Crc32(NamedTuple):
    """In decimal, the CRC-32 of the bytes that the next base64 run holds, or the one before."""

    of_next: bool


class Crc16(NamedTuple):
    """In two bytes, the CRC-CCITT of the bytes that follow."""

    size: int


class Note(NamedTuple):
    """The lossy mark, cut or filled with spaces to a size; 0 for its own size."""

    size: int


class Uid(NamedTuple):
    """Room for a new UID, which is known only when the whole file is."""


class Edit(NamedTuple):
    """In a lossy file, the next so many instructions stand in place of the original bytes."""

    original: bytes
    instructions: int


# Plain bytes are kept as they are.
Instruction = bytes | Slice | Crc32 | Crc16 | Note | Uid | Edit


class _Kind(IntEnum):
    KEPT = 0
    SLICE = 1
    CRC32 = 2
    CRC16 = 3
    NOTE = 4
    UID = 5
    EDIT = 6


class Rendered(NamedTuple):
    data: bytes
    uid_offsets: list[int]


@cache
def dictionary() -> bytes:
    """The formats' tag names, for deflate to refer to. It is part of the format."""
    return Path(__file__).with_name("dictionary.txt").read_text("ascii").encode()


@dataclass(frozen=True)
class Template:
    instructions: list[Instruction]
    side_tables: list[Samples]

    def to_bytes(self) -> bytes:
        fields, coder = Writer().uint(len(self.side_tables)), RangeCoder()
        for table in self.side_tables:
            fields.uint(table.shape[0] - 1).uint(table.shape[1] - 1)
            write_table(coder, table)
        fields.uint(len(self.instructions))
        for instruction in self.instructions:
            _store_instruction(fields, instruction)
        # The kept bytes come first and together, near the dictionary and away from the numbers.
        kept = b"".join(
            instruction for instruction in self.instructions if isinstance(instruction, bytes)
        )
        plain = Writer().blob(kept).raw(fields.bytes()).bytes()
        return Writer().blob(general.compress(plain, dictionary())).raw(coder.finish()).bytes()

    @classmethod
    def from_bytes(cls, literals: bytes) -> Self:
        stored = Reader(literals)
        fields = Reader(general.decompress(stored.blob(), limits.MAX_BLOCK_BYTES, dictionary()))
        kept = Reader(fields.blob())
        shapes = [
            (fields.uint(limits.MAX_CHANNELS - 1) + 1, fields.uint(MAX_HELD) + 1)
            for _ in range(fields.uint(fields.remaining))
        ]
        if sum(rows * frames for rows, frames in shapes) > MAX_HELD:
            raise DamagedError(f"damaged: the side tables are past the limit of {MAX_HELD} samples")
        instructions = [
            _load_instruction(fields, kept) for _ in range(fields.uint(fields.remaining))
        ]
        fields.end()
        kept.end()
        coder = RangeCoder(stored.rest())
        side_tables = [read_table(coder, *shape) for shape in shapes]
        coder.finish()
        return cls(instructions, side_tables)

    def render(self, rhythm: list[Samples], note: str | None) -> Rendered:
        """The source's bytes if there is no note, and otherwise the lossy file's."""
        instructions = _edited(self.instructions, lossy=note is not None)
        tables = [rhythm, *map(list, self.side_tables)]
        slices = [instruction for instruction in instructions if isinstance(instruction, Slice)]
        if sum(len(each.rows) * each.frames for each in slices) > MAX_HELD:
            raise DamagedError(f"damaged: the runs are past the limit of {MAX_HELD} samples")
        data, uid_offsets, crc16_places, slices_done = bytearray(), [], [], 0
        for instruction in instructions:
            match instruction:
                case bytes():
                    data += instruction
                case Slice():
                    data += _spelling(instruction, note is not None).spell(
                        _samples(instruction, tables)
                    )
                    slices_done += 1
                case Crc32(of_next):
                    data += _crc32(slices, slices_done if of_next else slices_done - 1, tables)
                case Crc16(size):
                    crc16_places.append((len(data), size))
                    data += bytes(2)
                case Note(size):
                    data += _note_text(note or "", size)
                case Uid():
                    uid_offsets.append(len(data))
                    data += b"0" * UID_BYTES
            if len(data) > limits.MAX_BLOCK_BYTES:
                raise DamagedError(f"damaged: a chunk makes over {limits.MAX_BLOCK_BYTES} bytes")
        for offset, size in crc16_places:
            covered = data[offset + 2 : offset + 2 + size]
            data[offset : offset + 2] = crc16(bytes(covered)).to_bytes(2, "little")
        return Rendered(bytes(data), uid_offsets)


def crc16(data: bytes) -> int:
    return binascii.crc_hqx(data, _CRC16_START)


def _edited(instructions: list[Instruction], lossy: bool) -> list[Instruction]:
    """With each edit made, or undone."""
    if lossy:
        return [instruction for instruction in instructions if not isinstance(instruction, Edit)]
    result: list[Instruction] = []
    position = 0
    while position < len(instructions):
        instruction = instructions[position]
        result.append(instruction.original if isinstance(instruction, Edit) else instruction)
        position += 1 + instruction.instructions if isinstance(instruction, Edit) else 1
    return result


def _spelling(run: Slice, lossy: bool) -> Spelling:
    """An odd number's text is stale once its sample may have changed."""
    if lossy and run.table == RHYTHM_TABLE and isinstance(run.spelling, DecimalText):
        return replace(run.spelling, odd_numbers=())
    return run.spelling


def _samples(run: Slice, tables: list[list[Samples]]) -> Samples:
    """In the file's order."""
    table = tables[run.table] if run.table < len(tables) else []
    stop = run.first + run.frames
    if any(row >= len(table) or stop > len(table[row]) for row in run.rows) or (
        run.frames % run.turn
    ):
        raise DamagedError("damaged: a run lies outside its samples")
    leads = [table[row][run.first : stop].reshape(-1, run.turn) for row in run.rows]
    return np.stack(leads, axis=1).ravel()


def _crc32(slices: list[Slice], index: int, tables: list[list[Samples]]) -> bytes:
    spelling = slices[index].spelling if 0 <= index < len(slices) else None
    if not isinstance(spelling, Base64):
        raise DamagedError("damaged: a checksum has no run")
    return b"%d" % zlib.crc32(spelling.binary.spell(_samples(slices[index], tables)))


def _note_text(note: str, size: int) -> bytes:
    """In ASCII, and with no double hyphen, which an XML comment cannot hold."""
    text = re.sub("-+", "-", note.replace("µ", "u")).encode("ascii", "replace")
    return text[:size].ljust(size) if size else text


def _store_instruction(out: Writer, instruction: Instruction) -> None:
    match instruction:
        case bytes():
            out.uint(_Kind.KEPT).uint(len(instruction))
        case Slice():
            out.uint(_Kind.SLICE).uint(instruction.table).uint(len(instruction.rows) - 1)
            for row in instruction.rows:
                out.uint(row)
            out.uint(instruction.first).uint(instruction.frames - 1).uint(instruction.turn - 1)
            store_spelling(out, instruction.spelling)
        case Crc32(of_next):
            out.uint(_Kind.CRC32).uint(of_next)
        case Crc16(size):
            out.uint(_Kind.CRC16).uint(size)
        case Note(size):
            out.uint(_Kind.NOTE).uint(size)
        case Uid():
            out.uint(_Kind.UID)
        case Edit(original, count):
            out.uint(_Kind.EDIT).blob(original).uint(count)


def _load_instruction(data: Reader, kept: Reader) -> Instruction:
    match _Kind(data.uint(max(_Kind))):
        case _Kind.KEPT:
            return kept.raw(data.uint())
        case _Kind.SLICE:
            table = data.uint()
            rows = tuple(data.uint() for _ in range(data.uint(limits.MAX_CHANNELS - 1) + 1))
            first, frames, turn = data.uint(), data.uint() + 1, data.uint() + 1
            return Slice(table, rows, first, frames, turn, load_spelling(data))
        case _Kind.CRC32:
            return Crc32(bool(data.uint(1)))
        case _Kind.CRC16:
            return Crc16(data.uint(limits.MAX_BLOCK_BYTES))
        case _Kind.NOTE:
            return Note(data.uint(_LONGEST_NOTE))
        case _Kind.UID:
            return Uid()
        case _Kind.EDIT:
            return Edit(data.blob(), data.uint())
