"""A file object of the caller's, which a `Recording` goes on reading from."""

import io
import os
import threading
import weakref
from typing import Any, BinaryIO

from ecgz.core.errors import InputError
from ecgz.core.ranges import RangeFile, Window

# Up to this size, reading all of a file costs hardly more than reading its header and its index.
_SMALL_BYTES = 1 << 15


class BorrowedFile:
    """It is read only where needed. But the caller may close the file and go on reading the
    recording, or pickle that, so all of it is read just before either happens.
    """

    def __init__(self, file: Any) -> None:
        self._file, self._start, self._lock = file, file.tell(), threading.Lock()
        file.seek(0, io.SEEK_END)
        self.size = file.tell() - self._start
        self._whole: bytes | None = None
        self.is_wanted = True  # whether it must outlive the file
        if self.size <= _SMALL_BYTES or type(file) is io.BytesIO or not self._watch_for_close():
            self._take_whole()

    def _watch_for_close(self) -> bool:
        file, borrower = self._file, weakref.ref(self)
        try:
            if not isinstance(file.close, _Closing):
                file.close = _Closing(file)
        except (AttributeError, TypeError):
            return False
        file.close.borrowers = [each for each in file.close.borrowers if each()] + [borrower]
        return True

    def _take_whole(self) -> bytes:
        if self._whole is None:
            self._whole, self._file = self.read(0, self.size), None
        return self._whole

    def before_close(self) -> None:
        if self.is_wanted:
            self._take_whole()

    def __reduce__(self) -> tuple[Any, ...]:
        return BorrowedFile, (io.BytesIO(self._take_whole()),)

    def read(self, start: int, stop: int) -> bytes:
        file = self._file
        if self._whole is not None:
            return self._whole[start:stop]
        if getattr(file, "closed", False):
            raise InputError("its file object has been closed")
        # A fork shares a descriptor's position, so a file of the system's is read without one.
        if type(getattr(file, "raw", file)) is io.FileIO and hasattr(os, "pread"):
            return os.pread(
                file.fileno(), max(min(stop, self.size) - start, 0), self._start + start
            )
        with self._lock:
            return Window(file, self._start, self.size, owns=False).read_range(start, stop)

    def open(self) -> BinaryIO:
        return io.BytesIO(self._whole) if self._whole is not None else _View(self).as_file()


class _Closing:
    """Stands in for a file's `close`, which `with` calls too."""

    def __init__(self, file: Any) -> None:
        self._close = file.close
        self.borrowers: list[weakref.ref[BorrowedFile]] = []

    def __call__(self) -> None:
        try:
            for borrower in filter(None, (each() for each in self.borrowers)):
                borrower.before_close()
        finally:
            self.borrowers = []
            self._close()


class _View(RangeFile):
    def __init__(self, borrowed: BorrowedFile) -> None:
        super().__init__()
        self._borrowed = borrowed

    @property
    def size(self) -> int:
        return self._borrowed.size

    def read_range(self, start: int, stop: int) -> bytes:
        return self._borrowed.read(start, stop)
