"""Tells whether a .ecgz file is what its source is now."""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ecgz.container.file import StoredChunk
from ecgz.core.errors import MismatchError
from ecgz.core.measures import ErrorSums
from ecgz.core.names import check_stored_name
from ecgz.core.record import MISSING, Chunk
from ecgz.core.selection import Selection
from ecgz.formats.base import ReadOptions, Source
from ecgz.pipeline.chunks import VerificationError
from ecgz.pipeline.decode import EcgzFile
from ecgz.pipeline.part import selected
from ecgz.pipeline.reencoding import RestoredSource
from ecgz.pipeline.surroundings import Surroundings, every_surrounded
from ecgz.pipeline.waveforms import stays_exact
from ecgz.pipeline.worst_errors import note_errors

# A file keeps its errors to four digits, rounded up.
_STORED_PRECISION = 2e-3


class _HashedOutputs:
    """Keeps only each file's SHA-256. A writer that must seek gets a temporary file."""

    def __init__(self) -> None:
        self._digests: dict[str, hashlib._Hash] = {}
        self._paths: dict[str, Path] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def append(self, name: str, data: bytes) -> None:
        check_stored_name(name)
        if name in self._paths:
            with self._paths[name].open("ab") as file:
                file.write(data)
        else:
            self._digests.setdefault(name, hashlib.sha256()).update(data)

    def path(self, name: str) -> Path:
        check_stored_name(name)
        if name in self._digests:
            raise _MustSeekError(name)
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="ecgz-")
        path = self._paths.setdefault(name, Path(self._folder.name, str(len(self._paths))))
        path.touch(0o600)
        return path

    def digests(self) -> dict[str, str]:
        for name, path in self._paths.items():
            with path.open("rb") as file:
                self._digests[name] = hashlib.file_digest(file, "sha256")
        return {name: digest.hexdigest() for name, digest in self._digests.items()}

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()


class _MustSeekError(Exception):
    """A writer wants to go back in a file of which only the hash was kept."""


def restored_digests(ecgz_file: EcgzFile, with_own_files: bool) -> dict[str, str]:
    """The SHA-256 of each attached file, and of each other file that `decode` would restore."""
    sought: list[str] = []
    while True:
        outputs = _HashedOutputs()
        try:
            for name in sought:
                outputs.path(name)
            if with_own_files:
                ecgz_file.restore(outputs, outputs)
            else:
                ecgz_file.write_attachments(outputs)
            return outputs.digests()
        except _MustSeekError as error:
            sought.append(str(error))
        finally:
            outputs.close()


class _OtherChunksError(MismatchError):
    """The source is cut into other chunks than the file has."""


def check_samples(
    ecgz_file: EcgzFile,
    read: Callable[[ReadOptions], Source],
    reading: ReadOptions,
    selection: Selection,
) -> None:
    """Reads the source as the encoder did, and makes the encoder's own checks again.

    All but the samples must be the same, and those must keep the file's targets and guarantees.
    """
    header, frames = ecgz_file.header, ecgz_file.end.index.frames
    exact = header.exact and selection.is_whole
    is_kept = (lambda *_: True) if header.exact else partial(stays_exact, header.targets)
    units = {channel.units for channel in ecgz_file.info.channels}
    reading = replace(reading, exact=exact, stays_exact=is_kept, cautious=False)
    if len(units) == 1:
        reading = replace(reading, units=reading.units or units.pop() or None)
    if ecgz_file.restorer and selection.is_whole:
        reading = ecgz_file.restorer.reading_for(reading)

    def check(chunk_seconds: float | None) -> None:
        as_read = read(replace(reading, chunk_seconds=chunk_seconds))
        if as_read.left_out and selection.is_whole:
            raise MismatchError(f"it lacks {as_read.left_out[0]}")
        source = RestoredSource(as_read, ecgz_file)
        source.paths = as_read.paths
        _check_source(ecgz_file, selected(source, selection, header.exact))

    # A file does not say what chunk length was asked for, but it is one of these two.
    try:
        check(ecgz_file.coder.codec.chunk_seconds)
    except _OtherChunksError:
        check(max(int(frames.max(initial=0)), 1) / ecgz_file.info.fs)


def _check_source(ecgz_file: EcgzFile, source: Source) -> None:
    header, info = ecgz_file.header, ecgz_file.info
    if (source.info.fs, source.info.channels) != (info.fs, info.channels):
        raise MismatchError("its rate or its channels are not the source's")
    if (source.layout, source.info.start_time) != (header.layout, info.start_time):
        raise MismatchError("its header is not the source's")
    stored = (item for item in ecgz_file.container.items() if isinstance(item, StoredChunk))
    chunks = every_surrounded(source, header.targets, header.exact)
    reached: dict[str, float] = {}
    errors = none = [ErrorSums()] * len(info.channels)
    for placed, item in zip_longest(chunks, stored):
        if placed is None or item is None or placed[0].frames != item.frames:
            raise _OtherChunksError("its length is not the source's")
        if found := _check_chunk(ecgz_file, placed[0], placed[1], ecgz_file.coder.decode(item)):
            errors = [a + b for a, b in zip(errors, found, strict=True)]
        if ecgz_file.record_frames and (item.start + item.frames) % ecgz_file.record_frames == 0:
            note_errors(reached, info, errors)
            errors = none
    note_errors(reached, info, errors)
    # A method that has no target keeps no bound, but the file knows how far it was from its source.
    for name, before in ecgz_file.end.reached.items():
        if abs((now := reached.get(name, 0.0)) - before) > _STORED_PRECISION * before:
            raise MismatchError(
                f"its {name} against this source is {now:.4g}, and was {before:.4g}"
            )


def _with_padding_of(decoded: Chunk, original: Chunk, ecgz_file: EcgzFile) -> Chunk:
    """Release 1.1 stored the zeros of a stack of integers as gaps, and listed them in literals."""
    if not ecgz_file.record_frames or not decoded.literals or original.literals:
        return original
    pairs = list(zip(original.samples, decoded.samples, strict=True))
    samples = [np.where((own == 0) & (other == MISSING), MISSING, own) for own, other in pairs]
    return replace(original, samples=samples, literals=decoded.literals)


def _check_chunk(
    ecgz_file: EcgzFile, original: Chunk, around: Surroundings, decoded: Chunk
) -> list[ErrorSums]:
    if not (ecgz_file.header.exact or ecgz_file.header.targets.has_every_guarantee):
        original = _with_padding_of(decoded, original, ecgz_file)
    if original.channels != decoded.channels:
        raise MismatchError("its channels are not the source's")
    if not ecgz_file.header.exact and original.literals != decoded.literals:
        raise MismatchError("what it holds beside the samples is not the source's")
    original.kept_exact = frozenset(ecgz_file.end.kept_exact)
    for row in original.kept_exact:
        if not np.array_equal(original.samples[row], decoded.samples[row]):
            raise MismatchError(f"channel {original.channels[row].name!r} is not the source's")
    try:
        return ecgz_file.coder.check(original, decoded, around)
    except VerificationError as error:
        raise MismatchError(error.what) from None
