"""A file of a store, such as a ZIP file, as an input."""

import os
import posixpath
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

from ecgz.core import limits
from ecgz.core.errors import EcgzError, InputError, blaming
from ecgz.formats import WFDB
from ecgz.formats.find import ECGZ_FILE, Located
from ecgz.formats.wfdb.files import named_files
from ecgz.jobs.access import Access
from ecgz.jobs.inputs import Codebooks, NamedFile
from ecgz.jobs.outputs import write_all
from ecgz.pipeline.decode import EcgzFile
from ecgz.storage.store import Store

if TYPE_CHECKING:
    from ecgz.vq.codebook import Codebook


def write_copy(member: NamedFile, path: Path, blocks: Iterable[bytes]) -> None:
    """A new file of these bytes, with the member's permissions and its time."""
    descriptor = member.access.create_file(path)
    try:
        for block in blocks:
            write_all(descriptor, block)
    finally:
        os.close(descriptor)
    if (time := member.modified_ns) is not None:
        os.utime(path, ns=(time, time))


@dataclass(frozen=True, slots=True)
class MemberInput(NamedFile):
    store: Store
    path: str  # within the store

    @classmethod
    def at(cls, store: Store, path: str, format_name: str = ECGZ_FILE) -> Self:
        return cls(f"{store.label}/{path}", format_name, store, path)

    def key_of(self, path: str | Path) -> str:
        return os.path.abspath(path) + self.store.secret

    @property
    def files(self) -> list[Path]:
        return self.store.disk_paths

    @property
    def size(self) -> int:
        return self.store.facts(self.path).size

    @property
    def modified_ns(self) -> int | None:
        return self.store.facts(self.path).modified_ns

    @property
    def version(self) -> object:
        return self.store.version(self.path)

    @property
    def is_regular(self) -> bool:
        return self.store.has(self.path) and not self.store.is_link(self.path)

    @property
    def is_link(self) -> bool:
        return self.store.has(self.path) and self.store.is_link(self.path)

    def link_target(self) -> str:
        return os.fsdecode(self.read_start().partition(b"\0")[0])

    @property
    def access(self) -> Access:
        outer = Access.of(self.files).entering()
        return outer._replace(mode=outer.mode & self.store.facts(self.path).mode | stat.S_IRUSR)

    def open(self) -> BinaryIO:
        return self.store.open(self.path)

    def open_seekable(self) -> BinaryIO:
        return self.store.open_seekable(self.path)

    def beside(self, name: str) -> Self:
        path = posixpath.join(posixpath.dirname(self.path), name)
        return replace(self, label=f"{self.store.label}/{path}", path=path)

    def other_files(self) -> list[Path]:
        try:
            return [Path(self.beside(name).label) for name in self._named_files()]
        except EcgzError:
            return []

    def _named_files(self) -> list[str]:
        """Those that a WFDB header names, and those that its segments' headers name in turn."""

        def named_by(header: str) -> list[str]:
            named = named_files(header, lambda name, size: self.beside(name).read_start(size))
            paths = (posixpath.join(posixpath.dirname(header), name) for name in named)
            return [path for path in paths if self.beside(path).is_regular]

        if self.format_name != WFDB.name or not self.store.is_listed:
            return []  # nothing is ever fetched because a file names it
        names = named_by(self.file_name)
        return names + [more for name in names if name.endswith(".hea") for more in named_by(name)]

    def _siblings(self, start: str) -> list[str]:
        folder = self.path.removesuffix(self.file_name)
        names = (path[len(folder) :] for path in self.store.starting_with(folder + start))
        return [name for name in names if "/" not in name]

    @contextmanager
    def on_disk(self) -> Iterator[Located]:
        """Unpacks one record, with the files that share its name, as its annotations do."""
        if self.format_name == WFDB.name and not self.store.is_listed:
            raise InputError(
                "ecgz fetches no file that a header names; download the record's files, or give "
                "the URL of a ZIP file that holds them"
            )
        names = [*self._named_files(), *self._siblings(f"{Path(self.file_name).stem}.")]
        with tempfile.TemporaryDirectory(prefix="ecgz-") as folder:
            self._unpack(Path(folder, self.file_name))
            for name in set(names) - {self.file_name}:
                if (member := self.beside(name)).is_regular:
                    try:
                        member._unpack(Path(folder, name))
                    except InputError as error:
                        raise InputError(f"{name}: {error}") from error
            if self.format_name == ECGZ_FILE:
                with self.open_ecgz() as ecgz_file:
                    if codebook := self._codebook_for(ecgz_file):
                        Path(folder, f"{codebook.id}.ecgzcb").write_bytes(codebook.to_bytes())
            yield Located(Path(folder, self.file_name), self.format_name)

    def _unpack(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_copy(self, path, self.blocks())

    def ecgz_file_in(self, file: BinaryIO, codebooks: Codebooks) -> EcgzFile:
        ecgz_file = NamedFile.ecgz_file_in(self, file, codebooks)
        if codebook := self._codebook_for(ecgz_file):
            ecgz_file.codebook = codebook
        return ecgz_file

    def _codebook_for(self, ecgz_file: EcgzFile) -> "Codebook | None":
        """One that lies anywhere in the store."""
        if ecgz_file.header.codebook_id is None or ecgz_file.header.embedded_codebook:
            return None
        from ecgz.vq.codebook import Codebook

        for member in (self.at(self.store, path) for path in self.store.codebooks):
            with blaming(member.label):
                codebook = Codebook.from_bytes(member.read_start(limits.MAX_CODEBOOK_BYTES + 1))
            if (codebook.id, codebook.method) == (ecgz_file.header.codebook_id, ecgz_file.method):
                return codebook
        return None
