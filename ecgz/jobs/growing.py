"""Outputs that are of use while they are still being written."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from ecgz.core.errors import OutputError
from ecgz.jobs import staging
from ecgz.jobs.access import Access
from ecgz.jobs.existing import check_absent
from ecgz.jobs.outputs import write_all


class GrowingStream:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def write(self, data: bytes) -> None:
        self._stream.write(data)
        self._stream.flush()


class GrowingFile:
    """Has its final name from its first write on, and every write is on the disk when it returns.

    Until then an old file of that name stays, so a device that never starts costs nothing.
    """

    def __init__(self, path: Path, force: bool) -> None:
        self._path, self._force = path.absolute(), force
        check_absent(path, force)
        if path.exists() and not path.is_file():
            raise OutputError(f"{path} is not a regular file; choose another output with -o")
        path.parent.mkdir(parents=True, exist_ok=True)
        staging.remove_dead_temporaries(path.parent)
        self._staged, self._descriptor = staging.create_locked(self._path.parent, Access())
        self._is_named = False

    def write(self, data: bytes) -> None:
        write_all(self._descriptor, data)
        staging.sync(self._descriptor)
        if not self._is_named:
            self._take_name()

    def _take_name(self) -> None:
        check_absent(self._path, self._force)
        if sys.platform == "win32":
            os.close(self._descriptor)  # there, an open file cannot be renamed
            os.replace(self._staged, self._path)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_BINARY)
        else:
            os.replace(self._staged, self._path)
            # On SMB the lock would keep readers out. The name, too, must survive a power cut.
            staging.unlock(self._descriptor)
            staging.sync_folder(self._path.parent)
        self._is_named = True

    def close(self) -> None:
        os.close(self._descriptor)
        if not self._is_named:
            with suppress(OSError):
                os.unlink(self._staged)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.close()
