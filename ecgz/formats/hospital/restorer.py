"""Writes a hospital's file again, from templates and samples."""

import hashlib
import re
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from ecgz.core.context import Context
from ecgz.core.errors import DamagedError
from ecgz.core.record import Chunk, Piece, RecordInfo, Samples
from ecgz.core.wire import Reader, Writer
from ecgz.formats.base import Outputs, Restorer
from ecgz.formats.hospital.template import MAX_HELD, Template
from ecgz.formats.wide_text import WIDE_ENCODINGS, widen

_GATHERED, _NEW_UID, _NEW_WIDE_UID = 1, 2, 4
_DIGEST_BYTES = 8
# The bits that make 128 others a UUID of version 8, which is for a maker's own scheme. The top bit
# is set too, so that it always has 39 digits.
_UUID_FIELDS = 0xF << 76 | 0x3 << 62
_UUID_MARKS = 1 << 127 | 0x8 << 76 | 0x2 << 62
# How annotations start among a file's kept bytes: as an XML element of one of the formats, or as
# DICOM's Waveform Annotation Sequence with an item, in either byte order.
_ANNOTATIONS = (
    rb"(?s)<(?:\w+:)?(?:annotation|DiagnosisStatement|DiagnosisText|QRSTimesTypes|EventList"
    rb"|\w*Measurements)[\s/>]"
    rb"|\x40\0\x20\xb0.{4,8}\xfe\xff\0\xe0|\0\x40\xb0\x20.{8}\xff\xfe\xe0\0"
)


class HospitalLayout(NamedTuple):
    name: str
    codec: str  # what the templates' UTF-8 is turned into; empty to leave their bytes
    # Whether the first chunk's template needs every chunk's samples, as where each lead's samples
    # all come before the next lead's.
    gathered: bool
    new_uid: bool  # whether a lossy file gets one
    digest: bytes = b""  # of the whole file, if it is gathered and exact

    def to_bytes(self) -> bytes:
        flags = _GATHERED if self.gathered else 0
        if self.new_uid:
            flags |= _NEW_WIDE_UID if self.codec else _NEW_UID
        out = Writer().text(self.name).uint(WIDE_ENCODINGS.index(self.codec))
        return out.uint(flags).blob(self.digest).bytes()

    @classmethod
    def from_bytes(cls, layout: bytes) -> Self:
        data = Reader(layout)
        name, codec = data.text(), WIDE_ENCODINGS[data.uint(len(WIDE_ENCODINGS) - 1)]
        flags, digest = data.uint(_GATHERED | _NEW_WIDE_UID), data.blob()
        data.end()
        return cls(name, codec, bool(flags & _GATHERED), flags >= _NEW_UID, digest)


def file_digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]


def pieces_of(layout: HospitalLayout, chunk: Chunk) -> list[Piece]:
    if layout.gathered:
        # No stretch of the file follows from this chunk alone, so its hash covers what it holds.
        samples = b"".join(each.astype("<i4").tobytes() for each in chunk.samples)
        return [Piece(layout.name, chunk.literals + samples)]
    rendered = Template.from_bytes(chunk.literals).render(chunk.samples, None)
    return [Piece(layout.name, widen(rendered.data, layout.codec))]


class HospitalRestorer(Restorer):
    def __init__(self, info: RecordInfo, layout: bytes) -> None:
        self.info, self._layout = info, HospitalLayout.from_bytes(layout)
        self.file_names = [self._layout.name]

    def rebuild(self, chunk: Chunk) -> list[Piece]:
        return pieces_of(self._layout, chunk)

    def read_context(self, chunks: Iterable[Chunk]) -> Context:
        """Annotations are in the first template, since they come before samples that stream."""
        literals = next((chunk.literals for chunk in chunks), b"")
        instructions = Template.from_bytes(literals).instructions if literals else []
        kept = b"".join(each for each in instructions if isinstance(each, bytes))
        return Context(has_unread_annotations=bool(re.search(_ANNOTATIONS, kept)))

    def restore(self, chunks: Iterable[Chunk], outputs: Outputs, note: str | None) -> None:
        layout = self._layout
        if note is not None:
            _write_lossy(layout, [_gather(chunks)] if layout.gathered else chunks, outputs, note)
        elif layout.gathered:
            (piece,) = pieces_of(layout._replace(gathered=False), _gather(chunks))
            if file_digest(piece.data) != layout.digest:
                raise DamagedError("damaged: what was decoded does not match its hash")
            outputs.append(*piece)
        else:
            super().restore(chunks, outputs, note)


def _gather(chunks: Iterable[Chunk]) -> Chunk:
    """As one chunk."""
    literals, held = b"", 0
    tables: list[list[Samples]] = []
    for chunk in chunks:
        literals = literals or chunk.literals
        tables.append(chunk.samples)
        held += sum(map(len, chunk.samples))
        if held > MAX_HELD:
            raise DamagedError(f"damaged: the record is past the limit of {MAX_HELD} samples")
    samples = [np.concatenate(row) for row in zip(*tables, strict=True)]
    return Chunk(0, len(samples[0]) if samples else 0, (), samples, literals)


def _write_lossy(
    layout: HospitalLayout, chunks: Iterable[Chunk], outputs: Outputs, note: str
) -> None:
    # The UID comes before the samples but depends on them all, so it is filled in afterwards.
    path = outputs.path(layout.name) if layout.new_uid else None
    digest, uid_offsets, size = hashlib.sha256(), [], 0
    for chunk in chunks:
        rendered = Template.from_bytes(chunk.literals).render(chunk.samples, note)
        data = widen(rendered.data, layout.codec)
        outputs.append(layout.name, data)
        if path is not None:
            # The literals hold the old UID, so two objects with the same samples stay distinct.
            digest.update(chunk.literals + data)
            before = (widen(rendered.data[:at], layout.codec) for at in rendered.uid_offsets)
            uid_offsets += [size + len(each) for each in before]
            size += len(data)
    if path is not None:
        number = int.from_bytes(digest.digest()[:16], "big") & ~_UUID_FIELDS | _UUID_MARKS
        with path.open("r+b") as file:
            for offset in uid_offsets:
                file.seek(offset)
                file.write(widen(b"2.25.%d" % number, layout.codec))
