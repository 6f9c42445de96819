"""Reads a file or a stream as lines of bytes in which ASCII means itself.

UTF-16 and UTF-32 become UTF-8 for that. Other encodings stay as they are, so a wrong guess
between code pages can garble a name but never a byte of the file.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from ecgz.core import limits
from ecgz.core.errors import InputError, NotARecordError
from ecgz.formats.csv.numbers import parse_numbers
from ecgz.formats.csv.recording import LONG_SERIES
from ecgz.formats.csv.rows import is_frame
from ecgz.formats.wide_text import WIDE_ENCODINGS, wide_encoding_of

_READ_BYTES = 1 << 20
# A block of very long lines ends early, at about this size, to keep memory bounded.
_MOST_BLOCK_BYTES, _BATCH_LINES = 40 << 20, 128
_SNIFFED_BYTES = 4096
# Text may hold two stray control bytes, and one more in so many bytes.
_BYTES_A_CONTROL = 100
# Lines are taken to end in CR alone once so many have come without LF.
_LONE_RETURNS = 8
# Between the samples of one row. Beside any of the others, a comma is a decimal mark.
_SEPARATORS = (b";", b"\t", b"|", b", ", b" ", b",")
# What may follow a sample.
AFTER_SAMPLE = b";|, \t\r\n"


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


def lines_in(path: Path, encoding: str) -> Iterator[bytes]:
    return lines_of(_reads(path, encoding))


def _reads(path: Path, encoding: str) -> Iterator[bytes]:
    """The file is open only during a read, so nobody needs to close this."""
    decoder = codecs.getincrementaldecoder(encoding)("surrogatepass") if encoding else None
    for offset in range(0, path.stat().st_size + _READ_BYTES, _READ_BYTES):
        with path.open("rb") as file:
            file.seek(offset)
            data = file.read(_READ_BYTES)
        try:
            yield decoder.decode(data, not data).encode(errors="surrogatepass") if decoder else data
        except UnicodeError:
            raise InputError(f"the text is not valid {encoding}, or is cut short") from None


def lines_of(reads: Iterable[bytes]) -> Iterator[bytes]:
    """Each line as soon as its last byte has come. An endless one is cut into several."""

    def batches() -> Iterator[list[bytes]]:
        pending, returns = b"", 0
        for data in reads:
            lines = (pending + data).splitlines(True) or [b""]
            returns = 0 if b"\n" in data else returns + data.count(b"\r")
            is_whole = lines[-1].endswith((b"\n", b"\r") if returns > _LONE_RETURNS else b"\n")
            pending = b"" if is_whole or len(lines[-1]) > limits.MAX_LINE_BYTES else lines.pop()
            yield lines
        yield pending.splitlines(True)

    return chain.from_iterable(batches())


def take_lines(lines: Iterator[bytes], count: int, only_frames: bool) -> list[bytes]:
    """So many lines, or so many frames with the lines between. It reads nothing past the last."""
    taken: list[bytes] = []
    size = 0
    while size < _MOST_BLOCK_BYTES and (batch := list(islice(lines, min(count, _BATCH_LINES)))):
        taken += batch
        size += sum(map(len, batch))
        count -= sum(map(is_frame, batch)) if only_frames else len(batch)
    return taken


def split_series(lines: list[bytes]) -> list[bytes]:
    """A recording in one row, as a line for each sample and its separator. Else nothing."""
    text = b"" if any(map(bytes.strip, lines[1:])) else b"".join(lines)
    mark = re.escape(next((each[:1] for each in _SEPARATORS if each in text.strip()), b","))
    rows = re.findall(rb"(?!\Z)\s*[^\s%b]*\s*%b?\s*" % (mark, mark), text)
    cells = [row.removeprefix(codecs.BOM_UTF8).rstrip(AFTER_SAMPLE) for row in rows]
    are_numbers = any(not parse_numbers(cells, comma)[1].any() for comma in (False, True))
    return rows if len(rows) >= LONG_SERIES and are_numbers else []
