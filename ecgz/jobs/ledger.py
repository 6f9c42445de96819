"""Keeps the manifest of an archive true while a run writes into it."""

import os
import posixpath
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import TracebackType
from typing import Self

from ecgz.core.errors import DamagedError, NewerFormatError, OutputError, blaming
from ecgz.core.names import is_plain_path
from ecgz.core.processes import in_groups
from ecgz.formats.find import SUFFIX
from ecgz.jobs import staging
from ecgz.jobs.access import Access
from ecgz.jobs.audit import manifest_above, read_manifest
from ecgz.jobs.existing import OutputExistsError, Policy
from ecgz.jobs.inputs import FileInput, NamedFile
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.outputs import FolderOutputs
from ecgz.jobs.plan import Action, Plan, Step
from ecgz.jobs.sinks import FolderSink, Sink
from ecgz.jobs.trees import DiskTree, is_same_file
from ecgz.storage.manifest import MANIFEST_NAME, Entry, Manifest

# The manifest is written anew now and then, so that a killed run loses little of it. That takes
# longer as it grows, so the run works this many times as long in between, and a second at least.
_WORK_A_SAVE, _LEAST_SECONDS = 30, 1.0
_LINES_A_WRITE = 4096
_TAG_DIGITS = 8
_UNLISTABLE = "(a file whose name cannot be stored)"


def ledger_for(plan: Plan, sink: Sink, policy: Policy) -> "Ledger | None":
    """For the manifest that lists the output folder already, or else for a new one.

    A lone record gets no new one, nor do named files that go to the current folder.
    """
    if not isinstance(sink, FolderSink):
        return None
    base = sink.base
    if not (base / MANIFEST_NAME).exists():
        if above := manifest_above(DiskTree(str(base))):
            return Ledger(plan, sink, policy, Path(above[0].label).parent, above[2])
        is_batch = plan.folders or (plan.count > 1 and not is_same_file(base, os.curdir))
        if sink.holds_one or not (is_batch or sink.is_archive):
            return None
    return Ledger(plan, sink, policy, base, "")


@lru_cache
def _tag_of(source_folder: str) -> str:
    return staging.tag_of(source_folder, _TAG_DIGITS)


class Ledger:
    """As a context, it lists every input as awaited, and strikes each off once it is stored.

    Runs side by side take turns to save, and each changes only its own lines.
    """

    def __init__(
        self, plan: Plan, sink: FolderSink, policy: Policy, home: Path, prefix: str
    ) -> None:
        """The manifest lies in `home`, from where the sink's folder has the path `prefix`."""
        self._plan, self._sink, self._policy = plan, sink, policy
        self._path, self._prefix = home / MANIFEST_NAME, prefix
        self._manifest = Manifest()
        self._seen: tuple[int, int, int] | None = None  # the state of the file that it matches
        # The changes since the last save. None takes a line out.
        self._files: dict[str, Entry | None] = {}
        self._arrived: list[str] = []
        self._next_save = 0.0
        self._inherited: set[str] = set()  # what an earlier run left awaited
        # The inputs that are to stay awaited. Those that this run failed on have their tags, since
        # each save lists them again.
        self._unstored: dict[str, str | None] = {}
        self._outputs: set[str] = set()  # the .ecgz files that this run has a source for
        self._warnings: list[str] = []

    def __enter__(self) -> Self:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with blaming(self._path), staging.turn_in(self._path.parent):
            self._load()
            nested = self._take_in_nested()
            self._inherited = set(self._manifest.awaited)
            if self._sink.tree is not None:
                self._manifest.awaited.update(self._inputs())
                made = (each.below for each in self._plan.folders if each.below)
                self._manifest.folders.update(
                    self._prefix + below for below in made if (self._sink.base / below).is_dir()
                )
            self._write()
            for path in nested:
                path.unlink()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self._save()
        else:
            with suppress(Exception):  # the first error is the one to report
                self._save()

    def _inputs(self) -> Iterator[tuple[str, str]]:
        """The name of each file that the run is to store, with the tag of its source folder."""
        for tree, path in self._plan.unlisted:
            name = self._prefix + (path if is_plain_path(path) else _UNLISTABLE)
            self._unstored[name] = None
            yield name, _tag_of(os.path.abspath(tree.label))
        for step in filter(self._is_to_be_stored, self._plan.steps.values()):
            yield self._name_of(step), self._tag(step)

    def _tag(self, step: Step) -> str:
        folder = step.folder.root.label if step.folder else os.path.dirname(step.input.label)
        return _tag_of(os.path.abspath(folder))

    def _is_to_be_stored(self, step: Step) -> bool:
        if self._policy.records_only and step.action is Action.OTHER:
            return False
        return isinstance(step.input, NamedFile) and step.action is not Action.MANIFEST

    def _name_of(self, step: Step) -> str:
        return self._prefix + step.path

    def listed(self, path: str) -> Entry | None:
        """By its path from the sink's folder."""
        name = self._prefix + path
        return self._files[name] if name in self._files else self._manifest.files.get(name)

    def strike_out(self, path: str) -> None:
        self._files[self._prefix + path] = None

    def note(self, step: Step, outcome: Outcome) -> None:
        if outcome.entry:
            output, entry = outcome.entry
            self._files[self._prefix + self._sink.path_of(step.below, output.name)] = entry
        if outcome.is_record and isinstance(step.input, NamedFile):
            self._outputs.add(self._prefix + posixpath.join(step.below, step.input.name + SUFFIX))
        consumed = map(step.input.key_of, outcome.consumed)
        steps = [step, *filter(None, map(self._plan.steps.get, consumed))]
        names = map(self._name_of, steps)
        if outcome.is_stale or isinstance(outcome.error, OutputExistsError):
            # The run has declined to store it, and has said so: the archive is as it was.
            for name in self._inherited.intersection(names):
                self._unstored.setdefault(name)
        elif outcome.error:
            # Another input of the same name may have been stored, and must not stand for this one.
            self._unstored.update((self._name_of(each), self._tag(each)) for each in steps)
        else:
            self._arrived += (name for name in names if name not in self._unstored)
        if time.monotonic() > self._next_save:
            self._save()

    def conclude(self) -> Iterator[Outcome]:
        """Once every step has had its turn. Reports what has outlived its source."""
        names = {self._name_of(step): step for step in self._plan.steps.values()}
        for name, step in names.items():
            is_passed_over = step.action is not Action.DONE and name in self._inherited
            if name not in self._unstored and not is_passed_over:
                self._arrived.append(name)
        tags = {_tag_of(os.path.abspath(root.label)) for root in self._plan.roots}
        awaited = self._manifest.awaited
        for name in sorted(self._inherited - self._unstored.keys() - names.keys()):
            if awaited.get(name) in tags:
                self._arrived.append(name)
                yield self._remark(name, "an earlier run was to store it, but its source is gone")
        if self._plan.roots and self._sink.tree and (self._policy.update or self._sink.is_archive):
            for name in sorted(self._held() - self._outputs - names.keys()):
                is_there = os.path.lexists(self._path.parent / name)
                state = "it is kept, though" if is_there else "it is missing, and"
                yield self._remark(name, f"{state} its source is not among the inputs")
        for warning in self._warnings:
            yield Outcome(self._path, warnings=[warning], is_record=False)

    def _held(self) -> set[str]:
        """What the sink's folder has by the manifest, and any other .ecgz files that it has.

        Only the folder tells of those, as in an archive that was made before it had a manifest.
        """
        listed = {**self._manifest.files, **self._files}
        held = {name for name, entry in listed.items() if entry and name.startswith(self._prefix)}
        output = DiskTree(str(self._sink.base))
        for path in output.paths(refuse=lambda path, cause: None):
            if path.endswith(SUFFIX) and output.file(path).key not in self._plan.steps:
                held.add(self._prefix + path)
        return held

    def _remark(self, name: str, warning: str) -> Outcome:
        label = self._sink.base / name.removeprefix(self._prefix)
        return Outcome(label, warnings=[warning], is_record=False)

    def _take_in_nested(self) -> list[Path]:
        """Two manifests must not speak of one folder, or writing there would make one false."""
        nested = []
        for below in {folder.below for folder in self._plan.folders if self._sink.tree} - {""}:
            if (path := self._sink.base / below / MANIFEST_NAME).is_file():
                self._manifest.include(
                    read_manifest(FileInput(str(path))), f"{self._prefix}{below}/"
                )
                nested.append(path)
        return nested

    def _save(self) -> None:
        with blaming(self._path), staging.turn_in(self._path.parent):
            began = time.monotonic()
            self._load()
            for name, entry in self._files.items():
                if entry is None:
                    self._manifest.files.pop(name, None)
                else:
                    self._manifest.files[name] = entry
            for name in self._arrived:
                self._manifest.awaited.pop(name, None)
            if self._sink.tree is not None:
                self._manifest.awaited.update((n, tag) for n, tag in self._unstored.items() if tag)
            self._files, self._arrived = {}, []
            self._write(began)

    def _state(self) -> tuple[int, int, int] | None:
        with suppress(FileNotFoundError):
            status = self._path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
        return None

    def _load(self) -> None:
        """Only if another run has written it since."""
        if (state := self._state()) is None or state == self._seen:
            return
        try:
            self._manifest = read_manifest(FileInput(str(self._path)))
        except DamagedError as error:
            if isinstance(error, NewerFormatError) or not self._policy.replaces:
                remedy = "" if isinstance(error, NewerFormatError) else "; --update lists anew"
                raise OutputError(f"{error}{remedy}") from None
            self._warnings.append("it was damaged, so only the files of this run are listed in it")

    def _write(self, began: float | None = None) -> None:
        began = began or time.monotonic()
        # Its names may be as private as the sources' folders.
        sources = [path for root in self._plan.roots for path in root.disk_paths]
        access = Access.of([self._path] if self._path.exists() else sources)
        access = access._replace(mode=access.mode | 0o600)
        outputs = FolderOutputs(self._path.parent, MANIFEST_NAME, force=True, access=access)
        with outputs.uncommitted():
            for lines in in_groups(self._manifest.lines(), _LINES_A_WRITE):
                outputs.append(MANIFEST_NAME, b"".join(lines))
        outputs.commit()
        self._seen, now = self._state(), time.monotonic()
        self._next_save = now + max(_WORK_A_SAVE * (now - began), _LEAST_SECONDS)
