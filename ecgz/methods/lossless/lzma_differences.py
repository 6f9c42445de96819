"""Codes the differences between samples with LZMA, for signals that prediction does not suit.

The predictor pays dearly for every jump, and does not see an exact repeat. So LZMA does better on
trigger channels, on slow channels that are held between readings, and on a simulator's loops.
"""

import zlib

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.integer_codes import from_byte_planes, to_byte_planes, unzigzag, zigzag
from ecgz.core.record import Samples
from ecgz.core.wire import Reader
from ecgz.entropy import general

_LZMA_EFFORT = 2  # exact repeats are easy to find, and higher presets are far slower
_MOST_PLANES = 4  # differences wrap at 32 bits

# LZMA takes longer than the predictor, so an excerpt is deflated first. A shorter excerpt, or a
# lower level, would miss the repeat of a simulator's beat.
_EXCERPT_SAMPLES, _DEFLATE_LEVEL = 1 << 14, 4
# How far behind the predictor deflate may be, in bits a sample. It is further behind on nearly
# every real ECG, and less far wherever LZMA was seen to win.
_MARGIN_BITS = 0.7


def may_beat(samples: Samples, predicted_size: int) -> bool:
    """Whether `compress` is worth trying, judged by the middle of every lead."""
    frames = max(_EXCERPT_SAMPLES // len(samples), 1)
    start = max(samples.shape[1] - frames, 0) // 2
    excerpt = samples[:, start : start + frames]
    deflated_bits = 8 * len(zlib.compress(_planes(excerpt), _DEFLATE_LEVEL)) / excerpt.size
    return deflated_bits < 8 * predicted_size / samples.size + _MARGIN_BITS


def _planes(samples: Samples) -> bytes:
    """The byte planes of the folded differences, without the highest ones if they are all zeros."""
    folded = zigzag(np.diff(samples, prepend=np.int32(0)).astype(np.int64))
    count = max(1, (int(folded.max()).bit_length() + 7) // 8)
    return to_byte_planes(folded.astype("<u4"))[: count * samples.size]


def compress(samples: Samples) -> bytes:
    planes = _planes(samples)
    return bytes([len(planes) // samples.size]) + general.compress(planes, effort=_LZMA_EFFORT)


def expand(fields: Reader, samples: Samples) -> None:
    count = fields.uint(_MOST_PLANES)
    planes = expand_rest(fields, count * samples.size).ljust(_MOST_PLANES * samples.size, b"\0")
    differences = unzigzag(from_byte_planes(planes, "<u4")).reshape(samples.shape)
    np.cumsum(differences, axis=1, dtype=np.int32, out=samples)


def expand_rest(fields: Reader, size: int) -> bytes:
    """The compressed bytes that end a payload, which must expand to exactly `size`."""
    data = general.decompress(fields.rest(), size)
    if len(data) != size:
        raise DamagedError("damaged: samples are missing from the payload")
    return data
