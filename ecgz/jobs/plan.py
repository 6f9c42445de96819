"""The plan of a run: exactly one step for each input file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import EcgzError, InputError, NotARecordError, blaming
from ecgz.formats import OPAQUE
from ecgz.formats.find import ARCHIVE, SUFFIX, locate, records_among
from ecgz.jobs.inputs import FileInput, Input
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.staging import is_temporary


class Action(Enum):
    RECORD = auto()  # it seems to be one, so the run's operation is done on it
    ARCHIVE = auto()  # a .ecgz file in a folder of sources, which waits to see what else is there
    OTHER = auto()  # it is copied where the run mirrors its folder, and otherwise passed over
    DONE = auto()  # it has had its outcome, or has gone with a record that has


class Folder(NamedTuple):
    """One that the user named, or one below it."""

    path: str
    root: str  # the one that the user named
    below: str  # its path from there


@dataclass(slots=True)
class Step:
    input: Input
    action: Action
    folder: Folder | None = None  # where it was met; None if the user named it
    # Those of its outputs that an earlier step has too, each with that step's label.
    shared: Mapping[str, str] | None = None

    @property
    def is_named(self) -> bool:
        return self.folder is None

    @property
    def below(self) -> str:
        return self.folder.below if self.folder else ""


class Plan:
    """Only reading a record tells which files it is made of, and whether it is a record at all. So
    the steps of other files are settled as the records' outcomes come in.
    """

    def __init__(
        self, inputs: Sequence[Path | Input], of_archives: bool, output: Path | None = None
    ) -> None:
        """With `of_archives`, only .ecgz files are records. What lies in the folder `output` is no
        input, even if that folder lies inside one.
        """
        self._of_archives, self._output = of_archives, output
        self.steps: dict[str, Step] = {}  # by absolute path
        self.folders: list[Folder] = []
        self.refusals: list[Outcome] = []  # of what could not even be listed
        # The absolute paths of the files in folders that did turn out to be records.
        self.records: list[str] = []
        for given in inputs:
            if isinstance(given, Input):
                self._add(Step(given, Action.RECORD))
                continue
            try:
                with blaming(given):
                    self._add_path(given)
            except EcgzError as error:
                self.refusals.append(Outcome(given, error=error))

    def pending(self, action: Action) -> list[Step]:
        return [step for step in self.steps.values() if step.action is action]

    @property
    def count(self) -> int:
        """How many records there seem to be."""
        return len(self.pending(Action.RECORD)) or len(self.pending(Action.ARCHIVE))

    def settle(self, step: Step, outcome: Outcome) -> bool:
        """Notes a record's outcome. Returns False for a file of a folder that proved to be none."""
        if isinstance(outcome.error, NotARecordError) and not step.is_named:
            step.action = Action.OTHER
            return False
        step.action = Action.DONE
        self.take(outcome.consumed)
        if isinstance(step.input, FileInput) and not step.is_named:
            self.records.append(os.path.abspath(step.input.label))
            # A copy of half a record would be in the way once the fault is put right.
            if outcome.error and (rest := self.take(step.input.located.other_files())):
                outcome.error.args = (f"{outcome.error} (also left out: {', '.join(rest)})",)
        return True

    def take(self, paths: Iterable[Path]) -> list[str]:
        """Marks other files as done, and returns the names of those that were not."""
        names = []
        for path in paths:
            step = self.steps.get(os.path.abspath(path))
            if step and step.action is not Action.RECORD and step.action is not Action.DONE:
                step.action = Action.DONE
                names.append(path.name)
        return names

    def _add(self, step: Step) -> None:
        """A file that is given twice has one step: the first that takes it for a record."""
        key = os.path.abspath(step.input.label)
        if key not in self.steps or self.steps[key].action is Action.OTHER:
            self.steps[key] = step

    def _add_path(self, path: Path) -> None:
        if not path.is_dir():
            file = FileInput(str(path)) if self._of_archives else FileInput.at(locate(path))
            self._add(Step(file, Action.RECORD))
            return
        folders, steps = list[Folder](), list[Step]()
        for parent, names in self._walk(path):
            folders.append(Folder(parent, str(path), os.path.relpath(parent, path)))
            steps += self._steps_in(folders[-1], names)
        if self._output is not None:
            _leave_aliases(steps)
        if all(step.action is Action.OTHER for step in steps):
            what = f"{SUFFIX} files" if self._of_archives else "records"
            raise InputError(f"there are no {what} in this folder")
        self.folders += folders
        for step in steps:
            self._add(step)

    def _steps_in(self, folder: Folder, names: list[str]) -> Iterator[Step]:
        # A pipe or a device would block whoever opened it, so only regular files are candidates.
        regular = [name for name in names if os.path.isfile(os.path.join(folder.path, name))]
        # macOS keeps a file's attributes beside it as ._NAME on disks that have no room for them.
        archives = {name for name in regular if name.endswith(SUFFIX) and name[:2] != "._"}
        sources = [] if self._of_archives else [name for name in regular if name not in archives]
        formats = records_among(folder.path, sources) | dict.fromkeys(archives, ARCHIVE)
        for name in names:
            action = Action.RECORD if name in formats else Action.OTHER
            if name in archives and not self._of_archives:
                action = Action.ARCHIVE
            file = FileInput(os.path.join(folder.path, name), formats.get(name, OPAQUE.name))
            yield Step(file, action, folder)

    def _walk(self, root: Path) -> Iterator[tuple[str, list[str]]]:
        """Each folder below, in order, with its files. A link to a folder counts as a file."""

        def unreadable(error: OSError) -> None:
            self._refuse(error.filename, (error.strerror or "cannot be read").lower())

        for parent, folders, files in os.walk(root, onerror=unreadable):
            links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
            folders[:] = sorted(set(folders).difference(links))
            for name in folders:
                if is_same_folder(os.path.join(parent, name), self._output):
                    folders.remove(name)
                    self._refuse_strays(root, Path(parent, name))
                    break
            yield parent, sorted(name for name in files + links if not is_temporary(name))

    def _refuse_strays(self, root: Path, output: Path) -> None:
        """Files in an output folder inside the input, that no run from that input can have made."""
        for parent, _, names in os.walk(output):
            for path in (Path(parent, name) for name in names):
                is_copy = os.path.lexists(root / path.relative_to(output))
                if not (is_copy or path.suffix == SUFFIX or is_temporary(path.name)):
                    cause = "left out, as it lies in the output folder; choose another with -o"
                    self._refuse(path, cause)

    def _refuse(self, path: str | Path, cause: str) -> None:
        self.refusals.append(Outcome(Path(path), error=InputError(f"{path}: {cause}")))


def is_same_folder(first: str | Path, second: str | Path | None) -> bool:
    return second is not None and os.path.isdir(second) and os.path.samefile(first, second)


def _leave_aliases(steps: list[Step]) -> None:
    """A link to another of the folder's records comes back as a link. Any other is followed, since
    that may be the only way to its samples.
    """
    records = {step.input.label: step for step in steps if step.action is not Action.OTHER}
    if links := set(filter(os.path.islink, records)):
        targets = {os.path.realpath(path) for path in records.keys() - links}
        for link in links:
            if os.path.realpath(link) in targets:
                records[link].action = Action.OTHER
