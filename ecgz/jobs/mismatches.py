"""Says how a .ecgz file that is there already differs from what a run of `encode` asks for."""

import os
from collections.abc import Callable
from pathlib import Path

from ecgz.container.blocks import starts_like_ours
from ecgz.core.errors import DamagedError, InputError, NewerFormatError, OutputError
from ecgz.core.options import flag_of
from ecgz.core.record import RecordInfo
from ecgz.core.selection import Selection, format_seconds
from ecgz.formats.base import Source
from ecgz.jobs.existing import Existing, Finding
from ecgz.pipeline.attachments import find_attachments
from ecgz.pipeline.decode import Archive
from ecgz.pipeline.part import selected
from ecgz.pipeline.settings import EncodeSettings

# A format may round a chunk to its own units, such as the data records of EDF.
_CHUNK_LEEWAY = 0.25


def examine(
    output: Path, read: Callable[[], Source], settings: EncodeSettings, given: list[Path]
) -> Finding:
    """`read` opens the source, whose main file is among those `given`."""
    if not os.path.lexists(output):
        return Finding(output, Existing.ABSENT)
    with output.open("rb") as file:
        try:
            archive = Archive(file)
            attached = archive.attachment_names()  # this reads its end too
        except DamagedError as error:
            file.seek(0)
            # Any other kind of file is not ours to replace.
            if isinstance(error, NewerFormatError) or not starts_like_ours(file):
                raise OutputError(f"{output}: {error}; use -f to overwrite it") from None
            return Finding(output, Existing.CUT_SHORT)
    try:
        source = read()
    except InputError:
        # The run that made it may have had a flag, such as --fs, that this one lacks.
        own = [main.parent / name for main in given for name in archive.file_names()] or given
        found = _of_coding(archive, settings) if archive.info.channels else []
    else:
        own, settings = source.paths, settings.for_source(source)
        found = _of_coding(archive, settings)
        found += _of_content(archive, source, settings.inputs.selection)
    wanted = find_attachments(own, settings.attach)[0]
    if lacking := {path.name for path in wanted}.difference(attached):
        found.append(f"lacks {', '.join(sorted(lacking))}")
    # What --attach names and the file lacks is not among these, and so is copied beside it.
    held = [*own, *(main.parent / name for main in own[:1] for name in attached)]
    written = output.stat().st_mtime_ns
    if changed := [path for path in held if path.exists() and path.stat().st_mtime_ns > written]:
        found.append(f"is older than {changed[0].name}")
    return Finding(output, Existing.DIFFERENT if found else Existing.SAME, found, held)


def _of_coding(archive: Archive, settings: EncodeSettings) -> list[str]:
    found, header = [], archive.header
    if (archive.method, header.targets.given()) != (settings.method, settings.targets.given()):
        is_coded = _coding(header.exact, archive.method, str(header.targets))
        wanted = _coding(settings.exact, settings.method, str(settings.targets))
        found.append(f"is {is_coded}, not {wanted}")
    elif header.targets.guarantees != settings.targets.guarantees:
        has, asked = (each.targets.guarantees or "only averages" for each in (header, settings))
        found.append(f"guarantees {has}, not {asked}")
    elif archive.parameters != settings.codec.describe(settings.codec.parameters()):
        own = ", ".join(f"{flag_of(name)} {value}" for name, value in archive.parameters.items())
        found.append(f"was coded with other flags ({own or 'none'})")
    elif header.codebook_id != (settings.codebook and settings.codebook.id):
        found.append(f"was coded with another codebook, {header.codebook_id}")
    if settings.embed_codebook and not header.embedded_codebook:
        found.append("has no embedded codebook")
    if settings.is_chunk_length_given and (seconds := _other_chunk_length(archive, settings)):
        found.append(f"has chunks of {format_seconds(seconds)}")
    return found


def _of_content(archive: Archive, source: Source, selection: Selection) -> list[str]:
    """The source is read as the run's flags say, so this finds a change in any of them."""
    if archive.header.is_part and selection.is_whole and source.layout is not None:
        return [f"holds only a part ({_extent(archive)})"]
    wanted, found = selected(source, selection), []
    if not selection.is_whole:
        frames = sum(chunk.frames for chunk in wanted.chunks())
        held = len(archive.info.channels), archive.header.start, archive.end.frames
        if held != (len(wanted.info.channels), selection.start, frames):
            return [f"holds another part ({_extent(archive)})"]
    if archive.info.fs != wanted.info.fs:
        found.append(f"is at {archive.info.fs:g} Hz, not {wanted.info.fs:g}")
    if _signals(archive.info) != _signals(wanted.info):
        found.append(f"holds {_signals(archive.info)}, not {_signals(wanted.info)}")
    return found


def _signals(info: RecordInfo) -> str:
    named = (f"{each.name} ({each.units or 'no unit'})" for each in info.channels)
    return ", ".join(named) or "no signals"


def _other_chunk_length(archive: Archive, settings: EncodeSettings) -> float | None:
    """Its longest chunk's seconds, if that is not about what was asked for."""
    longest = int(archive.end.index.frames.max(initial=0))
    wanted = min(settings.reading.chunk_frames(archive.info), archive.frames)
    is_about = abs(longest - wanted) <= _CHUNK_LEEWAY * wanted
    return None if is_about else longest / archive.info.fs


def _coding(exact: bool, method: str, targets: str) -> str:
    return "lossless" if exact else f"lossy ({', '.join(filter(None, [method, targets]))})"


def _extent(archive: Archive) -> str:
    length = format_seconds(archive.end.frames / archive.info.fs)
    start = format_seconds(archive.header.start)
    return f"{length} from {start}, of {', '.join(each.name for each in archive.info.channels)}"
