"""Where a run's outputs go: a folder, one file, or a stream."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, ClassVar, Self

from ecgz.core.errors import EcgzError, OutputError, blaming
from ecgz.jobs.access import Access
from ecgz.jobs.existing import Policy
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.outputs import FolderOutputs
from ecgz.jobs.plan import Action, Plan
from ecgz.jobs.staging import remove_dead_temporaries
from ecgz.jobs.streams import StreamOutputs


class Sink:
    """As it stands, the sink of a run that writes nothing."""

    IS_PORTABLE: ClassVar[bool] = True  # whether another process can write to it

    file_name: str | None = None  # if the user named the output file

    @property
    def holds_one(self) -> bool:
        """Whether it takes one record, and no other file."""
        return False

    @property
    def tree(self) -> Path | None:
        """The folder below which the inputs' folders are made again, if they are."""
        return None

    def absolute(self) -> Self:
        return self

    def paths(self, below: str, names: list[str]) -> list[Path]:
        """Where a record's files will lie, if on a disk."""
        return []

    def outputs(
        self,
        below: str,
        main: str,
        inputs: Collection[Path],
        shared: Collection[str] = (),
        access: Access | None = None,
    ) -> FolderOutputs | StreamOutputs:
        """For the files of one step. See `FolderOutputs`."""
        raise NotImplementedError

    def prepare(self, plan: Plan, policy: Policy) -> Iterator[Outcome]:
        """Before any step. Yields whatever went wrong."""
        yield from ()

    def finish(self, plan: Plan, policy: Policy) -> None:
        """After the last step."""


@dataclass(frozen=True)
class FolderSink(Sink):
    """A folder or, with a `file_name`, one file in it."""

    base: Path
    file_name: str | None = None

    @property
    def holds_one(self) -> bool:
        return self.file_name is not None

    @property
    def tree(self) -> Path | None:
        return None if self.holds_one else self.base

    def absolute(self) -> Self:
        return replace(self, base=self.base.absolute())

    def _folder(self, below: str) -> Path:
        return self.base if self.holds_one else self.base / below

    def paths(self, below: str, names: list[str]) -> list[Path]:
        return [self._folder(below) / name for name in names]

    def outputs(
        self,
        below: str,
        main: str,
        inputs: Collection[Path],
        shared: Collection[str] = (),
        access: Access | None = None,
    ) -> FolderOutputs:
        return FolderOutputs(self._folder(below), main, False, inputs, shared, access)

    def prepare(self, plan: Plan, policy: Policy) -> Iterator[Outcome]:
        """Makes the folders first, so that a private one is private before it holds anything."""
        needed = {step.below for step in plan.steps.values() if step.action is not Action.OTHER}
        needed.update(str(parent) for below in list(needed) for parent in Path(below).parents)
        for folder in plan.folders if self.tree else ():
            if policy.records_only and folder.below not in needed:
                continue
            try:
                with blaming(folder.path):
                    access = Access.of([Path(folder.path)], executable=True)
                    access.create_folder(self.base / folder.below)
            except EcgzError as error:
                yield Outcome(Path(folder.path), error=error)
        self._sweep(plan)

    def finish(self, plan: Plan, policy: Policy) -> None:
        self._sweep(plan)  # a cluster carries on when one of its workers dies
        for folder in plan.folders if self.tree and policy.keep_times else ():
            time = os.stat(folder.path).st_mtime_ns
            with suppress(OSError):  # one that could not be made has been reported
                os.utime(self.base / folder.below, ns=(time, time))

    def _sweep(self, plan: Plan) -> None:
        for folder in {self.base, *(self._folder(each.below) for each in plan.folders)}:
            remove_dead_temporaries(folder)


@dataclass(frozen=True)
class StreamSink(Sink):
    IS_PORTABLE = False

    stream: BinaryIO

    @property
    def holds_one(self) -> bool:
        return True

    def paths(self, below: str, names: list[str]) -> list[Path]:
        if len(names) > 1:
            raise OutputError("a WFDB record is several files; use -o FOLDER, or --format csv")
        return []

    def outputs(
        self,
        below: str,
        main: str,
        inputs: Collection[Path],
        shared: Collection[str] = (),
        access: Access | None = None,
    ) -> StreamOutputs:
        return StreamOutputs(self.stream)
