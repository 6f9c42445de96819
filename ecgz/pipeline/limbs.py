"""Finds the limb leads of a chunk that follow from I and II, and those that readers will derive."""

import math
from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.guarantees import PUT_RIGHT
from ecgz.core.limb_leads import (
    CHEST_LEADS,
    DERIVED_LEADS,
    LARGEST_FACTOR,
    LIMB_LEAD_COUNT,
    LimbSum,
    likely_rows,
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
# A lead follows in much of a chunk if it does in so many of so many equal parts.
_MANY_PARTS, _PARTS = 2, 8
_SHORTEST_PART = 16  # frames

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
    """Where the names give no tie, as in a plain array, the first six channels are tried."""
    ties = _ties_among(chunk, likely_rows(chunk.channels))
    if ties is None and len(chunk.channels) >= LIMB_LEAD_COUNT:
        return _ties_among(chunk, {"I": 0, "II": 1})
    return ties


def _bare_ties(channels: tuple[Channel, ...], rows: dict[str, int]) -> Ties | None:
    """With no leads yet, if there are an I and a II of one rate."""
    if "I" not in rows or "II" not in rows:
        return None
    ties = Ties(rows["I"], rows["II"], [])
    first, second = channels[ties.first], channels[ties.second]
    return ties if first.samples_per_frame == second.samples_per_frame else None


def _ties_among(chunk: Chunk, rows: dict[str, int]) -> Ties | None:
    """A lead that is not in `rows` is looked for among the rest of the first six channels."""
    if (ties := _bare_ties(chunk.channels, rows)) is None:
        return None
    leading = range(min(len(chunk.channels), LIMB_LEAD_COUNT))
    unnamed = [row for row in leading if row not in rows.values()]
    for name in DERIVED_LEADS:
        candidates = [rows[name]] if name in rows else unnamed
        found = (_following(chunk, ties, name, row, name in rows) for row in candidates)
        if tie := next(filter(None, found), None):
            unnamed = [row for row in unnamed if row != tie.row]
        elif _is_implied(name, rows):
            tie = _implied(chunk, ties, name)
        if tie:
            ties.leads.append(tie)
    return ties if ties.leads else None


def _is_implied(name: str, rows: dict[str, int]) -> bool:
    return name not in rows and rows.keys() >= set(CHEST_LEADS)


def following_in_part(chunk: Chunk, tied: Container[int | None]) -> frozenset[int]:
    """The rows of named limb leads that are not `tied`, though they follow in much of the chunk."""
    rows = likely_rows(chunk.channels)
    loose = {name: rows[name] for name in DERIVED_LEADS if name in rows and rows[name] not in tied}
    ties = _bare_ties(chunk.channels, rows)
    if not loose or ties is None or chunk.frames < _PARTS * _SHORTEST_PART:
        return frozenset()
    pieces = zip(*(np.array_split(each, _PARTS) for each in chunk.samples), strict=True)
    parts = [replace(chunk, samples=list(samples)) for samples in pieces]
    # A part must swing as if it had no name, since padding follows from anything.
    return frozenset(
        row
        for name, row in loose.items()
        if sum(bool(_following(part, ties, name, row, False)) for part in parts) >= _MANY_PARTS
    )


def limb_verdicts(
    channels: tuple[Channel, ...], derived: Container[int], exact: Container[int]
) -> set[bool]:
    """Whether each limb lead of a stored chunk has the guarantee, given the rows that are `derived`
    and those that are `exact`. It is empty where nothing says that there are such leads."""
    rows, every = likely_rows(channels), range(len(channels))
    verdicts = {True for row in every if row in derived}
    if ties := _bare_ties(channels, rows):
        for name in DERIVED_LEADS:
            if name in rows:
                members = ties.first, ties.second, rows[name]
                verdicts.add(rows[name] in derived or all(row in exact for row in members))
            elif _is_implied(name, rows):
                verdicts.add(_implied(Chunk(0, 0, channels, []), ties, name) is not None)
    is_exact = all(row in exact for row in every[:LIMB_LEAD_COUNT])
    return verdicts or (set() if is_exact else {False})


def may_have_ties(channels: tuple[Channel, ...]) -> bool:
    has_named = len(channels) > 2 and _bare_ties(channels, likely_rows(channels)) is not None
    return has_named or len(channels) >= LIMB_LEAD_COUNT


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
