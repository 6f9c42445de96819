"""Temporary files, and telling those of a dead run from those of a live one.

A task holds a lock on `.ecgz-TAG.part` for as long as it runs, and names any more files that it
needs `.ecgz-TAG-N.part`. The system drops the lock when the task dies, however that happens.
"""

import errno
import hashlib
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecgz.jobs.access import Access

_TEMPORARY = re.compile(r"(\.ecgz-[^-]+)(?:-.*)?\.part")
_TAG_BYTES = 8
# Where a file system has no locks, a file that has not changed for this long is a dead run's.
_STALE_SECONDS = 24 * 3600
_RETRY_SECONDS = 0.02
_NOT_SUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EINVAL)


def tag_of(text: str, digits: int) -> str:
    """Stands for a name or a path where that would be too long, or would tell too much."""
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:digits]


def is_temporary(name: str) -> bool:
    return _TEMPORARY.fullmatch(name) is not None


def _try_lock(descriptor: int, exclusive: bool) -> bool | None:
    """False if another process is in the way, and None if the file system has no locks."""
    if sys.platform == "win32":
        return True  # there, a file that is open cannot be removed, which serves as well
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        return None if error.errno in _NOT_SUPPORTED else False
    return True


def create_locked(folder: Path, access: Access) -> tuple[str, int]:
    """A new temporary file, and the descriptor that holds its lock."""
    while True:
        path = os.path.join(folder, f".ecgz-{os.urandom(_TAG_BYTES).hex()}.part")
        descriptor = access.create_file(path)
        # Another run's clean-up may have come by between the file's creation and its lock.
        if _try_lock(descriptor, exclusive=True) is not False and os.path.exists(path):
            return path, descriptor
        os.close(descriptor)


@contextmanager
def turn_in(folder: Path, purpose: str = "manifest") -> Iterator[None]:
    """Waits until no other run is in such a context for that folder."""
    path = folder / f".ecgz-{purpose}.part"
    while (descriptor := _try_turn(path)) is None:
        if _is_starting_as_worker():
            # A script with no __main__ guard is run again in each worker, and would wait for ever
            # for its own parent. The parent names that cause once its workers have ended.
            raise SystemExit(1)
        time.sleep(_RETRY_SECONDS)
    try:
        yield
    finally:
        if sys.platform != "win32":
            path.unlink(missing_ok=True)
        os.close(descriptor)


def _is_starting_as_worker() -> bool:
    import multiprocessing

    return getattr(multiprocessing.current_process(), "_inheriting", False)


def _try_turn(path: Path) -> int | None:
    if sys.platform == "win32":
        try:  # the system removes such a file when it is closed, however that happens
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    if _try_lock(descriptor, exclusive=True) is not False and _is_still_at(descriptor, path):
        return descriptor
    os.close(descriptor)
    return None


def _is_still_at(descriptor: int, path: Path) -> bool:
    """Whoever held a lock before may have removed the file, and another run made a new one."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def companion_of(locked: str, number: int) -> str:
    return f"{locked.removesuffix('.part')}-{number}.part"


def sync(descriptor: int) -> None:
    """Returns once the file's data is on the disk, where the file system can tell."""
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the data in the drive's cache. Only some file systems can do better.
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (*_NOT_SUPPORTED, errno.ENOTTY, errno.EOPNOTSUPP):
                raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NOT_SUPPORTED:
            raise


def unlock(descriptor: int) -> None:
    import fcntl

    with suppress(OSError):  # a file system with no locks
        fcntl.flock(descriptor, fcntl.LOCK_UN)


def sync_folder(folder: Path) -> None:
    with suppress(PermissionError):  # a folder that may be written to but not read
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def remove_dead_temporaries(folder: Path) -> None:
    """Removes what runs that were killed have left in a folder."""
    try:
        names = os.listdir(folder)
    except OSError:
        return  # if that matters, it is reported when the folder is written to
    runs: dict[str, list[str]] = {}
    for name in names:
        if match := _TEMPORARY.fullmatch(name):
            runs.setdefault(f"{match[1]}.part", []).append(name)
    for locked, files in runs.items():
        with suppress(OSError):
            _remove_if_dead(folder / locked, [folder / name for name in files])


def _remove_if_dead(locked: Path, files: list[Path]) -> None:
    if sys.platform == "win32":
        locked.unlink(missing_ok=True)
    elif locked.exists():
        descriptor = os.open(locked, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            is_dead = _try_lock(descriptor, exclusive=False)
            if is_dead is None:
                is_dead = all(time.time() - p.stat().st_mtime > _STALE_SECONDS for p in files)
            if not is_dead or not _is_still_at(descriptor, locked):
                return
            locked.unlink()
        finally:
            os.close(descriptor)
    for file in set(files) - {locked}:
        file.unlink(missing_ok=True)
