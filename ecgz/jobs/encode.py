"""The operation of `encode`."""

import hashlib
import os
from dataclasses import dataclass, replace
from pathlib import Path

from ecgz.core.errors import OutputError
from ecgz.core.selection import Selection
from ecgz.formats.base import Source
from ecgz.formats.find import SUFFIX
from ecgz.jobs.mismatches import Examination, unrecorded_flags
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Step
from ecgz.jobs.sameness import source_digest
from ecgz.jobs.sinks import Sink
from ecgz.pipeline.attachments import find_attachments
from ecgz.pipeline.encode import encode_source
from ecgz.pipeline.settings import EncodeSettings
from ecgz.storage.manifest import Entry


@dataclass(frozen=True)
class Encode(Operation):
    READS_SOURCES = MAKES_ARCHIVE = True

    settings: EncodeSettings

    @property
    def selection(self) -> Selection:  # type: ignore[override]
        return self.settings.inputs.selection

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        return self.settings.exact and self.selection.is_whole

    def output_names(self, step: Step, sink: Sink) -> list[str]:
        return [sink.file_name or step.input.name + SUFFIX]

    def perform(self, task: Task, threads: int) -> Outcome:
        step, (name,) = task.step, self.output_names(task.step, task.sink)
        paths = task.sink.paths(step.below, [name])
        if step.shared:
            raise OutputError(
                f"{paths[0]} is the output of {step.shared[name]} too; encode them apart"
            )
        with step.input.sources(or_bytes=step.is_named and self.selection.is_whole) as open_source:
            examination = Examination(task, open_source, self.settings)
            decision = task.policy.decide(map(examination.finding, paths), "encoded")
            if decision.is_done and paths:
                return Outcome(
                    task.source,
                    consumed=[*decision.covered],
                    warnings=[*decision.warnings],
                    skipped=True,
                    is_stale=bool(decision.warnings),
                    entry=examination.entry,
                )
            source = open_source(replace(self.settings.reading, cautious=not step.is_named))
            outcome = self._write(task, name, source, threads, decision.may_overwrite)
        outcome.warnings += decision.warnings
        outcome.replaced = (
            task.policy.update and decision.may_overwrite and any(map(os.path.lexists, paths))
        )
        return outcome

    def _write(
        self, task: Task, name: str, source: Source, threads: int, overwrite: bool
    ) -> Outcome:
        settings, keep_times = self.settings.for_source(source), task.policy.keep_times
        inputs: list[Path] = [*source.paths, *find_attachments(source.paths, settings.attach)[0]]
        # Taken first, so that a source that changes while it is read is done again by --update.
        made_from = source_digest(inputs) if task.is_listed else ""
        outputs, digest = task.sink.outputs(task.step.below, name, inputs), hashlib.sha256()
        outputs.may_overwrite = overwrite

        def write(data: bytes) -> None:
            outputs.append(name, data)
            if task.is_listed:
                digest.update(data)

        with outputs.uncommitted():
            encoded = encode_source(source, settings, write, threads, keep_times)
            if keep_times and inputs:
                outputs.times[name] = max(path.stat().st_mtime_ns for path in inputs)
            entry = Entry(digest.hexdigest(), False, made_from, unrecorded_flags(self.settings))
            return Outcome(
                task.source,
                outputs.written,
                inputs,
                sum(path.stat().st_size for path in inputs),
                encoded.size,
                encoded.warnings,
                encoded.reached,
                encoded.kept_exact,
                entry=(outputs.written[0], entry) if task.is_listed else None,
                what_was_read=str(source.what_was_read or ""),
                uncommitted=outputs,
            )
