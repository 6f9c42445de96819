"""One trial of the search: a fit quantised at given steps, decoded, and held to its allowances."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.record import Samples
from ecgz.methods import correction, patches
from ecgz.methods.base import Leads
from ecgz.methods.beat.build import Built
from ecgz.methods.beat.model import Model
from ecgz.methods.beat.render import mix
from ecgz.methods.mending import Mending, MendingGroup, correction_bound, rows_to_mend

# A lone sample that is far off is put right, in steps of so many permitted RMS errors.
_CORRECTION_STEP = 4.0


@dataclass
class Trial:
    """Its waves and single samples are mended. Its windows and totals wait for `finish`.

    What it has for each lead, it has for the coded leads and then for the derived ones.
    """

    model: Model
    log_steps: Doubles
    groups: list[MendingGroup]
    mendings: list[Mending]
    coefficient_bits: float  # estimates, like the next two
    correction_bits: Doubles  # of each lead; a derived one has the mean of I and II
    patch_bits: Doubles
    errors: list[Doubles]  # each lead's squared error, by the second where it has windows
    is_sound: bool  # False if its waves took more patches than a lead may have

    @classmethod
    def of(cls, leads: Leads, built: Built, log_steps: Doubles) -> "Trial":
        model, length = built.model, leads.shape.length
        decoded = mix(built.components, model, leads.shape)
        model.corrections = [correction.NO_CORRECTIONS] * len(decoded)
        groups = [MendingGroup(leads, rows, decoded) for rows in rows_to_mend(leads)]
        correction_bits, patch_bits = np.zeros((2, len(log_steps)))
        by_number: dict[int, Mending] = {}
        is_sound = True
        for group in groups:
            if len(places := group.outliers()):
                bits = 0.0
                for row in group.rows:
                    model.corrections[row] = _correct(leads, row, decoded[row], places)
                    bits += correction.estimate_bits(model.corrections[row], length)
                correction_bits[group.numbers] = bits / len(group.rows)
                group.follow_corrections()
            for number, mending in zip(group.numbers, group.mendings, strict=True):
                is_sound &= mending.mender.mend_faults(every_rule=False)
                by_number[number] = mending
            if count := group.patches_a_lead:
                patch_bits[group.numbers] = patches.estimate_bits(count, length)
        mendings = [by_number[number] for number in range(len(log_steps))]
        errors = [each.measure() for each in mendings]
        estimates = built.bits, correction_bits, patch_bits
        return cls(model, log_steps, groups, mendings, *estimates, errors, is_sound)

    @cached_property
    def bits(self) -> float:
        coded = slice(len(self.model.log_steps))
        of_mending = self.correction_bits[coded].sum() + self.patch_bits[coded].sum()
        return self.coefficient_bits + float(of_mending)

    @cached_property
    def squared_errors(self) -> Doubles:
        return np.array([each.sum() for each in self.errors])

    def finish(self) -> Model | None:
        """The model with all the patches that its allowances need, if they are not too many."""
        if not all(each.finish() for each in self.groups):
            return None
        by_row = {row: own for each in self.groups for row, own in each.patches().items()}
        self.model.patches = [by_row[row] for row in range(len(by_row))]
        return self.model


def _permitted_rms(leads: Leads, row: int) -> float:
    count = leads.shape.length if leads.present is None else leads.present[row].sum()
    return math.sqrt(leads.allowances[row].squared_error / count)


def _correct(leads: Leads, row: int, decoded: Samples, places: Integers) -> correction.Corrections:
    """Brings the samples at these places well inside the bound, in place."""
    if leads.present is not None:
        places = places[leads.present[row, places]]
    bound = int(min(correction_bound(leads, row), correction.LARGEST_BOUND))
    rms = _permitted_rms(leads, row)
    if _CORRECTION_STEP * rms < bound:
        bound = round(_CORRECTION_STEP * rms) // 2
    errors = leads.samples[row, places].astype(np.int64) - decoded[places]
    corrections = correction.find_corrections(places, errors, bound)
    corrections.apply(decoded, leads.shape.channels[row])
    return corrections
