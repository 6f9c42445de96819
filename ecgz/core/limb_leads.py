"""The limb leads: their names, and how III, aVR, aVL and aVF follow from I and II."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.record import Channel, Samples, in_units
from ecgz.core.sums import FACTOR_BITS, sum_limbs

# Each derived lead is I times the first factor, plus II times the second. They are in the standard
# order, by which files refer to them.
DERIVED_LEADS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
LIMB_LEAD_COUNT = 2 + len(DERIVED_LEADS)

LARGEST_FACTOR = 64  # with it, a sum of 32-bit samples still fits 64 bits

# Such as "ii", "AVR", "ECG Lead I", "MDC_ECG_LEAD_AVF", "DIII", "I (Einthoven)" and "ECG I-Ref".
_LABEL = r"(?:(?:MDC|ECG|EKG|Lead|Ableitung)[ _-]*)*(?:{})(?:[ _-]+Ref)?(?: *[(\[].*[)\]])?"
_NAME = re.compile(_LABEL.format("D?(I{1,3})|(AV[RLF]|V[1-6])"), re.IGNORECASE)
# Such as "MLII", "D2", "L2", "Lead 2" and "C1". A modified lead is another lead, though the same
# formulas tie it, and the rest can also be plain numbering, or an EEG's electrodes.
_LOOSE_NAME = re.compile(
    _LABEL.format("ML(I{1,3})|(?:D|L|Lead|Ableitung)[ _-]?([1-3])|C([1-6])"), re.IGNORECASE
)


@lru_cache(maxsize=256)
def standard_name(name: str) -> str | None:
    """As cardiologists write it, or None if it is none of the twelve standard leads."""
    found = _NAME.fullmatch(name.strip())
    return (found[1] or found[2]).upper().replace("AV", "aV") if found else None


@lru_cache(maxsize=256)
def likely_name(name: str) -> str | None:
    """The standard lead that a name may mean. That is reason enough to try a formula or to bound
    an error, but not to show the channel as that lead or to derive others from it."""
    if not (found := _LOOSE_NAME.fullmatch(name.strip())):
        return standard_name(name)
    modified, number, chest = found.groups()
    return f"V{chest}" if chest else "I" * (int(number) if number else len(modified))


def standard_rows(
    channels: Iterable[Channel], name_of: Callable[[str], str | None] = standard_name
) -> dict[str, int]:
    """The row of each standard lead that is there. Of two with one name, the first counts."""
    rows: dict[str, int] = {}
    for row, channel in enumerate(channels):
        if name := name_of(channel.name):
            rows.setdefault(name, row)
    return rows


def likely_rows(channels: Sequence[Channel]) -> dict[str, int]:
    """Likewise by `likely_name`, for the leads that no standard name gives."""
    return standard_rows(channels, likely_name) | standard_rows(channels)


def stored_factors(
    name: str, first: Channel, second: Channel, derived: Channel
) -> tuple[float, float] | None:
    """A derived lead's factors for stored integers, or None if the units do not measure the same.

    They hold for samples that are counted from their baselines.
    """
    one, two = in_units(first, derived.units), in_units(second, derived.units)
    if one is None or two is None:
        return None
    of_first, of_second = DERIVED_LEADS[name]
    return of_first * derived.gain / one.gain, of_second * derived.gain / two.gain


class LimbSum(NamedTuple):
    """A lead's stored integers from those of I and II, in arithmetic that is the same anywhere."""

    first_factor: int  # in 2^-FACTOR_BITS
    second_factor: int
    offset: int = 0  # in stored units

    @classmethod
    def with_factors(cls, first: float, second: float) -> Self:
        return cls(round(first * 2**FACTOR_BITS), round(second * 2**FACTOR_BITS))

    @property
    def factors(self) -> tuple[float, float]:
        return self.first_factor / 2**FACTOR_BITS, self.second_factor / 2**FACTOR_BITS

    def of(self, first: Samples, second: Samples) -> Integers:
        """Rounded, with halves going up, and kept within ±HIGHEST. No sample may be missing."""
        return sum_limbs(np.ascontiguousarray(first), np.ascontiguousarray(second), *self)
