"""Files that are read by ranges of their bytes."""

import io
from abc import abstractmethod
from typing import Any, BinaryIO, cast


class RangeFile(io.BufferedIOBase):
    """A file that can seek, for a subclass that can read any range."""

    def __init__(self) -> None:
        self._position = 0

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def read_range(self, start: int, stop: int) -> bytes:
        """Fewer bytes only where the file ends."""

    def will_read(self, start: int, stop: int) -> None:
        """Says which bytes are wanted next, so that a remote file can fetch them all at once."""

    def as_file(self) -> BinaryIO:
        return cast(BinaryIO, self)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = self.size if whence == io.SEEK_END else self._position if whence else 0
        if origin + offset < 0:
            raise OSError("a place before the start of the file was asked for")
        self._position = origin + offset
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        stop = self.size if size is None or size < 0 else self._position + size
        data = self.read_range(self._position, stop) if stop > self._position else b""
        self._position += len(data)
        return data

    read1 = read


def will_read(file: Any, start: int, stop: int) -> None:
    if isinstance(file, RangeFile):
        file.will_read(start, stop)


class Window(RangeFile):
    """A part of another file, as a file. With `owns`, closing it closes the other."""

    def __init__(self, file: BinaryIO, start: int, size: int, owns: bool = True) -> None:
        super().__init__()
        self._file, self._start, self._size, self._owns = file, start, size, owns

    @property
    def size(self) -> int:
        return self._size

    def read_range(self, start: int, stop: int) -> bytes:
        self._file.seek(self._start + start)
        wanted, data = min(stop, self._size) - start, b""
        while len(data) < wanted and (more := self._file.read(wanted - len(data))):
            data += more  # an unbuffered file may give less than it has
        return data

    def will_read(self, start: int, stop: int) -> None:
        will_read(self._file, self._start + start, self._start + min(stop, self._size))

    def close(self) -> None:
        if self._owns:
            self._file.close()
        super().close()
