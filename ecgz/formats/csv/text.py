"""Reads a text file in blocks of whole lines, as bytes in which ASCII means itself.

UTF-16 and UTF-32 become UTF-8 for that. Other encodings stay as they are, so a wrong guess
between code pages can garble a name but never a byte of the file.
"""

import codecs
import re
from collections.abc import Generator
from pathlib import Path

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError, NotARecordError
from ecgz.formats.wide_text import WIDE_ENCODINGS, wide_encoding_of

_READ_BYTES = 1 << 20
# A block of very long lines ends early, at about this size, to keep memory bounded.
MOST_BLOCK_BYTES = 40 << 20
_SNIFFED_BYTES = 4096
# Text may hold two stray control bytes, and one more in so many bytes.
_BYTES_A_CONTROL = 100
_LF, _CR = b"\n\r"


def find_wide_encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    if not start:
        raise NotARecordError("the file is empty")
    if encoding := wide_encoding_of(start):
        return encoding
    if given and (name := codecs.lookup(given).name) in WIDE_ENCODINGS:
        return name
    controls = re.findall(rb"[\0-\x08\x0e-\x19]", start.rstrip(b"\0"))
    if len(controls) > 2 + len(start) // _BYTES_A_CONTROL:
        raise NotARecordError("not a text file, nor in any format that ecgz reads")
    return ""


def readable(text: bytes, given: str | None) -> str:
    """For names and units. `given` is the user's word on a narrow encoding."""
    text = text.removeprefix(codecs.BOM_UTF8)
    for encoding in filter(None, (given, "utf-8", "cp1252")):
        try:
            return text.decode(encoding)
        except UnicodeError:
            continue
    return text.decode("latin-1")


def _reads(path: Path, encoding: str) -> Generator[bytes, None, None]:
    decoder = codecs.getincrementaldecoder(encoding)("surrogatepass") if encoding else None
    with path.open("rb") as file:
        while True:
            data = file.read(_READ_BYTES)
            try:
                yield (
                    decoder.decode(data, not data).encode("utf-8", "surrogatepass")
                    if decoder
                    else data
                )
            except UnicodeError:
                raise InputError(f"the text is not valid {encoding}, or is cut short") from None
            if not data:
                return


def _line_ends(data: bytes) -> np.ndarray:
    """The offset after each line. A last CR may yet be followed by LF, so it does not count."""
    codes = np.frombuffer(data, np.uint8)
    ends = codes == _LF
    if b"\r" in data:
        ends[:-1] |= (codes[:-1] == _CR) & ~ends[1:]
    return np.flatnonzero(ends) + 1


class LineReader:
    """Gives the lines that follow a text's first `skipped` bytes. It must be closed."""

    def __init__(self, path: Path, encoding: str, skipped: int = 0) -> None:
        self._reads, self._skipped = _reads(path, encoding), skipped
        # The last read, how much of it is taken, and the ends of the whole lines in the rest.
        self._data, self._taken, self._ends = b"", 0, np.empty(0, np.intp)

    def take(self, count: int) -> bytes:
        """So many lines. There are fewer at the end of the text, or if they are very long."""
        parts, size = [], 0
        while count and size < MOST_BLOCK_BYTES and (len(self._ends) or self._read_more()):
            ends, self._ends = self._ends[:count], self._ends[count:]
            parts.append(self._data[self._taken : ends[-1]])
            self._taken, count, size = int(ends[-1]), count - len(ends), size + len(parts[-1])
        return b"".join(parts)

    def _read_more(self) -> bool:
        self._data, self._taken = self._data[self._taken :], 0
        for data in self._reads:
            self._data += data[self._skipped :]
            self._skipped = max(self._skipped - len(data), 0)
            self._ends = _line_ends(self._data)
            if np.diff(self._ends, prepend=0, append=len(self._data)).max() > limits.MAX_LINE_BYTES:
                raise InputError(f"a line is past the limit of {limits.MAX_LINE_BYTES} bytes")
            if len(self._ends):
                return True
        self._ends = np.array([len(self._data)] if self._data else [], np.intp)
        return bool(self._data)

    def close(self) -> None:
        self._reads.close()
