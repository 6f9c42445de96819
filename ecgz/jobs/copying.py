"""Copies a file that is no record, or a link, as it is."""

import hashlib
import os
from pathlib import Path

from ecgz.core.errors import InputError, OutputError
from ecgz.formats.find import SUFFIX
from ecgz.jobs.existing import Existing, Finding, check_absent, compare
from ecgz.jobs.inputs import FileInput, NamedFile
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Step
from ecgz.jobs.sinks import Sink
from ecgz.jobs.trees import is_same_file
from ecgz.storage.manifest import Entry


class Copy(Operation):
    def __init__(self, salvage: bool) -> None:
        self.salvage = salvage

    def output_names(self, step: Step, sink: Sink) -> list[str]:
        return [step.file.file_name]

    def perform(self, task: Task, threads: int) -> Outcome:
        step, source = task.step, task.step.file
        if not source.exists:
            raise InputError("not a regular file or a link, so it is not copied")
        (output,) = task.sink.paths(step.below, [source.file_name])
        outcome = Outcome(task.source, is_record=False)
        is_in_place = is_same_file(os.path.dirname(source.label) or ".", output.parent)
        state = Existing.SAME if is_in_place else _compare(output, source, step.is_named)
        if state is Existing.SAME and (is_in_place or step.shared or not task.policy.force):
            return _as_it_stands(task, outcome, output)
        if step.shared:
            cause = f"not copied, since {output} is the output of {step.shared[source.file_name]}"
            # A record that was encoded in place lies beside its own source, which is no fault.
            if not cause.endswith(SUFFIX):
                raise OutputError(cause)
            outcome.warnings.append(cause)
            return outcome
        decision = task.policy.decide([Finding(output, state, ["differs from it"])], "copied")
        outcome.warnings += decision.warnings
        if decision.is_done:
            outcome.is_stale = state is not Existing.SAME
            return outcome if outcome.is_stale else _as_it_stands(task, outcome, output)
        check_absent(output, decision.may_overwrite)
        outcome.written = [output]
        copy = _copy_link if _stays_link(source, step.is_named) else _copy_file
        outcome.entry = output, copy(task, outcome)
        return outcome


def _stays_link(source: NamedFile, is_named: bool) -> bool:
    """Whoever names a link means its file, as with `cp`."""
    return source.is_link and not is_named


def _as_it_stands(task: Task, outcome: Outcome, output: Path) -> Outcome:
    time = task.step.input.modified_ns if task.policy.keep_times else None
    if time is not None and not output.is_symlink() and output.stat().st_mtime_ns != time:
        os.utime(output, ns=(time, time))
    if task.is_listed:
        outcome.entry = output, FileInput(str(output)).entry()
    return outcome


def _compare(output: Path, source: NamedFile, is_named: bool) -> Existing:
    if not os.path.lexists(output):
        return Existing.ABSENT
    if not _stays_link(source, is_named):
        return Existing.DIFFERENT if output.is_symlink() else compare(output, source.blocks())
    is_same = output.is_symlink() and os.readlink(output) == source.link_target()
    return Existing.SAME if is_same else Existing.DIFFERENT


def _copy_file(task: Task, outcome: Outcome) -> Entry:
    source, digest = task.step.file, hashlib.sha256()
    name, (output,) = source.file_name, outcome.written
    if output.is_symlink():
        output.unlink()  # the file takes the link's place, wherever that led
    outputs = task.sink.outputs(task.step.below, name, source.files, access=source.access)
    outputs.may_overwrite = True
    with outputs.uncommitted():
        for block in source.blocks():
            outputs.append(name, block)
            digest.update(block)
        if task.policy.keep_times and (time := source.modified_ns) is not None:
            outputs.times[name] = time
    outcome.uncommitted = outputs
    return Entry(digest.hexdigest())


def _copy_link(task: Task, outcome: Outcome) -> Entry:
    source, (output,), folder = task.step.file, outcome.written, task.step.folder
    target = source.link_target()
    if os.path.lexists(output):
        output.unlink()
    os.symlink(target, output, os.path.isdir(source.label))
    time = source.modified_ns
    if task.policy.keep_times and time is not None and os.utime in os.supports_follow_symlinks:
        os.utime(output, ns=(time, time), follow_symlinks=False)
    if folder and os.path.exists(source.label):
        leads_to = Path(os.path.realpath(source.label))
        if not leads_to.is_relative_to(os.path.realpath(folder.root.label)):
            outcome.warnings.append(
                f"only the link is copied, since {target} is outside the folder"
            )
    return Entry.of_link(target)
