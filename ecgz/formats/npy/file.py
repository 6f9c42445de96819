"""A .npy file as a source, read a chunk at a time."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from ecgz.core import limits
from ecgz.core.errors import InputError, NotARecordError, NotAWaveformError
from ecgz.core.record import CHUNK_SAMPLES
from ecgz.dsp.waveform import Motion, Movement
from ecgz.formats.base import ReadOptions
from ecgz.formats.npy.layout import ArrayLayout
from ecgz.formats.npy.source import WIDEST, ArraySource, Read, check_array, read_stack, stack_layout

_MOST_TRAILING_BYTES = 1 << 22
# What is looked at, to tell a recording from the other arrays of a folder.
_PROBED_FRAMES = 1 << 14


def open_file(path: Path, options: ReadOptions) -> ArraySource:
    layout, shape = _read_layout(path)
    warnings = []
    if len(shape) == 3:
        layout = stack_layout(layout, shape)
        count, read = min(shape[1:]), _stack_reader(path, layout, shape)
    else:
        frames, count, by_channel = shape[0], math.prod(shape[1:]), layout.fortran_order
        if count > max(frames, WIDEST) and frames:
            frames, count, by_channel = count, frames, not by_channel
            warnings.append(f"the array is read as {count} channels of {frames} frames")
        layout = layout._replace(frames=frames, by_channel=by_channel and count > 1)
        read = _table_reader(path, layout, count)
    if count > limits.MAX_CHANNELS:
        raise InputError(f"{count} channels are past the limit of {limits.MAX_CHANNELS}")
    # Lossless coding at a given rate can do no harm, whatever the array is.
    if options.cautious and (options.fs is None or not options.exact):
        probed = min(_PROBED_FRAMES, CHUNK_SAMPLES // count)
        places = {(0, 0), (layout.records // 2, max(layout.frames - probed, 0) // 2)}
        if not any(_is_plainly_sampled(read(n, start, start + probed)) for n, start in places):
            raise NotAWaveformError("no column of the array looks like a sampled waveform")
    source = ArraySource(layout, read, options)
    source.paths, source.warnings = [path], warnings
    return source


def _read_layout(path: Path) -> tuple[ArrayLayout, tuple[int, ...]]:
    with path.open("rb") as file:
        try:
            is_first = npy_format.read_magic(file)[0] == 1
            read = (
                npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
            )
            shape, fortran_order, dtype = read(file)
        except Exception:  # numpy evaluates the header as Python, which can fail in many ways
            raise NotARecordError("not a readable .npy file") from None
        check_array(dtype, shape)
        offset, size = file.tell(), math.prod(shape) * dtype.itemsize
        if not 0 <= path.stat().st_size - offset - size <= _MOST_TRAILING_BYTES:
            raise InputError(f"the file's size does not match its array of {dtype} {shape}")
        file.seek(0)
        head = file.read(offset)
        file.seek(offset + size)
        layout = ArrayLayout(path.name, head, file.read(), dtype, shape[0], False)
    return layout._replace(fortran_order=fortran_order), shape


def _table_reader(path: Path, layout: ArrayLayout, count: int) -> Read:
    def values(first: int, length: int) -> np.ndarray:
        offset = len(layout.head) + first * layout.dtype.itemsize
        return np.fromfile(path, layout.dtype, length, offset=offset)

    def read(record: int, first: int, stop: int) -> np.ndarray:
        frames = min(stop, layout.frames) - first
        if not layout.by_channel:
            return values(first * count, frames * count).reshape(frames, count)
        rows = [values(row * layout.frames + first, frames) for row in range(count)]
        return np.array(rows, layout.dtype).T

    return read


def _stack_reader(path: Path, layout: ArrayLayout, shape: tuple[int, ...]) -> Read:
    def read(record: int, first: int, stop: int) -> np.ndarray:
        stack: np.ndarray = np.empty((0, *shape[1:]), layout.dtype)
        if layout.records:
            # Mapped anew each time, since pages that stay mapped count as the process's memory.
            offset = len(layout.head)
            stack = np.memmap(
                path, layout.dtype, "r", offset, shape, "F" if layout.fortran_order else "C"
            )
        return read_stack(stack, layout, record, first, stop)

    return read


def _is_plainly_sampled(table: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        columns = (each[np.isfinite(each)] for each in table.T)
        return any(Movement(each).motion is Motion.SMOOTH for each in columns)
