"""Makes trials of one fit, at whatever steps a search asks for.

Steps are logarithms here, in 1/OCTAVE octaves. A derived limb lead has a step too, which follows
from those of I and II and from their correlation.
"""

import math
from dataclasses import replace

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.targets import Allowance
from ecgz.methods.base import Leads
from ecgz.methods.beat.bitstream import COARSE_STEP_BITS
from ecgz.methods.beat.build import build
from ecgz.methods.beat.components import Components, Steps
from ecgz.methods.beat.fit import Fit
from ecgz.methods.beat.model import LARGEST_LOG_STEP, OCTAVE, STEP_OCTAVES, Mixing, step_sizes
from ecgz.methods.beat.plane import Plane
from ecgz.methods.beat.trial import Trial
from ecgz.methods.beat.tuning import is_short

_REMIX = 64  # after all steps have moved this far, the mixing is chosen again
_MANY_LEADS = 4  # a short record with more stores its steps coarsely, which saves a few bytes


class Trier:
    def __init__(self, leads: Leads, fit: Fit, offsets: Integers, shear: float = 0.0) -> None:
        """In the fit, lead II lacks `shear` times lead I."""
        allowances = leads.allowances or (Allowance(),) * len(leads.samples)
        self.leads, self._fit, self._offsets = replace(leads, allowances=allowances), fit, offsets
        self.plane, self._shear = Plane(leads) if leads.limbs else None, shear
        self._mixing: tuple[Doubles, Mixing] | None = None  # with the steps that it was made for

    def guess_steps(self) -> Doubles:
        return _as_log(self._guess_sizes())

    def _guess_sizes(self) -> Doubles:
        if not (plane := self.plane):
            return self._fit.first_steps
        squares = self._fit.first_steps**2
        from_first = self._shear * self._fit.first_steps[plane.first]
        squares[plane.second] += from_first**2
        return np.sqrt(plane.of_every_lead(squares, from_first / math.sqrt(squares[plane.second])))

    def forecast(self, wanted: Doubles) -> tuple[Doubles, Doubles]:
        """A trial's steps, and about its squared errors, for a tenth of its cost."""
        assert self.plane
        steps, of_every_lead = self._storable(wanted)
        products = Components(self._fit.coefficients, steps).forecast()
        return of_every_lead, self.plane.variances_from(products)

    def try_steps(
        self, steps: Doubles, refinements: Integers | None = None, price: float = 1.0
    ) -> Trial:
        storable, of_every_lead = self._storable(steps)
        mixing = self._mixing_for(storable, of_every_lead)
        built = build(self._fit, self._offsets, storable, mixing, refinements, price)
        return Trial.of(self.leads, built, of_every_lead)

    def _storable(self, wanted: Doubles) -> tuple[Steps, Doubles]:
        """The coarsest steps that are about within those wanted, and what they give each lead."""
        fit, plane = self._fit, self.plane
        if not plane:
            logs = self._rounded(wanted)
            return Steps(logs, np.diag(fit.steps / step_sizes(logs)), None), logs.astype(float)
        squares, correlation = plane.largest_within(step_sizes(wanted) ** 2)
        logs = self._rounded(_as_log(np.sqrt(squares)))
        sizes, own = step_sizes(logs), math.sqrt(1 - correlation**2)
        to_steps = plane.skew(self._shear, 1) * fit.steps / sizes[:, None]
        from_fit = plane.skew(-correlation / own, 1 / own) @ to_steps
        of_every_lead = _as_log(np.sqrt(plane.of_every_lead(sizes**2, correlation)))
        return Steps(logs, from_fit, plane.skew(correlation, own)), of_every_lead

    def _rounded(self, steps: Doubles) -> Integers:
        rounded = [round(each) for each in steps.tolist()]
        if is_short(self.leads) and len(rounded) > _MANY_LEADS:
            first, unit = rounded[0], 1 << COARSE_STEP_BITS
            rounded = [first + (each - first + unit // 2) // unit * unit for each in rounded]
        return np.array([min(max(each, 0), LARGEST_LOG_STEP) for each in rounded], np.int64)

    def _mixing_for(self, steps: Steps, of_every_lead: Doubles) -> Mixing:
        """A mixing suits only the ratios of steps that it was made for."""
        if self._mixing is not None:
            moves = of_every_lead - self._mixing[0]
            if not np.ptp(moves) and abs(moves[0]) <= _REMIX:
                return self._mixing[1]
        mixing = Mixing.identity(1)
        if len(steps.logs) > 1:
            mixing = Components(self._fit.coefficients, steps).mixing()
        self._mixing = of_every_lead, mixing
        return mixing


def _as_log(steps: Doubles) -> Doubles:
    return (np.log2(steps) + STEP_OCTAVES) * OCTAVE
