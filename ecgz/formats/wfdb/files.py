"""Tells which files make up a WFDB record, the one format whose records have several."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from ecgz.core import limits
from ecgz.core.errors import EcgzError, InputError

# The record line of a header with segments has "name/count", after any comments.
_SEGMENTED = re.compile(rb"(?:\s|#[^\r\n]*+)*+[^\r\n/]*+/\d+[ \t]")
_RECORD_LINE_WITHIN_BYTES = 1 << 16
_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x1f]")
_BINARY_WITHIN_BYTES = 256

# Gives up to so many bytes from the start of a folder's file.
ReadStart = Callable[[str, int], bytes]


def header_names(name: str, has_ending: bool = True) -> list[str]:
    """What the header may be called that goes with a file or a record of that name."""
    stems = (name, Path(name).stem) if has_ending else (name,)
    return [stem + ending for stem in stems for ending in (".hea", ".HEA")]


def header_of(path: Path) -> Path | None:
    """A record's header, given another of its files or its name with no ending."""
    for name in header_names(path.name, has_ending=path.exists()):
        if (header := path.parent / name).is_file():
            return header
    # A table of text may end in .dat too, so only a binary file is taken for a signal file.
    if path.suffix.lower() == ".dat" and path.is_file():
        with path.open("rb") as file:
            if is_binary(file.read(_BINARY_WITHIN_BYTES)):
                raise InputError(f"its WFDB header, {path.stem}.hea, is not there")
    return None


def is_binary(start: bytes) -> bool:
    return _CONTROL_CHARACTER.search(start, 0, _BINARY_WITHIN_BYTES) is not None


def does_without(
    header: str, name: str, read_start: ReadStart, is_there: Callable[[str], bool]
) -> bool:
    """Whether a header's record has its signals in other files than the one of that name."""
    named = named_files(header, read_start)
    return name.casefold() not in map(str.casefold, named) and any(map(is_there, named))


def inner_files(header: str, read_start: ReadStart) -> list[str]:
    """The names beside a header that belong to its record, and so are no records themselves."""
    names = [os.path.splitext(header)[0] + ending for ending in (".dat", ".mat")]
    try:
        if _SEGMENTED.match(read_start(header, _RECORD_LINE_WITHIN_BYTES)):
            names += named_files(header, read_start)
    except (OSError, EcgzError):
        pass  # it fails again, by name, when its turn comes
    return [name for name in names if name != header]


def named_files(header: str, read_start: ReadStart) -> list[str]:
    """The signal files or the segments' headers that a header may mean, if it can be read."""
    from ecgz.formats.wfdb.header import parse_header

    try:
        parsed = parse_header(Path(header), read_start(header, limits.MAX_HEADER_BYTES))
    except InputError:
        return []
    names = [f"{segment}.hea" for segment, _ in parsed.segments or ()]
    for signal in parsed.signals:
        for name in (signal.file_name, os.fsdecode(signal.line.fields[0])):
            names += [name.removeprefix("./"), re.split(r"[/\\]", name)[-1]]
    return list(dict.fromkeys(names))
