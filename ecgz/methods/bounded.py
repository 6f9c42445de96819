"""Gives any method a bound on every sample's error, and the guarantees, by mending what it
decodes."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ecgz.core.record import Samples
from ecgz.core.targets import Targets
from ecgz.core.wire import Reader, Writer
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods._patcher import add_patches
from ecgz.methods.base import Codec, Leads, Shape
from ecgz.methods.correction import (
    LARGEST_BOUND,
    Corrections,
    find_corrections,
    read_corrections,
    write_corrections,
)
from ecgz.methods.mending import MendingGroup, correction_bound, rows_to_mend
from ecgz.methods.patches import NO_PATCHES, Patches, read_patches, write_patches

# A smaller inner payload needs more corrections, so each retry takes off more than the excess.
_BUDGET_RETRIES, _BUDGET_OVERSHOOT = 4, 1.5


def whole_samples(values: NDArray[np.integer] | NDArray[np.floating], shape: Shape) -> Samples:
    """A method's output, rounded and kept inside each channel's range. It may be reused."""
    if values.dtype.kind == "f":
        values = np.rint(np.nan_to_num(values))
    ranges = np.array([(channel.low, channel.high) for channel in shape.channels], np.int32)
    values.clip(ranges[:, :1], ranges[:, 1:], out=values)
    return np.ascontiguousarray(values, np.int32)


def with_bound(codec: Codec, targets: Targets) -> Codec:
    """The codec itself, unless it needs corrections to keep to `max_error`."""
    if targets.max_error is None or codec.EXACT or "max_error" in codec.TARGETS:
        return codec
    return BoundedCodec(codec, targets.has_guarantees)


class BoundedCodec(Codec):
    def __init__(self, inner: Codec, has_patches: bool = False) -> None:
        self._inner, self._has_patches = inner, has_patches

    def encode(self, leads: Leads) -> bytes:
        best = payload = self._encode_once(leads)
        inner_budget = budget = leads.byte_budget
        # A method that fills its budget leaves no room for the corrections.
        for _ in range(_BUDGET_RETRIES):
            if budget is None or inner_budget is None or len(best) <= budget:
                break
            inner_budget -= round(_BUDGET_OVERSHOOT * (len(payload) - budget)) + 1
            if inner_budget <= 0:
                break
            payload = self._encode_once(replace(leads, byte_budget=inner_budget))
            best = min(best, payload, key=len)
        return best

    def _encode_once(self, leads: Leads) -> bytes:
        payload = self._inner.encode(leads)
        decoded = whole_samples(self._inner.decode(payload, leads.shape), leads.shape)
        by_row: dict[int, tuple[Corrections, Patches]] = {}
        for rows in rows_to_mend(leads):
            by_row |= _mend(leads, rows, decoded)
        mended = [by_row[row] for row in range(len(decoded))]
        coder = RangeCoder()
        for corrections, _ in mended:
            write_corrections(coder, corrections, leads.shape.length)
        if self._has_patches:
            write_patches(coder, [patches for _, patches in mended], leads.shape.length)
        return Writer().blob(payload).raw(coder.finish()).bytes()

    def decode(self, payload: bytes, shape: Shape) -> Samples:
        fields = Reader(payload)
        decoded = whole_samples(self._inner.decode(fields.blob(), shape), shape)
        coder = RangeCoder(fields.rest())
        for lead, channel in zip(decoded, shape.channels, strict=True):
            read_corrections(coder, shape.length).apply(lead, channel)
        if self._has_patches:
            all_patches = read_patches(coder, len(decoded), shape.length)
            for lead, patches in zip(decoded, all_patches, strict=True):
                add_patches(lead, patches)
        coder.finish()
        return decoded

    def count(self, payload: bytes, shape: Shape) -> Counter[str]:
        return self._inner.count(Reader(payload).blob(), shape)


def _mend(
    leads: Leads, rows: tuple[int, ...], decoded: Samples
) -> dict[int, tuple[Corrections, Patches]]:
    unmended = decoded[list(rows)]
    errors = leads.samples[list(rows)].astype(np.int64) - unmended
    if leads.present is not None:
        errors[~leads.present[list(rows)]] = 0
    places = np.arange(leads.shape.length)
    bounds = [int(min(correction_bound(leads, row), LARGEST_BOUND)) for row in rows]
    while True:
        corrections = {
            row: find_corrections(places, own, bound)
            for row, own, bound in zip(rows, errors, bounds, strict=True)
        }
        allowance = leads.allowances[rows[0]]
        if len(rows) == 1 and not (allowance.waves or allowance.spikes):
            return {row: (corrections[row], NO_PATCHES) for row in rows}
        decoded[list(rows)] = unmended
        for row in rows:
            corrections[row].apply(decoded[row], leads.shape.channels[row])
        group = MendingGroup(leads, rows, decoded)
        group.follow_corrections()
        # With no error left there is nothing more to try, and the final check has the last word.
        if group.finish() or not any(bounds):
            return {row: (corrections[row], each) for row, each in group.patches().items()}
        # Too many waves are wrong. A tighter bound leaves fewer, and a bound of 0 none.
        bounds = [min(bound, int(np.abs(errors).max())) // 2 for bound in bounds]
