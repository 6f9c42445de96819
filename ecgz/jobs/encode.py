"""The operation of `encode`."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ecgz.core.errors import OutputError
from ecgz.core.selection import Selection
from ecgz.formats.base import Source
from ecgz.formats.find import SUFFIX
from ecgz.jobs.mismatches import examine
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Step
from ecgz.jobs.sinks import Sink
from ecgz.pipeline.attachments import find_attachments
from ecgz.pipeline.encode import encode_source
from ecgz.pipeline.settings import EncodeSettings


@dataclass(frozen=True)
class Encode(Operation):
    settings: EncodeSettings

    @property
    def selection(self) -> Selection:  # type: ignore[override]
        return self.settings.inputs.selection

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
            read = partial(open_source, replace(self.settings.reading, cautious=not step.is_named))
            findings = (examine(path, read, self.settings, step.input.files) for path in paths)
            decision = task.policy.decide(findings, "encoded")
            if decision.is_done and paths:
                return Outcome(
                    task.source,
                    [],
                    [*decision.covered],
                    warnings=[*decision.warnings],
                    skipped=True,
                )
            source = read()
            settings = self.settings.for_source(source)
            outcome = _write(task, name, source, settings, threads, decision.may_overwrite)
        outcome.warnings += decision.warnings
        return outcome


def _write(
    task: Task, name: str, source: Source, settings: EncodeSettings, threads: int, overwrite: bool
) -> Outcome:
    inputs: list[Path] = [*source.paths, *find_attachments(source.paths, settings.attach)[0]]
    outputs, keep_times = task.sink.outputs(task.step.below, name, inputs), task.policy.keep_times
    outputs.may_overwrite = overwrite
    with outputs.uncommitted():
        write = partial(outputs.append, name)
        encoded = encode_source(source, settings, write, threads, keep_times)
        if keep_times and inputs:
            outputs.times[name] = max(path.stat().st_mtime_ns for path in inputs)
        return Outcome(
            task.source,
            outputs.written,
            inputs,
            sum(path.stat().st_size for path in inputs),
            encoded.size,
            encoded.warnings,
            encoded.reached,
            encoded.kept_exact,
            what_was_read=str(source.what_was_read or ""),
            uncommitted=outputs,
        )
