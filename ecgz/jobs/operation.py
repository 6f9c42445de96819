"""What a command does to one input. A task can be pickled, and runs the same on a cluster."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, NamedTuple

from ecgz.core.selection import Selection
from ecgz.jobs.existing import Policy
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Step
from ecgz.jobs.sinks import Sink


class Operation(ABC):
    # Whether its records are .ecgz files alone, and not sources of any format.
    OF_ARCHIVES: ClassVar[bool] = False

    selection = Selection()  # the part of each record that it writes

    def output_names(self, step: Step, sink: Sink) -> list[str]:
        """The files that it will write for a step, the main one first."""
        return []

    @abstractmethod
    def perform(self, task: "Task", threads: int) -> Outcome: ...


class Task(NamedTuple):
    operation: Operation
    step: Step
    sink: Sink
    policy: Policy

    @property
    def source(self) -> Path:
        return Path(self.step.input.label)

    def run(self, threads: int) -> Outcome:
        return self.operation.perform(self, threads)
