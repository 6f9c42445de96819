"""`lossless`: predicts each sample from its beat's template and from other leads.

The error is entropy-coded. docs/format/lossless.md explains the method.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.options import Option
from ecgz.core.record import Samples
from ecgz.core.wire import Reader, Writer
from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.rans import RansCoder
from ecgz.methods.base import Codec, Leads, MethodOptions, Shape
from ecgz.methods.lossless import lzma_differences, retired_kinds
from ecgz.methods.lossless.abreast import read_abreast
from ecgz.methods.lossless.fit import Fitter
from ecgz.methods.lossless.leads import LeadCoder
from ecgz.methods.lossless.strategy import (
    Strategy,
    abreast_if_suited,
    default_strategy,
    smallest_payload,
)
from ecgz.methods.rhythm import read_rhythm, write_rhythm

if TYPE_CHECKING:
    from ecgz.vq.codebook import Codebook

# The kinds of payload. Packed, sparse, held and by-frame ones are read, but no longer written.
_PREDICTED, _PACKED, _REPEATING, _IN_LANES, _SPARSE, _HELD, _BY_FRAME, _ABREAST = range(8)
# A read decodes whole chunks, and a damaged byte costs one. Longer ones are slightly smaller.
_CHUNK_SECONDS = 300.0


class LosslessCodec(Codec):
    EXACT = True
    OPTIONS = (
        Option("best", "The smallest file. It is slower to write, and to read a span from."),
    )

    def __init__(self, best: bool = False) -> None:
        self._best = best

    @classmethod
    def from_options(cls, options: MethodOptions, codebook: "Codebook | None") -> Self:
        return cls(best=bool(options.get("best")))

    @property
    def chunk_seconds(self) -> float | None:
        return None if self._best else _CHUNK_SECONDS

    def encode(self, leads: Leads) -> bytes:
        payloads = []
        if abreast := abreast_if_suited(leads.samples):
            payloads.append(bytes([_ABREAST]) + abreast.finish())
        if self._best:
            payloads.append(smallest_payload(leads, _encode_predicted))
        elif not payloads:
            payloads.append(_encode_predicted(leads, default_strategy(leads)))
        predicted = min(payloads, key=len)
        if not lzma_differences.may_beat(leads.samples, len(predicted)):
            return predicted
        repeating = bytes([_REPEATING]) + lzma_differences.compress(leads.samples)
        return min(predicted, repeating, key=len)

    def decode(self, payload: bytes, shape: Shape) -> Samples:
        fields = Reader(payload)
        kind = fields.uint(_ABREAST)
        if kind != _HELD:
            return _decode_every_frame(kind, fields, shape)
        runs = retired_kinds.read_runs(fields, shape.length)
        once_each = _decode_every_frame(
            fields.uint(_ABREAST), fields, replace(shape, length=len(runs))
        )
        return once_each.repeat(runs, axis=1)


def _decode_every_frame(kind: int, fields: Reader, shape: Shape) -> Samples:
    samples = np.zeros((len(shape.channels), shape.length), np.int32)
    if kind == _PACKED:
        retired_kinds.unpack(fields, samples)
    elif kind == _REPEATING:
        lzma_differences.expand(fields, samples)
    elif kind == _SPARSE:
        retired_kinds.expand_samples(fields, samples)
    elif kind == _BY_FRAME:
        retired_kinds.expand_samples(fields, samples.T)
    elif kind == _HELD:
        raise DamagedError("damaged: held frames are held again")
    elif kind == _ABREAST:
        read_abreast(fields, samples)
    elif kind == _IN_LANES:
        _decode_predicted(RangeCoder(fields.blob()), RansCoder(fields.rest()), shape, samples)
    else:
        _decode_predicted(RangeCoder(fields.rest()), None, shape, samples)
    return samples


def _encode_predicted(leads: Leads, strategy: Strategy) -> bytes:
    coder = RangeCoder()
    rans = RansCoder() if strategy.in_lanes else None
    write_rhythm(coder, strategy.rhythm, leads.shape.length, fit_taps=strategy.thorough)
    fitter = Fitter(strategy, leads.shape.fs)
    lead_coder = LeadCoder(coder, rans, strategy.rhythm, leads.shape, fitter)
    for samples in leads.samples:
        lead_coder.code(samples.copy())
    if rans is None:
        return bytes([_PREDICTED]) + coder.finish()
    return Writer().uint(_IN_LANES).blob(coder.finish()).raw(rans.finish()).bytes()


def _decode_predicted(
    coder: RangeCoder, rans: RansCoder | None, shape: Shape, samples: Samples
) -> None:
    lead_coder = LeadCoder(coder, rans, read_rhythm(coder, shape.length), shape)
    for lead in samples:
        lead_coder.code(lead)
    coder.finish()
    if rans is not None:
        rans.finish()
