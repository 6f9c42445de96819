"""Tells what a path or a URL names, and walks the folders among them."""

import os
import posixpath
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ecgz.core.errors import InputError
from ecgz.formats.find import ECGZ_FILE
from ecgz.jobs.inputs import FileInput, NamedFile
from ecgz.jobs.staging import is_temporary

if TYPE_CHECKING:
    from ecgz.storage.store import Store

ZIP_SUFFIX = ".zip"
# A scheme has two letters at least, since one is a drive.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_THROUGH_ZIP = re.compile(r"\.zip(?=/|$)", re.IGNORECASE)
_ENDING = re.compile(r"\.[A-Za-z]+$")

# Takes the path of what cannot be listed, and the reason.
Refuse = Callable[[str, str], None]


def _fail(path: str, cause: str) -> None:
    raise InputError(f"{path}: {cause}")


def is_url(given: object) -> bool:
    return isinstance(given, str) and _URL.match(given) is not None


def path_or_url(given: str | os.PathLike[str]) -> Path | str:
    return str(given) if is_url(given) else Path(given)


def is_same_file(first: str | Path, second: str | Path | None) -> bool:
    try:
        return second is not None and os.path.samefile(first, second)
    except OSError:
        return False


class Tree(ABC):
    """A folder with all that is below it. Paths in it have forward slashes, and "" is its root."""

    label: str

    @abstractmethod
    def walk(
        self, refuse: Refuse, leave_out: Callable[[str], bool]
    ) -> Iterator[tuple[str, list[str]]]:
        """Each folder in order, with its files' names. A link to a folder counts as a file.

        `leave_out` is asked of what lies on the disk, by its path.
        """

    @abstractmethod
    def file(self, path: str, format_name: str = ECGZ_FILE) -> NamedFile:
        """It need not be there."""

    def paths(self, refuse: Refuse = _fail) -> Iterable[str]:
        """Of all its files, in any order."""
        walk = self.walk(refuse, lambda path: False)
        return (posixpath.join(below, name) for below, names in walk for name in names)

    @property
    @abstractmethod
    def disk_paths(self) -> list[Path]:
        """The folder itself, or the file that holds it."""


@dataclass(frozen=True)
class DiskTree(Tree):
    label: str

    @property
    def disk_paths(self) -> list[Path]:
        return [Path(self.label)]

    def file(self, path: str, format_name: str = ECGZ_FILE) -> NamedFile:
        return FileInput(os.path.join(self.label, path.replace("/", os.sep)), format_name)

    def walk(
        self, refuse: Refuse, leave_out: Callable[[str], bool]
    ) -> Iterator[tuple[str, list[str]]]:
        def unreadable(error: OSError) -> None:
            refuse(below(error.filename), (error.strerror or "cannot be read").lower())

        def below(path: str) -> str:
            return "/".join(Path(path).relative_to(self.label).parts)

        def is_wanted(parent: str, name: str) -> bool:
            return not (is_temporary(name) or leave_out(os.path.join(parent, name)))

        for parent, folders, files in os.walk(self.label, onerror=unreadable):
            links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
            folders[:] = sorted(n for n in set(folders).difference(links) if is_wanted(parent, n))
            yield below(parent), sorted(name for name in files + links if is_wanted(parent, name))


class StoreTree(Tree):
    def __init__(self, store: "Store", prefix: str = "") -> None:
        """`prefix` is that of a folder within the store, with its last slash."""
        self.store, self.prefix = store, prefix
        self.label = f"{store.label}/{prefix}".rstrip("/")

    @property
    def disk_paths(self) -> list[Path]:
        return self.store.disk_paths

    def file(self, path: str, format_name: str = ECGZ_FILE) -> NamedFile:
        from ecgz.jobs.members import MemberInput

        return MemberInput.at(self.store, self.prefix + path, format_name)

    def paths(self, refuse: Refuse = _fail) -> Iterable[str]:
        if not self.prefix:
            return self.store.contents.files
        return (path[len(self.prefix) :] for path in self.store.starting_with(self.prefix))

    def walk(
        self, refuse: Refuse, leave_out: Callable[[str], bool]
    ) -> Iterator[tuple[str, list[str]]]:
        contents, cut = self.store.contents, len(self.prefix)
        for path, reason in contents.refused.items():
            if path.startswith(self.prefix):
                refuse(path[cut:], reason)
        folders: dict[str, list[str]] = {"": []}
        folders |= {path[cut:]: [] for path in contents.folders if path.startswith(self.prefix)}
        for path in self.store.starting_with(self.prefix):
            folder, _, name = path[cut:].rpartition("/")
            if not is_temporary(name):
                folders.setdefault(folder, []).append(name)
        for folder in list(folders):
            while (folder := posixpath.dirname(folder)) not in folders:
                folders[folder] = []
        return ((path, folders[path]) for path in sorted(folders, key=lambda each: each.split("/")))


def resolve(given: str | Path, expect_file: bool = False) -> Tree | NamedFile:
    """A folder or a file: on the disk, in a ZIP file or at a URL. The file need not be there."""
    if is_url(given):
        return _at_url(str(given), expect_file)
    path = Path(given)
    if path.is_dir():
        return DiskTree(str(path))
    for outer in (path, *path.parents):
        if outer.suffix.lower() == ZIP_SUFFIX and outer.is_file():
            from ecgz.storage.zips import LocalFile, ZipStore

            store = ZipStore(LocalFile.at(outer), str(outer))
            return _in_store(store, "/".join(path.relative_to(outer).parts))
    return FileInput(str(path))


def label_of(given: str | Path) -> str:
    """What messages call it, before it is resolved."""
    if not is_url(given):
        return str(given)
    from ecgz.storage.addresses import Address

    try:
        return Address.parse(str(given)).label
    except InputError:
        return "input"


def _in_store(store: "Store", path: str) -> Tree | NamedFile:
    root = StoreTree(store)
    if not path:
        return root
    if not store.has(path) and (
        any(store.starting_with(f"{path}/")) or path in store.contents.folders
    ):
        return StoreTree(store, f"{path}/")
    return root.file(path)


def _at_url(url: str, expect_file: bool) -> Tree | NamedFile:
    from ecgz.storage.addresses import Address
    from ecgz.storage.remote import Remote
    from ecgz.storage.urls import UrlStore

    address = Address.parse(url)
    if match := _THROUGH_ZIP.search(address.path):
        from ecgz.storage.zips import ZipStore

        outer = address._replace(path=address.path[: match.end()])
        inner = address.plain(address.path[match.end() :]).strip("/")
        return _in_store(ZipStore(Remote(outer), outer.label), inner)
    # A folder's name can have dots too, as a version does, but no ending of letters.
    is_file = not address.path.endswith("/") and (address.query or _ENDING.search(address.path))
    if not (is_file or expect_file):
        return StoreTree(UrlStore(address))
    store, name = UrlStore.of_file(address)
    return StoreTree(store).file(name)
