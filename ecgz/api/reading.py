"""`ecgz.open` and `ecgz.open_database`."""

import os
from pathlib import Path

from ecgz.api.common import Contents, PathLike, Paths, as_bytes, as_paths, is_contents
from ecgz.core.errors import InputError, OptionError, blaming
from ecgz.database import Database
from ecgz.jobs.inputs import NamedFile
from ecgz.jobs.trees import Tree, is_url, label_of, resolve
from ecgz.reader import Recording
from ecgz.storage.borrowed import BorrowedFile


def open(source: PathLike | Contents, *, codebook: Paths | None = None) -> Recording:
    """Open a .ecgz file, to see what it holds and to read spans of it as arrays.

    Args:
        source: A .ecgz file, a path through a ZIP file, or a URL; or a file's bytes, or a binary
            file object. A file object that can seek is read only where needed.
        codebook: Codebook files, or folders of them, for a file that needs its own.

    Returns:
        A `Recording`. It holds no file open, so it need not be closed.

    Raises:
        EcgzError: The file cannot be opened.
        DamagedError: It is no .ecgz file, or its header or index is corrupt.

    Example:
        >>> recording = ecgz.open(ecgz.encode(np.zeros((3600, 2)), fs=360, names=["I", "II"]))
        >>> recording.duration, recording.read(start=2, duration=1, channels="II").shape
        (10.0, (360, 1))
    """
    codebooks = tuple(as_paths(codebook))
    if isinstance(source, str | os.PathLike):
        if isinstance(found := _resolved(source, expect_file=True), Tree):
            raise InputError(f"{found.label}: it holds many files; use ecgz.open_database")
        return Recording(found, codebooks)
    if not is_contents(source):
        raise OptionError(f"a path, bytes or a binary file is needed, not {type(source).__name__}")
    can_seek = getattr(source, "seekable", bool)()
    return Recording(BorrowedFile(source) if can_seek else as_bytes(source), codebooks)


def open_database(source: PathLike, *, codebook: Paths | None = None) -> Database:
    """Open an archive, to read its records by name or by number, and its other files.

    Args:
        source: A packed folder or a .ecgz.zip file, on the disk or at a URL.
        codebook: Codebook files, or folders of them, for records that need their own.

    Returns:
        A `Database`. It holds no file open, so it need not be closed.

    Raises:
        EcgzError: It cannot be opened, or holds no records.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = ecgz.encode(np.zeros((3600, 2)), f"{folder}/a.ecgz", fs=360)
        ...     database = ecgz.open_database(folder)
        ...     database.names, database["a"].duration
        (('a',), 10.0)
    """
    if not isinstance(source, str | os.PathLike):
        raise OptionError(f"a path or a URL is needed, not {type(source).__name__}")
    if not isinstance(found := _resolved(source, expect_file=False), Tree):
        raise InputError(f"{found.label}: there is no folder or ZIP file of that name")
    return Database(found, tuple(path.absolute() for path in as_paths(codebook)))


def _resolved(source: PathLike, expect_file: bool) -> Tree | NamedFile:
    """Absolute, so that a later change of folder cannot lead to another file."""
    given = str(source) if is_url(source) else Path(source).absolute()
    with blaming(label_of(given)):
        return resolve(given, expect_file)
