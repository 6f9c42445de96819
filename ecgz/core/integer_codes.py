"""Rearranges arrays of numbers, reversibly, so that a compressor does better on them."""

import numpy as np
from numpy.typing import DTypeLike

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError


def zigzag(values: Integers) -> Integers:
    """Each value's place in the order 0, -1, 1, -2..., so that small ones of either sign are small.

    A place of 2^63 or more wraps to a negative number, which `unzigzag` still undoes.
    """
    values = values.astype(np.int64, copy=False)
    return (values << 1) ^ (values >> 63)


def unzigzag(naturals: Integers) -> Integers:
    naturals = naturals.astype(np.int64, copy=False)
    return (naturals.view(np.uint64) >> 1).view(np.int64) ^ -(naturals & 1)


def to_byte_planes(values: np.ndarray) -> bytes:
    """Every value's first byte, then every second byte, and so on, in the array's own byte order.

    Values that are close differ in few of these planes.
    """
    return np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize).T.tobytes()


def from_byte_planes(data: bytes, dtype: DTypeLike) -> np.ndarray:
    """Undoes `to_byte_planes`, giving a flat array that may be written to."""
    size = np.dtype(dtype).itemsize
    if len(data) % size:
        raise DamagedError("damaged: byte planes differ in length")
    return np.frombuffer(data, np.uint8).reshape(size, -1).T.copy().view(dtype).ravel()
