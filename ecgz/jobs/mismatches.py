"""Says how a .ecgz file that is there already differs from what a run of `encode` asks for."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecgz.container.blocks import starts_like_ours
from ecgz.core.errors import DamagedError, InputError, NewerFormatError, OutputError
from ecgz.core.names import first_few
from ecgz.core.options import flag_of
from ecgz.core.record import RecordInfo
from ecgz.core.selection import Selection, format_seconds
from ecgz.formats import VARIABLES
from ecgz.formats.base import Source
from ecgz.formats.find import ECGZ_FILE
from ecgz.jobs.existing import Existing, Finding, blocks_of
from ecgz.jobs.inputs import FileInput, OpenSource
from ecgz.jobs.operation import Task
from ecgz.jobs.sameness import by_stored_name, compare_files, source_digest
from ecgz.pipeline.attachments import find_attachments
from ecgz.pipeline.decode import EcgzFile
from ecgz.pipeline.part import selected
from ecgz.pipeline.settings import EncodeSettings
from ecgz.storage.manifest import Entry

# A format may round a chunk to its own units, such as the data records of EDF.
_CHUNK_LEEWAY = 0.25


def unrecorded_flags(settings: EncodeSettings) -> str:
    """What a manifest notes of a run, since its files do not tell."""
    chunk = [f"chunk={settings.chunk_seconds:g}"] if settings.is_chunk_length_given else []
    return ",".join([*settings.switches, *chunk])


class Examination:
    """Of one output. Afterwards, `entry` is what a manifest can list for it, if it can stay."""

    def __init__(self, task: Task, open_source: OpenSource, settings: EncodeSettings) -> None:
        self._task, self._open_source, self._settings = task, open_source, settings
        self.entry: tuple[Path, Entry] | None = None

    def finding(self, output: Path) -> Finding:
        if not os.path.lexists(output):
            return Finding(output, Existing.ABSENT)
        now, listed = Entry.of_bytes(blocks_of(output)), self._task.step.listed
        is_as_listed = listed is not None and listed.matches(now)
        with output.open("rb") as file:
            try:
                ecgz_file = EcgzFile(file, beside=output.parent)
                ecgz_file.attachment_names()  # this reads its end too
            except DamagedError as error:
                file.seek(0)
                # Any other kind of file is not ours to replace.
                is_ours = starts_like_ours(file) or (listed and self._task.policy.update)
                if isinstance(error, NewerFormatError) or not is_ours:
                    raise OutputError(f"{output}: {error}; use -f to overwrite it") from None
                return Finding(output, Existing.CUT_SHORT)
            try:
                finding, digest = self._compare(output, ecgz_file, listed if is_as_listed else None)
            except DamagedError:
                return Finding(output, Existing.DAMAGED, ["is damaged"])
        if finding.state is Existing.SAME:
            flags = listed.flags if listed and is_as_listed else unrecorded_flags(self._settings)
            self.entry = output, now._replace(source=digest, flags=flags)
        elif listed is None:
            self.entry = output, now
        return finding

    def _compare(
        self, output: Path, ecgz_file: EcgzFile, listed: Entry | None
    ) -> tuple[Finding, str]:
        """And the hash of the source's files."""
        step, settings, attached = self._task.step, self._settings, ecgz_file.attachment_names()
        is_from_files = isinstance(step.input, FileInput) and step.input.format_name not in (
            ECGZ_FILE,
            VARIABLES.name,
        )
        carried: Sequence[Path] = ()
        try:
            source = self._open_source(replace(settings.reading, cautious=not step.is_named))
        except InputError:
            if not step.input.files:
                raise
            # The run that made it may have had a flag, such as --fs, that this one lacks.
            (main,) = step.input.files
            own = [main.parent / name for name in ecgz_file.file_names() if is_from_files] or [main]
            found = _of_coding(ecgz_file, settings) if ecgz_file.info.channels else []
        else:
            own, settings, carried = source.paths, settings.for_source(source), source.attachments
            found = _of_coding(ecgz_file, settings)
            found += _of_content(ecgz_file, source, settings.inputs.selection)
        wanted = {path.name for path in find_attachments(own, settings.attach)[0]}
        if lacking := wanted.difference(attached):
            found.append(f"lacks {', '.join(sorted(lacking))}")
        beside = set(attached).difference(path.name for path in carried)
        if self._task.policy.update:
            found += self._of_request(ecgz_file, settings, listed, beside - wanted)

        # What --attach names and the file lacks is not among these, and so is copied beside it.
        held = [*own, *(main.parent / name for main in own[:1] for name in sorted(beside))]
        names = [*ecgz_file.file_names(), *beside] if is_from_files else []
        orphans = [name for name in names if not (own[0].parent / name).exists()]
        held = [path for path in held if path.exists()]
        digest = source_digest(held)
        if orphans:
            found.append(f"holds {first_few(orphans)}, which the source no longer has")
        elif listed and listed.source and isinstance(step.input, FileInput):
            found += (
                [] if listed.source == digest else ["was made from another state of its source"]
            )
        elif not found:
            found += self._of_source(ecgz_file, settings, held if is_from_files else [])
        state = Existing.DIFFERENT if found else Existing.SAME
        return Finding(output, state, found, held, orphans), digest

    def _of_request(
        self, ecgz_file: EcgzFile, settings: EncodeSettings, listed: Entry | None, unasked: set[str]
    ) -> list[str]:
        """What a run that only resumes can live with, but one that updates does again."""
        found = [f"has {name} attached" for name in unasked]
        if listed and listed.source and listed.flags != unrecorded_flags(self._settings):
            found.append("was coded with other flags")
        if self._task.policy.keep_times and self._task.step.input.files:
            found += [] if ecgz_file.header.extras.times else ["has no modification times"]
        if ecgz_file.header.embedded_codebook and not settings.embed_codebook:
            found.append("has an embedded codebook")
        return found

    def _of_source(
        self, ecgz_file: EcgzFile, settings: EncodeSettings, held: list[Path]
    ) -> list[str]:
        """With no hash of the source to go by, the file is decoded and compared with it."""
        from ecgz.pipeline.comparing import check_samples

        if settings.codebook:
            ecgz_file.codebook = settings.codebook
        selection = settings.inputs.selection
        files = {name: FileInput(str(path)) for name, path in by_stored_name(held).items()}
        stored = {*ecgz_file.file_names(), *ecgz_file.attachment_names()}
        by_bytes = ecgz_file.header.exact and selection.is_whole and bool(files)
        if by_bytes and files.keys() != stored:
            return [f"holds other files ({first_few(sorted(stored))})"]
        samples = partial(check_samples, ecgz_file, self._open_source, settings.reading, selection)
        try:
            compare_files(ecgz_file, files, by_bytes, samples)
        except InputError as error:
            if isinstance(error, DamagedError):
                raise
            return [f"was made from another state of its source: {error}"]
        return []


def _of_coding(ecgz_file: EcgzFile, settings: EncodeSettings) -> list[str]:
    found, header = [], ecgz_file.header
    if (ecgz_file.method, header.targets.given()) != (settings.method, settings.targets.given()):
        is_coded = _coding(header.exact, ecgz_file.method, str(header.targets))
        wanted = _coding(settings.exact, settings.method, str(settings.targets))
        found.append(f"is {is_coded}, not {wanted}")
    elif header.targets.guarantees != settings.targets.guarantees:
        has, asked = (each.targets.guarantees or "only averages" for each in (header, settings))
        found.append(f"guarantees {has}, not {asked}")
    elif ecgz_file.parameters != settings.codec.describe(settings.codec.parameters()):
        own = ", ".join(f"{flag_of(name)} {value}" for name, value in ecgz_file.parameters.items())
        found.append(f"was coded with other flags ({own or 'none'})")
    elif header.codebook_id != (settings.codebook and settings.codebook.id):
        found.append(f"was coded with another codebook, {header.codebook_id}")
    if settings.embed_codebook and not header.embedded_codebook:
        found.append("has no embedded codebook")
    if settings.is_chunk_length_given and (seconds := _other_chunk_length(ecgz_file, settings)):
        found.append(f"has chunks of {format_seconds(seconds)}")
    return found


def _of_content(ecgz_file: EcgzFile, source: Source, selection: Selection) -> list[str]:
    """The source is read as the run's flags say, so this finds a change in any of them."""
    is_whole = selection.is_whole and source.layout is not None
    if ecgz_file.header.is_part and is_whole and source.start is None:
        return [f"holds only a part ({_extent(ecgz_file)})"]
    wanted, found = selected(source, selection), []
    if source.not_kept and ecgz_file.info.comments != wanted.info.comments:
        return ["holds another variable"]
    if not selection.is_whole:
        frames = sum(chunk.frames for chunk in wanted.chunks())
        held = len(ecgz_file.info.channels), ecgz_file.header.start, ecgz_file.end.frames
        if held != (len(wanted.info.channels), selection.start, frames):
            return [f"holds another part ({_extent(ecgz_file)})"]
    if ecgz_file.info.fs != wanted.info.fs:
        found.append(f"is at {ecgz_file.info.fs:g} Hz, not {wanted.info.fs:g}")
    if _signals(ecgz_file.info) != _signals(wanted.info):
        found.append(f"holds {_signals(ecgz_file.info)}, not {_signals(wanted.info)}")
    return found


def _signals(info: RecordInfo) -> str:
    named = (f"{each.name} ({each.units or 'no unit'})" for each in info.channels)
    return ", ".join(named) or "no signals"


def _other_chunk_length(ecgz_file: EcgzFile, settings: EncodeSettings) -> float | None:
    """Its longest chunk's seconds, if that is not about what was asked for."""
    longest = int(ecgz_file.end.index.frames.max(initial=0))
    wanted = min(settings.reading.chunk_frames(ecgz_file.info), ecgz_file.frames)
    is_about = abs(longest - wanted) <= _CHUNK_LEEWAY * wanted
    return None if is_about else longest / ecgz_file.info.fs


def _coding(exact: bool, method: str, targets: str) -> str:
    return "lossless" if exact else f"lossy ({', '.join(filter(None, [method, targets]))})"


def _extent(ecgz_file: EcgzFile) -> str:
    length = format_seconds(ecgz_file.end.frames / ecgz_file.info.fs)
    start = format_seconds(ecgz_file.header.start)
    return f"{length} from {start}, of {', '.join(each.name for each in ecgz_file.info.channels)}"
