"""Writes any record as a MATLAB file of version 5, which Octave and scipy read too."""

import io
import struct
import tempfile
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import numpy as np

from ecgz.core.errors import InputError
from ecgz.core.record import Chunk, RecordInfo
from ecgz.formats.base import Exporter, Keeps, Outputs
from ecgz.formats.frames import spelled_in_ascii

# The text that a file starts with. scipy's own has the time in it, so no two runs would agree.
_TITLE = b"MATLAB 5.0 MAT-file, written by ecgz".ljust(116)
# The format's numbers for the types of its elements, and for MATLAB's class "double".
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14
_DOUBLE_CLASS = 6
_VALUE_BYTES = 8
# MATLAB loads no variable of 2 GiB or more from this version. The rest is for the variable's head.
_MOST_BYTES = (1 << 31) - 64


def write_file(
    info: RecordInfo, chunks: Iterable[Chunk], outputs: Outputs, file_name: str, note: str | None
) -> list[str]:
    if not (count := len(info.channels)):
        raise InputError("the record has no signals to convert")
    # MATLAB stores one channel after another, so the chunks wait in a file to be read that way.
    with tempfile.TemporaryFile() as waiting:
        lengths = []
        for chunk in chunks:
            lengths.append(chunk.frames)
            waiting.writelines(chunk.physical(row).astype("=f8").tobytes() for row in range(count))
            if waiting.tell() > _MOST_BYTES:
                raise InputError(
                    "a .mat variable holds 2 GiB at most; choose less with --duration or --channels"
                )
        frames = sum(lengths)
        outputs.append(file_name, _small_variables(info, frames, note) + _head(frames, count))
        for row in range(count):
            for start, length in zip(accumulate(lengths, initial=0), lengths, strict=False):
                waiting.seek((start * count + row * length) * _VALUE_BYTES)
                outputs.append(file_name, waiting.read(length * _VALUE_BYTES))
    return []


def _head(frames: int, count: int) -> bytes:
    """What comes before the values of `signal`. scipy would need them all in memory to write it."""
    size, name = frames * count * _VALUE_BYTES, b"signal"
    elements = [
        struct.pack("=4I", _UINT32, 8, _DOUBLE_CLASS, 0),
        struct.pack("=4I", _INT32, 8, frames, count),
        struct.pack("=2I8s", _INT8, len(name), name),
        struct.pack("=2I", _DOUBLE, size),
    ]
    return struct.pack("=2I", _MATRIX, sum(map(len, elements)) + size) + b"".join(elements)


def _cells(texts: Iterable[str]) -> np.ndarray:
    return np.array([each.encode(errors="replace").decode() for each in texts], object)


def _small_variables(info: RecordInfo, frames: int, note: str | None) -> bytes:
    from scipy.io import savemat

    context = info.context
    variables: dict[str, Any] = {
        "fs": float(info.fs),
        "names": _cells(each.name for each in info.channels),
        "units": _cells(spelled_in_ascii(each.units) for each in info.channels),
    }
    if comments := list(filter(None, (*info.comments, note))):
        variables["comments"] = _cells(comments)[:, None]
    if info.start_time:
        variables["start_time"] = info.start_time
    if any(each.prefiltering for each in context.acquisitions):
        variables["prefiltering"] = _cells(each.prefiltering for each in context.acquisitions)
    if events := context.events:
        rows = np.rint([context.recorded(each.onset) * info.fs for each in events]) + 1
        columns = {
            "onset": np.array([each.onset for each in events], float),
            "sample": rows.clip(1, max(frames, 1)),
            "duration": np.array([each.duration for each in events], float),
            "text": _cells(each.text for each in events),
        }
        variables["annotations"] = {name: each[:, None] for name, each in columns.items()}
    file = io.BytesIO()
    savemat(file, variables)
    return _TITLE + file.getvalue()[len(_TITLE) :]


EXPORTER = Exporter(
    write_file, Keeps.GAPS | Keeps.SCALE | Keeps.DESCRIPTION | Keeps.EVENTS, lambda info: ".mat"
)
