"""Recovers what is intact in a damaged file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ecgz.container.file import ContainerWriter, End, StoredAttachment, StoredChunk
from ecgz.core.context import Context
from ecgz.core.errors import DamagedError, InputError
from ecgz.core.record import MISSING, Chunk, RecordInfo
from ecgz.core.selection import Selection, format_seconds
from ecgz.formats import FormatSpec
from ecgz.formats.base import Outputs, StackRestorer
from ecgz.pipeline.attachments import unpack_attachment
from ecgz.pipeline.conversion import Conversion
from ecgz.pipeline.decode import EcgzFile


def salvage(
    ecgz_file: EcgzFile,
    target: FormatSpec,
    selection: Selection,
    outputs: Outputs,
    name: str,
    attachments: Outputs | None,
) -> list[str]:
    """Writes it as a record with gaps. Returns a line for each loss, then any other warnings."""
    losses: list[str] = []
    info = replace(ecgz_file.info, context=_context(ecgz_file, losses))
    conversion = Conversion(info, ecgz_file.format, target, selection, attachments)
    chunks = _chunks(ecgz_file, conversion.attachments, losses)
    note = "; ".join(filter(None, [ecgz_file.note, "ecgz: salvaged from a damaged file"]))
    if ecgz_file.record_frames:
        warnings = ecgz_file.export_stack(target, selection, chunks, outputs, name, True)
    else:
        warnings = conversion.write(chunks, outputs, name, note)
    return (losses or ["the file is damaged, but no sample was lost"]) + warnings


def close(ecgz_file: EcgzFile, write: Callable[[bytes], object]) -> str:
    """Writes a live file that has no end as a whole one. Returns what to say of it."""
    writer, frames = ContainerWriter(write, ecgz_file.header), 0
    for item in ecgz_file.container.survivors() if ecgz_file.header.extras.live else ():
        if not isinstance(item, StoredChunk) or item.start != frames:
            frames = 0
            break
        ecgz_file.decode(item)
        writer.add(item)
        frames += item.frames
    if not frames:
        raise InputError(
            "only a live recording that lacks nothing but its end is salvaged as a .ecgz file; "
            "give -o a folder"
        )
    writer.finish({})
    return (
        f"it is closed at {format_seconds(frames / ecgz_file.info.fs)}; any later samples are lost"
    )


def _context(ecgz_file: EcgzFile, losses: list[str]) -> Context:
    """The events, pauses and so on that the intact chunks hold."""
    try:
        return ecgz_file.context_from(ecgz_file.container.survivors())
    except InputError:
        losses.append("any annotations and pauses are lost")
        return Context()


def _chunks(ecgz_file: EcgzFile, outputs: Outputs | None, losses: list[str]) -> Iterator[Chunk]:
    """Intact chunks, with missing samples in place of the others. Adds a line for each loss."""
    info, position, total = ecgz_file.info, 0, None
    pieces: dict[str, list[bytes]] = {}
    recovered = False

    def gap(stop: int) -> Iterator[Chunk]:
        if stop > position:
            first, last = (format_seconds(frame / info.fs) for frame in (position, stop))
            if length := ecgz_file.record_frames:
                first, last = f"samples of records {position // length}", str((stop - 1) // length)
            losses.append(f"lost {first} to {last}; those samples are marked missing")
            yield from _missing(info, position, stop)

    for item in ecgz_file.container.survivors():
        if isinstance(item, End):
            total = item.frames
        elif isinstance(item, StoredAttachment):
            _collect(item, pieces, outputs)
        elif item.start >= position and item.frames:
            try:
                chunk = ecgz_file.decode(item)
            except InputError:
                continue
            yield from gap(chunk.start)
            yield chunk
            position, recovered = chunk.start + chunk.frames, True
    if not recovered:
        raise DamagedError("no chunk is intact, so there is nothing to salvage")
    if total is None and ecgz_file.record_frames and isinstance(ecgz_file.restorer, StackRestorer):
        total = ecgz_file.restorer.total_frames
    if total is None:
        end = format_seconds(position / info.fs)
        losses.append(f"the end of the file is lost, and with it any samples after {end}")
    else:
        yield from gap(total)
    losses += [f"the attached file {name} is lost" for name in pieces]


def _collect(
    piece: StoredAttachment, pieces: dict[str, list[bytes]], outputs: Outputs | None
) -> None:
    """An attached file is written only if all of it is there."""
    before = pieces.setdefault(piece.name, [])
    if piece.offset == sum(map(len, before)):
        with suppress(DamagedError):
            before.append(unpack_attachment(piece).data)
            if piece.last:
                data = b"".join(pieces.pop(piece.name))
                if outputs is not None:
                    outputs.append(piece.name, data)


def _missing(info: RecordInfo, first: int, stop: int) -> Iterator[Chunk]:
    for start in range(first, stop, info.chunk_frames):
        frames = min(info.chunk_frames, stop - start)
        sizes = [frames * channel.samples_per_frame for channel in info.channels]
        yield Chunk(start, frames, info.channels, [np.full(n, MISSING, np.int32) for n in sizes])
