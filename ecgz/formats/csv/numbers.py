"""Reads numbers as people and programs write them."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_PLAIN = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# With a mark between its thousands, as in 1,011 or 1'011.
_GROUPED = re.compile(rb"[-+]?[1-9]\d{0,2}(?:([,' _])\d{3})(?:\1\d{3})*(?:\.\d*)?")
AMBIGUOUS_MARK = re.compile(rb"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A column of decimals may have up to so many distinct values that are written as whole numbers.
_STRAY_WHOLES = 3
# What programs write for a missing value. The last two are a spreadsheet's error, such as #DIV/0!,
# and a cell that a short row lacks.
_MISSING = re.compile(
    rb"|[-+]?(?:nan|inf|infinity)|na|n/a|n\.a\.|null|nil|none|<na>|missing|-+|\?|\.|#[a-z/0]+[!?]?|\0",
    re.IGNORECASE,
)
# Typographic minus signs, spaces that do not break, and the full-width forms of ASCII.
_LOOKALIKES = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " "}
_LOOKALIKES |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
MINUS_SIGN = "\u2212".encode()
SWAP_MARKS = bytes.maketrans(b".,", b",.")
# Cells go to float() this many at a time, so that an odd one sends only its batch the slow way.
_BATCH_CELLS = 4096


def bare(cell: bytes) -> bytes:
    """Without its spaces and quotes."""
    return cell.strip().strip(b"\"'").strip()


def grouped_cell(cells: Iterable[bytes]) -> bytes:
    """One whose mark groups thousands, as in 995, 1.011, 998: nobody writes decimals like that."""
    marked, wholes = b"", 0
    for cell in map(bare, dict.fromkeys(cells)):
        if AMBIGUOUS_MARK.fullmatch(cell):
            marked = cell
        elif re.search(rb"[.,]\d", cell):
            return b""
        wholes += cell.lstrip(b"-+").isdigit()
    return marked if wholes > _STRAY_WHOLES else b""


def parse_number(cell: bytes, decimal_comma: bool) -> float | None:
    """NaN for a cell that means a missing sample, and None for one that is no number."""
    text = bare(cell)
    if not text.isascii():
        text = text.decode(errors="replace").translate(_LOOKALIKES).strip().encode()
    if _MISSING.fullmatch(text):
        return math.nan
    if decimal_comma:
        text = text.translate(SWAP_MARKS)
    if _GROUPED.fullmatch(text):
        text = text.translate(None, b",' _")
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_numbers(
    cells: list[bytes], decimal_comma: bool
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The values, NaN where there is none, and which cells are no numbers at all."""
    values, unknown = np.empty(len(cells)), np.zeros(len(cells), bool)
    for start in range(0, len(cells), _BATCH_CELLS):
        some = batch = cells[start : start + _BATCH_CELLS]
        joined = b"\n".join(some)
        try:
            if b"_" in joined or (decimal_comma and b"." in joined):
                raise ValueError("float() would misread these marks between thousands")
            if decimal_comma or b'"' in joined or MINUS_SIGN in joined:
                joined = joined.replace(MINUS_SIGN, b"-")
                some = joined.translate(SWAP_MARKS if decimal_comma else None, b'"').split(b"\n")
            values[start : start + len(some)] = list(map(float, some))
        except ValueError:
            found = [parse_number(cell, decimal_comma) for cell in batch]
            values[start : start + len(found)] = np.array(found, float)
            unknown[start : start + len(found)] = [value is None for value in found]
    values[np.isinf(values)] = np.nan
    return values, unknown
