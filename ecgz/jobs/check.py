"""The operation of `test`."""

from dataclasses import dataclass

from ecgz.core.names import check_stored_name
from ecgz.core.record import Piece
from ecgz.jobs.inputs import Codebooks
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.pipeline.decode import Archive


def check_archive(archive: Archive) -> None:
    """Decodes everything, as `decode` would, and keeps nothing."""
    for name in archive.file_names():
        check_stored_name(name)
    for item in archive.contents():
        if isinstance(item, Piece):
            check_stored_name(item.name)


@dataclass(frozen=True)
class Check(Operation):
    OF_ARCHIVES = True

    codebooks: Codebooks = ()

    def perform(self, task: Task, threads: int) -> Outcome:
        with task.step.input.archive(self.codebooks) as archive:
            archive.use_threads(threads)
            check_archive(archive)
        return Outcome(task.source)
