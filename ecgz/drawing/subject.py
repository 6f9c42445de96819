"""What a sheet shows of a record, whether that is a .ecgz file or a source."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ecgz.core.context import Context
from ecgz.core.errors import InputError
from ecgz.core.excerpt import Excerpt
from ecgz.core.limb_leads import CHEST_LEADS, standard_rows
from ecgz.core.limits import MAX_FRAMES
from ecgz.core.record import Chunk, RecordInfo
from ecgz.core.targets import Amount
from ecgz.formats import WFDB
from ecgz.formats.base import READ_OPTIONS, ReadOptions, Source
from ecgz.formats.find import ECGZ_FILE
from ecgz.formats.generations import lossy_generations, stated_codings
from ecgz.jobs.annotations import annotation_file_of, events_beside, events_beside_ecgz_file
from ecgz.jobs.inputs import Codebooks, NamedFile
from ecgz.pipeline.decode import EcgzFile
from ecgz.pipeline.worst_errors import with_microvolts

# A source is read in chunks as short as this, so that little is read beyond the span.
_CHUNK_SECONDS = 300
_TARGET_WORDS = {
    "prdn": "PRDN at most {}%",
    "prd": "PRD at most {}%",
    "prd_raw": "raw PRD at most {}%",
    "rms_error": "RMS error at most {}",
    "max_error": "no sample off by over {}",
}
_REPEATED_LOSS = (
    "coded lossily more than once; the errors add up, so no bound is known, and waves may have "
    "appeared or vanished"
)


class Subject(NamedTuple):
    info: RecordInfo  # with its context, whose events are all of its annotations
    chunks: Callable[[Excerpt], Iterator[Chunk]]  # those that hold an excerpt
    loss: str  # what lossy coding did to it; empty if its samples are as recorded
    warnings: list[str]
    # Whether the bounds in `loss` hold, in an excerpt, for leads that are derived from I and II.
    bounds_derived_leads: Callable[[Excerpt], bool] = lambda excerpt: False


class Opening(NamedTuple):
    """How a file is to be opened."""

    reading: ReadOptions
    codebooks: Codebooks = ()
    record: int | None = None  # of a stack
    annotations: str | None = None  # the ending of a WFDB annotation file beside it, or "none"

    @property
    def _ending(self) -> str:
        return self.annotations or "atr"

    @contextmanager
    def subject_in(self, file: NamedFile) -> Iterator[Subject]:
        if file.format_name == ECGZ_FILE:
            with file.open_ecgz(self.codebooks) as ecgz_file:
                yield self._of_ecgz_file(file, ecgz_file)
        else:
            with file.sources() as open_source:
                reading = replace(self.reading, exact=False, chunk_seconds=_CHUNK_SECONDS)
                yield self._of_source(file, open_source(reading))

    def _of_ecgz_file(self, file: NamedFile, ecgz_file: EcgzFile) -> Subject:
        ecgz_file.end, warnings = ecgz_file.container.so_far(), list[str]()
        record = self._record_among(ecgz_file.records)
        context = ecgz_file.context if ecgz_file.end.finished else Context()
        events = ecgz_file.readable_annotations(warnings) if ecgz_file.end.finished else []
        if self.annotations or not events:
            events = events_beside_ecgz_file(file, ecgz_file, self._ending, warnings) or events
        name = annotation_file_of(ecgz_file, self._ending)
        if not any(each.endswith(f".{self._ending}") for each in ecgz_file.attachment_names()):
            warnings += self._if_absent(name, file, is_looked_for=ecgz_file.format is WFDB)
        warnings += self._unused_flags(ecgz_file.info)
        info = replace(ecgz_file.info, context=replace(context, events=tuple(events)))

        def chunks(excerpt: Excerpt) -> Iterator[Chunk]:
            return map(ecgz_file.decode, ecgz_file.stored_in(excerpt, record))

        def bounds_derived_leads(excerpt: Excerpt) -> bool:
            if not _promises_derived_leads(ecgz_file):
                return False
            stored = (each for each in ecgz_file.stored_in(excerpt, record) if each.frames)
            return all(ecgz_file.coder.limb_verdicts(each) == {True} for each in stored)

        own, marked = _own_loss(ecgz_file), _marked_loss(info)
        loss = _REPEATED_LOSS if own and marked else own or marked
        return Subject(self._as_asked(info), chunks, loss, warnings, bounds_derived_leads)

    def _of_source(self, file: NamedFile, source: Source) -> Subject:
        record, warnings = self._record_among(source.records), list(source.warnings)
        context = source.read_context(MAX_FRAMES)
        name = f"{Path(file.file_name).stem}.{self._ending}"
        warnings += self._if_absent(name, file)
        events = (*context.events, *events_beside(file, name, source.info.fs, warnings))
        info = replace(source.info, context=replace(context, events=events))

        def chunks(excerpt: Excerpt) -> Iterator[Chunk]:
            for chunk in source.chunks_of(record):
                if chunk.fills_gaps and source.restorer:
                    source.restorer.add_values(chunk)
                yield chunk

        return Subject(self._as_asked(info), chunks, _marked_loss(info), warnings)

    def _if_absent(self, name: str, file: NamedFile, is_looked_for: bool = True) -> list[str]:
        """A warning, if the user asked for that annotation file."""
        if self.annotations in (None, "none"):
            return []
        if not is_looked_for:
            return ["--annotations is ignored, since this file was not made from a WFDB record"]
        return [] if file.beside(name).is_regular else [f"there is no {name} beside it to draw"]

    def _unused_flags(self, info: RecordInfo) -> list[str]:
        """A .ecgz file says how it is to be read, but its channels may lack a unit."""
        given = [each.name for each in READ_OPTIONS if getattr(self.reading, each.name) is not None]
        lacks_units = not all(each.units for each in info.channels)
        unused = [name for name in given if not (name == "units" and lacks_units)]
        return [f"--{name} is ignored, since a .ecgz file states its own" for name in unused]

    def _as_asked(self, info: RecordInfo) -> RecordInfo:
        events = () if self.annotations == "none" else info.context.events
        return replace(info, context=replace(info.context, events=events))

    def _record_among(self, count: int) -> int:
        if self.record is None and count > 1:
            raise InputError(f"it is a stack of {count} records; say which with --record")
        if (record := self.record or 0) >= count:
            raise InputError(f"there is no record {record} among its {count}, which count from 0")
        return record


def _in_words(value: float | Amount) -> str:
    if not isinstance(value, Amount):
        return f"{value:g}"
    return f"{value.value:g} {'µV' if value.in_microvolts else 'ADC units'}"


def _promises_derived_leads(ecgz_file: EcgzFile) -> bool:
    """The limb lead guarantee covers leads that are not stored only in a record of eight leads."""
    targets, leads = ecgz_file.header.targets, standard_rows(ecgz_file.info.channels).keys()
    has_guarantee = targets.has_guarantees and not targets.only_windows_and_waves
    return has_guarantee and not ecgz_file.header.exact and leads == {"I", "II", *CHEST_LEADS}


def _own_loss(ecgz_file: EcgzFile) -> str:
    if ecgz_file.header.exact:
        return ""
    targets = ecgz_file.header.targets
    given = {name: value for name, value in targets.given().items() if name in _TARGET_WORDS}
    facts = [_TARGET_WORDS[name].format(_in_words(value)) for name, value in given.items()]
    facts = facts or ["no bound on the error"]
    if any(map(targets.guards_waves_of, ecgz_file.info.channels)):
        facts.append(
            f"no wave that stands out by {_in_words(targets.guaranteed_wave)} is lost or added"
        )
    else:
        facts.append("waves may have appeared or vanished")
    if (
        largest := with_microvolts(ecgz_file.end.reached, ecgz_file.info).get("max_error_uv")
    ) is not None:
        facts.append(f"largest error {largest:.0f} µV in stored leads")
    return f"method {ecgz_file.method}; {'; '.join(facts)}"


def _marked_loss(info: RecordInfo) -> str:
    """From ecgz's own mark alone. The text around it may name the patient."""
    if (count := lossy_generations(info)) != 1:
        return _REPEATED_LOSS if count else ""
    how = min(stated_codings(info), default="its bounds are not stated")
    return f"decoded from a lossy file ({how})"
