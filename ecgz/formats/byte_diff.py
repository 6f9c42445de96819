"""The bytes that samples do not explain, as a difference from the bytes that they do."""

import numpy as np

from ecgz.core import limits
from ecgz.core.wire import Reader, Writer


def _xor(first: bytes, second: bytes, size: int) -> bytes:
    """Both cut, or padded with zeros, to `size`."""
    result = np.zeros(size, np.uint8)
    for data in (first, second):
        result[: len(data)] ^= np.frombuffer(data[:size], np.uint8)
    return result.tobytes()


def make_diff(expected: bytes, actual: bytes) -> bytes:
    """Their XOR without the zeros at either end, or nothing if they are the same."""
    if expected == actual:
        return b""
    difference = _xor(expected, actual, len(actual)).rstrip(b"\0")
    kept = difference.lstrip(b"\0")
    return Writer().uint(len(actual)).uint(len(difference) - len(kept)).raw(kept).bytes()


def apply_diff(expected: bytes, diff: bytes) -> bytes:
    if not diff:
        return expected
    fields = Reader(diff)
    size = fields.uint(limits.MAX_BLOCK_BYTES)
    leading_zeros = fields.uint(size)
    return _xor(expected, bytes(leading_zeros) + fields.rest(), size)
