"""Tells which format a path is in, and finds the records in a folder."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import EcgzError, InputError, NotARecordError
from ecgz.formats import FORMATS, TABLE, VARIABLES, WFDB, FormatSpec, format_named
from ecgz.formats.base import SIGNATURE_BYTES, ReadOptions, Source
from ecgz.formats.hospital.signature import identify
from ecgz.formats.wfdb.annotations import ANNOTATION_ENDINGS
from ecgz.formats.wfdb.files import ReadStart, does_without, header_of, inner_files, is_binary

SUFFIX = ".ecgz"
# Stands in place of a format's name for a .ecgz file, which only the layers above can open.
ECGZ_FILE = "ecgz"
# Of files that are read as VARIABLES if the user names them.
VARIABLE_ENDINGS = (".mat", ".h5", ".hdf5", ".npz")
_ECGZ_SIGNATURE, _CODEBOOK_SIGNATURE = b"\x89ECZ", b"\x89ECB"
_COMPRESSORS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}


def record_name(file_name: str, format_name: str) -> str:
    """What a record's .ecgz file is named after, given its main file."""
    if format_name == ECGZ_FILE:
        return file_name.removesuffix(SUFFIX)
    return os.path.splitext(file_name)[0] if format_name == WFDB.name else file_name


class Located(NamedTuple):
    path: Path  # of the record's main file, such as a WFDB header
    format_name: str

    @property
    def name(self) -> str:
        return record_name(self.path.name, self.format_name)

    def open(self, options: ReadOptions) -> Source:
        return format_named(self.format_name).open(self.path, options)

    def other_files(self) -> list[Path]:
        """The rest of a record of several files, as far as they can be told if it is faulty."""
        if self.format_name != WFDB.name:
            return []
        try:
            return self.open(ReadOptions()).paths[1:]
        except (OSError, InputError):
            return [self.path.with_suffix(".dat")]


def format_by_ending(name: str, for_output: bool = False) -> FormatSpec | None:
    """An output may also be named by an ending that does not prove an input's format."""
    ending = os.path.splitext(name)[1].lower()
    for each in (*FORMATS, VARIABLES):
        if ending in each.endings or (for_output and ending in each.ambiguous_endings):
            return each
    return None


def _unless_mistaken(known: FormatSpec, start: Callable[[], bytes]) -> str:
    """Hospitals' exports are saved as .txt or .csv whatever they hold."""
    with suppress(OSError, EcgzError):  # a file that cannot be read is named when it is opened
        if known is TABLE and (identity := identify(start())):
            return identity.format_name or known.name
    return known.name


def _by_signature(start: bytes) -> tuple[str, str] | None:
    """The format of a file that starts so, and the ending that it usually has."""
    for each in FORMATS:
        if ending := each.recognise(start):
            return each.name, ending
    return None


def by_content(start: bytes, name: str = "FILE") -> tuple[str, str]:
    """As `_by_signature`, for a file that the user names. What has no signature may be text."""
    if start.startswith(_ECGZ_SIGNATURE):
        return ECGZ_FILE, SUFFIX
    if start.startswith(_CODEBOOK_SIGNATURE):
        raise NotARecordError("it is a codebook, not a record")
    for signature, tool in _COMPRESSORS.items():
        if start.startswith(signature):
            raise NotARecordError(
                f"it is compressed with {tool}; use a pipe: "
                f"{tool} -dc {name} | ecgz encode - -o NAME.ecgz"
            )
    if ending := VARIABLES.recognise(start):
        return VARIABLES.name, ending
    return _by_signature(start) or (TABLE.name, TABLE.endings[0])


def _start_of(path: str | Path, size: int = SIGNATURE_BYTES) -> bytes:
    with open(path, "rb") as file:
        return file.read(size)


def _stands_alone(path: Path, header: Path, has_variables: bool) -> bool:
    """Whether a file that shares a header's name may be a record itself, as a converted copy is.

    Any other stands for the header's record, as its signals and its annotations do.
    """
    if not path.is_file() or path.name.lower().endswith(ANNOTATION_ENDINGS):
        return False
    start, folder = _start_of(path), path.parent
    if not (has_variables or _by_signature(start) or (start and not is_binary(start))):
        return False
    return does_without(
        header.name,
        path.name,
        lambda name, size: _start_of(folder / name, size),
        lambda name: os.path.isfile(folder / name),
    )


def locate(path: Path) -> Located:
    """By its ending, then as one of a WFDB record's files, then by its content."""
    known = format_by_ending(path.name)
    if known and path.is_file():
        return Located(path, _unless_mistaken(known, partial(_start_of, path)))
    has_variables = path.name.lower().endswith(VARIABLE_ENDINGS) and path.is_file()
    if not (path.suffix == SUFFIX and path.exists()):
        try:
            if (header := header_of(path)) and not _stands_alone(path, header, has_variables):
                return Located(header, WFDB.name)
        except InputError:
            # It seemed to be a signal file whose header is absent, but may be a whole record.
            if not _by_signature(_start_of(path)):
                raise
    if has_variables:
        return Located(path, VARIABLES.name)
    if not path.exists():
        raise InputError("no such file or record")
    if not path.is_file():
        raise InputError("not a regular file; to read a pipe, give - and use standard input")
    return Located(
        path, ECGZ_FILE if path.suffix == SUFFIX else by_content(_start_of(path), str(path))[0]
    )


def format_of(name: str, start: Callable[[], bytes]) -> str:
    """As `locate` tells it, for a named file that is not on the disk. `start` reads its start."""
    if name.endswith(SUFFIX):
        return ECGZ_FILE
    if name.lower().endswith(VARIABLE_ENDINGS):
        return VARIABLES.name
    known = format_by_ending(name)
    return _unless_mistaken(known, start) if known else by_content(start(), name)[0]


def records_among(names: list[str], read_start: ReadStart) -> dict[str, str]:
    """The format of each of one folder's files that looks like a record of its own."""
    names = [name for name in names if not name.startswith(".")]
    by_ending = {name: known for name in names if (known := format_by_ending(name))}
    headers = [name for name, known in by_ending.items() if known is WFDB]
    inner = {name for header in headers for name in inner_files(header, read_start)}
    found = {}
    for name in names:
        if name in inner:
            continue
        start = partial(read_start, name, SIGNATURE_BYTES)
        if name in by_ending:
            found[name] = _unless_mistaken(by_ending[name], start)
            continue
        with suppress(OSError, EcgzError):  # it is named when it is to be copied
            if signed := _by_signature(start()):
                found[name] = signed[0]
    return found
