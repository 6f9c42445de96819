"""How one lead is predicted, and how that is stored."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.scaled import code_short_list

GROUP = 8  # taps that one vector instruction applies
TAP_BITS = 12  # after the binary point
MOST_OWN_GROUPS = 4
MOST_REFERENCES = 7
# A lead refers to no lead further back than this, so time and memory are linear in channels.
NEIGHBOURS = 12
LONGEST_HUM = 512
LONGEST_CYCLE = 8
LONGEST_BLOCK = 8
LARGEST_SHIFT = 27
LARGEST_FIRST_ERROR = 44


@dataclass
class LeadPlan:
    """The settings of one lead's predictor. The defaults predict each sample by the last."""

    shift: int  # the filter's inputs are in 2^(shift - 8) stored units
    hum_period: int = 0  # samples; 0 for no hum
    step_shift: int = 7  # the taps adapt with a step size of 2^-step_shift
    block: int = 1  # samples from one update of the model to the next
    tails: int = 0  # of the error's distribution, from heavy to almost Gaussian
    first_error: int = 12  # log2 of the first errors' size, in 2^-12 stored units
    own_groups: int = 1  # of taps on the lead's own past
    references: tuple[int, ...] = ()  # how many predicted leads back each one is, less 1
    coarseness: int = 0  # the taps are multiples of 2^coarseness
    # A row for each place in the cycle after which a resampled signal's statistics repeat.
    taps: NDArray[np.int16] = field(default_factory=lambda: np.zeros((1, 2 * GROUP), np.int16))


@cache
def _tap_order(own_groups: int, references: int) -> NDArray[np.int64]:
    """Each group goes outwards from the sample being predicted, so its taps tend to shrink."""
    own = np.arange(GROUP * own_groups).reshape(-1, GROUP)[:, ::-1].ravel()
    others = np.arange(own_groups, own_groups + 1 + references) * GROUP
    return np.concatenate([own, np.add.outer(others, [4, 3, 5, 2, 6, 1, 7, 0]).ravel()])


def code_plan(coder: RangeCoder, available: int, plan: LeadPlan | None = None) -> LeadPlan:
    """Writes a plan, or reads one. There are `available` earlier leads to refer to."""
    given = plan or LeadPlan(0)
    coded = LeadPlan(coder.uint(LARGEST_SHIFT, given.shift, 3))
    coded.hum_period = coder.uint(LONGEST_HUM, given.hum_period)
    coded.step_shift = coder.bits(3, given.step_shift)
    cycle = coder.uint(LONGEST_CYCLE - 1, len(given.taps) - 1) + 1
    coded.block = coder.uint(LONGEST_BLOCK - 1, given.block - 1) + 1 if cycle == 1 else 1
    coded.tails = coder.bits(2, given.tails)
    coded.first_error = coder.uint(LARGEST_FIRST_ERROR, given.first_error, 4)
    coded.own_groups = coder.uint(MOST_OWN_GROUPS - 1, given.own_groups - 1) + 1
    count = coder.uint(min(available, MOST_REFERENCES), len(given.references), 1)
    backs = given.references or (0,) * count
    coded.references = tuple(coder.uint(available - 1, back, 1) for back in backs)
    coded.coarseness = coder.uint(TAP_BITS, given.coarseness, 3)
    coded.taps = _code_taps(coder, coded, cycle, None if plan is None else plan.taps)
    return coded


def _code_taps(
    coder: RangeCoder, plan: LeadPlan, cycle: int, given: NDArray[np.int16] | None
) -> NDArray[np.int16]:
    """Input by input, with the places of the cycle side by side, since those are of like size."""
    order = _tap_order(plan.own_groups, len(plan.references))
    multiples = None if given is None else given[:, order].T.ravel() >> plan.coarseness
    first_size = 1 << TAP_BITS - 1 >> plan.coarseness
    multiples = code_short_list(coder, cycle * len(order), first_size, multiples)
    listed = np.maximum(np.minimum(multiples << plan.coarseness, 32767), -32768)
    taps = np.zeros((cycle, len(order)), np.int16)
    taps[:, order] = listed.reshape(-1, cycle).T
    return taps
