"""What a command does to one input. A task can be pickled, and runs the same on a cluster."""

import os
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, NamedTuple

from ecgz.core.errors import DamagedError, EcgzError
from ecgz.core.selection import Selection
from ecgz.jobs.existing import Policy
from ecgz.jobs.inputs import FileInput, NamedFile
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Step
from ecgz.jobs.sinks import Sink
from ecgz.storage.manifest import Entry


class Operation(ABC):
    # Whether its records are .ecgz files alone, and not sources of any format.
    OF_ECGZ_FILES: ClassVar[bool] = False
    # Whether it reads its input as a source, which must lie on the disk with its other files.
    READS_SOURCES: ClassVar[bool] = False
    # Whether it reads all of its input, which may then as well be checked against its manifest.
    READS_WHOLE: ClassVar[bool] = True
    # Whether its outputs are an archive, whose manifest must be kept true.
    MAKES_ARCHIVE: ClassVar[bool] = False

    selection = Selection()  # the part of each record that it writes
    salvage = False  # whether it goes on with an input that is not what its manifest lists
    is_exact = True  # whether its outputs hold every byte of its inputs

    def output_names(self, step: Step, sink: Sink) -> list[str]:
        """The files that it will write for a step, the main one first."""
        return []

    def takes_other_file(self, step: Step) -> bool:
        """Whether it is done on a file that is no record, too."""
        return False

    @abstractmethod
    def perform(self, task: "Task", threads: int) -> Outcome: ...


class Task(NamedTuple):
    operation: Operation
    step: Step
    sink: Sink
    policy: Policy
    is_listed: bool = False  # whether its outcome is to have an entry for a manifest

    @property
    def source(self) -> str:
        return self.step.input.label

    def run(self, threads: int) -> Outcome:
        if not self._has_changed():
            return self._perform(threads)
        cause = "it has changed since the manifest listed it"
        if not self.operation.salvage:
            raise DamagedError(f"{cause}; `decode --salvage` recovers what is intact")
        outcome = self._perform(threads)
        outcome.warnings.append(cause)
        outcome.incomplete = True
        return outcome

    def _has_changed(self) -> bool:
        if (expected := self.step.expected) is None or not self.operation.READS_WHOLE:
            return False
        # A record may have become a link to its own bytes, as under git-annex.
        is_followed = self.step.action is not Action.OTHER and not expected.is_link
        file = self.step.file
        try:
            found = Entry.of_bytes(file.blocks()) if is_followed else file.entry()
        except DamagedError:
            return True
        return not expected.matches(found)

    def _perform(self, threads: int) -> Outcome:
        given = self.step.input
        is_elsewhere = isinstance(given, NamedFile) and not isinstance(given, FileInput)
        if not (is_elsewhere and self.operation.READS_SOURCES):
            return self.operation.perform(self, threads)
        with given.on_disk() as located:
            unpacked, folder = located.path.parent, os.path.dirname(given.label)
            task = self._replace(step=replace(self.step, input=FileInput.at(located)))
            try:
                outcome = self.operation.perform(task, threads)
            except EcgzError as error:
                error.args = (str(error).replace(str(unpacked), folder),)
                raise
        consumed = [Path(folder, path.relative_to(unpacked)) for path in outcome.consumed]
        return replace(outcome, source=given.label, consumed=consumed)
