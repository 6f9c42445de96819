"""The limb leads: their names, and how III, aVR, aVL and aVF follow from I and II."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.record import HIGHEST, Channel, Samples, in_units

# Each derived lead is I times the first factor, plus II times the second. They are in the standard
# order, by which files refer to them.
DERIVED_LEADS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
LIMB_LEAD_COUNT = 2 + len(DERIVED_LEADS)

FACTOR_BITS = 24
LARGEST_FACTOR = 64  # with it, a sum of 32-bit samples still fits 64 bits

# Such as "ii", "AVR", "ECG Lead I", "MDC_ECG_LEAD_AVF", "I (Einthoven)" and "ECG I-Ref". Modified
# leads, such as MLII, have their electrodes on the torso, and the same formulas tie them.
_NAME = re.compile(
    r"""(?:(?:MDC|ECG|EKG|Lead|Ableitung)[ _-]*)*
    (?: (?:D|ML)?(?P<roman>I{1,3})
      | (?:D|L|Lead|Ableitung)[ _-]?(?P<arabic>[1-3])
      | AV(?P<augmented>[RLF])
      | [VC](?P<chest>[1-6])
    )
    (?:[ _-]+Ref)? (?:[ ]*[(\[].*[)\]])?""",
    re.IGNORECASE | re.VERBOSE,
)


@lru_cache(maxsize=256)
def standard_name(name: str) -> str | None:
    """As cardiologists write it, or None if it is none of the twelve standard leads.

    A name such as L1 or C3 can mean something else, so it is only a reason to try a formula.
    """
    if not (found := _NAME.fullmatch(name.strip())):
        return None
    if found["augmented"]:
        return f"aV{found['augmented'].upper()}"
    if found["chest"]:
        return f"V{found['chest']}"
    return "I" * (int(found["arabic"]) if found["arabic"] else len(found["roman"]))


def standard_rows(channels: Iterable[Channel]) -> dict[str, int]:
    """The row of each standard lead that is there. Of two with one name, the first counts."""
    rows: dict[str, int] = {}
    for row, channel in enumerate(channels):
        if name := standard_name(channel.name):
            rows.setdefault(name, row)
    return rows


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

    def of(self, first: Samples | Integers, second: Samples | Integers) -> Integers:
        """Rounded, with halves going up. No sample may be missing."""
        total = np.multiply(first, self.first_factor, dtype=np.int64)
        total += np.multiply(second, self.second_factor, dtype=np.int64)
        total += 2 * self.offset + 1 << FACTOR_BITS - 1
        total >>= FACTOR_BITS
        return np.maximum(np.minimum(total, HIGHEST, out=total), -HIGHEST, out=total)
