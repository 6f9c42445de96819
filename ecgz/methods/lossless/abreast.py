"""The payload whose leads are predicted side by side. docs/format/abreast.md describes it."""

from typing import NamedTuple

import numpy as np

from ecgz.core.record import Samples
from ecgz.core.wire import Reader, Writer
from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.rans import RansCoder
from ecgz.methods.lossless._abreast import code_bank
from ecgz.methods.lossless._remainders import code_remainders, exact_offset, fill_with_sum
from ecgz.methods.lossless.alphabet import code_alphabet, ranks_of, restore_values
from ecgz.methods.lossless.bank import LANES, BankPlan, code_bank_plan
from ecgz.methods.lossless.bank_fit import fit_bank
from ecgz.methods.lossless.derived import WeightedSum, code_sum, find_sum
from ecgz.methods.lossless.plan import NEIGHBOURS


class LaneSum(NamedTuple):
    """A derived lead, and what it is made of."""

    lead: Samples
    first: Samples
    second: Samples
    weighted_sum: WeightedSum
    is_exact: bool  # whether it has no remainders


class AbreastWriter:
    """Sorts the leads into predicted and derived ones at once, and codes them when asked.

    `alphabet`, if there is one, has the values of all the leads.
    """

    def __init__(self, samples: Samples, cycle: int, alphabet: Samples | None) -> None:
        self._coder, self._cycle, self._length = RangeCoder(), cycle, samples.shape[1]
        code_alphabet(self._coder, samples.size, alphabet)
        if alphabet is None:
            samples = samples.copy()
        else:
            samples = ranks_of(samples, alphabet, _first_rank(alphabet))
        self._banks, self.derivations = _code_roles(self._coder, samples)

    def finish(self) -> bytes:
        """The payload, after its kind."""
        coder, rans = self._coder, RansCoder()
        for leads in self._banks:
            plan, rows = fit_bank(leads, self._cycle)
            _code_rows(coder, rans, code_bank_plan(coder, len(leads), plan), rows)
        _code_derived(coder, self.derivations, self._length)
        return Writer().blob(coder.finish()).raw(rans.finish()).bytes()


def read_abreast(fields: Reader, samples: Samples) -> None:
    """Fills `samples`."""
    coder, rans, length = RangeCoder(fields.blob()), RansCoder(fields.rest()), samples.shape[1]
    alphabet = code_alphabet(coder, samples.size, None)
    banks, derivations = _code_roles(coder, samples)
    for leads in banks:
        plan = code_bank_plan(coder, len(leads))
        lag = plan.lag
        rows = np.empty((length + (len(leads) - 1) * lag, LANES), np.int32)
        rows[0] = 0
        _code_rows(coder, rans, plan, rows)
        for lane, lead in enumerate(leads):
            lead[:] = rows[lane * lag : lane * lag + length, lane]
    _code_derived(coder, derivations, length)
    coder.finish()
    rans.finish()
    if alphabet is not None:
        first_rank = _first_rank(alphabet)
        for lead in samples:
            restore_values(lead, alphabet, first_rank)


def _first_rank(alphabet: Samples) -> int:
    """Ranks have the signs of their values, since a device's rounding depends on those."""
    return -int(np.count_nonzero(alphabet < 0))


def _code_roles(coder: RangeCoder, samples: Samples) -> tuple[list[list[Samples]], list[LaneSum]]:
    """Writes or reads which leads are derived. Returns the banks of the others, and those."""
    predicted: list[Samples] = []
    derivations = []
    for lead in samples:
        earlier = predicted[: -NEIGHBOURS - 1 : -1]
        found, is_exact = (None, False) if coder.reading else _find_sum(lead, earlier)
        if found := code_sum(coder, len(earlier), found):
            first, second = earlier[found.first], earlier[found.second]
            derivations.append(LaneSum(lead, first, second, found, coder.flag(is_exact)))
        else:
            predicted.append(lead)
    return [predicted[at : at + LANES] for at in range(0, len(predicted), LANES)], derivations


def _find_sum(lead: Samples, earlier: list[Samples]) -> tuple[WeightedSum | None, bool]:
    """Also says whether the sum is exact."""
    found = find_sum(lead, earlier)
    if found is None:
        return None, False
    first, second = earlier[found.first], earlier[found.second]
    offset = exact_offset(lead, first, second, found.first_factor, found.second_factor)
    return (found, False) if offset is None else (found._replace(offset=offset), True)


def _code_rows(coder: RangeCoder, rans: RansCoder, plan: BankPlan, rows: Samples) -> None:
    firsts = [coder.sint(1 << 31, first, 8) for first in rows[0, : plan.leads].tolist()]
    rows[0, : plan.leads] = np.array(firsts).astype(np.int32)
    inputs, steps = plan.inputs, np.array(plan.steps, np.int64)
    distances = inputs.distances[inputs.pairs[:, 1]]
    code_bank(coder, rans, rows, plan.leads, plan.lag, steps, distances, plan.taps(), plan.tails)


def _code_derived(coder: RangeCoder, derivations: list[LaneSum], length: int) -> None:
    history = np.zeros(length, np.uint8)
    for lead, first, second, found, is_exact in derivations:
        terms = first, second, found.first_factor, found.second_factor, found.offset
        if not is_exact:
            code_remainders(coder, lead, *terms, history)
        elif coder.reading:
            fill_with_sum(lead, *terms)
