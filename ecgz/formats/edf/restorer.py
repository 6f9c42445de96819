"""Writes an EDF or BDF file's own bytes again."""

from collections.abc import Iterable

import numpy as np

from ecgz.core.context import Context
from ecgz.core.errors import DamagedError
from ecgz.core.record import Chunk, Piece, RecordInfo
from ecgz.core.wire import Reader
from ecgz.formats.base import Outputs, Restorer
from ecgz.formats.edf.header import EdfHeader
from ecgz.formats.packing import pack, unpack

# A chunk's literals start with what it holds: data records, the header and then data records, or
# plain bytes. The last kind is like the second, and asks for a lossy mark even where the
# prefiltering field is too full for the usual one.
RECORDS, FIRST_RECORDS, BYTES, FIRST_RECORDS_MARKED = range(4)
LAST_KIND = FIRST_RECORDS_MARKED


class EdfRestorer(Restorer):
    def __init__(self, info: RecordInfo, layout: bytes) -> None:
        data = Reader(layout)
        self.info, self.file_names = info, [data.text()]
        self._header = header = EdfHeader(data.rest())
        sizes = [channel.samples_per_frame * header.record_frames for channel in info.channels]
        if sizes != [header.record_samples[signal] for signal in header.ordinary_signals]:
            raise DamagedError("damaged: the EDF header does not match the channels")

    def rebuild(self, chunk: Chunk) -> list[Piece]:
        return [Piece(self.file_names[0], _bytes_of(self._header, chunk))]

    def restore(self, chunks: Iterable[Chunk], outputs: Outputs, note: str | None) -> None:
        for chunk in chunks:
            data = chunk.pieces[0].data if note is None else _bytes_of(self._header, chunk, note)
            outputs.append(self.file_names[0], data)

    def read_context(self, chunks: Iterable[Chunk]) -> Context:
        from ecgz.formats.edf.annotations import read_events

        acquisitions = tuple(map(self._header.acquisition, self._header.ordinary_signals))
        return Context(acquisitions, *read_events(self._header, self.info, chunks))


def _bytes_of(header: EdfHeader, chunk: Chunk, note: str | None = None) -> bytes:
    data = Reader(chunk.literals)
    kind, head = data.uint(LAST_KIND), b""
    if kind in (FIRST_RECORDS, FIRST_RECORDS_MARKED):
        head = header.data if note is None else header.with_note(note, kind == FIRST_RECORDS_MARKED)
    if kind == BYTES or not chunk.frames:
        return head + data.rest()
    records, left = divmod(chunk.frames, max(header.record_frames, 1))
    if left or not header.ordinary_signals:
        raise DamagedError("damaged: a chunk is not a whole number of EDF data records")
    sample_format = 8 * header.sample_bytes
    samples = dict(zip(header.ordinary_signals, chunk.samples, strict=True))
    signals = [
        samples[n]
        if n in samples
        else unpack(sample_format, data.raw(records * size * header.sample_bytes))
        for n, size in enumerate(header.record_samples)
    ]
    data.end()
    table = np.concatenate([each.reshape(records, -1) for each in signals if len(each)], axis=1)
    return head + pack(sample_format, table.ravel())
