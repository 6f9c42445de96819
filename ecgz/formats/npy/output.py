"""Writes consecutive tables of (frames, channels) as a .npy file, in bounded memory."""

import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import DamagedError
from ecgz.formats.base import Outputs
from ecgz.formats.frames import in_lengths
from ecgz.formats.npy.layout import ArrayLayout, array_head

_REORDERED_VALUES = 1 << 20


def write_growing(
    dtype: np.dtype,
    width: tuple[int, ...],
    tables: Iterable[np.ndarray],
    outputs: Outputs,
    name: str,
) -> None:
    """For an unknown length. NumPy leaves room in the head for the first axis to grow."""
    path, frames = outputs.path(name), 0
    outputs.append(name, array_head(dtype, (frames, *width)))
    for table in tables:
        outputs.append(name, table.astype(dtype, copy=False).tobytes())
        frames += len(table)
    with path.open("r+b") as file:
        file.write(array_head(dtype, (frames, *width)))


def write_stack(
    layout: ArrayLayout, channels: int, tables: Iterable[np.ndarray], outputs: Outputs
) -> None:
    """No table holds frames of two records."""
    outputs.append(layout.name, layout.head)
    counted = _counted(tables, layout)
    is_long = layout.frames * channels > limits.MAX_CHUNK_SAMPLES
    if layout.fortran_order or (layout.by_channel and is_long):
        blocks = _reordered(counted, layout, channels)
    elif layout.by_channel:
        blocks = (record.T for record in in_lengths(counted, layout.frames))
    else:
        blocks = counted
    for block in blocks:
        outputs.append(layout.name, block.astype(layout.dtype, copy=False).tobytes())
    outputs.append(layout.name, layout.trailer)


def _counted(tables: Iterable[np.ndarray], layout: ArrayLayout) -> Iterator[np.ndarray]:
    frames = 0
    for table in tables:
        if not layout.frames or frames % layout.frames + len(table) > layout.frames:
            raise DamagedError("damaged: a chunk does not fit its record of the stack")
        frames += len(table)
        yield table
    if frames != layout.records * layout.frames:
        raise DamagedError("damaged: the stack's length is not that of its records")


def _reordered(
    tables: Iterable[np.ndarray], layout: ArrayLayout, channels: int
) -> Iterator[np.ndarray]:
    """By way of a temporary file, where the file's order is far from the order of time."""
    with tempfile.TemporaryFile() as spool:
        for table in tables:
            spool.write(table.astype(layout.dtype, copy=False).tobytes())
        if not spool.tell():
            return
        spool.flush()
        stack = np.memmap(spool, layout.dtype, "r", shape=(layout.records, layout.frames, channels))
        in_file = stack.transpose(0, 2, 1) if layout.by_channel else stack
        in_file = in_file.T if layout.fortran_order else in_file
        for first in range(0, in_file.size, _REORDERED_VALUES):
            yield in_file.flat[first : first + _REORDERED_VALUES]
