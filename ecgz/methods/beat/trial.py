"""One trial of the search: a fit quantised at given steps, decoded, and held to its allowances."""

import math
from dataclasses import dataclass

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.record import Samples
from ecgz.methods import correction, patches
from ecgz.methods.base import Leads
from ecgz.methods.beat.build import Built
from ecgz.methods.beat.model import Model
from ecgz.methods.beat.render import mix
from ecgz.methods.patches import Mending

# A mean beat is nearly free, so the step can grow until it would draw a P wave where there is
# none. The wave guarantee stops that at a size in volts. This guard stops it relative to the
# target, in any unit: the error's mean over this long stays within so many permitted RMS errors.
_MEAN_SECONDS, _FEWEST_IN_MEAN = 0.04, 4
_MEAN_GUARD = 4.0
# A lone sample that is far off is put right, in steps of so many permitted RMS errors.
_CORRECTION_STEP = 4.0


@dataclass
class Trial:
    """Its waves and single samples are mended. Its windows and totals wait for `finish`."""

    model: Model
    mendings: list[Mending]
    coefficient_bits: float  # estimates, like the next two
    correction_bits: Doubles  # of each lead
    patch_bits: Doubles
    errors: list[Doubles]  # each lead's squared error, by the second where it has windows
    is_sound: bool  # False if its waves took more patches than a lead may have

    @classmethod
    def of(cls, leads: Leads, built: Built) -> "Trial":
        model, length = built.model, leads.shape.length
        decoded = mix(built.components, model, leads.shape)
        mendings, is_sound = [], True
        for row, lead in enumerate(decoded):
            rms = _permitted_rms(leads, row)
            width = min(max(round(_MEAN_SECONDS * leads.shape.fs), _FEWEST_IN_MEAN), length)
            mending = Mending(leads, row, lead, (width, _MEAN_GUARD * rms))
            model.corrections.append(_correct(leads, row, lead, mending, rms))
            is_sound &= mending.mender.mend_faults(every_rule=False)
            mendings.append(mending)
        return cls(
            model,
            mendings,
            built.bits,
            np.array([correction.estimate_bits(each, length) for each in model.corrections]),
            np.array([patches.estimate_bits(each.mender.count, length) for each in mendings]),
            [each.measure() for each in mendings],
            is_sound,
        )

    @property
    def bits(self) -> float:
        return self.coefficient_bits + float(self.correction_bits.sum() + self.patch_bits.sum())

    @property
    def squared_errors(self) -> Doubles:
        return np.array([each.sum() for each in self.errors])

    def finish(self) -> Model | None:
        """The model with all the patches that its allowances need, if they are not too many."""
        if not all(each.finish() for each in self.mendings):
            return None
        self.model.patches = [each.mender.patches() for each in self.mendings]
        return self.model


def _permitted_rms(leads: Leads, row: int) -> float:
    count = leads.shape.length if leads.present is None else leads.present[row].sum()
    return math.sqrt(leads.allowances[row].squared_error / count)


def _correct(
    leads: Leads, row: int, decoded: Samples, mending: Mending, rms: float
) -> correction.Corrections:
    """Brings the samples that are past the bound back inside it, in place."""
    places = mending.finder.outliers()
    if not len(places):
        return correction.NO_CORRECTIONS
    bound = int(min(leads.allowances[row].max_error, correction.LARGEST_BOUND))
    if _CORRECTION_STEP * rms < bound:
        bound = round(_CORRECTION_STEP * rms) // 2
    errors = leads.samples[row, places].astype(np.int64) - decoded[places]
    corrections = correction.find_corrections(places, errors, bound)
    corrections.apply(decoded, leads.shape.channels[row])
    return corrections
