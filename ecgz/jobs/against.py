"""`test --against`: whether an archive holds all that its source does."""

import os
import posixpath
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ecgz.core.errors import DamagedError, EcgzError, InputError, MismatchError, blaming
from ecgz.core.names import first_few
from ecgz.core.selection import Selection
from ecgz.formats.base import ReadOptions
from ecgz.formats.find import ECGZ_FILE, SUFFIX
from ecgz.formats.scratch import ScratchOutputs
from ecgz.jobs.check import check_ecgz_file
from ecgz.jobs.inputs import Codebooks, NamedFile
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Given, Step, source_named
from ecgz.jobs.run import Run
from ecgz.jobs.sameness import compare_files
from ecgz.jobs.trees import DiskTree, Tree, is_same_file
from ecgz.jobs.workers import Workers
from ecgz.pipeline.comparing import check_samples, restored_digests
from ecgz.pipeline.decode import EcgzFile
from ecgz.pipeline.reencoding import open_as_stored
from ecgz.storage.manifest import MANIFEST_NAME, Entry

_ONLY_HERE = "only the archive has it"


@dataclass(frozen=True)
class Compare(Operation):
    """Each outcome's `consumed` has the source's files that it has compared, alike or not."""

    OF_ECGZ_FILES = True

    source: Tree | NamedFile  # a folder, or the main file of one record
    codebooks: Codebooks = ()

    def takes_other_file(self, step: Step) -> bool:
        return True

    def _twin(self, step: Step, name: str) -> NamedFile:
        if isinstance(self.source, Tree):
            return self.source.file(posixpath.join(step.below, name))
        return self.source.beside(name)

    def perform(self, task: Task, threads: int) -> Outcome:
        step, outcome = task.step, Outcome(task.source)
        try:
            with blaming(task.source):
                if step.action is Action.OTHER:
                    self._compare_copy(step, outcome)
                else:
                    with step.input.open_ecgz(self.codebooks) as ecgz_file:
                        ecgz_file.use_threads(threads)
                        self._compare_record(step, ecgz_file, outcome)
        except InputError as error:
            outcome.error = error
        return outcome

    def _compare_copy(self, step: Step, outcome: Outcome) -> None:
        twin = self._twin(step, step.file.file_name)
        if not twin.exists:
            outcome.warnings.append(_ONLY_HERE)
            return
        outcome.consumed = [Path(twin.label)]
        ours = step.file.entry()
        # A link that was named was copied as the file that it leads to.
        is_followed = twin.is_regular and not ours.is_link
        if not ours.matches(Entry.of_bytes(twin.blocks()) if is_followed else twin.entry()):
            raise MismatchError(f"it differs from {twin.label}")
        if ours.is_link:
            leads_to = posixpath.normpath(posixpath.join(step.below, target := twin.link_target()))
            if os.path.isabs(target) or leads_to.partition("/")[0] == "..":
                outcome.warnings.append(
                    f"it is only a link, and leads out of the archive to {target}"
                )

    def _compare_record(self, step: Step, ecgz_file: EcgzFile, outcome: Outcome) -> None:
        own, attached = ecgz_file.file_names(), ecgz_file.attachment_names()
        twins = {name: self._twin(step, name) for name in (*own, *attached)}
        if own and isinstance(self.source, NamedFile) and self.source.format_name != ECGZ_FILE:
            twins[own[0]] = self.source
        files = {name: twin for name, twin in twins.items() if twin.is_regular}
        main = files[own[0]].read_as(ecgz_file.format.name) if own and own[0] in files else None
        if main is None:
            # It may have been encoded again from another .ecgz file.
            older = self._twin(step, step.input.name + SUFFIX)
            main = self.source if isinstance(self.source, NamedFile) else older
            files = {}
        if ecgz_file.header.is_part:
            raise MismatchError("it holds only a part of its source")
        if not main.is_regular:
            check_ecgz_file(ecgz_file)
            outcome.warnings.append(_ONLY_HERE)
            return
        outcome.consumed = [Path(each.label) for each in (main, *files.values())]
        if files and (gone := [name for name in twins if name not in files]):
            outcome.warnings.append(f"only the archive has its {first_few(gone)}")
        if not ecgz_file.header.exact:
            outcome.reached = ecgz_file.end.reached

        samples = partial(self._check_samples, ecgz_file, main)
        try:
            by_bytes = ecgz_file.header.exact and bool(files)
            outcome.warnings += compare_files(ecgz_file, files, by_bytes, samples)
        except InputError as error:
            if not isinstance(error, DamagedError):
                error.args = (f"it does not match {main.label}: {error}",)
            raise

    def _check_samples(self, ecgz_file: EcgzFile, main: NamedFile) -> None:
        if main.format_name == ECGZ_FILE:
            with main.sources(self.codebooks) as open_source:
                check_samples(ecgz_file, open_source, ReadOptions(), Selection())
            with main.open_ecgz(self.codebooks) as older:
                if restored_digests(older, False) != restored_digests(ecgz_file, False):
                    raise MismatchError("its attached files are not the source's")
            return
        with main.on_disk() as located, _named(located.path, ecgz_file.file_names()) as path:
            check_samples(
                ecgz_file, partial(open_as_stored, ecgz_file, path), ReadOptions(), Selection()
            )


@contextmanager
def _named(path: Path, stored_names: list[str]) -> Iterator[Path]:
    """A lone file under the name that it was stored with, which is a part of its layout."""
    if stored_names == [path.name] or len(stored_names) > 1:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="ecgz-") as folder:
        yield Path(shutil.copyfile(path, ScratchOutputs(Path(folder)).path(stored_names[0])))


class Comparison:
    """A run of `test`, and then an error for each file of the source that it has not met."""

    def __init__(
        self, inputs: Sequence[Given], against: str | Path, codebooks: Codebooks, workers: Workers
    ) -> None:
        self._source = source_named(against, is_for_cluster=bool(workers.scheduler))
        self.label = self._source.label
        self.run = Run(Compare(self._source, codebooks), inputs, workers)
        self._archives = [path for root in self.run.plan.roots for path in root.disk_paths]
        self._archives += [each for each in inputs if isinstance(each, Path)]
        if any(is_same_file(path, self.label) for path in self._archives):
            raise InputError(f"{self.label} is the archive itself; --against takes its source")
        if self.run.count > 1 and not isinstance(self._source, Tree):
            raise InputError("several records need a folder for --against")
        self.lossy = 0  # how many records are not exact
        self.holds_archive = False  # whether deleting the source would delete the archive too

    def __iter__(self) -> Iterator[Outcome]:
        met = set[str]()
        for outcome in self.run:
            met.update(map(os.path.abspath, outcome.consumed))
            self.lossy += bool(outcome.reached)
            yield outcome
        problems: list[tuple[str, str]] = []
        for label in self._files_of_source(problems):
            if os.path.abspath(label) not in met:
                problems.append((label, "the archive does not hold it"))
        for label, cause in problems:
            yield Outcome(label, error=EcgzError(f"{label}: {cause}"), is_record=False)

    def _files_of_source(self, problems: list[tuple[str, str]]) -> Iterator[str]:
        source = self._source
        if not isinstance(source, Tree):
            yield from (source.label, *map(str, source.other_files()))
            return
        if isinstance(source, DiskTree):
            real = os.path.realpath(source.label)
            self.holds_archive = any(each.resolve().is_relative_to(real) for each in self._archives)

        def refuse(path: str, cause: str) -> None:
            problems.append((f"{source.label}/{path}", cause))

        def is_archive(path: str) -> bool:
            return self.holds_archive and any(is_same_file(path, each) for each in self._archives)

        folders = {folder.below for folder in self.run.plan.folders} | {""}
        with blaming(source.label):
            for below, names in source.walk(refuse, is_archive):
                if below not in folders and not names:
                    refuse(below, "the archive does not have this folder")
                # A source's own manifest is never copied, unless it lies among other records.
                paths = (posixpath.join(below, name) for name in names if name != MANIFEST_NAME)
                yield from (source.file(path).label for path in paths)
