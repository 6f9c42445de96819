"""An archive as one ZIP file.

The run writes an ordinary packed folder, hidden beside the file, and that is zipped at the end. So
resuming, updating and clusters work as they do for a folder, and the file appears whole.
"""

import os
import shutil
import stat
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ecgz.core import limits
from ecgz.core.errors import DamagedError, EcgzError, OutputError, blaming
from ecgz.formats.find import SUFFIX
from ecgz.jobs import staging
from ecgz.jobs.access import Access
from ecgz.jobs.existing import BLOCK_BYTES, OutputExistsError, Policy, blocks_of
from ecgz.jobs.inputs import NamedFile
from ecgz.jobs.members import write_copy
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.outputs import FolderOutputs
from ecgz.jobs.plan import Plan
from ecgz.jobs.sinks import FolderSink, Sink
from ecgz.jobs.trees import DiskTree, StoreTree, is_same_file
from ecgz.storage.manifest import MANIFEST_NAME
from ecgz.storage.zips import MADE_ON_UNIX, LocalFile, ZipStore

_TAG_DIGITS = 12
_EARLIEST_TIME, _LATEST_TIME = (1980, 1, 1, 0, 0, 0), (2107, 12, 31, 23, 59, 58)
_IS_FOLDER_IN_DOS = 0x10


@dataclass(frozen=True)
class _StagingSink(FolderSink):
    def paths(self, below: str, names: list[str]) -> list[Path]:
        try:
            "/".join([below, *names]).encode()
        except UnicodeError:
            raise OutputError("its name is not UTF-8, so a ZIP file cannot hold it") from None
        return super().paths(below, names)


@dataclass(frozen=True)
class ZipSink(Sink):
    path: Path

    @property
    def tree(self) -> Path:
        return self.path

    def absolute(self) -> Self:
        return replace(self, path=self.path.absolute())

    @property
    def _tag(self) -> str:
        return staging.tag_of(self.path.name, _TAG_DIGITS)

    @property
    def _stem(self) -> Path:
        """How the name of its hidden folder starts."""
        return self.path.with_name(f".ecgz-{self._tag}")

    def _hidden_folder(self) -> Path:
        """Named for the state of the ZIP file too, so that it never stands for another one."""
        state = LocalFile.at(self.path).state if self.path.exists() else ()
        return Path(f"{self._stem}.{staging.tag_of(repr(state), _TAG_DIGITS)}.part")

    def as_named(self, outcome: Outcome) -> Outcome:
        hidden = str(self._hidden_folder())

        def renamed(text: object) -> str:
            return str(text).replace(hidden, str(self.path))

        if outcome.error:
            outcome.error.args = (renamed(outcome.error),)
        outcome.source = renamed(outcome.source)
        outcome.warnings = list(map(renamed, outcome.warnings))
        outcome.written = [Path(renamed(path)) for path in outcome.written]
        return outcome

    @contextmanager
    def opened(self, plan: Plan, policy: Policy) -> Iterator[Sink]:
        if any(is_same_file(self.path, own) for own in _input_paths(plan)):
            raise OutputError(f"{self.path} is an input; choose another output with -o")
        with blaming(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with staging.turn_in(self.path.parent, self._tag):
            if os.path.lexists(self.path) and not (policy.force or policy.resumes):
                raise OutputExistsError(f"{self.path} exists; --update brings it up to date")
            with blaming(self.path):
                folder = self._prepared(policy)
            try:
                yield _StagingSink(folder, is_archive=True)
            except EcgzError as error:
                error.args = (str(error).replace(str(folder), str(self.path)),)
                raise
            with blaming(self.path):
                self._pack(folder, plan)
                self._remove(folder)

    def _prepared(self, policy: Policy) -> Path:
        """What a killed run left, if this one resumes; or else what the ZIP file holds."""
        folder, parent = self._hidden_folder(), self.path.parent
        for other in list(parent.glob(f"{self._stem.name}.*.part")):
            if other.is_dir() and not (other == folder and policy.resumes):
                self._remove(other)
        staging.remove_dead_temporaries(parent)
        if not folder.exists():
            unfinished = Path(f"{self._stem}.unpacking.part")
            unfinished.mkdir()
            try:
                if self.path.exists():
                    _unpack(self.path, unfinished, policy)
                unfinished.rename(folder)
            except BaseException:
                self._remove(unfinished)
                raise
        return folder

    def _remove(self, folder: Path) -> None:
        """Half a folder must never pass for a whole one, so it loses its name first."""
        doomed = Path(f"{self._stem}.{os.urandom(4).hex()}.part")
        folder.rename(doomed)
        shutil.rmtree(doomed)

    def _pack(self, folder: Path, plan: Plan) -> None:
        names = list(_names_in(folder))
        if names == [MANIFEST_NAME] and not self.path.exists():
            return  # nothing could be stored
        # The one file has all that its members hold, so it is no more open than any of them.
        paths = (folder / name for name in names if not (folder / name).is_symlink())
        access = Access.of([*paths, *(path for root in plan.roots for path in root.disk_paths)])
        if self.path.exists():
            access = access._replace(mode=access.mode & self.path.stat().st_mode)
        outputs = FolderOutputs(self.path.parent, self.path.name, force=True, access=access)
        with outputs.uncommitted(), zipfile.ZipFile(outputs.path(self.path.name), "w") as packed:
            for name in names:
                _add(packed, folder / name, name)
        outputs.commit()


def _input_paths(plan: Plan) -> set[Path]:
    named = (step.input.files for step in plan.steps.values() if step.is_named)
    return {path for files in (*named, *(root.disk_paths for root in plan.roots)) for path in files}


def _names_in(folder: Path) -> Iterator[str]:
    def refuse(path: str, cause: str) -> None:
        raise OutputError(f"{path}: {cause}")

    for below, names in DiskTree(str(folder)).walk(refuse, lambda path: False):
        # A folder whose name cannot be stored is empty, since its files have been refused.
        if below and below.encode(errors="replace").decode() == below:
            yield f"{below}/"
        yield from (f"{below}/{name}" if below else name for name in names)


def _add(packed: zipfile.ZipFile, path: Path, name: str) -> None:
    status = path.lstat()
    modified = min(max(time.localtime(status.st_mtime)[:6], _EARLIEST_TIME), _LATEST_TIME)
    info = zipfile.ZipInfo(name, modified)
    info.create_system, info.external_attr = MADE_ON_UNIX, status.st_mode << 16
    if stat.S_ISDIR(status.st_mode):
        info.external_attr |= _IS_FOLDER_IN_DOS
        packed.writestr(info, b"")
    elif stat.S_ISLNK(status.st_mode):
        packed.writestr(info, os.fsencode(os.readlink(path)))
    else:
        # Records would not shrink, and stored ones can be read in parts.
        if not name.endswith(SUFFIX) and _inflates_within_limit(path, status.st_size):
            info.compress_type = zipfile.ZIP_DEFLATED
        info.file_size = status.st_size  # which tells zipfile whether it needs ZIP64
        with path.open("rb") as file, packed.open(info, "w") as member:
            shutil.copyfileobj(file, member, BLOCK_BYTES)


def _inflates_within_limit(path: Path, size: int) -> bool:
    """A large file of zeros is stored as it is, or ecgz itself would refuse to read it back."""
    if size <= limits.MAX_INFLATED_BYTES:
        return True
    deflater, deflated = zlib.compressobj(wbits=-15), 0
    for block in blocks_of(path):
        deflated += len(deflater.compress(block))
        if deflated * limits.MAX_INFLATION >= size:
            return True
    return False


def _unpack(path: Path, folder: Path, policy: Policy) -> None:
    def refuse(name: str, cause: str) -> None:
        raise OutputError(f"{name}: {cause}; choose another output with -o")

    tree = StoreTree(ZipStore(LocalFile.at(path), str(path)))
    try:
        listing = list(tree.walk(refuse, lambda path: False))
    except DamagedError as error:
        if policy.force:
            return
        raise OutputError(f"{error}; use -f to overwrite it") from None
    links = []
    for below, names in listing:
        Access.of([path]).entering().create_folder(folder / below)
        for name in (f"{below}/{each}" if below else each for each in names):
            if (member := tree.file(name)).is_link:
                links.append((member.link_target(), folder / name))
            else:
                write_copy(member, folder / name, _readable_blocks(member))
    for target, link in links:  # last, so that nothing is written through one
        os.symlink(target, link)


def _readable_blocks(member: NamedFile) -> Iterator[bytes]:
    """What can be read of a damaged one is kept: the run does it again, if it has its source."""
    with suppress(DamagedError), member.open_seekable() as file:
        while block := file.read(BLOCK_BYTES):
            yield block
