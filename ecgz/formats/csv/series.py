"""A recording that is written as one line, with all its samples side by side."""

import re
from codecs import BOM_UTF8

from ecgz.formats.csv.numbers import parse_numbers
from ecgz.formats.csv.recording import LONG_SERIES

# Beside any of the others, a comma is a decimal mark.
_SEPARATORS = (b";", b"\t", b"|", b", ", b" ", b",")
# What may follow a sample.
AFTER_SAMPLE = b";|, \t\r\n"


def split_series(lines: list[bytes]) -> list[bytes]:
    """Its samples, each with the separator that follows, as the rows of a table of one column.

    There are none if the lines are anything else.
    """
    text = b"" if any(map(bytes.strip, lines[1:])) else b"".join(lines)
    mark = re.escape(next((each[:1] for each in _SEPARATORS if each in text.strip()), b","))
    rows = re.findall(rb"(?!\Z)\s*[^\s%b]*\s*%b?\s*" % (mark, mark), text)
    cells = [row.removeprefix(BOM_UTF8).rstrip(AFTER_SAMPLE) for row in rows]
    are_numbers = any(not parse_numbers(cells, comma)[1].any() for comma in (False, True))
    return rows if len(rows) >= LONG_SERIES and are_numbers else []
