"""The one route of every command and API call: inputs, to a plan, to workers, to a sink."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ecgz.core.errors import (
    EcgzError,
    InputError,
    NotARecordError,
    OptionError,
    blaming,
)
from ecgz.core.names import some_files
from ecgz.jobs.audit import Audit
from ecgz.jobs.claims import Claims
from ecgz.jobs.copying import Copy
from ecgz.jobs.existing import OutputExistsError, Policy
from ecgz.jobs.inputs import NamedFile
from ecgz.jobs.misfits import (
    merged_folders,
    misaligned_annotations,
    outdated_indexes,
    uncompressed_arrays,
)
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Given, Plan, Step, wrap
from ecgz.jobs.sinks import Sink
from ecgz.jobs.trees import is_same_file
from ecgz.jobs.workers import Workers

if TYPE_CHECKING:
    from ecgz.jobs.ledger import Ledger
    from ecgz.jobs.replacing import Replacements


class Run:
    """Making it only lists the inputs. Iterating over it does the work, and gives the outcomes."""

    def __init__(
        self,
        operation: Operation,
        inputs: Sequence[Given],
        workers: Workers,
        sink: Sink | None = None,
        policy: Policy | None = None,
    ) -> None:
        self._operation, self._workers = operation, workers
        self._sink, self._policy = sink or Sink(), policy or Policy()
        if workers.scheduler:  # a cluster's workers have other current folders
            inputs = [each.absolute() if isinstance(each, Path) else each for each in inputs]
            self._sink = self._sink.absolute()
        # Whether the output mirrors the input folders, other files and all.
        self._mirrors = self._sink.tree is not None and not self._policy.records_only
        output = self._sink.tree if self._mirrors else None
        self.plan = Plan(inputs, operation.OF_ECGZ_FILES, output)
        self.audit = Audit(self.plan)
        self._claims, self._has_several = Claims(), len(inputs) > 1
        self._ledger: Ledger | None = None
        self._replacements: Replacements | None = None
        self.count = self.plan.count  # of what seem to be records
        if self._sink.holds_one and self.count > 1:
            raise OptionError(f"{self.count} records cannot go into one file; give -o a folder")

    @property
    def passed_over(self) -> list[str]:
        """Once it has run: the files of which it made no use."""
        steps = self.plan.steps.values()
        return [step.input.label for step in steps if step.action is not Action.DONE]

    def __iter__(self) -> Iterator[Outcome]:
        yield from self.plan.refusals
        if not self.plan.steps:
            return
        named = self._sink
        with named.opened(self.plan, self._policy) as self._sink:
            yield from map(named.as_named, self._into_folder())

    def _into_folder(self) -> Iterator[Outcome]:
        plan, policy, sink = self.plan, self._policy, self._sink
        yield from sink.prepare(plan, policy)
        if self._operation.MAKES_ARCHIVE:
            from ecgz.jobs.ledger import ledger_for
            from ecgz.jobs.replacing import Replacements

            self._ledger = ledger_for(plan, sink, policy)
            if sink.tree is not None:
                self._replacements = Replacements(plan, sink.tree, policy, self._ledger)
            if self._has_several and self._sink.tree is not None:
                yield from merged_folders(plan)
        if self._ledger is None:
            yield from self._all_steps()
        else:
            with self._ledger:
                yield from self._all_steps()
                yield from self._ledger.conclude()
        sink.finish(plan, policy)

    def _all_steps(self) -> Iterator[Outcome]:
        plan, operation = self.plan, self._operation
        if not operation.OF_ECGZ_FILES:
            variables = plan.hold_back_variables()
            yield from self._records(plan.pending(Action.RECORD))
            yield from self._files_of_variables(variables)
        if plan.records:
            yield from self._records(self._wrapped_ecgz_files())
        else:
            # With no other records, the folders are archives, to be decoded or encoded again.
            yield from self.audit.findings()
            yield from self._records(plan.pending(Action.RECORD) + plan.pending(Action.ECGZ_FILE))
        yield from self._faults()
        if self._mirrors:
            yield from self._copy_the_rest()
        else:
            checked = list(filter(operation.takes_other_file, plan.pending(Action.OTHER)))
            yield from self._other_files(operation, checked)
            if self._sink.holds_one and not self._policy.records_only:
                yield from self._left_out()

    @property
    def _keeps_every_file(self) -> bool:
        """A lone bad file leaves nothing behind, but an archive is to give back all its files."""
        return self._mirrors and self._ledger is not None

    @property
    def _may_copy_faulty(self) -> bool:
        return self._keeps_every_file and self._operation.is_exact

    def _records(self, steps: list[Step]) -> Iterator[Outcome]:
        for step, outcome in self._perform(self._operation, steps, self._workers):
            is_no_record = isinstance(outcome.error, NotARecordError)
            may_copy = self._may_copy_faulty or (is_no_record and self._keeps_every_file)
            if not self.plan.settle(step, outcome, may_copy):
                continue
            if self._replacements and not outcome.error:
                self._replacements.after_record(step, outcome)
            yield self._noted(step, outcome)

    def _files_of_variables(self, steps: list[Step]) -> Iterator[Outcome]:
        """They come after the records, since a WFDB header may have taken one for its signals."""
        steps = [step for step in steps if step.action is Action.OTHER]
        for step in steps:
            step.action = Action.RECORD
        return self._records(steps)

    def _noted(self, step: Step, outcome: Outcome) -> Outcome:
        if self._ledger:
            self._ledger.note(step, outcome)
        return outcome

    def _wrapped_ecgz_files(self) -> list[Step]:
        """Among other records, .ecgz files and manifests must come back as they are."""
        if not self._mirrors:
            return []
        steps = self.plan.pending(Action.ECGZ_FILE) + self.plan.pending(Action.MANIFEST)
        for step in steps:
            # Where an input folder is the output too, they are the run's own.
            if step.folder and is_same_file(step.folder.root.label, self._sink.tree):
                step.action = Action.DONE
            elif step.folder:
                wrap(step)
        return [step for step in steps if step.folder and step.action is not Action.DONE]

    def _faults(self) -> Iterator[Outcome]:
        """Reports the files that could not be read, and leaves pending those that are copied."""
        for step in self.plan.pending(Action.OTHER):
            if (fault := step.fault) is None:
                continue
            is_copied = self._keeps_every_file
            if isinstance(fault, NotARecordError) and (is_copied or not step.is_named):
                reason = str(fault).removeprefix(f"{step.input.label}: ")
                warning = f"{'copied as it is' if is_copied else 'passed over'}: {reason}"
                yield Outcome(step.input.label, warnings=[warning], is_record=False)
            elif self._may_copy_faulty:
                fault.args = (f"{fault} (it is copied as it is)",)
                yield Outcome(step.input.label, error=fault)
            else:
                step.action = Action.DONE
                yield self._noted(step, Outcome(step.input.label, error=fault))

    def _left_out(self) -> Iterator[Outcome]:
        """What one file cannot hold. A file that is named is stored, or is an error."""
        rest = self.plan.pending(Action.OTHER) + self.plan.pending(Action.ECGZ_FILE)
        for step in (each for each in rest if each.is_named):
            step.action = Action.DONE
            cause = "it is no part of the record; use --attach, or give -o a folder"
            yield Outcome(step.input.label, error=InputError(f"{step.input.label}: {cause}"))
        if labels := [step.input.label for step in rest if not step.is_named]:
            warning = f"one file cannot hold the rest of the folder ({some_files(labels)})"
            root = self.plan.roots[0].label
            yield Outcome(root, warnings=[f"{warning}; give -o a folder"], is_record=False)

    def _copy_the_rest(self) -> Iterator[Outcome]:
        plan = self.plan
        for outcome in misaligned_annotations(plan, self._operation.selection):
            if self._replacements:
                self._replacements.withdraw(outcome)
            yield outcome
        if not self._operation.is_exact:
            yield from outdated_indexes(plan)
        if self._operation.MAKES_ARCHIVE:
            yield from uncompressed_arrays(plan)
        steps = []
        for step in plan.pending(Action.OTHER):
            if refusal := self._replacements and self._replacements.before_copy(step):
                step.action = Action.DONE
                yield self._noted(step, refusal)
            else:
                steps.append(step)
        # Links come last, so that nothing is ever written through one of them.
        steps.sort(key=lambda step: step.file.is_link)
        yield from self._other_files(Copy(self._operation.salvage), steps)
        if self._replacements:
            yield from self._replacements.remove_replaced_records()

    def _other_files(self, operation: Operation, steps: list[Step]) -> Iterator[Outcome]:
        # These wait for the disk and not for a core, so they are done in this process.
        for step, outcome in self._perform(operation, steps, Workers()):
            step.action, outcome.is_record = Action.DONE, False
            if self._replacements and not outcome.error:
                self._replacements.after_copy(step)
            yield self._noted(step, outcome)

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
                yield step, Outcome(step.input.label, error=error)
                continue
            if step.shared:
                in_turn.append([step])
            else:
                together.append(step)
        is_listed = self._ledger is not None
        for group in filter(None, (together, *in_turn)):
            tasks = (Task(operation, step, self._sink, self._policy, is_listed) for step in group)
            if isinstance(group[0].input, NamedFile) and self._sink.IS_PORTABLE:
                outcomes = workers.run(tasks, len(group))
            else:
                outcomes = workers.run_here(tasks)
            yield from zip(group, outcomes, strict=True)

    def _reserve(self, names: list[str], step: Step) -> None:
        """Sees that no two steps write one file unawares, and that the main one may be written."""
        paths = self._sink.paths(step.below, names)
        if not paths:
            return
        main, is_copy = paths[0], step.action is Action.OTHER
        if is_copy and os.path.abspath(main) == step.input.key:
            return  # it lies where it belongs already
        owners = [self._claims.take(path, step.input.label) for path in paths]
        step.shared = {n: owner for n, owner in zip(names, owners, strict=True) if owner} or None
        if is_copy:
            is_input = os.path.abspath(main) in self.plan.steps
        else:
            is_input = any(is_same_file(main, own) for own in step.input.files)
        if is_input:
            raise OutputExistsError(f"{main} is an input; choose another output with -o")
        if self._ledger and not is_copy:
            step.listed = self._ledger.listed(self._sink.path_of(step.below, main.name))
        # This is asked here and not by the task, since a cluster may run a task twice. A copy that
        # is there already is no fault, unless it differs.
        if not owners[0] and not is_copy:
            self._policy.check_free(main)
