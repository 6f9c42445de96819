"""The correction layer: moves the samples that are too far off, after any lossy method."""

import math
from typing import NamedTuple, Self

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.record import Channel, Samples
from ecgz.core.sums import clipped
from ecgz.entropy.range_coder import RangeCoder

LARGEST_BOUND = 1 << 32
_FEW = 16  # fewer corrections are listed plainly, since adaptive codes would not learn in time
_BITS_BESIDE_GAP = 2.2  # about what a correction takes beyond log2 of the mean gap


class Corrections(NamedTuple):
    """One lead's: each sample at `places` moves by a non-zero multiple of `step`."""

    step: int
    places: Integers
    multiples: Integers

    @classmethod
    def of(cls, amounts: Integers) -> Self:
        """Those that move each sample by exactly its amount."""
        places = np.flatnonzero(amounts)
        return cls(1, places, amounts[places])

    def amounts(self, length: int) -> Integers:
        amounts = np.zeros(length, np.int64)
        amounts[self.places] = self.step * self.multiples
        return amounts

    def apply(self, decoded: Samples, channel: Channel) -> None:
        if len(self.places):
            moved = decoded[self.places] + self.step * self.multiples
            decoded[self.places] = clipped(moved, channel.low, channel.high)


NO_CORRECTIONS = Corrections(1, np.empty(0, np.int64), np.empty(0, np.int64))


def find_corrections(places: Integers, errors: Integers, bound: int) -> Corrections:
    """Steps of 2 × bound + 1 bring any error within the bound."""
    multiples = (errors + bound) // (2 * bound + 1)
    return Corrections(2 * bound + 1, places[multiples != 0], multiples[multiples != 0])


def estimate_bits(corrections: Corrections, length: int) -> float:
    count = len(corrections.places)
    if not count:
        return 0.0
    of_multiples = 2 * np.log2(np.abs(corrections.multiples)).sum()
    return count * (math.log2(length / count) + _BITS_BESIDE_GAP) + of_multiples


def write_corrections(coder: RangeCoder, corrections: Corrections, length: int) -> None:
    step, places, multiples = corrections
    if not coder.uint(length, len(places)):
        return
    coder.uint(2 * LARGEST_BOUND, step - 1, 3)
    gaps = np.diff(places, prepend=-1) - 1
    flips = np.diff(multiples < 0, prepend=False)
    if coder.flag(len(places) < _FEW):
        for gap, multiple in zip(gaps.tolist(), multiples.tolist(), strict=True):
            coder.uint(length, gap, _gap_order(length, len(places)))
            coder.uint(LARGEST_BOUND, abs(multiple) - 1)
            coder.flag(multiple < 0)
        return
    coder.naturals(len(places), gaps)
    coder.naturals(len(places), np.abs(multiples) - 1)
    # A neighbour's error tends to have the same sign; a distant one's does not.
    for near in (gaps == 0, gaps != 0):
        coder.naturals(int(near.sum()), flips[near])


def read_corrections(coder: RangeCoder, length: int) -> Corrections:
    count = coder.uint(length)
    if not count:
        return NO_CORRECTIONS
    step = coder.uint(2 * LARGEST_BOUND, order=3) + 1
    gaps, sizes, negative = np.zeros((3, count), np.int64)
    if coder.flag():
        for index in range(count):
            gaps[index] = coder.uint(length, order=_gap_order(length, count))
            sizes[index] = coder.uint(LARGEST_BOUND)
            negative[index] = coder.flag()
    else:
        gaps, sizes = coder.naturals(count), coder.naturals(count)
        for near in (gaps == 0, gaps != 0):
            negative[near] = coder.naturals(int(near.sum()))
        negative = np.cumsum(negative) & 1
    places = np.cumsum(gaps.clip(0, length) + 1) - 1
    if places[-1] >= length or int(sizes.max()) * step > 2 * LARGEST_BOUND:
        raise DamagedError("damaged: a correction lies outside its lead")
    return Corrections(step, places, np.where(negative, -sizes - 1, sizes + 1))


def _gap_order(length: int, count: int) -> int:
    return (length // count).bit_length() - 1
