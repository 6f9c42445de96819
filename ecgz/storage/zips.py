"""Reads a ZIP file as a folder."""

import io
import os
import re
import stat
import struct
import time
import zipfile
import zlib
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from ecgz.core import limits
from ecgz.core.errors import DamagedError, InputError
from ecgz.core.ranges import Window, will_read
from ecgz.storage.store import Contents, FileFacts, Store

if TYPE_CHECKING:
    from ecgz.storage.remote import Remote

# Of a member's own header, only the signature and the lengths of its name and extra field matter.
_LOCAL_HEADER, _LOCAL_SIGNATURE = struct.Struct("<4s22xHH"), b"PK\3\4"
_NEEDLESS_STEP = re.compile(r"(?:^|(?<=/))\./+|(?<=/)/+")
_IS_ENCRYPTED = 1
MADE_ON_UNIX = 3
# A member is read whole up to this size, since one read is quicker than several small ones.
_SMALL_MEMBER_BYTES = 1 << 16
_USUAL_HEADER_BYTES = 512
# A process that is sent tasks reads the directory once. A run has at most two ZIP files as inputs
# at a time: an archive, and the source that it is compared with.
_REMEMBERED_DIRECTORIES = 2


def _state_of(status: os.stat_result) -> tuple[int, int]:
    """Not its inode or device, which another machine of a cluster may see differently."""
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class LocalFile:
    """A file on the disk, as it was when it was first seen."""

    path: str  # absolute
    state: tuple[int, int]
    secret = ""  # a path has none, unlike a URL

    @classmethod
    def at(cls, path: str | Path) -> Self:
        return cls(os.path.abspath(path), _state_of(os.stat(path)))

    def open(self) -> BinaryIO:
        file = open(self.path, "rb")  # noqa: SIM115 - the caller closes it
        if _state_of(os.fstat(file.fileno())) != self.state:
            file.close()
            raise InputError("the ZIP file was replaced after it was opened; open it again")
        return file


class _Directory:
    def __init__(self, file: BinaryIO) -> None:
        try:
            with zipfile.ZipFile(file) as opened:
                listed = opened.infolist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError, struct.error):
            raise DamagedError("not a ZIP file, or one that is cut short or damaged") from None
        # Members that share their bytes would each pass the limit on inflation, and add up past it.
        if sum(info.compress_size for info in listed) > file.seek(0, io.SEEK_END):
            raise DamagedError("damaged: the members of the ZIP file overlap")
        self.members: dict[str, zipfile.ZipInfo] = {}
        repeated = {}
        for info in listed:
            name = info.filename
            if "\\" in name and info.create_system != MADE_ON_UNIX:
                name = name.replace("\\", "/")
            if "./" in name or "//" in name:
                name = _NEEDLESS_STEP.sub("", name)
            if name and self.members.setdefault(name, info) is not info and name[-1] != "/":
                repeated[name] = "the ZIP file has a second member of this name, which is left out"
        contents = Contents.of(self.members)
        for name in contents.refused:
            del self.members[name]
        self.contents = contents._replace(refused={**contents.refused, **repeated})


@lru_cache(_REMEMBERED_DIRECTORIES)
def _directory_of(place: "LocalFile | Remote") -> _Directory:
    with place.open() as file:
        return _Directory(file)


class ZipStore(Store):
    """Each member is opened on a descriptor of its own, so threads and forks share no position."""

    def __init__(self, place: "LocalFile | Remote", label: str) -> None:
        self._place, self.label, self.secret = place, label, place.secret

    def __reduce__(self) -> tuple[Any, ...]:
        return ZipStore, (self._place, self.label)

    @cached_property
    def _directory(self) -> _Directory:
        return _directory_of(self._place)

    @property
    def disk_paths(self) -> list[Path]:
        return [Path(self._place.path)] if isinstance(self._place, LocalFile) else []

    @property
    def contents(self) -> Contents:
        return self._directory.contents

    def has(self, name: str) -> bool:
        return name in self._directory.members

    def _info(self, name: str) -> zipfile.ZipInfo:
        if (info := self._directory.members.get(name)) is None:
            raise InputError("the ZIP file has no such member")
        return info

    def facts(self, name: str) -> FileFacts:
        info = self._info(name)
        seconds = time.mktime((*info.date_time, 0, 0, -1))
        return FileFacts(info.file_size, int(seconds) * 10**9, _mode_of(info) & 0o777 or 0o666)

    def is_link(self, name: str) -> bool:
        return stat.S_ISLNK(_mode_of(self._info(name)))

    def open(self, name: str) -> BinaryIO:
        info = self._info(name)
        return _Inflated(self._stored_bytes(info), "r", info, close_fileobj=True)  # type: ignore[return-value]

    def open_seekable(self, name: str) -> BinaryIO:
        info = self._info(name)
        is_stored = info.compress_type == zipfile.ZIP_STORED
        return self._stored_bytes(info) if is_stored else self.open(name)

    def _stored_bytes(self, info: zipfile.ZipInfo) -> BinaryIO:
        _check_readable(info)
        start, size = info.header_offset, info.compress_size
        is_small = size <= _SMALL_MEMBER_BYTES
        with ExitStack() as stack:
            file = stack.enter_context(self._place.open())
            if is_small:
                will_read(file, start, start + _USUAL_HEADER_BYTES + size)
            file.seek(max(start, 0))
            header = file.read(_LOCAL_HEADER.size)
            if len(header) < _LOCAL_HEADER.size or not header.startswith(_LOCAL_SIGNATURE):
                raise DamagedError("damaged: it does not lie where the ZIP file's directory says")
            start += len(header) + sum(_LOCAL_HEADER.unpack(header)[1:])
            if is_small:
                file.seek(start)
                return io.BytesIO(file.read(size))
            stack.pop_all()
            return Window(file, start, size).as_file()


def _mode_of(info: zipfile.ZipInfo) -> int:
    return info.external_attr >> 16 if info.create_system == MADE_ON_UNIX else 0


def _check_readable(info: zipfile.ZipInfo) -> None:
    """zipfile stops at a member's stated size, but can do so in time only for deflate."""
    if info.flag_bits & _IS_ENCRYPTED:
        raise InputError("it is encrypted; unzip the file first")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is compressed by another method than deflate; unzip the file first")
    if info.file_size > max(limits.MAX_INFLATED_BYTES, limits.MAX_INFLATION * info.compress_size):
        raise InputError(
            f"it would inflate to {info.file_size:,} bytes, past the limit of "
            f"{limits.MAX_INFLATION} times its stored size; if you trust it, unzip the file first"
        )


class _Inflated(zipfile.ZipExtFile):
    """A member's bytes, with ecgz's own error for damage."""

    def read(self, n: int | None = -1) -> bytes:
        try:
            return super().read(n)
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise DamagedError("damaged: it does not match its checksum in the ZIP file") from None
