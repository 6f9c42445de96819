"""`beat`: beat templates and a wavelet coder, at the coarsest step that keeps to a target.

docs/format/beat.md explains the method and defines its terms. `model` is what a payload holds;
`bitstream` writes and reads it, and `render` turns it into samples. The rest is the encoder:
`fit` analyses the leads once, `trier` quantises that fit at given steps and measures the result,
and `search` or `size_search` finds the steps.
"""

from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

import numpy as np

from ecgz.core.errors import InputError
from ecgz.core.measures import MEASURES
from ecgz.core.record import Samples
from ecgz.core.targets import Targets
from ecgz.core.wire import Reader, Writer
from ecgz.methods.base import Codec, Leads, Shape
from ecgz.methods.beat.bitstream import VERSION, read_model
from ecgz.methods.beat.render import render

if TYPE_CHECKING:
    from ecgz.methods.lossless import LosslessCodec
    from ecgz.vq.codebook import Codebook

# Leads are mixed in groups of at most this many, so time is linear in channels.
_GROUP = 16
_LOSSY, _LOSSLESS = range(2)
_GROUP_FRAMING = 4  # bytes, at most
_QUICK_TO_TRY = 20_000  # lossless coding is always tried on so few samples
# It takes at least so many bits for each sample that leaves the line through the two before it.
_BITS_A_BEND = 1.5


def _lossless() -> "LosslessCodec":
    """Most lossy files need none of it, and it takes as long to import as three take to decode."""
    from ecgz.methods.lossless import LosslessCodec

    return LosslessCodec()


def _groups(shape: Shape) -> list[tuple[slice, Shape]]:
    rows = [slice(first, first + _GROUP) for first in range(0, len(shape.channels), _GROUP)]
    return [(each, replace(shape, channels=shape.channels[each])) for each in rows]


class BeatCodec(Codec):
    TARGETS = frozenset({*MEASURES, "cr"})
    DEFAULT_TARGETS = Targets(prdn=5.0)
    DEFAULT_SWEEP = MappingProxyType({"prdn": (2.0, 5.0, 9.0)})

    def __init__(self, version: int = VERSION) -> None:
        self._version = version

    def parameters(self) -> bytes:
        return Writer().uint(VERSION).bytes()

    @classmethod
    def from_parameters(cls, parameters: bytes, codebook: "Codebook | None") -> Self:
        fields = Reader(parameters)
        version = fields.uint(VERSION) if parameters else 0
        fields.end()
        return cls(version)

    def encode(self, leads: Leads) -> bytes:
        out = Writer()
        groups = _groups(leads.shape)
        for number, (rows, _) in enumerate(groups, 1):
            if leads.splits_limbs(rows):  # only exact samples then keep the derived leads right
                kind, payload = _LOSSLESS, _lossless().encode(leads.select(rows))
            else:
                kind, payload = _encode_group(leads.select(rows))
            out.uint(kind + (2 * len(payload) if number < len(groups) else 0)).raw(payload)
        return out.bytes()

    def decode(self, payload: bytes, shape: Shape) -> Samples:
        fields = Reader(payload)
        groups = _groups(shape)
        decoded = []
        for number, (_, part) in enumerate(groups, 1):
            size, kind = divmod(fields.uint(), 2)
            data = fields.raw(size) if number < len(groups) else fields.rest()
            if kind == _LOSSLESS:
                decoded.append(_lossless().decode(data, part))
            else:
                decoded.append(render(read_model(data, part, self._version), part))
        return decoded[0] if len(decoded) == 1 else np.concatenate(decoded)


def _encode_group(leads: Leads) -> tuple[int, bytes]:
    from ecgz.methods.beat import encoder

    if leads.allowances or leads.byte_budget is None:
        lossy = encoder.encode_within_allowances(leads)
        size = None if lossy is None else len(lossy)
    else:
        lossy, size = None, leads.byte_budget - _GROUP_FRAMING
    if size is None or _lossless_may_fit(leads.samples, size):
        exact = _lossless().encode(leads)
        if size is None or len(exact) <= size:
            return _LOSSLESS, exact
    if lossy is None and size > 0:
        lossy = encoder.encode_within_size(leads, size)
    if lossy is None:
        raise InputError("no file can be that small; lower --cr")
    return _LOSSY, lossy


def _lossless_may_fit(samples: Samples, size: int) -> bool:
    """False where the signal's roughness shows that trying would be a waste of time."""
    if samples.size < _QUICK_TO_TRY:
        return True
    middle = samples.shape[1] // 2
    bends = np.diff(samples[:, middle : middle + _QUICK_TO_TRY // len(samples)], 2)
    return 8 * size * bends.size > _BITS_A_BEND * int(np.count_nonzero(bends)) * samples.size
