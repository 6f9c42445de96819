"""Tells which files make up a WFDB record, the one format whose records have several."""

import re
from pathlib import Path

from ecgz.core.errors import InputError

# The record line of a header with segments has "name/count", after any comments.
_SEGMENTED = re.compile(rb"(?:\s|#[^\r\n]*+)*+[^\r\n/]*+/\d+[ \t]")
_RECORD_LINE_WITHIN_BYTES = 1 << 16
_SIGNAL_FILE_ENDINGS = (".dat", ".mat")
_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x1f]")
_BINARY_WITHIN_BYTES = 256


def header_of(path: Path) -> Path | None:
    """A record's header, given another of its files or its name with no ending."""
    for stem in (path.name, path.stem) if path.exists() else (path.name,):
        for header in (path.parent / f"{stem}.hea", path.parent / f"{stem}.HEA"):
            if header.is_file():
                return header
    # A table of text may end in .dat too, so only a binary file is taken for a signal file.
    if path.suffix.lower() in _SIGNAL_FILE_ENDINGS and path.is_file():
        with path.open("rb") as file:
            if _CONTROL_CHARACTER.search(file.read(_BINARY_WITHIN_BYTES)):
                raise InputError(f"its WFDB header, {path.stem}.hea, is not there")
    return None


def inner_files(header: Path) -> list[str]:
    """The names beside a header that belong to its record, and so are no records themselves."""
    names = [f"{header.stem}.dat"]
    try:
        with header.open("rb") as file:
            if _SEGMENTED.match(file.read(_RECORD_LINE_WITHIN_BYTES)):
                from ecgz.formats.wfdb.header import read_header

                names += [f"{segment}.hea" for segment, _ in read_header(header).segments or ()]
    except (OSError, InputError):
        pass  # it fails again, by name, when its turn comes
    return [name for name in names if name != header.name]
