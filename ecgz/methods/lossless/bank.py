"""How a bank of up to 8 leads is predicted side by side, and how that is stored."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Integers
from ecgz.core.record import Samples
from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.scaled import code_short_list
from ecgz.methods.lossless.plan import LONGEST_CYCLE, TAP_BITS

LANES = 8
LARGEST_STEP = 1 << 15
_MOST_OWN_PAIRS = 16
_MOST_PAIRS = 4  # on an earlier lead
_SHORTEST_LAG = 5  # samples


@dataclass
class BankPlan:
    leads: int
    # For each place in the cycle, a number that every sample there is a multiple of.
    steps: tuple[int, ...] = (1,)
    # How many pairs of inputs come from the lead itself, from the one before it, and so on.
    widths: tuple[int, ...] = (1,)
    tails: int = 0  # of the error's distribution, from heavy to almost Gaussian
    coarseness: int = 0  # the taps are multiples of 2^coarseness
    multiples: Integers | None = None  # of the taps, as (input, place, lane)

    @property
    def lag(self) -> int:
        """How far each lead runs behind the one before: whole cycles, so all share their place."""
        return -(-_SHORTEST_LAG // len(self.steps)) * len(self.steps)

    @property
    def inputs(self) -> "Inputs":
        return _inputs(self.widths, self.lag, self.leads)

    def taps(self) -> NDArray[np.int16]:
        """As the kernel takes them: (place, pair, lane, the earlier and the later input)."""
        assert self.multiples is not None
        taps = np.maximum(np.minimum(self.multiples << self.coarseness, 32767), -32768)
        in_pairs = taps[self.inputs.pairs].transpose(2, 0, 3, 1)
        return in_pairs.astype(np.int16, order="C")


@dataclass(frozen=True)
class Inputs:
    """Where a filter's inputs lie, in the order of their stored taps."""

    distances: Integers  # back from the sample, in single numbers of the staggered rows
    exist: NDArray[np.bool_]  # (input, lane): the first leads have few before them
    pairs: Integers  # the numbers of each pair's earlier and later input


@lru_cache(maxsize=32)
def _inputs(widths: tuple[int, ...], lag: int, leads: int) -> Inputs:
    """Each lead's inputs go outwards from the sample being predicted, so taps tend to shrink."""
    places = [(0, -1 - back) for back in range(2 * widths[0])]
    for back, width in enumerate(widths[1:], 1):
        places += [(back, offset) for offset in (0, -1, 1, -2, 2, -3, 3, -4)[: 2 * width]]
    backs, offsets = np.array(places, np.int64).T
    lanes = np.arange(LANES)
    return Inputs(
        (backs * lag - offsets) * LANES + backs,
        (lanes >= backs[:, None]) & (lanes < leads),
        np.lexsort((-offsets, backs)).reshape(-1, 2)[:, ::-1],
    )


def code_bank_plan(coder: RangeCoder, leads: int, plan: BankPlan | None = None) -> BankPlan:
    """Writes a plan, or reads one."""
    given, coded = plan or BankPlan(leads), BankPlan(leads)
    cycle = coder.uint(LONGEST_CYCLE - 1, len(given.steps) - 1) + 1
    steps = plan.steps if plan else (1,) * cycle
    coded.steps = tuple(coder.uint(LARGEST_STEP - 1, step - 1) + 1 for step in steps)
    own = coder.uint(_MOST_OWN_PAIRS - 1, given.widths[0] - 1, 2) + 1
    count = coder.uint(leads - 1, len(given.widths) - 1)
    others = plan.widths[1:] if plan else (1,) * count
    coded.widths = (own, *(coder.uint(_MOST_PAIRS - 1, width - 1) + 1 for width in others))
    coded.tails = coder.bits(2, given.tails)
    coded.coarseness = coder.uint(TAP_BITS, given.coarseness, 3)

    is_stored = coded.inputs.exist[:, None].repeat(cycle, axis=1)
    listed = None if given.multiples is None else given.multiples[is_stored]
    first_size = 1 << TAP_BITS - 1 >> coded.coarseness
    coded.multiples = np.zeros(is_stored.shape, np.int64)
    count = int(np.count_nonzero(is_stored))
    coded.multiples[is_stored] = code_short_list(coder, count, first_size, listed)
    return coded


def staggered(leads: list[Samples], lag: int) -> Samples:
    """A lane for each lead, `lag` rows after the one before, which holds still outside the lead."""
    length = len(leads[0])
    rows = np.zeros((length + (len(leads) - 1) * lag, LANES), np.int32)
    for lane, lead in enumerate(leads):
        start = lane * lag
        rows[:start, lane], rows[start + length :, lane] = lead[0], lead[-1]
        rows[start : start + length, lane] = lead
    return rows
