"""Stored values to bytes and back, in WFDB's sample formats. EDF's is 16, and BDF's is 24."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgz.core.record import Samples
from ecgz.formats._format212 import pack_pairs, pack_side_by_side, unpack_pairs
from ecgz.formats.frames import interleave


class Packing(NamedTuple):
    """A sample format packs each `group` of samples into `group_bytes` bytes."""

    bits: int
    group: int
    group_bytes: int

    @property
    def invalid(self) -> int:
        """The value that marks a missing sample."""
        return -(1 << self.bits - 1)


DIFFERENCES = 8
FLAC_SUBTYPES = {508: "PCM_S8", 516: "PCM_16", 524: "PCM_24"}
# Format 8 holds differences, so its samples have no limit of their own. A FLAC file is handled
# as if it were the 32-bit samples that it decodes to.
PACKINGS = {
    8: Packing(32, 1, 1),
    16: Packing(16, 1, 2),
    24: Packing(24, 1, 3),
    32: Packing(32, 1, 4),
    61: Packing(16, 1, 2),
    80: Packing(8, 1, 1),
    160: Packing(16, 1, 2),
    212: Packing(12, 2, 3),
    310: Packing(10, 3, 4),
    311: Packing(10, 3, 4),
    508: Packing(8, 1, 4),
    516: Packing(16, 1, 4),
    524: Packing(24, 1, 4),
}
# Groups hold 1, 2 or 3 samples, so a multiple of this many frames always ends on a whole group.
ALIGNED_FRAMES = 6

# The formats that NumPy reads as they are, and those that it reads once an offset is taken off.
_PLAIN = {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2", 508: "<i4", 516: "<i4", 524: "<i4"}
_OFFSET = {80: ("u1", 128), 160: ("<u2", 32768)}
# The bytes that a last group of 0, 1 or 2 samples takes.
_PARTIAL = {212: (0, 2), 310: (0, 2, 4), 311: (0, 2, 3)}


def byte_count(sample_format: int, samples: int) -> int:
    groups, left = divmod(samples, PACKINGS[sample_format].group)
    return groups * PACKINGS[sample_format].group_bytes + (
        _PARTIAL[sample_format][left] if left else 0
    )


def sample_count(sample_format: int, size: int) -> int:
    groups, left = divmod(size, PACKINGS[sample_format].group_bytes)
    partial = sum(needed <= left for needed in _PARTIAL.get(sample_format, (0,))[1:])
    return groups * PACKINGS[sample_format].group + partial


def unpack(sample_format: int, data: bytes) -> Samples:
    count = sample_count(sample_format, len(data))
    if sample_format in _PLAIN:
        return np.frombuffer(data, _PLAIN[sample_format], count).astype(np.int32)
    if sample_format in _OFFSET:
        return (
            np.frombuffer(data, _OFFSET[sample_format][0], count).astype(np.int32)
            - _OFFSET[sample_format][1]
        )
    if sample_format == 212:
        return unpack_pairs(data + bytes(-len(data) % 3))[:count]
    bits, group, size = PACKINGS[sample_format]
    groups = -(-count // group)
    # A 32-bit word at the start of every group; what it takes from the next is shifted out.
    words = np.ndarray(groups, "<i4", data + bytes(8), strides=(size,)).astype(np.int32)
    values = np.empty((groups, group), np.int32)
    if sample_format == 24:
        values[:, 0] = words
    elif sample_format == 310:
        values[:, 0], values[:, 1] = words >> 1, words >> 17
        values[:, 2] = words >> 11 & 0x1F | words >> 22 & 0x3E0
    else:
        values[:, 0], values[:, 1], values[:, 2] = words, words >> 10, words >> 20
    values <<= 32 - bits
    values >>= 32 - bits
    return values.ravel()[:count]


def pack_frames(sample_format: int, signals: Sequence[Samples] | Samples, frames: int) -> bytes:
    """Frame after frame, each with its samples of every signal.

    Signals that have one sample a frame may come as the rows of a table, which is quicker.
    """
    if isinstance(signals, np.ndarray):
        return pack(sample_format, signals.T)
    # Most files in format 212 have a pair to a frame, and interleaving takes longer than packing.
    if sample_format == 212 and [len(each) for each in signals] == [frames, frames]:
        firsts, seconds = (np.ascontiguousarray(each, np.int32) for each in signals)
        return pack_side_by_side(firsts, seconds).tobytes()
    return pack(sample_format, interleave(signals, frames))


def pack(sample_format: int, values: Samples) -> bytes:
    """A table's values are taken row by row."""
    if sample_format in _PLAIN:
        return values.astype(_PLAIN[sample_format], order="C").tobytes()
    values = values.ravel()
    if sample_format in _OFFSET:
        return (values + _OFFSET[sample_format][1]).astype(_OFFSET[sample_format][0]).tobytes()
    if sample_format == 212:
        return pack_pairs(values)[: byte_count(sample_format, len(values))].tobytes()
    bits, group, size = PACKINGS[sample_format]
    padded = -(-len(values) // group) * group
    masked: np.ndarray = np.zeros(padded, np.uint32 if bits > 12 else np.uint16)
    masked[: len(values)] = values
    masked &= (1 << bits) - 1
    parts = [masked[place::group] for place in range(group)]
    if sample_format == 24:
        columns = [parts[0], parts[0] >> 8, parts[0] >> 16]
    else:
        if sample_format == 310:
            low, high = parts[0] << 1 | parts[2] << 11, parts[1] << 1 | parts[2] >> 5 << 11
        else:
            low, high = parts[0] | parts[1] << 10, parts[1] >> 6 | parts[2] << 4
        columns = [low, low >> 8, high, high >> 8]
    packed = np.empty((len(parts[0]), size), np.uint8)
    for place, column in enumerate(columns):
        packed[:, place] = column
    return packed.tobytes()[: byte_count(sample_format, len(values))]
