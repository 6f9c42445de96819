"""Writes one file to a stream, such as standard output."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO

from ecgz.core.errors import OutputError
from ecgz.jobs.existing import Existing
from ecgz.jobs.outputs import StagedOutputs

_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x19]")


def check_no_terminal(stream: IO[Any]) -> None:
    if hasattr(stream, "isatty") and stream.isatty():
        raise OutputError("binary output would go to a terminal; redirect it, or use -o FILE")


class StreamOutputs(StagedOutputs):
    """One file, sent to a stream as it is written, or at the commit if its writer seeks.

    It has what a task uses of `FolderOutputs`.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._spool: Path | None = None
        self.names: list[str] = []
        self.written: list[Path] = []
        self.times: dict[str, int] = {}  # a stream has none, so they are not used
        self.size, self.may_overwrite = 0, False

    def _claim(self, name: str) -> None:
        if self.names not in ([], [name]):
            raise OutputError("a stream takes one file; use -o FOLDER, or --format csv")
        self.names = [name]

    def append(self, name: str, data: bytes) -> None:
        self._claim(name)
        self.size += len(data)
        if _CONTROL_CHARACTER.search(data):
            check_no_terminal(self._stream)
        if self._spool is None:
            self._stream.write(data)
            self._stream.flush()  # whoever reads a live recording is waiting for this chunk
        else:
            with self._spool.open("ab") as file:
                file.write(data)

    def path(self, name: str) -> Path:
        import tempfile

        self._claim(name)
        check_no_terminal(self._stream)
        if self._spool is None:
            handle, spool = tempfile.mkstemp(prefix="ecgz-")
            os.close(handle)
            self._spool = Path(spool)
        return self._spool

    def existing(self) -> Iterator[tuple[Path, Existing]]:
        return ((Path(name), Existing.ABSENT) for name in self.names)

    def commit(self) -> None:
        import shutil

        try:
            if self._spool is not None:
                with self._spool.open("rb") as file:
                    shutil.copyfileobj(file, self._stream)
            self._stream.flush()
        finally:
            self.discard()

    def discard(self) -> None:
        if self._spool is not None:
            self._spool.unlink()
