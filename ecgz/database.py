"""Reads the records and the other files of an archive by name, where they lie."""

import io
import operator
import posixpath
import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ecgz.core.errors import (
    EcgzWarning,
    InputError,
    NoSuchNameError,
    NoSuchRecordError,
    OptionError,
    blaming,
)
from ecgz.core.names import counted, first_few, is_plain_path
from ecgz.formats.find import SUFFIX
from ecgz.formats.scratch import ScratchOutputs
from ecgz.jobs.audit import read_manifest
from ecgz.jobs.trees import DiskTree, Tree
from ecgz.reader import Recording
from ecgz.storage.manifest import MANIFEST_NAME, starts_unfinished

# These are no recordings: the files that `encode` wraps, and what macOS keeps beside a file.
_WRAPPED = (SUFFIX + SUFFIX, MANIFEST_NAME + SUFFIX)
_ATTRIBUTES = "/._"
_MANIFEST_START_BYTES = 64


class Database:
    """An archive, as `ecgz.open_database` returns it.

    It holds no file open, so it can be pickled or cross a fork: it is a map-style dataset.

    Attributes:
        names: Each record's path in the archive, without ".ecgz", in sorted order.
    """

    names: tuple[str, ...]

    def __init__(self, tree: Tree, codebooks: tuple[Path, ...]) -> None:
        self._tree, self._codebooks = tree, codebooks
        with blaming(tree.label):
            paths = tree.paths()
            files = (p for p in paths if p.endswith(SUFFIX) and not p.endswith(_WRAPPED))
            names = (path[: -len(SUFFIX)] for path in files if _ATTRIBUTES not in f"/{path}")
            self.names = tuple(sorted(names))
            if not self.names and not tree.file(MANIFEST_NAME).is_regular:
                raise InputError(f"there are no {SUFFIX} files in this folder")
        if doubt := self._doubt():
            warnings.warn(
                f"{tree.label}: {doubt}; `ecgz test` says more", EcgzWarning, stacklevel=3
            )

    def _doubt(self) -> str | None:
        """A record that is not there would shift the numbers of all that follow it."""
        if not (file := self._tree.file(MANIFEST_NAME)).is_regular:
            return None
        with blaming(file.label):
            if starts_unfinished(file.read_start(_MANIFEST_START_BYTES)):
                return "a run that wrote it failed or did not finish"
        # Files go astray from a folder. A ZIP file is whole or not, and opens quicker without this.
        if isinstance(self._tree, DiskTree):
            listed = (p for p in read_manifest(file).files if p.endswith(SUFFIX))
            present = {name + SUFFIX for name in self.names}
            absent = [p for p in listed if p not in present and not self._tree.file(p).exists]
            if absent:
                return f"it lacks {counted(len(absent), 'record')} ({first_few(absent)})"
        return None

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str):
            return False
        place = bisect_left(self.names, name)
        return self.names[place : place + 1] == (name,)

    def __iter__(self) -> Iterator[Recording]:
        return map(self.__getitem__, self.names)

    def __getitem__(self, key: str | int) -> Recording:
        """A record by its name, or by its place among the names."""
        if isinstance(key, str):
            if (name := key) not in self:
                raise NoSuchNameError(f"{self._tree.label} has no record {key!r}")
        else:
            try:
                name = self.names[operator.index(key)]
            except TypeError:
                raise OptionError(f"a name or a whole number is needed, not {key!r}") from None
            except IndexError:
                raise NoSuchRecordError(f"there is no record {key} among {len(self)}") from None
        return Recording(self._tree.file(name + SUFFIX), self._codebooks)

    def file(self, name: str) -> BinaryIO:
        """Open any other file of the source, such as a table of labels, for reading its bytes.

        One that is attached to a record, or was itself encoded, is restored in memory.
        """
        if not is_plain_path(name):
            raise NoSuchNameError(f"{self._tree.label} has no file {name!r}")
        file = self._tree.file(name)
        with blaming(file.label):
            if file.is_link and not file.is_regular:  # in a ZIP file, where no system follows it
                target = posixpath.normpath(
                    posixpath.join(posixpath.dirname(name), file.link_target())
                )
                file = self._tree.file(name := target if is_plain_path(target) else name)
            if file.is_regular:
                return file.open()
        for stem in dict.fromkeys([name, posixpath.splitext(name)[0]]):
            if (data := self._restored(stem, posixpath.basename(name))) is not None:
                return io.BytesIO(data)
        raise NoSuchNameError(f"{self._tree.label} has no file {name!r}")

    def _restored(self, stem: str, name: str) -> bytes | None:
        if not (holder := self._tree.file(stem + SUFFIX)).is_regular:
            return None
        with blaming(holder.label), holder.open_ecgz(self._codebooks) as ecgz_file:
            if name not in ecgz_file.file_names():
                return ecgz_file.attachments(name.__eq__).get(name)
            with tempfile.TemporaryDirectory(prefix="ecgz-") as folder:
                ecgz_file.restore(ScratchOutputs(Path(folder)), None)
                return Path(folder, name).read_bytes()

    def __repr__(self) -> str:
        return f"<Database {self._tree.label!r}: {counted(len(self), 'record')}>"
