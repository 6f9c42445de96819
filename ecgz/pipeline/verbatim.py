"""Stores a chunk as its source's own bytes, where a general compressor beats the method.

That happens with numbers that lie on no step and have few digits, such as a filtered signal that
was saved as half floats, or as text with five significant digits.
"""

import numpy as np

from ecgz.container.header import dictionary
from ecgz.core.errors import InputError
from ecgz.core.record import Chunk
from ecgz.entropy import general
from ecgz.formats.base import VerbatimRestorer

# Of the source's bytes. Numbers that lie on a step take less, and no general compressor comes near.
_OFF_ANY_STEP = 0.2
# LZMA is slow, so all of a long chunk is compressed only if a probe comes near the method's size.
_PROBE_BYTES, _PROBE_STRETCHES = 1 << 17, 4
_PROBE_MARGIN = 1.3


def _may_win(data: bytes, coded_size: int) -> bool:
    if coded_size < _OFF_ANY_STEP * len(data):
        return False
    if len(data) <= 2 * _PROBE_BYTES:
        return True
    starts = (len(data) * n // _PROBE_STRETCHES for n in range(_PROBE_STRETCHES))
    probe = b"".join(data[start : start + _PROBE_BYTES // _PROBE_STRETCHES] for start in starts)
    return len(general.compress(probe)) / len(probe) <= _PROBE_MARGIN * coded_size / len(data)


def smaller_verbatim(chunk: Chunk, coded_size: int, restorer: VerbatimRestorer) -> bytes | None:
    """The chunk's own bytes, compressed, if that is smaller and gives the same samples."""
    data = restorer.verbatim_of(chunk)
    if data is None or not _may_win(data, coded_size):
        return None
    compressed = general.compress(data, dictionary())
    if len(compressed) >= coded_size:
        return None
    try:
        read = restorer.from_verbatim(Chunk(chunk.start, chunk.frames, chunk.channels, [], data))
    except InputError:
        return None
    return compressed if all(map(np.array_equal, read.samples, chunk.samples)) else None
