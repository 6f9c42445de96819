"""A .ecgz file as the source of another, such as a small working copy of an archive."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from ecgz.core.context import Context
from ecgz.core.errors import NotAWaveformError
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import Channel, Chunk, RecordInfo
from ecgz.core.selection import Selection
from ecgz.formats import OPAQUE, TABLE
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.frames import deinterleave, in_lengths, interleave
from ecgz.formats.generations import marked_if_repeated
from ecgz.formats.scratch import ScratchOutputs
from ecgz.pipeline.decode import EcgzFile


@contextmanager
def source_in(ecgz_file: EcgzFile, path: Path, reading: ReadOptions) -> Iterator[Source]:
    """Only a source's own reader knows how to describe its files for lossy coding. So they are
    restored, in a folder that only the user can read, and read again.
    """
    with tempfile.TemporaryDirectory() as folder:
        scratch = ScratchOutputs(Path(folder))
        if ecgz_file.restorer:
            ecgz_file.restore(scratch, scratch)
            source = _read_again(ecgz_file, Path(folder, ecgz_file.file_names()[0]), reading)
        else:
            ecgz_file.write_attachments(scratch)
            source = StoredSource(ecgz_file, reading)
        source.start, source.file_times = (
            ecgz_file.header.extras.start,
            ecgz_file.header.extras.times,
        )
        source.paths = [path]
        source.attachments = [Path(folder, name) for name in ecgz_file.attachment_names()]
        yield source


def open_as_stored(ecgz_file: EcgzFile, main: Path, options: ReadOptions) -> Source:
    """A file of the .ecgz file's own source format, with the reader that it was read with."""
    extras = ecgz_file.header.extras
    if ecgz_file.format is TABLE and (extras.live or extras.live_rows):
        from ecgz.formats.csv.live import LiveSource

        return LiveSource(main, options)
    return ecgz_file.format.open(main, options)


def _read_again(ecgz_file: EcgzFile, main: Path, reading: ReadOptions) -> Source:
    assert ecgz_file.restorer is not None
    try:
        restored = open_as_stored(ecgz_file, main, ecgz_file.restorer.reading_for(reading))
    except NotAWaveformError as error:
        # An earlier ecgz took it for a table.
        source = OPAQUE.open(main, reading)
        source.warnings.append(f"kept exactly, as plain bytes: {error}")
        return source
    return RestoredSource(restored, ecgz_file)


def _with_comments(info: RecordInfo, ecgz_file: EcgzFile) -> RecordInfo:
    """Not every format has room for the lossy mark, and a later generation must not lose it."""
    # Without a layout, `info` is the .ecgz file's own, and has its context too.
    own = marked_if_repeated(ecgz_file.info if ecgz_file.restorer else info, ecgz_file.note)
    stored = filter(None, (*own.comments, ecgz_file.note))
    lost = [each for each in stored if not any(each in comment for comment in info.comments)]
    return replace(info, comments=(*info.comments, *lost))


class RestoredSource(Source):
    """The restored files, with what the user said of them when they were first encoded."""

    def __init__(self, restored: Source, ecgz_file: EcgzFile) -> None:
        self._restored, self._ecgz_file = restored, ecgz_file
        self.format_name, self.layout = restored.format_name, restored.layout
        self.records, self.record_frames = restored.records, restored.record_frames
        self.has_live_rows, self.what_was_read = restored.has_live_rows, restored.what_was_read
        self.warnings = restored.warnings
        info = replace(restored.info, channels=self._described(restored.info.channels))
        self.info = _with_comments(info, ecgz_file)

    def _described(self, channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
        stored, restorer = self._ecgz_file.info.channels, self._ecgz_file.restorer
        if len(channels) != len(stored) or restorer is None:
            return channels
        return tuple(map(restorer.described_as, channels, stored))

    def chunks(self) -> Iterator[Chunk]:
        for record in range(self.records):
            yield from self.chunks_of(record)

    def chunks_of(self, record: int) -> Iterator[Chunk]:
        frames = 0
        for chunk in self._restored.chunks_of(record):
            frames += chunk.frames
            yield replace(chunk, channels=self._described(chunk.channels))
        self.warnings, held = self._restored.warnings, self._ecgz_file
        if (frames, self.info.fs) != (held.frames, held.info.fs):
            self.warnings = [
                *self.warnings,
                f"it is now read as {frames} frames at {self.info.fs:g} Hz, where the file had "
                f"{held.frames} at {held.info.fs:g} Hz",
            ]

    def read_context(self, stop: int) -> Context:
        return self._restored.read_context(stop)

    def own_part(self, excerpt: Excerpt, exact: bool) -> Source | None:
        return self._restored.own_part(excerpt, exact)


class StoredSource(Source):
    """The samples of a file whose source cannot be restored and read again, such as a part."""

    def __init__(self, ecgz_file: EcgzFile, reading: ReadOptions) -> None:
        self._ecgz_file = ecgz_file
        self.format_name, self.layout, self.warnings = ecgz_file.format.name, None, []
        self.info = _with_comments(replace(ecgz_file.info, context=ecgz_file.context), ecgz_file)
        self._chunk_frames = reading.chunk_frames(self.info)

    def chunks(self) -> Iterator[Chunk]:
        """Cut anew, to the length that is asked for."""
        start, widths = 0, [channel.samples_per_frame for channel in self.info.channels]
        stored = (chunk for chunk in self._ecgz_file.chunks(Selection()) if chunk.frames)
        # A chunk has one scale for each channel, so it ends where the scales change.
        for channels, alike in groupby(stored, lambda chunk: chunk.channels):
            tables = (interleave(chunk.samples, chunk.frames) for chunk in alike)
            for table in in_lengths(tables, self._chunk_frames):
                yield Chunk(start, len(table), channels, deinterleave(table, widths))
                start += len(table)
        if not start:
            yield Chunk(0, 0, self.info.channels, [np.empty(0, np.int32) for _ in widths])
