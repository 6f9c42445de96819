"""Finds a table in a file's first lines: its delimiter, its decimal mark, and where it begins."""

import math
import re
from codecs import BOM_UTF8
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ecgz.core.errors import NotARecordError, NotAWaveformError
from ecgz.dsp.waveform import Motion, Movement
from ecgz.formats.base import ReadOptions
from ecgz.formats.csv.clocks import looks_like_clock
from ecgz.formats.csv.numbers import AMBIGUOUS_MARK, bare, grouped_cell, parse_number
from ecgz.formats.csv.rows import MARK, MOST_COLUMNS, SEPARATOR, SPACES, is_comment, mark_cells

_SEP_LINE = re.compile(rb'"?sep=(.)"?\s*', re.IGNORECASE | re.DOTALL)
# A long table is judged on about this many of its lines, and its slower checks on fewer.
_BODY_LINES, _KIND_LINES, _SPACING_LINES = 400, 200, 20
_JUDGED_LINE_BYTES = 4096
# A number that stands alone in a preamble is followed by text within this many lines.
_PREAMBLE_REACH = 40
# Lines are single numbers with a decimal comma only if the first share of them look so, and pairs
# of whole numbers only if the second share do. The rest may be remarks.
_ONE_NUMBER_SHARE, _PAIR_SHARE = 0.95, 0.9
# A digit before a comma holds still if it changes less than this share as often as what follows.
_FEWEST_MOVES = 0.25
# In a table, more than this share of lines have as many cells as the first.
_LIKE_ROWS = 0.9
_STARTS_WITH_DIGIT = re.compile(rb"(?:[-+.,(]|\xe2\x88\x92)*\d")
# After a comma, these can only be the rest of a number; before one, only its start.
_FRACTION = re.compile(rb",0\d+(?:,|$)|(?:^|,)-0,\d")
_ONE_NUMBER = re.compile(rb"(?:[-+]|\xe2\x88\x92)?\d+(?:,\d+(?:[eE][-+]?\d+)?)?")
_ANY_NUMBER = re.compile(rb"[^:a-zA-Z/]*\d(?:[eE][-+]?\d+)?")
# JSON and its kin: a line that opens or closes a list, holds an object, a list or an element, or is
# an item of YAML.
_STRUCTURE = re.compile(
    rb"\s*(?:[\[\]{}][\]},\s]*|\{.*|(?:.*[:=]\s*)?\[[^:,]*,[^:]*\][,}]*|<.*>|- +-?[\d.]+)\s*"
)
_ENDS_IN_NUMBER = re.compile(rb"(?:\d[.,]|[-\s(])\d+\W*$")
_SPOILT_ROW = re.compile(rb"[^:=#,;\t]*\s-?\d+[.,]\d+|-?\d+[.,]\d.*")
_DATE = re.compile(rb"\d\d?\.\d\d?\.\d{2,4}")


class Dialect(NamedTuple):
    delimiter: bytes
    decimal_comma: bool
    column_count: int
    first_row: int  # among the lines


def cells_of(line: bytes, delimiter: bytes) -> list[bytes]:
    return mark_cells(line.removeprefix(BOM_UTF8).rstrip(b"\r\n"), delimiter).split(SEPARATOR)


def find_dialect(lines: list[bytes], options: ReadOptions, warnings: list[str]) -> Dialect:
    """`lines` are the first few thousand."""
    lines = [lines[0].removeprefix(BOM_UTF8), *lines[1:]]
    numeric = [at for at, line in enumerate(lines) if _looks_like_data(line)]
    if _is_structured(lines, numeric):
        raise NotAWaveformError("it is JSON or other structured text, and no table")
    if not numeric:
        raise _no_numbers(lines, "there are no rows of numbers in it")
    # A preamble can have numbers too, so judge by the later half.
    body = [lines[at].rstrip(b"\r\n") for at in numeric[len(numeric) // 2 :]]
    body = body[:: len(body) // _BODY_LINES + 1] if len(body) > 4 * _BODY_LINES else body
    if options.delimiter is not None:
        delimiter = options.delimiter.encode()
    elif (stated := _SEP_LINE.fullmatch(lines[0])) and stated[1] in body[0]:
        delimiter = stated[1]
    else:
        above = [line for line in lines[: numeric[0]] if line.strip()]
        delimiter = _find_delimiter(body, above[-1] if above else None, options.decimal)

    rows = [cells_of(line, delimiter) for line in body]
    counts = Counter(map(len, rows))
    # The widest row that is common: at least a quarter as common as the commonest.
    count = max(size for size, seen in counts.items() if 4 * seen >= max(counts.values()))
    if count > MOST_COLUMNS:
        raise NotAWaveformError(
            f"{count} columns are past the limit of {MOST_COLUMNS}; its rows may be recordings, "
            "and ecgz needs a column for each signal"
        )
    cells = [bare(cell) for row in rows for cell in row if b"," in cell or b"." in cell]
    marked = [cell for cell in cells if _ANY_NUMBER.fullmatch(cell) and not _DATE.fullmatch(cell)]
    certain = [cell for cell in marked if not AMBIGUOUS_MARK.fullmatch(cell)]
    by_vote = 2 * sum(map(_comma_is_decimal, certain or marked)) > len(certain or marked)
    decimal_comma = options.decimal == "," if options.decimal else by_vote
    first = _find_first_row(lines, rows, delimiter, decimal_comma, count)
    if first and delimiter.strip(SPACES):
        # Rows may leave off their empty last cells, and then only the header has them all.
        names = [bare(cell) for cell in cells_of(lines[first - 1], delimiter)]
        if count < len(names) <= MOST_COLUMNS and all(names[count:]):
            count = len(names)
    if not (certain or options.decimal):
        # Only a few peaks may pass a thousand, so every row counts.
        columns = zip_longest(*(cells_of(each, delimiter) for each in lines[first:]), fillvalue=b"")
        if cell := max(map(grouped_cell, columns)).decode():
            decimal_comma = "." in cell
            warnings.append(f"{cell} is read as thousands; give --decimal {cell[-4]} if it is not")
        elif decimal_comma and delimiter:
            warnings.append("commas are read as decimal marks; give --decimal . if they are not")
    last = lines[first - 1].strip() if first else b""
    if _SPOILT_ROW.fullmatch(last) and len(cells_of(last, delimiter)) == count:
        warnings.append(f"{str(last[:40])[1:]} is taken for no sample; correct it if it is one")
    return Dialect(delimiter, decimal_comma, count, first)


def _is_structured(lines: list[bytes], numeric: list[int]) -> bool:
    """A table may have JSON or XML for a preamble, but not around or among its numbers."""
    if not numeric:
        return lines[0].lstrip().startswith((b"{", b"[{", b"<?xml"))
    # The last run of numbers, with the line on either side of it, is past any preamble.
    breaks = np.flatnonzero(np.diff(numeric, prepend=-2) > 1)
    before, last = lines[max(numeric[breaks[-1]] - 1, 0)], lines[numeric[-1] :][:2]
    return before.rstrip().endswith((b"[", b"{")) or any(map(_STRUCTURE.fullmatch, last))


def _no_numbers(lines: list[bytes], why: str) -> NotARecordError:
    """Tells a table of words from prose, in which lines have unlike numbers of delimiters."""
    lines = [line for line in lines[:_BODY_LINES] if line.strip() and not is_comment(line)]
    for delimiter in (b",", b";", b"\t", b"|"):
        widths = [len(cells_of(line, delimiter)) for line in lines]
        if len(widths) > 2 and widths[0] > 1 and widths.count(widths[0]) > _LIKE_ROWS * len(widths):
            return NotAWaveformError("it is a table of words more than of numbers")
    return NotARecordError(why)


def _looks_like_data(line: bytes) -> bool:
    words = re.split(rb"""[\s,;|"']+""", line[:_JUDGED_LINE_BYTES])
    numbers = sum(bool(_STARTS_WITH_DIGIT.match(word)) for word in words)
    return not is_comment(line) and numbers > 0 and 3 * numbers >= sum(map(bool, words))


def _find_delimiter(body: list[bytes], header: bytes | None, decimal: str | None) -> bytes:
    def splits(delimiter: bytes) -> bool:
        return sum(len(cells_of(line, delimiter)) > 1 for line in body) > len(body) / 2

    first = body[:_SPACING_LINES]
    last_words = [cell for line in first for cell in cells_of(line, SPACES)[-2:]]
    are_numbers = all(parse_number(cell, b"." not in cell) is not None for cell in last_words)
    # The first that splits the lines is the delimiter, but blanks after a comma are only padding.
    candidates = [b";", b"\t", b"|", *[SPACES] * are_numbers]
    if all(re.search(rb",[ \t]", line) and b";" not in line for line in first):
        candidates = [b"|"]
    has_commas = decimal != "," and any(len(cells_of(line, b",")) > 1 for line in body)
    found = next(filter(splits, candidates), b"," if has_commas else SPACES * splits(SPACES))
    return b"" if found == b"," and not decimal and _commas_are_decimal(body, header) else found


def _commas_are_decimal(body: list[bytes], header: bytes | None) -> bool:
    """`995,101` is two samples or one, depending on where the file was saved."""
    body = [line.strip() for line in body]
    named = None if header is None else len(cells_of(header, b","))
    fractions = any(map(_FRACTION.search, body))
    if sum(bool(_ONE_NUMBER.fullmatch(line)) for line in body) < _ONE_NUMBER_SHARE * len(body):
        width = Counter(line.count(b",") + 1 for line in body).most_common(1)[0][0]
        if fractions and named != width and not re.search(rb'[."]', b"".join(body)):
            raise NotAWaveformError(
                "commas seem to be both delimiter and decimal mark; save the table with "
                "semicolons, or give --decimal . if they only separate"
            )
        return False
    pairs = [line.split(b",") for line in body if re.fullmatch(rb"[-+]?\d+,\d+", line)]
    whole, rest = map(Movement, np.array(pairs, float).reshape(-1, 2).T)
    is_counted = whole.motion is Motion.ONE_WAY and whole.rising == 1
    if (fractions and not is_counted) or len(pairs) < _PAIR_SHARE * len(body):
        # Unless the header names a second cell, which most rows leave off.
        return fractions or (named or 0) < 2 or len(pairs) > (1 - _PAIR_SHARE) * len(body)
    # A second signal moves smoothly, and the first moves too. Decimals either jump about, or move
    # while the whole part holds still.
    moves = [each.rising + each.falling for each in (whole, rest)]
    holds_still = moves[0] < _FEWEST_MOVES * moves[1] and max(whole.high, -whole.low) < 10
    if is_counted or named == 2 or not (holds_still or rest.jumps_like_decimals()):
        return False
    if holds_still and named == 1:
        return True
    raise NotAWaveformError(
        f"{body[0].decode()!r} can be one number or two; give --decimal , or --delimiter ,"
    )


def _comma_is_decimal(cell: bytes) -> bool:
    """The last mark is the decimal one, unless it comes twice."""
    last = b"," if cell.rfind(b",") > cell.rfind(b".") else b"."
    return (last == b",") != (cell.count(last) > 1)


def _find_first_row(
    lines: list[bytes], rows: list[list[bytes]], delimiter: bytes, decimal_comma: bool, count: int
) -> int:
    def kind(cell: bytes) -> str:
        value = parse_number(cell, decimal_comma)
        if value is None and MARK.fullmatch(cell):
            return "missing"
        if value is None:
            return "time" if _STARTS_WITH_DIGIT.match(bare(cell)) else "word"
        if not math.isnan(value):
            return "number"
        return "missing" if bare(cell).strip(b"-") else "empty"

    usual = [
        Counter(kind(row[n]) for row in rows[:_KIND_LINES] if n < len(row)) for n in range(count)
    ]
    numeric = [n for n in range(count) if usual[n]["number"] > usual[n]["word"] + usual[n]["time"]]
    timed = [n for n in range(count) if usual[n]["time"] > usual[n]["word"] + usual[n]["number"]]
    worded = sum(bool(each["word"]) for each in usual)
    # Beside a clock, a signal may be missing in all of these rows.
    is_blank = timed and not worded and len(timed) < count
    if not (numeric or is_blank) or 2 * len(numeric + timed) < worded:
        raise _no_numbers(lines, "it is not a table of numbers")

    def kinds_at(at: int) -> list[str]:
        return list(map(kind, cells_of(lines[at], delimiter))) if 0 <= at < len(lines) else []

    def is_row(at: int) -> bool:
        cells = cells_of(lines[at], delimiter)
        kinds = kinds_at(at) + ["empty"] * (count - len(cells))
        known = [kinds[n] for n in numeric + timed]
        if cells == [b'""']:
            # A missing sample under a column's name, but an empty row under a title.
            return at == 0 or len(re.split(rb"[\[(]", lines[at - 1])[0].split()) == 1
        if is_comment(lines[at]):
            return False
        if not {"number", "missing"}.intersection(known):
            # A time alone is a row whose samples are missing, unless it is a title's.
            return "word" not in kinds and looks_like_clock(cells) and "time" in kinds_at(at + 1)
        is_headed = kinds_at(at - 1)[count:] and {*kinds_at(at - 1)} == {"word"}
        if 2 * len(cells) <= count or ("number" in kinds[count:] and not is_headed):
            return False
        # One odd cell leaves it a row, to be refused by name rather than dropped in silence. It
        # is a key or a name if it comes first and does not end in a number.
        odd = [n for n in numeric if kinds[n] in ("word", "time")]
        odd += [n for n in timed if kinds[n] == "word"]
        names = [n for n in odd if kinds[n] == "word" and not _ENDS_IN_NUMBER.search(cells[n])]
        return 0 not in names and known.count("number") >= len(odd) + bool(names)

    # A number alone in a preamble, such as a date, is followed by more text.
    rows_at = filter(is_row, range(len(lines)))
    for first in rows_at:
        ahead = range(first + 1, min(first + _PREAMBLE_REACH, len(lines) // 2) if count == 1 else 0)
        texts = [at for at in ahead if kinds_at(at) == ["word"] and not is_comment(lines[at])]
        if not texts or sum(map(is_row, range(first, texts[0]))) > 2:
            return first
    raise _no_numbers(lines, "there are no rows of numbers in it")
