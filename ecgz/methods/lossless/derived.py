"""Finds leads that are sums of two others to within rounding, as III and aVR are of I and II."""

from collections.abc import Sequence
from typing import NamedTuple

from ecgz.core.record import Samples
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods.lossless._survey import best_pair, centred_excerpts

FACTOR_UNIT = 1 << 12
LARGEST_FACTOR = 16 * FACTOR_UNIT
LARGEST_OFFSET = 1 << 50
_EXCERPT = 256  # samples: a true sum shows in few, and more take time
_FEWEST_SAMPLES = 64  # below this, the factors cost more than they save
# In stored units, RMS. Rounding leaves about 0.5; a larger remainder is better predicted.
_LARGEST_REMAINDER = 1.0
# Any pair of leads would leave that little of a quiet lead. So the remainder may also be only this
# share of the lead, which must not be all but flat.
_LARGEST_SHARE, _QUIETEST_LEAD = 0.25, 1.0


class WeightedSum(NamedTuple):
    """Two earlier leads, counted back from the latest; factors and offset in 1 / FACTOR_UNIT."""

    first: int
    second: int
    first_factor: int
    second_factor: int
    offset: int


def find_sum(samples: Samples, earlier: Sequence[Samples]) -> WeightedSum | None:
    """`earlier` has the leads that this one may be made of, the latest first."""
    if not earlier or len(samples) < _FEWEST_SAMPLES:
        return None
    table, means = centred_excerpts((*earlier, samples), len(samples) // _EXCERPT + 1)
    covariance = table @ table.T / table.shape[1]
    variance = covariance[-1, -1]
    allowed = min(_LARGEST_REMAINDER**2, _LARGEST_SHARE**2 * variance)
    first, second, *factors, unexplained = best_pair(covariance)
    if variance < _QUIETEST_LEAD**2 or unexplained > allowed:
        return None

    # Truncation biases the fit, so halves win if they do almost as well.
    for unit in (2, FACTOR_UNIT):
        one, other = (round(factor * unit) * (FACTOR_UNIT // unit) for factor in factors)
        remainder = table[-1] - (one * table[first] + other * table[second]) / FACTOR_UNIT
        storable = max(abs(one), abs(other)) < LARGEST_FACTOR
        if storable and remainder @ remainder <= allowed * len(remainder):
            offset = round(means[-1] - (one * means[first] + other * means[second]) / FACTOR_UNIT)
            return WeightedSum(first, second, one, other, offset * FACTOR_UNIT)
    return None


def code_sum(coder: RangeCoder, available: int, given: WeightedSum | None) -> WeightedSum | None:
    """Writes or reads whether a lead is a sum of two of the `available` earlier ones, and which."""
    if not available or not coder.flag(given is not None):
        return None
    given = given or WeightedSum(0, 0, 0, 0, 0)
    return WeightedSum(
        coder.uint(available - 1, given.first),
        coder.uint(available - 1, given.second),
        coder.sint(LARGEST_FACTOR, given.first_factor, 12),
        coder.sint(LARGEST_FACTOR, given.second_factor, 12),
        coder.sint(LARGEST_OFFSET, given.offset),
    )
