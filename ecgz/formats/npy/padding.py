"""The padding of a stack of floats, and the fill value of a Zarr array, which are kept apart.

Neither need be a sample at all: a float may lie between the signal's steps, or far beyond them.
To the methods it is a gap. So it stays exact, and it does not flatter an error target.
"""

import numpy as np
from numpy.typing import NDArray

from ecgz.core.errors import DamagedError
from ecgz.core.wire import Reader, Writer

Mask = NDArray[np.bool_]

# Inside a lead, a signal can rest on 0 by chance, but hardly for the first of these lengths, and
# seldom for the second.
_SHORTEST_RUN, _SHORTEST_EAGER_RUN = 64, 8
# To an eager search, any run is padding if the signal jumps to it and back, by so many steps.
_JUMP = 8


def find_padding(table: np.ndarray, value: np.generic, eager: bool) -> Mask | None:
    """Like the table of (frames, channels). Only a `value` of 0 can be signal too.

    An `eager` search is for a lossy run in which 0 is known to fill gaps, which may be short.
    """
    padding = table == value
    if table.dtype.kind == "f":
        padding &= np.signbit(table) == np.signbit(value)
    if value == 0:
        for column in np.flatnonzero(padding.any(axis=0)):
            padding[:, column] = _zeros_that_pad(table[:, column], padding[:, column], eager)
    return padding if padding.any() else None


def _zeros_that_pad(lead: np.ndarray, zeros: Mask, eager: bool) -> Mask:
    if zeros.all():
        return ~zeros  # a flat channel is exact anyway
    starts, stops = _edges(zeros).reshape(-1, 2).T
    shortest = _SHORTEST_EAGER_RUN if eager else _SHORTEST_RUN
    pads = (starts == 0) | (stops == len(lead)) | (stops - starts >= shortest)
    if eager:
        values = np.nan_to_num(lead.astype(np.float64), posinf=0, neginf=0)
        beside = np.minimum(np.abs(values[starts - 1]), np.abs(values[stops % len(lead)]))
        steps = np.abs(np.diff(values))
        if steps.any():
            pads |= beside > _JUMP * np.median(steps[steps > 0])
    padding = zeros.copy()
    padding[zeros] = np.repeat(pads, stops - starts)
    return padding


def _edges(mask: Mask) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False))


def join_literals(padding: Mask | None, of_columns: bytes) -> bytes:
    runs = Writer()
    for column in () if padding is None else padding.T:
        edges = _edges(column)
        runs.uint(len(edges) // 2)
        for distance in np.diff(edges, prepend=0):
            runs.uint(distance)
    if padding is None and not of_columns:
        return b""
    return Writer().blob(runs.bytes()).raw(of_columns).bytes()


def split_literals(literals: bytes, frames: int, channels: int) -> tuple[Mask | None, bytes]:
    """Undoes `join_literals`."""
    data = Reader(literals or bytes(1))
    runs = Reader(data.blob())
    if not runs.remaining:
        return None, data.rest()
    padding = np.zeros((frames, channels), bool)
    for column in padding.T:
        stop = 0
        for _ in range(runs.uint(frames)):
            start = stop + runs.uint(frames)
            stop = start + runs.uint(frames)
            column[start:stop] = True
        if stop > frames:
            raise DamagedError("damaged: padding lies outside its chunk")
    runs.end()
    return padding, data.rest()
