"""Writes a WFDB record's own files again."""

import os
from collections.abc import Iterable
from pathlib import PurePosixPath

import numpy as np

from ecgz.core.context import Context
from ecgz.core.errors import DamagedError
from ecgz.core.record import MISSING, Chunk, Piece, RecordInfo, Samples
from ecgz.formats.base import Outputs, Restorer
from ecgz.formats.byte_diff import apply_diff
from ecgz.formats.packing import FLAC_SUBTYPES, pack_frames
from ecgz.formats.wfdb.flac import convert_to_flac
from ecgz.formats.wfdb.layout import (
    CHECKSUM,
    CHECKSUM_MODULUS,
    FIRST_VALUE,
    LENGTH,
    SIGNAL,
    STEM,
    SignalFile,
    StoredHeader,
    expected_bytes,
    read_layout,
    stored_values,
)
from ecgz.formats.wfdb.literals import Literals, pieces_of


class WfdbRestorer(Restorer):
    def __init__(self, info: RecordInfo, layout: bytes) -> None:
        self.info, self.headers = info, read_layout(info, layout)
        self.file_names = [
            name
            for header in self.headers
            for name in (header.name, *(f.name for f in header.files))
        ]

    def rebuild(self, chunk: Chunk) -> list[Piece]:
        literals = Literals.from_bytes(chunk.literals, self.headers)
        files = [] if literals.place is None else self.headers[literals.place].files
        frame_bytes = [
            apply_diff(expected_bytes(file, chunk.samples, chunk.frames), kept.diff)
            if chunk.frames
            else b""
            for file, kept in zip(files, literals.kept, strict=True)
        ]
        return pieces_of(self.headers, literals, frame_bytes)

    def restore(self, chunks: Iterable[Chunk], outputs: Outputs, note: str | None) -> None:
        for name in self.file_names:
            outputs.append(name, b"")
        if note is None:
            for chunk in chunks:
                for piece in chunk.pieces:
                    outputs.append(*piece)
        else:
            _restore_lossy(self.headers, chunks, outputs, note)
        for file in (file for header in self.headers for file in header.files):
            if file.sample_format in FLAC_SUBTYPES:
                widths = [self.info.channels[row].samples_per_frame for row in file.rows]
                convert_to_flac(outputs.path(file.name), file.sample_format, widths)

    def read_context(self, chunks: Iterable[Chunk]) -> Context:
        from ecgz.formats.wfdb.context import read_context

        return read_context(self.info, self.headers)


class SignalWriter:
    """Packs one file's signals in order, and keeps what its header must say of them."""

    def __init__(self, file: SignalFile) -> None:
        self._file = file
        self._delayed: dict[int, Samples] = {}  # what skewed signals hold back, by their places
        self._has_begun = False
        self.first_values = [0] * len(file.rows)
        self._sums = np.zeros(len(file.rows), np.int64)

    @property
    def checksums(self) -> list[int]:
        half = CHECKSUM_MODULUS // 2
        return [(total + half) % CHECKSUM_MODULUS - half for total in self._sums.tolist()]

    def pack(self, signals: list[Samples], frames: int, with_tail: bool = False) -> bytes:
        """`with_tail` ends the file with the frames that hold skewed signals' last samples."""
        tail = max(self._file.skews) if with_tail else 0
        if any(self._file.skews):
            signals = [self._skewed(n, each, frames, tail) for n, each in enumerate(signals)]
        stored = stored_values(self._file, signals, frames + tail)
        # A checksum covers only the stated length.
        if isinstance(stored, np.ndarray):
            self._sums += stored[:, :frames].sum(axis=1, dtype=np.int32)
        else:
            stated = (each[: len(each) // (frames + tail) * frames] for each in stored)
            self._sums += [each.sum(dtype=np.int32) for each in stated]
        if not self._has_begun:
            self.first_values, self._has_begun = [each.item(0) for each in stored], True
        return pack_frames(self._file.sample_format, stored, frames + tail)

    def _skewed(self, place: int, signal: Samples, frames: int, tail: int) -> Samples:
        """As the file holds it: late by its skew, and longer by `tail` frames."""
        width = len(signal) // frames
        if place not in self._delayed:
            self._delayed[place] = np.full(self._file.skews[place] * width, MISSING, np.int32)
        padding = np.full(tail * width, MISSING, np.int32)
        joined = np.concatenate([self._delayed[place], signal, padding])
        signal, self._delayed[place] = np.split(joined, [len(signal) + len(padding)])
        return signal


def _restore_lossy(
    headers: list[StoredHeader], chunks: Iterable[Chunk], outputs: Outputs, note: str
) -> None:
    writers = [[SignalWriter(file) for file in header.files] for header in headers]
    frames = 0
    for chunk in chunks:
        frames = chunk.start + chunk.frames
        literals = Literals.from_bytes(chunk.literals, headers)
        if literals.place is None:
            continue
        files = zip(
            headers[literals.place].files, writers[literals.place], literals.kept, strict=True
        )
        for file, writer, kept in files:
            signals = [chunk.samples[row] for row in file.rows]
            data = writer.pack(signals, chunk.frames, literals.skewed_tail) if chunk.frames else b""
            outputs.append(file.name, kept.before + data)
    for header, own_writers in zip(headers, writers, strict=True):
        outputs.append(header.name, _fill_in(header, own_writers, frames, note))


def _fill_in(header: StoredHeader, writers: list[SignalWriter], frames: int, note: str) -> bytes:
    """A header from its template, with the note as its last comment."""
    firsts = [value for writer in writers for value in writer.first_values]
    sums = [value for writer in writers for value in writer.checksums]
    stem = os.fsencode(PurePosixPath(header.name).stem)
    signals = iter(zip(firsts, sums, strict=True))
    length, lines = b"%d" % frames, []
    for line in header.text.splitlines(True):
        if SIGNAL in line:
            if (values := next(signals, None)) is None:
                raise DamagedError("damaged: a header has more signals than its files")
            line = line.replace(FIRST_VALUE, b"%d" % values[0]).replace(CHECKSUM, b"%d" % values[1])
        lines.append(line.replace(SIGNAL, b"").replace(LENGTH, length).replace(STEM, stem, 1))
    text = b"".join(lines).rstrip(b"\0\x1a")
    ending = next((each for each in (b"\r\n", b"\r") if each in text), b"\n")
    if not text.endswith((b"\n", b"\r")):
        text += ending
    return text + b"# " + note.encode() + ending
