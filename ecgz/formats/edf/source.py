"""An EDF or BDF file as chunks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.record import CHUNK_SAMPLES, Chunk, Piece, RecordInfo, later
from ecgz.core.wire import Writer
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.edf.annotations import record_onset
from ecgz.formats.edf.header import HEADER_BLOCK_BYTES, EdfHeader
from ecgz.formats.edf.restorer import BYTES, FIRST_RECORDS, FIRST_RECORDS_MARKED, RECORDS
from ecgz.formats.frames import deinterleave
from ecgz.formats.packing import pack, unpack

# Bytes after the last whole data record are kept in chunks of this size, to bound memory.
_TRAILER_BYTES = 1 << 22


class EdfSource(Source):
    format_name = "edf"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        with path.open("rb") as file:
            start = file.read(HEADER_BLOCK_BYTES)
            self._header = header = EdfHeader(
                start + file.read(EdfHeader(start).size - HEADER_BLOCK_BYTES)
            )
        channels = tuple(header.channel(signal) for signal in header.ordinary_signals)
        start_time = later(header.start_time, _first_onset(path, header))
        self.info = RecordInfo(path.stem, header.fs, channels, (), start_time)
        insists = not options.exact and header.is_crowded
        self._first_kind = FIRST_RECORDS_MARKED if insists else FIRST_RECORDS
        self.layout = Writer().text(path.name).raw(header.data).bytes()
        self._chunk_frames = options.chunk_frames(self.info)
        self.paths, self.warnings = [path], []

        self._record_bytes = sum(header.record_samples) * header.sample_bytes
        available = (path.stat().st_size - header.size) // max(self._record_bytes, 1)
        promised = int(header.number("record count"))
        self._records = min(promised, available) if promised > 0 else available
        if not header.ordinary_signals:
            self._records = 0
        elif available < promised:
            self.warnings.append(
                f"the file is short: it has {available} of {promised} data records"
            )
        if header.is_discontinuous and header.ordinary_signals:
            self.warnings.append(
                "the recording is discontinuous; times such as --start do not count its pauses"
            )

    @property
    def is_marked_lossy(self) -> bool:
        return self._header.is_marked_lossy

    def chunks(self) -> Iterator[Chunk]:
        header, path = self._header, self.paths[0]
        step = self._chunk_frames // max(header.record_frames, 1)
        step = max(min(step, CHUNK_SAMPLES // max(sum(header.record_samples), 1)), 1)
        with path.open("rb") as file:
            file.seek(header.size)
            for first in range(0, max(self._records, 1), step):
                count = min(step, self._records - first)
                data = file.read(count * self._record_bytes)
                chunk = self._chunk(data, first, count)
                chunk.pieces = [Piece(path.name, data if first else header.data + data)]
                yield chunk
            end = self._records * header.record_frames
            empty = [np.empty(0, np.int32)] * len(self.info.channels)
            while data := file.read(_TRAILER_BYTES):
                pieces = [Piece(path.name, data)]
                yield Chunk(end, 0, self.info.channels, empty, bytes([BYTES]) + data, pieces)

    def _chunk(self, data: bytes, first: int, count: int) -> Chunk:
        header = self._header
        if len(data) < count * self._record_bytes:
            raise DamagedError("the file changed while it was being read")
        table = unpack(8 * header.sample_bytes, data).reshape(count, sum(header.record_samples))
        signals = deinterleave(table, header.record_samples)
        samples = [signals[signal] for signal in header.ordinary_signals]
        annotations = [signals[signal] for signal in header.annotation_signals]
        # Writers do not always keep to the range that they declare.
        channels = tuple(
            replace(
                channel,
                low=int(each.min(initial=channel.low)),
                high=int(each.max(initial=channel.high)),
            )
            for channel, each in zip(self.info.channels, samples, strict=True)
        )
        literals = bytes([RECORDS if first else self._first_kind])
        literals += b"".join(pack(8 * header.sample_bytes, each) for each in annotations)
        frames = header.record_frames
        return Chunk(first * frames, count * frames, channels, samples, literals)


def _first_onset(path: Path, header: EdfHeader) -> float:
    """How long after the header's start time the first data record begins."""
    if not header.annotation_signals:
        return 0.0
    signal = header.annotation_signals[0]
    with path.open("rb") as file:
        file.seek(header.size + sum(header.record_samples[:signal]) * header.sample_bytes)
        return record_onset(file.read(header.record_samples[signal] * header.sample_bytes)) or 0.0
