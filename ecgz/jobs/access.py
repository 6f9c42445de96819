"""Keeps an output no more open than its sources: medical files are often private on purpose."""

import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

_READ_AND_WRITE, _ALL_PERMISSIONS = 0o666, 0o777


class Access(NamedTuple):
    """The most that a new file may allow. The user's umask narrows it further."""

    mode: int = _READ_AND_WRITE
    groups: frozenset[int] = frozenset()  # those to which the sources give their group permissions

    @classmethod
    def of(cls, sources: Iterable[Path], executable: bool = False) -> Self:
        """What every one of the sources allows."""
        mode, groups = _ALL_PERMISSIONS if executable else _READ_AND_WRITE, set()
        if sys.platform == "win32":
            return cls(mode)  # a new file takes its rights from its folder
        for path in sources:
            with suppress(FileNotFoundError):
                status = path.stat()
                mode &= status.st_mode
                groups.add(status.st_gid)
        return cls(mode, frozenset(groups))

    def entering(self) -> Self:
        """For a folder or a program that comes out of a file: whoever may read may enter or run."""
        return self._replace(mode=self.mode | (self.mode & 0o444) >> 2 | stat.S_IWUSR)

    def create_file(self, path: str | Path, writable: bool = False) -> int:
        """A descriptor of a new file. `writable` lets its owner open it again."""
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        owner = stat.S_IRUSR | stat.S_IWUSR if writable else 0
        descriptor = os.open(path, flags, self.mode | owner)
        self._keep_to_group(descriptor)
        return descriptor

    def create_folder(self, path: Path) -> None:
        """A folder that is there already is the user's, and stays as it is."""
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            path.mkdir(self.mode | stat.S_IRWXU)
        except FileExistsError:
            if not path.is_dir():
                raise
        else:
            self._keep_to_group(path)

    def withdraw_owner_rights(self, path: str) -> None:
        """Undoes `writable`, once the file is complete."""
        mode = stat.S_IMODE(os.stat(path).st_mode)
        if mode & ~self.mode:
            with suppress(PermissionError):  # some file systems have no permissions to change
                os.chmod(path, mode & self.mode)

    def _keep_to_group(self, file: int | Path) -> None:
        """Rights that a source gives to its own group must not pass to another one."""
        beyond_others = self.mode & stat.S_IRWXG & ~(self.mode << 3)
        if not beyond_others or not self.groups:
            return
        status = os.stat(file)
        if self.groups == {status.st_gid}:
            return
        if len(self.groups) == 1:
            with suppress(OSError):
                os.chown(file, -1, *self.groups)
                return
        with suppress(PermissionError):
            os.chmod(file, stat.S_IMODE(status.st_mode) & ~beyond_others)
