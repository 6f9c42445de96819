"""The one route of every command and API call: inputs, to a plan, to workers, to a sink."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ecgz.core.errors import EcgzError, OptionError, OutputError, blaming
from ecgz.core.names import some_files
from ecgz.formats import OPAQUE
from ecgz.jobs.annotations import misaligned_annotations
from ecgz.jobs.claims import Claims
from ecgz.jobs.copying import Copy
from ecgz.jobs.existing import Policy
from ecgz.jobs.inputs import FileInput, Input
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Plan, Step, is_same_folder
from ecgz.jobs.sinks import Sink
from ecgz.jobs.workers import Workers


class Run:
    """Making it only lists the inputs. Iterating over it does the work, and gives the outcomes."""

    def __init__(
        self,
        operation: Operation,
        inputs: Sequence[Path | Input],
        workers: Workers,
        sink: Sink | None = None,
        policy: Policy | None = None,
    ) -> None:
        self._operation, self._workers = operation, workers
        self._sink, self._policy = sink or Sink(), policy or Policy()
        if workers.scheduler:  # a cluster's workers have other current folders
            inputs = [each.absolute() if isinstance(each, Path) else each for each in inputs]
            self._sink = self._sink.absolute()
        # The folder in which the output mirrors the input folders, other files and all.
        self._mirror = None if self._policy.records_only else self._sink.tree
        self._plan = Plan(inputs, operation.OF_ARCHIVES, self._mirror)
        self._claims = Claims()
        self.count = self._plan.count  # of what seem to be records
        if self._sink.holds_one and self.count > 1:
            raise OptionError(f"{self.count} records cannot go into one file; give -o a folder")

    @property
    def passed_over(self) -> list[str]:
        """Once it has run: the files of which it made no use."""
        steps = self._plan.steps.values()
        return [step.input.label for step in steps if step.action is not Action.DONE]

    def __iter__(self) -> Iterator[Outcome]:
        plan, policy = self._plan, self._policy
        yield from plan.refusals
        yield from self._sink.prepare(plan, policy)
        yield from self._records(plan.pending(Action.RECORD))
        yield from self._records(self._archives_as_records())
        if self._mirror is not None:
            yield from self._copy_the_rest(self._mirror)
        elif self._sink.holds_one and not policy.records_only and (rest := self.passed_over):
            warning = f"one file cannot hold the rest of the folder ({some_files(rest)})"
            root = Path(plan.folders[0].root)
            yield Outcome(root, warnings=[f"{warning}; give -o a folder"], is_record=False)
        self._sink.finish(plan, policy)

    def _records(self, steps: list[Step]) -> Iterator[Outcome]:
        for step, outcome in self._perform(self._operation, steps, self._workers):
            if self._plan.settle(step, outcome):
                yield outcome

    def _archives_as_records(self) -> list[Step]:
        """A folder of .ecgz files is a database of sources. Among other records, they are files
        that must come back as they are; but a copy would be decoded, so each is wrapped in another.
        """
        steps = self._plan.pending(Action.ARCHIVE)
        if not self._plan.records:
            return steps
        self._leave_in_place(steps)
        steps = self._plan.pending(Action.ARCHIVE) if self._mirror is not None else []
        for step in steps:
            step.input = FileInput(step.input.label, OPAQUE.name)
        return steps

    def _leave_in_place(self, steps: list[Step]) -> None:
        """Where an input folder is the output too, its files are where they belong already."""
        roots = {folder.root for folder in self._plan.folders}
        in_place = {root for root in roots if is_same_folder(root, self._mirror)}
        for step in steps:
            if step.folder and step.folder.root in in_place:
                step.action = Action.DONE

    def _copy_the_rest(self, mirror: Path) -> Iterator[Outcome]:
        plan = self._plan
        self._leave_in_place(plan.pending(Action.OTHER))
        yield from misaligned_annotations(plan, self._operation.selection)
        steps = []
        for step in plan.pending(Action.OTHER):
            source = Path(step.input.label)
            output = mirror / step.below / source.name
            if os.path.abspath(output) in plan.steps:
                step.action = Action.DONE
                error = OutputError(f"{source}: {output} is an input; choose another with -o")
                yield Outcome(source, error=error)
            else:
                steps.append(step)
        # Links come last, so that nothing is ever written through one of them.
        steps.sort(key=lambda step: os.path.islink(step.input.label))
        # Copying waits for the disk and not for a core, so it is done in this process.
        for step, outcome in self._perform(Copy(), steps, Workers()):
            step.action = Action.DONE
            yield outcome

    def _perform(
        self, operation: Operation, steps: list[Step], workers: Workers
    ) -> Iterator[tuple[Step, Outcome]]:
        """Steps that share an output with an earlier one take turns, after all the rest."""
        together: list[Step] = []
        in_turn: list[list[Step]] = []
        for step in steps:
            try:
                with blaming(step.input.label):
                    self._reserve(operation.output_names(step, self._sink), step)
            except EcgzError as error:
                yield step, Outcome(Path(step.input.label), error=error)
                continue
            if step.shared:
                in_turn.append([step])
            else:
                together.append(step)
        for group in filter(None, (together, *in_turn)):
            tasks = (Task(operation, step, self._sink, self._policy) for step in group)
            if isinstance(group[0].input, FileInput) and self._sink.IS_PORTABLE:
                outcomes = workers.run(tasks, len(group))
            else:
                outcomes = workers.run_here(tasks)
            yield from zip(group, outcomes, strict=True)

    def _reserve(self, names: list[str], step: Step) -> None:
        """Sees that no two steps write one file unawares, and that the main one may be written."""
        paths = self._sink.paths(step.below, names)
        if not paths:
            return
        owners = [self._claims.take(path, step.input.label) for path in paths]
        step.shared = {n: owner for n, owner in zip(names, owners, strict=True) if owner} or None
        if any(paths[0].exists() and paths[0].samefile(own) for own in step.input.files):
            raise OutputError(f"{paths[0]} is an input; choose another output with -o")
        # This is asked here and not by the task, since a cluster may run a task twice. A copy that
        # is there already is no fault, unless it differs.
        if not owners[0] and step.action is not Action.OTHER:
            self._policy.check_free(paths[0])
