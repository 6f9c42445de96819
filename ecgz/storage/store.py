"""A folder that does not lie on the disk as one."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ecgz.core.names import is_plain_path


class FileFacts(NamedTuple):
    size: int
    modified_ns: int | None = None
    mode: int = 0o666


class Contents(NamedTuple):
    """Names are paths from the store's root, with forward slashes."""

    files: Sequence[str]  # sorted
    folders: Sequence[str] = ()  # those that are named for themselves, as an empty one must be
    refused: Mapping[str, str] = {}  # names that cannot be used, each with the reason

    @classmethod
    def of(cls, names: Iterable[str]) -> "Contents":
        """From names that anyone may have written. A folder's ends in a slash."""
        files, folders, refused = [], [], {}
        for name in names:
            if not is_plain_path(name.removesuffix("/")):
                refused[name] = "its name leads outside the folder"
            elif name.endswith("/"):
                folders.append(name[:-1])
            else:
                files.append(name)
        return cls(sorted(files), folders, refused)


class Store(ABC):
    """It holds no file open, and is light to pickle."""

    label: str  # what messages call it
    secret = ""  # what the label leaves out of its address, and so is never shown
    is_listed = True  # False for the folder of one file that the user named

    @property
    def disk_paths(self) -> list[Path]:
        """The file that holds it, if any."""
        return []

    @property
    @abstractmethod
    def contents(self) -> Contents: ...

    @abstractmethod
    def facts(self, name: str) -> FileFacts: ...

    @abstractmethod
    def open(self, name: str) -> BinaryIO:
        """For reading from start to end, with whatever check the store has."""

    def open_seekable(self, name: str) -> BinaryIO:
        """For a .ecgz file, which is read in parts and has checksums of its own."""
        return self.open(name)

    def version(self, name: str) -> object:
        """None if the store refuses to open a file that has changed."""
        return None

    def is_link(self, name: str) -> bool:
        """If so, its bytes say where it leads."""
        return False

    @cached_property
    def codebooks(self) -> list[str]:
        return [name for name in self.contents.files if name.endswith(".ecgzcb")]

    def has(self, name: str) -> bool:
        return next(self.starting_with(name), None) == name

    def starting_with(self, prefix: str) -> Iterator[str]:
        files = self.contents.files
        rest = (files[n] for n in range(bisect_left(files, prefix), len(files)))
        return takewhile(lambda name: name.startswith(prefix), rest)
