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
from ecgz.pipeline.decode import Archive


def salvage(
    archive: Archive,
    target: FormatSpec,
    selection: Selection,
    outputs: Outputs,
    name: str,
    attachments: Outputs | None,
) -> list[str]:
    """Writes it as a record with gaps. Returns a line for each loss, then any other warnings."""
    losses: list[str] = []
    info = replace(archive.info, context=_context(archive, losses))
    conversion = Conversion(info, archive.format, target, selection, attachments)
    chunks = _chunks(archive, conversion.attachments, losses)
    note = "; ".join(filter(None, [archive.note, "ecgz: salvaged from a damaged file"]))
    if archive.record_frames:
        warnings = archive.export_stack(target, selection, chunks, outputs, name, True)
    else:
        warnings = conversion.write(chunks, outputs, name, note)
    return (losses or ["the file is damaged, but no sample was lost"]) + warnings


def close(archive: Archive, write: Callable[[bytes], object]) -> str:
    """Writes a live file that has no end as a whole one. Returns what to say of it."""
    writer, frames = ContainerWriter(write, archive.header), 0
    for item in archive.container.survivors() if archive.header.extras.live else ():
        if not isinstance(item, StoredChunk) or item.start != frames:
            frames = 0
            break
        archive.decode(item)
        writer.add(item)
        frames += item.frames
    if not frames:
        raise InputError(
            "only a live recording that lacks nothing but its end is salvaged as a .ecgz file; "
            "give -o a folder"
        )
    writer.finish({})
    return f"it is closed at {format_seconds(frames / archive.info.fs)}; any later samples are lost"


def _context(archive: Archive, losses: list[str]) -> Context:
    """The events, pauses and so on that the intact chunks hold."""
    try:
        return archive.context_from(archive.container.survivors())
    except InputError:
        losses.append("any annotations and pauses are lost")
        return Context()


def _chunks(archive: Archive, outputs: Outputs | None, losses: list[str]) -> Iterator[Chunk]:
    """Intact chunks, with missing samples in place of the others. Adds a line for each loss."""
    info, position, total = archive.info, 0, None
    pieces: dict[str, list[bytes]] = {}
    recovered = False

    def gap(stop: int) -> Iterator[Chunk]:
        if stop > position:
            first, last = (format_seconds(frame / info.fs) for frame in (position, stop))
            if length := archive.record_frames:
                first, last = f"samples of records {position // length}", str((stop - 1) // length)
            losses.append(f"lost {first} to {last}; those samples are marked missing")
            yield from _missing(info, position, stop)

    for item in archive.container.survivors():
        if isinstance(item, End):
            total = item.frames
        elif isinstance(item, StoredAttachment):
            _collect(item, pieces, outputs)
        elif item.start >= position and item.frames:
            try:
                chunk = archive.decode(item)
            except InputError:
                continue
            yield from gap(chunk.start)
            yield chunk
            position, recovered = chunk.start + chunk.frames, True
    if not recovered:
        raise DamagedError("no chunk is intact, so there is nothing to salvage")
    if total is None and archive.record_frames and isinstance(archive.restorer, StackRestorer):
        total = archive.restorer.total_frames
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
