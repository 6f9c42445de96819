"""A WFDB record, of one segment or many, as chunks."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError
from ecgz.core.record import MISSING, Channel, Chunk, RecordInfo, in_units
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.byte_diff import make_diff
from ecgz.formats.packing import ALIGNED_FRAMES, DIFFERENCES, FLAC_SUBTYPES
from ecgz.formats.wfdb.header import NULL_NAME, WfdbHeader, read_header
from ecgz.formats.wfdb.layout import (
    DIFFERENCES_WHEN_LOSSY,
    SignalFile,
    StoredHeader,
    expected_bytes,
    template_of,
    write_layout,
)
from ecgz.formats.wfdb.literals import KeptBytes, Literals, pieces_of
from ecgz.formats.wfdb.segment import FileReader, inside_folder, open_files

# Bytes before or after a file's samples go in the same chunk as the samples, up to this many.
# Longer runs get chunks of their own, so that memory stays bounded.
_INLINE_BYTES = 1 << 14
_BYTES_PER_CHUNK = 1 << 22

# A chunk, its literals, and each file's own bytes for its frames.
Draft = tuple[Chunk, Literals, list[bytes]]


@dataclass
class WfdbSegment:
    """A run of frames that one header describes. An ordinary record is a single segment."""

    frames: int
    header: WfdbHeader | None = None  # None for a gap
    readers: list[FileReader] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # the record's channel for each signal
    place: int | None = None  # of its stored header; None if an earlier segment has the same files
    # The readers of the files that no earlier segment has, and that this one therefore stores.
    owned: list[FileReader] = field(default_factory=list)


def segment_path(header: WfdbHeader, name: str) -> Path:
    return header.path.parent / f"{inside_folder(name, header.path)}.hea"


class WfdbSource(Source):
    format_name = "wfdb"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._exact = options.exact
        self._top = top = read_header(path)
        self._opening_warnings: list[str] = []
        self._segments = [self._open(top, None)] if top.segments is None else self._open_segments()
        if sum(segment.frames for segment in self._segments) > limits.MAX_FRAMES:
            raise InputError(f"the record is past the limit of {limits.MAX_FRAMES} frames")
        channels = self._gather_channels()
        self.info = RecordInfo(path.stem, top.fs, channels, tuple(top.comments), top.start_time)
        self._step = (
            options.chunk_frames(self.info) // ALIGNED_FRAMES * ALIGNED_FRAMES or ALIGNED_FRAMES
        )
        if self._step * self.info.frame_samples > limits.MAX_CHUNK_SAMPLES:
            raise InputError(f"{self.info.frame_samples} samples a frame are past the limit")
        self.paths = []
        self._headers = self._gather_headers()
        self.layout = write_layout(self._headers, path.stem)
        if not self._exact:
            self.left_out = [tail for each in self._segments for tail in _unstated_tails(each)]
            self._opening_warnings += [
                f"only a lossless file keeps {each}" for each in self.left_out
            ]
        self.warnings = list(self._opening_warnings)

    def _open(self, header: WfdbHeader, listed: int | None) -> WfdbSegment:
        readers = open_files(header)
        available = max((reader.available for reader in readers), default=header.frames)
        promised = header.frames or available if listed is None else listed
        if listed is not None and header.fs != self._top.fs and len(header.record_line.fields) > 2:
            self._opening_warnings.append(
                f"{header.path.name} states {header.fs:g} Hz, but is read at its record's rate"
            )
        for reader in readers:
            if reader.is_misplaced:
                self._opening_warnings.append(
                    f"{header.path.name} names {reader.signals[0].file_name}, so the {reader.name} "
                    "beside it is read in its place"
                )
            if reader.available < promised:
                self._opening_warnings.append(
                    f"{reader.name} is short: it has {reader.available} of {promised} frames"
                )
        if self._exact and any(reader.sample_format in FLAC_SUBTYPES for reader in readers):
            notice = "FLAC signal files come back with the same samples, but not the same bytes"
            if notice not in self._opening_warnings:
                self._opening_warnings.append(notice)
        return WfdbSegment(
            promised if listed is not None else min(promised, available), header, readers
        )

    def _open_segments(self) -> list[WfdbSegment]:
        segments, absent = [], []
        for name, frames in self._top.segments or ():
            if name == NULL_NAME or not segment_path(self._top, name).is_file():
                if name != NULL_NAME:
                    absent.append(name)
                segments.append(WfdbSegment(frames))
                continue
            header = read_header(segment_path(self._top, name))
            if header.segments is not None:
                raise InputError(f"segment {name} has segments of its own, which WFDB forbids")
            segments.append(self._open(header, frames))
        if not segments:
            raise InputError("the header says that the record has 0 segments")
        if absent:
            if len(absent) == sum(name != NULL_NAME for name, _ in self._top.segments or ()):
                raise InputError(f"none of its segments is there, such as {absent[0]}.hea")
            self._opening_warnings.append(
                f"{len(absent)} segments are not there, from {absent[0]} on; they count as gaps"
            )
        return segments

    def _gather_channels(self) -> tuple[Channel, ...]:
        """The record's channels. It also notes which of them each segment's signals are.

        A record of variable layout starts with a segment of no frames, and its signals are
        matched by name. In any other record they are matched by their place.
        """
        by_name = self._top.segments is not None and self._segments[0].frames == 0
        rows: dict[object, int] = {}
        channels: list[Channel] = []
        for segment in self._segments:
            seen = Counter[object]()
            for place, signal in enumerate(segment.header.signals if segment.header else ()):
                key = signal.channel.name if by_name else place, signal.channel.samples_per_frame
                seen[key] += 1
                segment.rows.append(rows.setdefault((key, seen[key]), len(channels)))
                if segment.rows[-1] == len(channels):
                    channels.append(signal.channel)
        return tuple(channels)

    def _gather_headers(self) -> list[StoredHeader]:
        headers: list[StoredHeader] = []
        folder, known = self._top.path.parent, set[Path]()
        top = [] if self._top.segments is None else [WfdbSegment(0, self._top)]
        for segment in [*top, *self._segments]:
            header = segment.header
            if header and header.path not in known:
                segment.place = len(headers)
                segment.owned = [reader for reader in segment.readers if reader.path not in known]
                paths = [header.path, *(reader.path for reader in segment.owned)]
                known.update(paths)
                self.paths += paths
                stored = {index for reader in segment.owned for index in reader.indices}
                text = header.text if self._exact else template_of(header, stored, not top)
                files = [self._describe(segment, reader, header) for reader in segment.owned]
                headers.append(
                    StoredHeader(header.path.relative_to(folder).as_posix(), text, files)
                )
        return headers

    def _describe(self, segment: WfdbSegment, reader: FileReader, header: WfdbHeader) -> SignalFile:
        if self._exact and reader.sample_format in FLAC_SUBTYPES and reader.signals[0].offset:
            raise InputError(f"{reader.name} is FLAC with an offset, which cannot be kept exactly")
        widened = reader.sample_format == DIFFERENCES and not self._exact
        return SignalFile(
            (header.path.parent / reader.name).relative_to(self._top.path.parent).as_posix(),
            DIFFERENCES_WHEN_LOSSY if widened else reader.sample_format,
            tuple(segment.rows[index] for index in reader.indices),
            tuple(signal.skew for signal in reader.signals),
        )

    def chunks(self) -> Iterator[Chunk]:
        self.warnings = list(self._opening_warnings)
        start, first = 0, True
        for segment in self._segments or [WfdbSegment(0)]:
            prefixes = [range(min(reader.offset, reader.size)) for reader in segment.owned]
            trailers = [
                range(reader.end_of(segment.frames), reader.size if self._exact else 0)
                for reader in segment.owned
            ]
            for chunk, literals, frame_bytes in chain(
                self._byte_chunks(segment, prefixes, start),
                self._frames(segment, prefixes, trailers, start),
                self._byte_chunks(segment, trailers, start + segment.frames),
            ):
                literals.has_headers, first = first and self._exact, False
                chunk.literals = literals.to_bytes()
                if self._exact:
                    chunk.pieces = pieces_of(self._headers, literals, frame_bytes)
                yield chunk
            start += segment.frames

    def _byte_chunks(self, segment: WfdbSegment, spans: list[range], frame: int) -> Iterator[Draft]:
        empty = [np.empty(0, np.int32)] * len(self.info.channels)
        for place, span in enumerate(spans):
            for offset in span[::_BYTES_PER_CHUNK] if len(span) > _INLINE_BYTES else ():
                kept = [KeptBytes()] * len(spans)
                size = min(_BYTES_PER_CHUNK, span.stop - offset)
                kept[place] = KeptBytes(segment.owned[place].read(offset, size))
                chunk = Chunk(frame, 0, self.info.channels, empty)
                yield chunk, Literals(segment.place, kept), [b""] * len(spans)

    def _frames(
        self, segment: WfdbSegment, prefixes: list[range], trailers: list[range], start: int
    ) -> Iterator[Draft]:
        channels = list(self.info.channels)
        if segment.header:
            for row, signal in zip(segment.rows, segment.header.signals, strict=True):
                channels[row] = in_units(signal.channel, channels[row].units) or signal.channel
        files = self._headers[segment.place].files if segment.place is not None else []
        streams = {
            reader: reader.read_frames(segment.frames, self._step, self.warnings)
            for reader in (segment.readers if segment.frames else ())
        }
        for offset in range(0, max(segment.frames, 1), self._step):
            frames = min(self._step, segment.frames - offset)
            by_file = {reader: next(stream) for reader, stream in streams.items()}
            found = {
                segment.rows[index]: samples
                for reader, read in by_file.items()
                for index, samples in zip(reader.indices, read.samples, strict=True)
            }
            for row in set(range(len(channels))) - found.keys():
                found[row] = np.full(frames * channels[row].samples_per_frame, MISSING, np.int32)
            chunk = Chunk(
                start + offset, frames, tuple(channels), [found[n] for n in sorted(found)]
            )
            data = [by_file[reader].data if frames else b"" for reader in segment.owned]
            kept = []
            for place, reader in enumerate(segment.owned):
                diff = b""
                if self._exact and frames and not reader.is_plain(frames, data[place]):
                    diff = make_diff(
                        expected_bytes(files[place], chunk.samples, frames), data[place]
                    )
                before = _inline_bytes(reader, prefixes[place]) if offset == 0 else b""
                after = (
                    _inline_bytes(reader, trailers[place])
                    if offset + frames == segment.frames
                    else b""
                )
                kept.append(KeptBytes(before, diff, after))
            tail = offset + frames == segment.frames and not self._exact and _has_tail(segment)
            yield chunk, Literals(segment.place, kept, skewed_tail=tail), data
        for stream in streams.values():
            next(stream, None)  # a reader checks its checksums once it has run to its end


def _unstated_tails(segment: WfdbSegment) -> Iterator[str]:
    """What follows a file's last frame, unless it is skewed samples or mere padding."""
    for reader in segment.owned:
        end = reader.end_of(segment.frames + max(signal.skew for signal in reader.signals))
        if reader.size - end > _INLINE_BYTES or any(reader.read(end, _INLINE_BYTES)):
            yield f"the {reader.size - end:,} bytes of {reader.name} past its stated length"


def _has_tail(segment: WfdbSegment) -> bool:
    """Whether a skewed signal has samples that lie beyond the stated length."""
    return any(
        reader.available > segment.frames > 0 and any(signal.skew for signal in reader.signals)
        for reader in segment.owned
    )


def _inline_bytes(reader: FileReader, span: range) -> bytes:
    return reader.read(span.start, len(span)) if len(span) <= _INLINE_BYTES else b""
