"""The operation of `decode`."""

import os
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import DamagedError, OutputError
from ecgz.core.selection import Selection
from ecgz.formats import ARRAY, WFDB, FormatSpec, format_named
from ecgz.formats.base import Keeps, Outputs
from ecgz.formats.find import SUFFIX, VARIABLE_ENDINGS, format_by_ending
from ecgz.jobs.annotations import events_beside_ecgz_file
from ecgz.jobs.existing import Finding, OutputExistsError
from ecgz.jobs.inputs import Codebooks
from ecgz.jobs.naming import decode_sink
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Folder, Step
from ecgz.jobs.sinks import Sink
from ecgz.jobs.trees import DiskTree
from ecgz.pipeline.decode import EcgzFile


class Destination(NamedTuple):
    """What decoding one record writes."""

    convert_to: FormatSpec | None  # None to restore the source's own files
    names: list[str]  # the main file first


@dataclass(frozen=True)
class Decode(Operation):
    OF_ECGZ_FILES = True

    format_name: str | None = None  # None for the source's own files
    selection: Selection = field(default_factory=Selection)
    codebooks: Codebooks = ()
    salvage: bool = False
    in_memory: bool = False  # the caller gets an array, and so asked only for samples

    def sink_for(self, output: str) -> Sink:
        return decode_sink(
            output, self.salvage and self.selection.is_whole and not self.format_name
        )

    def output_names(self, step: Step, sink: Sink) -> list[str]:
        if _closes(sink.file_name):
            return [str(sink.file_name)]
        with step.input.open_ecgz(self.codebooks) as ecgz_file:
            return self._destination(ecgz_file, step.input.name, sink.file_name).names

    def _destination(self, ecgz_file: EcgzFile, stem: str, file_name: str | None) -> Destination:
        """The source's own files, unless another format or only a part is asked for."""
        own = ecgz_file.file_names() if self.selection.is_whole else []
        if own and self.format_name is None and (ecgz_file.format is ARRAY or not self.in_memory):
            if file_name is None or file_name == own[0]:
                return Destination(None, own)
            same_ending = Path(own[0]).suffix.lower() == Path(file_name).suffix.lower()
            if same_ending and ecgz_file.format.restores_under_any_name:
                return Destination(None, [file_name, *own[1:]])
        return self._conversion(ecgz_file, stem, file_name)

    def _conversion(
        self, ecgz_file: EcgzFile, stem: str, file_name: str | None, with_gaps: bool = False
    ) -> Destination:
        """To the format that the user named, or else to the source's if that will do."""
        own = ecgz_file.format.exporter
        if self.format_name or self.in_memory:
            chosen = format_named(self.format_name or ARRAY.name)
        elif named := format_by_ending(file_name or "", for_output=True):
            chosen = named
        else:
            chosen = (
                ecgz_file.format if own and (Keeps.GAPS in own.keeps or not with_gaps) else WFDB
            )
        if (exporter := chosen.exporter) is None:
            raise OutputError(
                f"ecgz writes a {Path(file_name or '').suffix} file only to restore a whole one;"
                " convert to .hea, .edf, .csv, .npy or .mat"
            )
        endings = (*ecgz_file.format.ambiguous_endings, *VARIABLE_ENDINGS)
        if format_by_ending(stem) or Path(stem).suffix.lower() in endings:
            stem = Path(stem).stem
        name = file_name or stem + exporter.ending_for(ecgz_file.info)
        # A stored part that is decoded with no flags keeps the names that it has always had.
        if file_name or self.format_name or ecgz_file.file_names():
            name = exporter.usable_name(name)
        return Destination(chosen, exporter.file_names(name))

    def perform(self, task: Task, threads: int) -> Outcome:
        step = task.step
        with step.input.open_ecgz(self.codebooks) as ecgz_file:
            ecgz_file.use_threads(threads)
            if _closes(task.sink.file_name):
                return _close(task, ecgz_file)
            if not step.shared:
                return self._recover(task, ecgz_file)
            try:
                # Only the commit shows whether a shared file is the same for both records.
                return self._recover(task, ecgz_file).committed()
            except OutputExistsError:
                below = os.path.join(step.below, step.input.name)
            apart = Step(step.input, step.action, Folder(DiskTree(""), below))
            outcome = self._recover(task._replace(step=apart), ecgz_file)
        folder = outcome.written[0].parent if outcome.written else below
        outcome.warnings.append(
            f"another record has a different {min(step.shared)}, so this one is in {folder}"
        )
        return outcome

    def _recover(self, task: Task, ecgz_file: EcgzFile) -> Outcome:
        try:
            ecgz_file.allow_unfinished(self.selection)
            return self._write(task, ecgz_file, is_damaged=False)
        except DamagedError as error:
            if not self.salvage:
                raise DamagedError(f"{error}; `decode --salvage` recovers what is intact") from None
        return self._write(task, ecgz_file, is_damaged=True)

    def _write(self, task: Task, ecgz_file: EcgzFile, is_damaged: bool) -> Outcome:
        step, sink, files = task.step, task.sink, task.step.input.files
        if is_damaged:
            destination = self._conversion(
                ecgz_file, step.input.name, sink.file_name, with_gaps=True
            )
        else:
            destination = self._destination(ecgz_file, step.input.name, sink.file_name)
        outputs = sink.outputs(step.below, destination.names[0], files, step.shared or ())
        with outputs.uncommitted():
            warnings = self._decode(ecgz_file, destination, outputs, task, is_damaged)
            if task.policy.keep_times:
                # A file that holds no times, or is converted, passes its own on, as gzip's does.
                times = dict(ecgz_file.header.extras.times)
                own = step.input.modified_ns or time.time_ns()
                latest = max(times.values(), default=own)
                outputs.times = {name: times.get(name, latest) for name in outputs.names}
            # Only decoding tells what a file should hold, so a record that is done is decoded too.
            differs = ["is not what it decodes to"]
            findings = (Finding(*each, differs) for each in outputs.existing())
            decision = task.policy.decide(findings, "decoded")
            sizes = step.input.size, outputs.size
        if decision.is_done:
            outputs.discard()
            return Outcome(task.source, warnings=list(decision.warnings), skipped=True)
        outputs.may_overwrite = decision.may_overwrite
        outcome = Outcome(task.source, outputs.written, [], *sizes, [*warnings, *decision.warnings])
        outcome.incomplete, outcome.uncommitted = is_damaged, outputs
        return outcome

    def _decode(
        self,
        ecgz_file: EcgzFile,
        destination: Destination,
        outputs: Outputs,
        task: Task,
        is_damaged: bool,
    ) -> list[str]:
        """Returns the warnings."""
        target, name, sink = destination.convert_to, destination.names[0], task.sink
        attachments = None if sink.holds_one else outputs
        if target is None:
            ecgz_file.restore(_Renamed(outputs, ecgz_file.file_names()[0], name), attachments)
            return []
        if is_damaged:
            from ecgz.pipeline.salvage import salvage

            return salvage(ecgz_file, target, self.selection, outputs, name, attachments)
        beside = partial(events_beside_ecgz_file, task.step.input, ecgz_file, "atr")
        warnings = ecgz_file.export(
            target, self.selection, outputs, name, attachments, self.in_memory, beside
        )
        if sink.file_name not in (None, *destination.names):
            warnings.append(f"readers refuse the name {sink.file_name!r}, so it is {name}")
        needless = target is ecgz_file.format and self.selection.is_whole and ecgz_file.file_names()
        if needless and self.format_name is None:
            warnings.append("converted to ecgz's own layout; -o FOLDER restores the source's")
        return warnings


def _closes(file_name: str | None) -> bool:
    """Only --salvage is given such an output."""
    return (file_name or "").lower().endswith(SUFFIX)


def _close(task: Task, ecgz_file: EcgzFile) -> Outcome:
    from ecgz.pipeline.salvage import close

    name, given = str(task.sink.file_name), task.step.input
    outputs = task.sink.outputs(task.step.below, name, given.files)
    outputs.may_overwrite = task.policy.force
    with outputs.uncommitted():
        warning = close(ecgz_file, partial(outputs.append, name))
    sizes = given.size, outputs.size
    return Outcome(task.source, outputs.written, [], *sizes, [warning], uncommitted=outputs)


class _Renamed:
    """Outputs in which one file goes by another name."""

    def __init__(self, outputs: Outputs, old: str, new: str) -> None:
        self._outputs, self._names = outputs, {old: new}

    def append(self, name: str, data: bytes) -> None:
        self._outputs.append(self._names.get(name, name), data)

    def path(self, name: str) -> Path:
        return self._outputs.path(self._names.get(name, name))
