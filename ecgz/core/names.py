"""Names: checking those of files that come out of files, and listing or counting in a message."""

import ntpath
import os
import sys
from collections.abc import Iterable
from pathlib import PureWindowsPath

from ecgz.core.errors import DamagedError


def _is_reserved_on_windows(name: str) -> bool:
    """Such as NUL and COM1, which are devices in every folder."""
    if sys.version_info >= (3, 13):
        return ntpath.isreserved(name)
    return PureWindowsPath(name).is_reserved()


def check_stored_name(name: str) -> None:
    """Refuse a name from a file that could lead out of the output folder, on any system."""
    parts = name.replace("\\", "/").split("/")
    drive = os.name == "nt" and (":" in name or _is_reserved_on_windows(name))
    if drive or "\0" in name or any(part in ("", ".", "..") for part in parts):
        raise DamagedError(f"the stored file name {name!r} leads outside the output folder")


def is_plain_path(name: str) -> bool:
    """As `check_stored_name`. Most names pass a quick look, which matters for a million of them."""
    parts = f"/{name}/"
    if os.name != "nt" and not ("/." in parts or "//" in parts or "\\" in name or "\0" in name):
        return True
    try:
        check_stored_name(name)
    except DamagedError:
        return False
    return True


def first_few(names: list[str], most: int = 3) -> str:
    """For a message that must stay one line."""
    return ", ".join([*names[:most], "..."] if len(names) > most else names)


def some_files(paths: Iterable[str | os.PathLike[str]]) -> str:
    return first_few(sorted(os.path.basename(path) for path in paths))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count:,} {noun}s"
