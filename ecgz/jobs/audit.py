"""Checks the files of the input folders against their manifests."""

import os
import posixpath
from collections.abc import Iterator
from pathlib import Path

from ecgz.core.errors import DamagedError, EcgzError, blaming
from ecgz.formats.find import SUFFIX
from ecgz.jobs.inputs import NamedFile
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Plan, Step
from ecgz.jobs.trees import DiskTree, StoreTree, Tree
from ecgz.storage.manifest import MANIFEST_NAME, Manifest

# A folder that is also in other use can hold any number of files that are not the archive's.
_MOST_UNLISTED_WARNINGS = 20


def read_manifest(file: NamedFile) -> Manifest:
    with blaming(file.label), file.open() as opened:
        return Manifest.read(opened.read().split(b"\n"))


def manifest_above(tree: Tree) -> tuple[NamedFile, Manifest, str] | None:
    """The nearest manifest above a folder, if it lists that folder, and the folder's prefix in it.

    One that does not list it belongs to another archive, which merely lies around this one.
    """
    if isinstance(tree, StoreTree):
        top, parts = StoreTree(tree.store), tuple(tree.prefix.split("/")[:-1])
    else:
        path = Path(os.path.realpath(tree.label))
        top, parts = DiskTree(path.anchor), path.parts[1:]  # type: ignore[assignment]
    for depth in reversed(range(len(parts))):
        file = top.file("/".join([*parts[:depth], MANIFEST_NAME]))
        if file.is_regular:
            prefix = "/".join(parts[depth:]) + "/"
            try:
                manifest = read_manifest(file)
            except EcgzError:
                return None  # it may be anybody's, and is reported when its own folder is read
            return (file, manifest, prefix) if manifest.covers(prefix) else None
    return None


class Audit:
    """It finds what is missing. What has changed is found by each step, which reads its file."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.unvouched: list[Tree] = []  # the folders that have files which no manifest speaks of
        self.missing = self.awaited = self.unlisted = 0

    def findings(self) -> Iterator[Outcome]:
        """Also tells each step what its file should be."""
        by_root: dict[int, dict[str, Step]] = {id(root): {} for root in self._plan.roots}
        for step in self._plan.steps.values():
            if step.folder:
                by_root[id(step.folder.root)][step.path] = step
        for root in self._plan.roots:
            yield from self._of_root(root, by_root[id(root)])

    def _of_root(self, root: Tree, steps: dict[str, Step]) -> Iterator[Outcome]:
        manifest, prefixes = Manifest(), list[str]()
        if MANIFEST_NAME not in steps and (above := manifest_above(root)):
            manifest, prefixes = above[1].below(above[2]), [""]
        for step in [each for each in steps.values() if each.action is Action.MANIFEST]:
            step.action = Action.DONE
            del steps[step.path]
            try:
                manifest.include(read_manifest(step.file), prefix := posixpath.join(step.below, ""))
                prefixes.append(prefix)
            except EcgzError as error:
                yield Outcome(step.input.label, error=error)

        folders = {folder.below for folder in self._plan.folders if folder.root is root}
        folders.update(path for tree, path in self._plan.unlisted if tree is root)
        for path in [*manifest.files, *sorted(manifest.folders)]:
            if path in steps and path in manifest.files:
                # A killed run may have replaced a record, which then has only its own checks.
                source = path.removesuffix(SUFFIX)
                if source == path or manifest.awaited.keys().isdisjoint([source, f"{source}.hea"]):
                    steps[path].expected = manifest.files[path]
            # A file that is named beside its folder has its step elsewhere.
            elif path not in folders and not root.file(path).exists:
                self.missing += 1
                yield _fault(root, path, "it is in the manifest, but is missing")
        for path in manifest.awaited:
            self.awaited += 1
            cause = "the run that was to store it failed or did not finish; use `encode --update`"
            yield _fault(root, path, cause)

        others = [path for path in steps if path not in manifest.files]
        unlisted = [path for path in others if path.startswith(tuple(prefixes))]
        if len(unlisted) < len(others):
            self.unvouched.append(root)
        self.unlisted += len(unlisted)
        for path in unlisted[:_MOST_UNLISTED_WARNINGS]:
            yield _remark(steps[path].input.label, "it is not in the manifest")
        if (more := len(unlisted) - _MOST_UNLISTED_WARNINGS) > 0:
            yield _remark(root.label, f"{more:,} more files are not in the manifest")


def _fault(root: Tree, path: str, cause: str) -> Outcome:
    label = root.file(path).label
    return Outcome(label, error=DamagedError(f"{label}: {cause}"), is_record=False)


def _remark(label: str, warning: str) -> Outcome:
    return Outcome(label, warnings=[warning], is_record=False)
