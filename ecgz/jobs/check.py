"""The operation of `test`."""

from dataclasses import dataclass

from ecgz.core.names import check_stored_name
from ecgz.core.record import Piece
from ecgz.jobs.inputs import Codebooks, FileInput
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Step
from ecgz.pipeline.decode import EcgzFile


def check_ecgz_file(ecgz_file: EcgzFile) -> None:
    """Decodes everything, as `decode` would, and keeps nothing."""
    for name in ecgz_file.file_names():
        check_stored_name(name)
    for item in ecgz_file.contents():
        if isinstance(item, Piece):
            check_stored_name(item.name)


@dataclass(frozen=True)
class Check(Operation):
    OF_ECGZ_FILES = True

    codebooks: Codebooks = ()

    def takes_other_file(self, step: Step) -> bool:
        """One on the disk has nothing to be checked by, unless a manifest lists it."""
        return step.expected is not None or not isinstance(step.input, FileInput)

    def perform(self, task: Task, threads: int) -> Outcome:
        step = task.step
        if step.action is not Action.OTHER:
            with step.input.open_ecgz(self.codebooks) as ecgz_file:
                ecgz_file.use_threads(threads)
                check_ecgz_file(ecgz_file)
        elif step.expected is None:
            step.file.entry()  # reading it makes a ZIP file's own check
        return Outcome(task.source)
