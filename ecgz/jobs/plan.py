"""The plan of a run: exactly one step for each input file."""

import os
import posixpath
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import EcgzError, InputError, NotARecordError, NotAWaveformError, blaming
from ecgz.formats import ARRAY, OPAQUE, TABLE, VARIABLES
from ecgz.formats.find import ECGZ_FILE, SUFFIX, format_by_ending, format_of, locate, records_among
from ecgz.formats.wfdb.files import does_without, header_names
from ecgz.jobs.inputs import FileInput, Input, NamedFile
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.staging import is_temporary
from ecgz.jobs.trees import DiskTree, Tree, is_same_file, label_of, resolve
from ecgz.storage.manifest import MANIFEST_NAME, Entry

# What the user gives: a path, a URL as a string, or what is no file.
Given = Path | str | Input


class Action(Enum):
    RECORD = auto()  # it seems to be one, so the run's operation is done on it
    ECGZ_FILE = auto()  # a .ecgz file in a folder of sources, which waits to see what else is there
    MANIFEST = auto()
    OTHER = auto()  # it is copied where the run mirrors its folder, and otherwise passed over
    DONE = auto()  # it has had its outcome, or has gone with a record that has


class Folder(NamedTuple):
    """One that the user named, or one below it."""

    root: Tree  # the one that the user named
    below: str  # its path from there

    @property
    def label(self) -> str:
        return self.root.file(self.below).label if self.below else self.root.label


@dataclass(slots=True)
class Step:
    input: Input
    action: Action
    folder: Folder | None = None  # where it was met; None if the user named it
    # Those of its outputs that an earlier step has too, each with that step's label.
    shared: Mapping[str, str] | None = None
    expected: Entry | None = None  # what the manifest of its own archive lists for it
    listed: Entry | None = None  # what the manifest of the output lists for its .ecgz file
    fault: Exception | None = None  # why it could not be read as a record, if that is to be said

    @property
    def is_named(self) -> bool:
        return self.folder is None

    @property
    def below(self) -> str:
        return self.folder.below if self.folder else ""

    @property
    def file(self) -> NamedFile:
        """For any step but that of a stream or an array."""
        assert isinstance(self.input, NamedFile)
        return self.input

    @property
    def path(self) -> str:
        """From the folder that the user named, and so also in a mirror of that."""
        return posixpath.join(self.below, os.path.basename(self.input.label))


class Plan:
    """Only reading a record tells which files it is made of, and whether it is a record at all. So
    the steps of other files are settled as the records' outcomes come in.
    """

    def __init__(
        self, inputs: Sequence[Given], of_ecgz_files: bool, output: Path | None = None
    ) -> None:
        """With `of_ecgz_files`, only .ecgz files are records. `output` is the folder or the ZIP
        file that mirrors the inputs. It is no input, even if it lies inside one.
        """
        self._of_ecgz_files, self._output = of_ecgz_files, output
        self.steps: dict[str, Step] = {}  # by their inputs' keys
        self.folders: list[Folder] = []
        self.refusals: list[Outcome] = []  # of what could not even be listed
        self.unlisted: list[tuple[Tree, str]] = []  # those of them that lie in a folder
        # The keys of the files in folders that did turn out to be records.
        self.records: list[str] = []
        for given in inputs:
            if isinstance(given, Input):
                self._add(Step(given, Action.RECORD))
                continue
            try:
                with blaming(label_of(given)):
                    found = resolve(given)
                    self._add_tree(found) if isinstance(found, Tree) else self._add_named(found)
            except EcgzError as error:
                self.refusals.append(Outcome(label_of(given), error=error))
        for step in filter(self._goes_with_header, self.pending(Action.RECORD)):
            step.action = Action.OTHER

    @property
    def roots(self) -> list[Tree]:
        return [folder.root for folder in self.folders if not folder.below]

    def pending(self, action: Action) -> list[Step]:
        return [step for step in self.steps.values() if step.action is action]

    @property
    def count(self) -> int:
        """How many records there seem to be."""
        return len(self.pending(Action.RECORD)) or len(self.pending(Action.ECGZ_FILE))

    def settle(self, step: Step, outcome: Outcome, may_copy: bool = False) -> bool:
        """Notes a record's outcome. Returns False for a file that proved to be none.

        With `may_copy`, a file that cannot be read is left to be copied, with all its record's.
        """
        error = outcome.error
        if isinstance(error, NotARecordError) and not step.is_named:
            # A table or an array may well be labels, but an export that is not read needs a word.
            is_export = step.file.format_name not in (TABLE.name, ARRAY.name)
            is_sound = isinstance(error, NotAWaveformError)
            step.action, step.fault = Action.OTHER, error if is_export and is_sound else None
            return False
        step.action = Action.DONE
        if self._of_ecgz_files:
            return True
        self.take(map(step.input.key_of, outcome.consumed))
        if not isinstance(step.input, NamedFile):
            return True
        if not step.is_named and step.input.format_name != ECGZ_FILE:
            self.records.append(step.input.key)
        if may_copy and isinstance(error, InputError) and _can_be_copied(step.input):
            step.action, step.fault = Action.OTHER, error
            return False
        # A copy of half a record would be in the way once the fault is put right.
        if error and (rest := self.take(map(step.input.key_of, step.input.other_files()))):
            outcome.consumed = [Path(each.input.label) for each in rest]
            names = ", ".join(each.file.file_name for each in rest)
            error.args = (f"{error} (also left out: {names})",)
        return True

    def hold_back_variables(self) -> list[Step]:
        """Makes other files of those that hold variables, and returns their steps."""
        files = (each for each in self.pending(Action.RECORD) if isinstance(each.input, NamedFile))
        steps = [each for each in files if each.file.format_name == VARIABLES.name]
        for step in steps:
            step.action = Action.OTHER
        return steps

    def take(self, keys: Iterable[str]) -> list[Step]:
        """Marks other files as done, and returns the steps of those that were not."""
        taken = []
        for step in filter(None, map(self.steps.get, keys)):
            if step.action is not Action.RECORD and step.action is not Action.DONE:
                step.action = Action.DONE
                taken.append(step)
        return taken

    def _add(self, step: Step) -> None:
        """A file that is given twice has one step: the first that takes it for a record."""
        key = step.input.key
        if key not in self.steps or self.steps[key].action is Action.OTHER:
            self.steps[key] = step

    def _add_named(self, file: NamedFile) -> None:
        if file.file_name == MANIFEST_NAME and file.is_regular:
            self._add(Step(file, Action.MANIFEST))  # as in packed/*; it speaks of a whole folder
        elif self._of_ecgz_files:
            self._add(Step(file, Action.RECORD))
        else:
            try:
                main = record_of(file)
            except InputError as error:
                if not file.is_regular:
                    raise
                error.args = (f"{file.label}: {error}",)
                self._add(Step(file, Action.OTHER, fault=error))
                return
            self._add(Step(main, Action.RECORD))
            # Only reading the record tells whether this is a part of it, or lies beside it.
            if file.is_regular:
                self._add(Step(file, Action.OTHER))

    def _goes_with_header(self, step: Step) -> bool:
        """A pattern such as db/* names a record's notes and labels too, under the record's name."""
        if self._of_ecgz_files or not step.is_named or not isinstance(step.input, NamedFile):
            return False
        name = step.input.file_name
        if format_by_ending(name) or step.input.format_name == ECGZ_FILE:
            return False
        return any(step.input.beside(each).key in self.steps for each in header_names(name))

    def _add_tree(self, tree: Tree) -> None:
        folders, steps = list[Folder](), list[Step]()
        for below, names in tree.walk(partial(self._refuse, tree), partial(self._is_output, tree)):
            folders.append(Folder(tree, below))
            steps += self._steps_in(folders[-1], names)
        if self._output is not None and isinstance(tree, DiskTree):
            _leave_aliases(steps)
        is_only_copied = steps and self._output is not None and not self._of_ecgz_files
        if all(step.action is Action.OTHER for step in steps) and not is_only_copied:
            what = f"{SUFFIX} files" if self._of_ecgz_files else "records"
            raise InputError(f"there are no {what} in this folder")
        self.folders += folders
        for step in steps:
            self._add(step)

    def _steps_in(self, folder: Folder, names: list[str]) -> Iterator[Step]:
        files = {name: folder.root.file(posixpath.join(folder.below, name)) for name in names}
        regular = [name for name in names if files[name].is_regular]
        # macOS keeps a file's attributes beside it as ._NAME on disks that have no room for them.
        ecgz_files = {name for name in regular if name.endswith(SUFFIX) and name[:2] != "._"}
        formats: dict[str, str] = {}
        if not self._of_ecgz_files:
            sources = [name for name in regular if name not in ecgz_files and files[name].size]
            formats = records_among(sources, lambda name, size: files[name].read_start(size))
        for name, file in files.items():
            if name in ecgz_files:
                yield Step(file, Action.RECORD if self._of_ecgz_files else Action.ECGZ_FILE, folder)
            elif name in formats:
                yield Step(file.read_as(formats[name]), Action.RECORD, folder)
            elif name == MANIFEST_NAME and file.is_regular:
                yield Step(file, Action.MANIFEST, folder)
            else:
                yield Step(file, Action.OTHER, folder)

    def _is_output(self, tree: Tree, path: str) -> bool:
        """Refuses any files in such a folder that no run from that input can have made."""
        if not is_same_file(path, self._output) or os.path.islink(path):
            return False
        for parent, _, names in os.walk(path):
            for stray in (Path(parent, name) for name in names):
                is_copy = os.path.lexists(tree.label / stray.relative_to(path))
                is_ours = stray.suffix == SUFFIX or stray.name == MANIFEST_NAME
                if not (is_copy or is_ours or is_temporary(stray.name)):
                    cause = "left out, as it lies in the output folder; choose another with -o"
                    self.refusals.append(Outcome(stray, error=InputError(f"{stray}: {cause}")))
        return True

    def _refuse(self, tree: Tree, path: str, cause: str) -> None:
        label = f"{tree.label}/{path}"
        self.refusals.append(Outcome(label, error=InputError(f"{label}: {cause}")))
        self.unlisted.append((tree, path))


def record_of(file: NamedFile) -> NamedFile:
    """The main file of the record that the user means by this path, with its format."""
    if isinstance(file, FileInput):
        return FileInput.at(locate(Path(file.label)))
    is_signal_file = file.file_name.endswith((".dat", ".mat"))
    stem = os.path.splitext(file.file_name)[0] if is_signal_file else file.file_name
    header = file.beside(f"{stem}.hea")
    is_by_header = (is_signal_file or not file.is_regular) and header.is_regular
    if is_by_header and file.is_regular:
        is_by_header = not does_without(
            header.file_name,
            file.file_name,
            lambda name, size: file.beside(name).read_start(size),
            lambda name: file.beside(name).is_regular,
        )
    if not (main := header if is_by_header else file).is_regular:
        raise InputError("no such file or record")
    return main.read_as(format_of(main.file_name, main.read_start))


def source_named(given: Path | str, is_for_cluster: bool) -> Tree | NamedFile:
    """The folder or the record that a flag such as --against names."""
    with blaming(label_of(given)):
        found = resolve(given.absolute() if is_for_cluster and isinstance(given, Path) else given)
        return found if isinstance(found, Tree) else record_of(found)


def wrap(step: Step) -> None:
    """A copy of a .ecgz file or a manifest would be taken for the archive's own."""
    step.input = step.file.read_as(OPAQUE.name)


def _can_be_copied(file: NamedFile) -> bool:
    return file.is_regular and not file.file_name.endswith(SUFFIX)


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
