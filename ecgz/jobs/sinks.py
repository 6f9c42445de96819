"""Where a run's outputs go: a folder, one file, or a stream."""

import os
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, ClassVar, Self

from ecgz.core.errors import EcgzError, OutputError, blaming
from ecgz.jobs.access import Access
from ecgz.jobs.existing import Policy
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.outputs import FolderOutputs
from ecgz.jobs.plan import Action, Folder, Plan
from ecgz.jobs.staging import remove_dead_temporaries
from ecgz.jobs.streams import StreamOutputs
from ecgz.jobs.trees import DiskTree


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

    def path_of(self, below: str, name: str) -> str:
        """One such file's path from the sink's own folder."""
        return f"{below}/{name}" if below and not self.holds_one else name

    def outputs(
        self,
        below: str,
        main: str,
        inputs: Collection[Path],
        shared: Collection[str] = (),
        access: Access | None = None,
    ) -> FolderOutputs | StreamOutputs:
        """For the files of one step. See `FolderOutputs`."""
        if isinstance(place := self._place_of(below), Path):
            return FolderOutputs(place, main, False, inputs, shared, access)
        return StreamOutputs(place)

    def _place_of(self, below: str) -> Path | BinaryIO:
        """The folder or the stream that takes a step's files."""
        raise NotImplementedError

    def opened(self, plan: Plan, policy: Policy) -> AbstractContextManager["Sink"]:
        """The sink that the steps write to: itself, unless it is made of their files afterwards."""
        return nullcontext(self)

    def as_named(self, outcome: Outcome) -> Outcome:
        """An outcome from the opened sink, with the paths that the user knows."""
        return outcome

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
    is_archive: bool = False  # whether it is to have a manifest even for a lone record

    @property
    def holds_one(self) -> bool:
        return self.file_name is not None

    @property
    def tree(self) -> Path | None:
        return None if self.holds_one else self.base

    def absolute(self) -> Self:
        return replace(self, base=self.base.absolute())

    def _place_of(self, below: str) -> Path:
        return self.base / below if below and not self.holds_one else self.base

    def paths(self, below: str, names: list[str]) -> list[Path]:
        folder = self._place_of(below)
        return [folder / name for name in names]

    def prepare(self, plan: Plan, policy: Policy) -> Iterator[Outcome]:
        """Makes the folders first, so that a private one is private before it holds anything."""
        needed = {step.below for step in plan.steps.values() if step.action is not Action.OTHER}
        needed.update("/".join(up.parts) for below in list(needed) for up in Path(below).parents)
        failed = set[Folder]()
        for folder in plan.folders if self.tree else ():
            if policy.records_only and folder.below not in needed:
                continue
            try:
                with blaming(folder.label):
                    self._create(folder)
            except EcgzError as error:
                failed.add(folder)
                plan.unlisted.append(folder)
                yield Outcome(folder.label, error=error)
        for key in [key for key, step in plan.steps.items() if failed and step.folder in failed]:
            del plan.steps[key]
        self._sweep(plan)

    def _create(self, folder: Folder) -> None:
        path = self.base / folder.below
        if isinstance(folder.root, DiskTree):
            access = Access.of([Path(folder.label)], executable=True)
        elif path.resolve().is_relative_to(self.base.resolve()):
            access = Access.of(folder.root.disk_paths).entering()
        else:
            # An earlier download may have left the link, for this one to write through.
            raise OutputError(f"{path} is behind a link that leaves the output folder")
        access.create_folder(path)

    def finish(self, plan: Plan, policy: Policy) -> None:
        self._sweep(plan)  # a cluster carries on when one of its workers dies
        for folder in plan.folders if self.tree and policy.keep_times else ():
            # One that could not be made has been reported, and one in a ZIP file has no time.
            with suppress(OSError):
                time = os.stat(folder.label if folder.below else f"{folder.label}/.").st_mtime_ns
                os.utime(self.base / folder.below, ns=(time, time))

    def _sweep(self, plan: Plan) -> None:
        for folder in {self.base, *(self._place_of(each.below) for each in plan.folders)}:
            remove_dead_temporaries(folder)


class StreamSink(Sink):
    IS_PORTABLE = False

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream

    @property
    def holds_one(self) -> bool:
        return True

    def paths(self, below: str, names: list[str]) -> list[Path]:
        if len(names) > 1:
            raise OutputError("a WFDB record is several files; use -o FOLDER, or --format csv")
        return []

    def _place_of(self, below: str) -> BinaryIO:
        return self.stream
