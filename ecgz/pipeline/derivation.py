"""The stored form of limb leads that are not coded, since they follow from I and II."""

from typing import NamedTuple

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.limb_leads import DERIVED_LEADS, LARGEST_FACTOR, LimbSum
from ecgz.core.record import HIGHEST, MISSING, Channel, Samples
from ecgz.core.sums import FACTOR_BITS, clipped
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods.correction import Corrections, read_corrections, write_corrections

# For leads that are stored on one scale, as nearly all are.
PLAIN_SUMS = {name: LimbSum.with_factors(*factors) for name, factors in DERIVED_LEADS.items()}


class Derived(NamedTuple):
    row: int
    sum: LimbSum
    remainder: Corrections  # of the source's samples over the sum, where it had to be kept


class Derivation(NamedTuple):
    first: int  # the row of lead I
    second: int
    leads: dict[str, Derived]  # by their standard names

    def fill_in(self, decoded: dict[int, Samples], channels: tuple[Channel, ...]) -> None:
        """Adds the derived leads to the other decoded ones."""
        first, second = without_gaps(decoded[self.first]), without_gaps(decoded[self.second])
        for row, total, remainder in self.leads.values():
            values = total.of(first, second)
            if len(remainder.places):
                values[remainder.places] += remainder.step * remainder.multiples
            decoded[row] = clipped(values, channels[row].low, channels[row].high)


def without_gaps(samples: Samples) -> Samples:
    """In a sum, a missing sample of I or II counts as 0."""
    return np.where(samples == MISSING, 0, samples) if samples.min() == MISSING else samples


def write_derivation(coder: RangeCoder, derivation: Derivation, length: int) -> None:
    """Each field is 0 in the usual record, which has the six limb leads first and in order."""
    coder.uint(HIGHEST, derivation.first)
    coder.sint(HIGHEST, derivation.second - derivation.first - 1)
    last_row = derivation.second
    for name, plain in PLAIN_SUMS.items():
        if coder.flag(name not in derivation.leads):
            continue
        row, total, remainder = derivation.leads[name]
        coder.sint(HIGHEST, row - last_row - 1)
        last_row = row
        if coder.flag(total[:2] != plain[:2]):
            for factor in total[:2]:
                coder.sint(LARGEST_FACTOR << FACTOR_BITS, factor, FACTOR_BITS)
        coder.sint(HIGHEST, total.offset)
        write_corrections(coder, remainder, length)


def read_derivation(coder: RangeCoder, channels: tuple[Channel, ...], frames: int) -> Derivation:
    rows: list[int] = []

    def next_row() -> int:
        row = rows[-1] + 1 + coder.sint(HIGHEST) if rows else coder.uint(HIGHEST)
        rows.append(row)
        if not 0 <= row < len(channels) or row in rows[:-1]:
            raise DamagedError("damaged: a limb lead is no channel of its own")
        if channels[row].samples_per_frame != channels[rows[0]].samples_per_frame:
            raise DamagedError("damaged: the limb leads differ in rate")
        return row

    derivation = Derivation(next_row(), next_row(), {})
    length = frames * channels[derivation.first].samples_per_frame
    for name, plain in PLAIN_SUMS.items():
        if coder.flag():
            continue
        row, (first, second, _) = next_row(), plain
        if coder.flag():
            first, second = (
                coder.sint(LARGEST_FACTOR << FACTOR_BITS, 0, FACTOR_BITS) for _ in "12"
            )
        total = LimbSum(first, second, coder.sint(HIGHEST))
        derivation.leads[name] = Derived(row, total, read_corrections(coder, length))
    return derivation
