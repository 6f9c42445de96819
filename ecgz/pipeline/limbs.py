"""Finds the limb leads of a chunk that follow from I and II, and those that readers will derive."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.guarantees import PUT_RIGHT
from ecgz.core.limb_leads import (
    CHEST_LEADS,
    DERIVED_LEADS,
    LARGEST_FACTOR,
    LimbSum,
    standard_rows,
    stored_factors,
)
from ecgz.core.record import HIGHEST, MISSING, Channel, Chunk, Samples
from ecgz.core.targets import Allowance, Amount
from ecgz.pipeline.gaps import Mask

# A lead follows from I and II if this share of its samples lie within either of these sizes of
# their sum. Recorders round each lead by itself, some of them to steps of 5 µV.
_FOLLOWING_SHARE = 0.9
_ROUNDING_SIZES = Amount(4), Amount(5, True)
_PROBED = 256  # samples: a true sum shows in few
# Any quiet channel would seem to follow from two others. So one that has no name must swing
# by this many times the rounding.
_LEAST_SWING = 8

# A lead that readers derive is held in finer units than lead I. Halves are exact where I and II
# share a scale. Otherwise it is rounded, to units so fine that this costs next to nothing.
_SHARED_SCALE_FINENESS, _OTHER_FINENESS = 2, 16

# A remainder is dropped only if it takes at most this share of the permitted squared error. Past
# that, keeping it costs less than coding I and II finely enough to make up for it.
_DROPPED_SHARE = 0.7


class Tie(NamedTuple):
    """A limb lead that follows from I and II."""

    name: str
    row: int | None  # None if the record lacks it, and readers derive it
    channel: Channel
    sum: LimbSum
    slack: float
    fineness: int = 1  # its stored units in one of the record's

    def derive(self, first: Samples, second: Samples) -> Samples:
        """As a reader would. It is missing wherever I or II is."""
        values = self.sum.of(first, second).astype(np.int32)
        if min(first.min(), second.min()) == MISSING:
            values[(first == MISSING) | (second == MISSING)] = MISSING
        return values


class Ties(NamedTuple):
    first: int  # the row of lead I
    second: int
    leads: list[Tie]


def find_ties(chunk: Chunk) -> Ties | None:
    """Channels that have no standard names, as in a plain array, are tried in the usual order."""
    rows = standard_rows(chunk.channels)
    if not rows and len(chunk.channels) >= 2 + len(DERIVED_LEADS):
        first, second = 0, 1
    elif "I" in rows and "II" in rows:
        first, second = rows["I"], rows["II"]
    else:
        return None
    if chunk.channels[first].samples_per_frame != chunk.channels[second].samples_per_frame:
        return None
    ties = Ties(first, second, [])
    unnamed = [] if rows else list(range(2, 2 + len(DERIVED_LEADS)))
    for name in DERIVED_LEADS:
        if name in rows or unnamed:
            candidates = [rows[name]] if rows else unnamed
            found = (_following(chunk, ties, name, row, bool(rows)) for row in candidates)
            tie = next(filter(None, found), None)
            unnamed = [row for row in unnamed if not tie or row != tie.row]
        else:
            tie = _implied(chunk, ties, name) if rows.keys() >= set(CHEST_LEADS) else None
        if tie:
            ties.leads.append(tie)
    return ties if ties.leads else None


def _rounding_of(channel: Channel) -> int:
    return int(max(size.stored_units(channel) for size in _ROUNDING_SIZES))


def _factors_by_gains(
    chunk: Chunk, ties: Ties, name: str, channel: Channel
) -> tuple[float, float] | None:
    factors = stored_factors(name, chunk.channels[ties.first], chunk.channels[ties.second], channel)
    is_storable = factors and all(1 / LARGEST_FACTOR <= abs(f) <= LARGEST_FACTOR for f in factors)
    return factors if is_storable else None


def _following(chunk: Chunk, ties: Ties, name: str, row: int, is_named: bool) -> Tie | None:
    """Some databases state a gain for each lead, though their stored integers follow as they are.
    So the sum is tried both with the gains and without."""
    channel = chunk.channels[row]
    if channel.samples_per_frame != chunk.channels[ties.first].samples_per_frame:
        return None
    stride = len(chunk.samples[row]) // _PROBED + 1
    probe = np.array([chunk.samples[each][::stride] for each in (ties.first, ties.second, row)])
    if probe.min() == MISSING:
        probe = probe[:, (probe != MISSING).all(axis=0)]
    rounding, plain = _rounding_of(channel), DERIVED_LEADS[name]
    if not probe.size or (not is_named and np.ptp(probe[2] * 1.0) < _LEAST_SWING * rounding):
        return None
    best, least = None, math.inf
    for factors in dict.fromkeys([plain, _factors_by_gains(chunk, ties, name, channel) or plain]):
        total = LimbSum.with_factors(*factors)
        remainders = np.sort(probe[2] - total.of(probe[0], probe[1]))
        # The middle ones are those that must follow. Their mean is the offset.
        spared = int((1 - _FOLLOWING_SHARE) / 2 * len(remainders))
        middle = remainders[spared : len(remainders) - spared]
        offset = round(int(middle.sum()) / len(middle))
        distance = int(np.abs(middle - offset).sum())
        if middle[-1] - middle[0] <= 2 * rounding and abs(offset) <= HIGHEST and distance < least:
            best, least = total._replace(offset=offset), distance
    return Tie(name, row, channel, best, chunk.slack_of(row)) if best else None


def _implied(chunk: Chunk, ties: Ties, name: str) -> Tie | None:
    first, second = chunk.channels[ties.first], chunk.channels[ties.second]
    shares_scale = (first.units, first.gain) == (second.units, second.gain)
    fineness = _SHARED_SCALE_FINENESS if shares_scale else _OTHER_FINENESS
    channel = replace(first, name=name, gain=fineness * first.gain, low=-HIGHEST, high=HIGHEST)
    if not (factors := _factors_by_gains(chunk, ties, name, channel)):
        return None
    # Its baseline is as near to that of lead I as a whole offset allows, for `prd_raw`'s sake.
    baseline = factors[0] * first.baseline + factors[1] * second.baseline
    offset = min(max(round(fineness * first.baseline - baseline), -HIGHEST), HIGHEST)
    slack = abs(factors[0]) * chunk.slack_of(ties.first)
    slack += abs(factors[1]) * chunk.slack_of(ties.second) + (0 if shares_scale else 0.5)
    total = LimbSum.with_factors(*factors)._replace(offset=offset)
    return Tie(name, None, replace(channel, baseline=baseline + offset), total, slack, fineness)


def remainder_to_keep(
    tie: Tie, samples: Samples, sums: Integers, allowance: Allowance, held: Mask | None
) -> Integers:
    """Of a lead's samples over its `sums`. Mostly that is only rounding, and none is kept.

    What is dropped is so small that exact samples of I and II would keep every guarantee. So
    mending those two can always succeed.
    """
    remainder = samples - sums
    if samples.min() == MISSING:
        remainder[samples == MISSING] = 0
    sizes = np.abs(remainder)
    is_kept = sizes > min(_rounding_of(tie.channel), _harmless_error(allowance))
    if sums.min() < tie.channel.low or sums.max() > tie.channel.high:
        is_kept |= (sums < tie.channel.low) | (sums > tie.channel.high)
    if held is not None:
        is_kept |= held
    dropped = np.where(is_kept, 0.0, sizes)
    if dropped @ dropped > _DROPPED_SHARE * allowance.squared_error:
        return remainder
    return remainder * is_kept


def _harmless_error(allowance: Allowance) -> float:
    """Errors of at most this size break no guarantee, and leave room for mending."""
    bounds = [allowance.max_error / 2]
    for rule in filter(None, (allowance.waves, allowance.spikes)):
        bounds.append(rule.put_right * rule.safe_error / 2)  # a bump is at most twice the error
    if allowance.means:
        bounds.append(PUT_RIGHT * allowance.means.limit)
    if allowance.windows:
        bounds.append(math.sqrt(_DROPPED_SHARE * allowance.windows.least_allowance))
    return min(bounds)
