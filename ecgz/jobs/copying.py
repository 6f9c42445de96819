"""Copies a file that is no record, or a link, as it is."""

import os
from pathlib import Path

from ecgz.core.errors import InputError, OutputError
from ecgz.formats.find import SUFFIX
from ecgz.jobs.access import Access
from ecgz.jobs.existing import Existing, Finding, blocks_of, check_absent, compare
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Step
from ecgz.jobs.sinks import Sink


class Copy(Operation):
    def output_names(self, step: Step, sink: Sink) -> list[str]:
        return [os.path.basename(step.input.label)]

    def perform(self, task: Task, threads: int) -> Outcome:
        source, step = task.source, task.step
        if not (source.is_symlink() or source.is_file()):
            raise InputError("not a regular file or a link, so it is not copied")
        (output,) = task.sink.paths(step.below, [source.name])
        outcome, state = Outcome(source, is_record=False), _compare(output, source)
        if state is Existing.SAME and (step.shared or not task.policy.force):
            return outcome
        if step.shared:
            cause = f"not copied, since {output} is the output of {step.shared[source.name]}"
            # A record that was encoded in place lies beside its own source, which is no fault.
            if not cause.endswith(SUFFIX):
                raise OutputError(cause)
            outcome.warnings.append(cause)
            return outcome
        decision = task.policy.decide([Finding(output, state, ["differs from it"])], "copied")
        outcome.warnings += decision.warnings
        if not decision.is_done:
            check_absent(output, decision.may_overwrite)
            outcome.written = [output]
            (_copy_link if source.is_symlink() else _copy_file)(task, outcome)
        return outcome


def _compare(output: Path, source: Path) -> Existing:
    if not source.is_symlink():
        return compare(output, blocks_of(source))
    if not os.path.lexists(output):
        return Existing.ABSENT
    is_same = output.is_symlink() and os.readlink(output) == os.readlink(source)
    return Existing.SAME if is_same else Existing.DIFFERENT


def _copy_file(task: Task, outcome: Outcome) -> None:
    source, access = task.source, Access.of([task.source], executable=True)
    outputs = task.sink.outputs(task.step.below, source.name, [source], access=access)
    outputs.may_overwrite = True
    with outputs.uncommitted():
        for block in blocks_of(source):
            outputs.append(source.name, block)
        if task.policy.keep_times:
            outputs.times[source.name] = source.stat().st_mtime_ns
    outcome.uncommitted = outputs


def _copy_link(task: Task, outcome: Outcome) -> None:
    source, (output,), folder = task.source, outcome.written, task.step.folder
    target = os.readlink(source)
    if os.path.lexists(output):
        output.unlink()
    os.symlink(target, output, source.is_dir())
    if task.policy.keep_times and os.utime in os.supports_follow_symlinks:
        time = source.lstat().st_mtime_ns
        os.utime(output, ns=(time, time), follow_symlinks=False)
    leads_to = Path(os.path.realpath(source))
    if folder and source.exists() and not leads_to.is_relative_to(os.path.realpath(folder.root)):
        outcome.warnings.append(f"only the link is copied, since {target} is outside the folder")
