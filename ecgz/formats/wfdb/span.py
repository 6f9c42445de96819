"""Restores a WFDB record's files for one span alone, so that any WFDB reader can read that span.

The signal files have their bytes in their true places, and holes around them, which take no room.
"""

import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate, groupby

import numpy as np

from ecgz.core.record import MISSING, Chunk, Samples
from ecgz.formats.base import Outputs
from ecgz.formats.packing import FLAC_SUBTYPES, byte_count
from ecgz.formats.wfdb.context import parsed
from ecgz.formats.wfdb.layout import SignalFile
from ecgz.formats.wfdb.literals import Literals
from ecgz.formats.wfdb.restorer import WfdbRestorer


class RepeatedSegmentError(Exception):
    """The span's bytes are stored with an earlier segment that has the same files."""


class SpanRestorer:
    def __init__(self, restorer: WfdbRestorer, frames: int, outputs: Outputs) -> None:
        """`frames` is the length of the whole record."""
        self._restorer, self._frames, self._outputs = restorer, frames, outputs
        self._top = parsed(restorer.headers[0])
        self._starts = [0, *accumulate(frames for _, frames in self._top.segments or ())]

    @property
    def skew(self) -> int:
        """How many frames after a span a reader may need."""
        files = (file for header in self._restorer.headers for file in header.files)
        return max((max(file.skews) for file in files), default=0)

    def frames_of(self, header_name: str) -> range:
        """Those of the record that its own header describes, or a segment's."""
        names = [f"{name}.hea" for name, _ in self._top.segments or ()]
        if header_name not in names:
            return range(self._frames)
        place = names.index(header_name)
        return range(*self._starts[place : place + 2])

    def restore(self, chunks: Iterable[Chunk], note: str | None) -> None:
        """From consecutive chunks. A lossy header's checksums are those of these chunks alone."""
        self._restorer.restore(self._placed(chunks), self._outputs, note)
        for header in self._restorer.headers if note is None else ():
            self._outputs.path(header.name).write_bytes(header.text)

    def _placed(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Before the first chunk of each segment, makes the hole that leads up to it."""
        headers = self._restorer.headers
        for segment, own in groupby(chunks, lambda chunk: bisect_right(self._starts, chunk.start)):
            for number, chunk in enumerate(own):
                literals = Literals.from_bytes(chunk.literals, headers)
                files = [] if literals.place is None else headers[literals.place].files
                stored = {row for file in files for row in file.rows}
                others = (each for row, each in enumerate(chunk.samples) if row not in stored)
                if self._top.segments and any((each != MISSING).any() for each in others):
                    raise RepeatedSegmentError
                if number == 0 and literals.place is not None:
                    frames = chunk.start - self._starts[segment - 1]
                    for file, kept in zip(files, literals.kept, strict=True):
                        self._extend(literals.place, file, frames, len(kept.before))
                yield chunk
        # A header need not state the length, and a reader then takes it from the files' sizes.
        for file in headers[0].files:
            self._extend(0, file, self._frames, 0)
        yield Chunk(self._frames, 0, self._restorer.info.channels, self._no_samples())

    def _no_samples(self) -> list[Samples]:
        return [np.empty(0, np.int32)] * len(self._restorer.info.channels)

    def _extend(self, place: int, file: SignalFile, frames: int, to_come: int) -> None:
        """Up to so many frames, less the bytes before the first frame that are still to come."""
        header, channels = self._restorer.headers[place], self._restorer.info.channels
        signals = (self._top if place == 0 else parsed(header)).signals
        name = os.path.basename(file.name)
        offsets = (each.offset for each in signals if os.path.basename(each.file_name) == name)
        offset = 0 if file.sample_format in FLAC_SUBTYPES else next(offsets, to_come)
        width = sum(channels[row].samples_per_frame for row in file.rows)
        size = offset - to_come + byte_count(file.sample_format, frames * width)
        if size > (path := self._outputs.path(file.name)).stat().st_size:
            os.truncate(path, size)
