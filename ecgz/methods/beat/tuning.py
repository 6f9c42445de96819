"""How hard the search for steps tries, by the kind of chunk."""

from typing import NamedTuple

from ecgz.core.targets import Allowance
from ecgz.methods.base import Leads


class Tuning(NamedTuple):
    trials: int  # after so many, the best is taken unless it is poor
    aim: float  # the share of the permitted squared error
    # How fast the squared error grows with the step, both as logarithms.
    slope: float
    measurable_move: float  # a smaller move of a step says nothing about the slope
    tolerance: float  # the share of the bits that is not worth a further trial
    forecasts: int = 0  # at most, to correct the steps before the first trial


# In a short record more of the error comes from the templates, whose error goes with the step's
# square; and it jumps about by a few per cent with any change.
_SHORT = 200_000  # samples in all leads
_SHORT_TUNING = Tuning(trials=4, aim=0.98, slope=1.7, measurable_move=64, tolerance=0.015)
# Where limb leads are derived, no two steps pull against each other, so the search settles sooner.
_LIMB_TUNING = _SHORT_TUNING._replace(trials=3)
_LONG_TUNING = Tuning(trials=4, aim=0.997, slope=1.05, measurable_move=8, tolerance=0.008)
# Refinements shift with every trial, so landing closer takes more trials than it is worth.
_WINDOWED_TUNING = _LONG_TUNING._replace(trials=3, tolerance=0.02)
# After forecasts the first trial is mostly as close as the error's jumps allow. A further one then
# saves about a tenth of what its misses promise.
_FORECAST_TUNING = _LIMB_TUNING._replace(forecasts=3, tolerance=0.07)
# Where the RMS error may pass this share of the wave limit, the patches set the steps. A forecast
# knows nothing of those.
_PATCHED_SHARE = 0.4


def is_short(leads: Leads) -> bool:
    return leads.samples.size < _SHORT


def tuning_for(leads: Leads) -> Tuning:
    allowances = leads.every_allowance
    if not is_short(leads):
        return _WINDOWED_TUNING if any(each.windows for each in allowances) else _LONG_TUNING
    if not leads.limbs:
        return _SHORT_TUNING
    is_patched = any(_needs_many_patches(each, leads.shape.length) for each in allowances)
    return _LIMB_TUNING if is_patched else _FORECAST_TUNING


def _needs_many_patches(allowance: Allowance, length: int) -> bool:
    waves = allowance.waves
    return bool(waves and allowance.squared_error > length * (_PATCHED_SHARE * waves.limit) ** 2)
