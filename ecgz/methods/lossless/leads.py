"""Codes leads one after another, each with the help of the ones before it."""

from collections import deque

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.record import Samples
from ecgz.dsp.classify import Rhythm
from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.rans import RansCoder
from ecgz.methods.base import Shape
from ecgz.methods.lossless._derived import code_derived
from ecgz.methods.lossless._lanes import LARGEST_LANE_SHIFT, code_lanes
from ecgz.methods.lossless._predictor import Tracks, code_lead
from ecgz.methods.lossless.alphabet import code_alphabet, find_alphabet, ranks_of, restore_values
from ecgz.methods.lossless.derived import code_sum, find_sum
from ecgz.methods.lossless.fit import BeatPlaces, Fitter
from ecgz.methods.lossless.plan import NEIGHBOURS, code_plan
from ecgz.methods.lossless.strategy import SHORT_LEAD

_LEAD_IN = 0.28  # s: a template starts this long before its QRS complex, to take in the P wave
_SPAN = 1.1  # s: a template's length, which reaches past the T wave of a slow heart
_LONGEST_SPAN = 1 << 15  # samples
# Once this many short leads have had no alphabet, the rest are not searched for one.
_LEADS_TO_SURVEY = 3


class LeadCoder:
    """Writes or reads, as its coder does. `code` fills the array that it is given when reading.

    With `rans`, predicted leads are coded in lanes. A writer needs a `fitter`.
    """

    def __init__(
        self,
        coder: RangeCoder,
        rans: RansCoder | None,
        rhythm: Rhythm,
        shape: Shape,
        fitter: Fitter | None = None,
    ) -> None:
        self._coder, self._rans, self._fitter = coder, rans, fitter
        self._length = length = shape.length
        lead_in, span = 0, 1
        if len(rhythm.positions):
            lead_in = coder.uint(_LONGEST_SPAN, min(round(_LEAD_IN * shape.fs), _LONGEST_SPAN), 7)
            span += coder.uint(_LONGEST_SPAN, min(round(_SPAN * shape.fs), _LONGEST_SPAN), 9)
        starts = np.append(rhythm.positions - lead_in, length)
        self._layout = BeatPlaces(starts, rhythm.classes, span)
        # The leads that were predicted, the latest first, and what the predictor left of each.
        self._predicted: deque[Samples] = deque(maxlen=NEIGHBOURS)
        self._tracks: deque[Tracks] = deque(maxlen=NEIGHBOURS)
        self._lane_residuals: deque[Samples] = deque(maxlen=NEIGHBOURS)
        self._leads_without_alphabet = 0
        self._remainder_history = np.zeros(length, np.uint8)

    def code(self, samples: Samples) -> None:
        coder = self._coder
        found = None if coder.reading else find_sum(samples, self._predicted)
        if found := code_sum(coder, len(self._predicted), found):
            first, second = self._predicted[found.first], self._predicted[found.second]
            terms = first, second, found.first_factor, found.second_factor, found.offset
            code_derived(coder, samples, *terms, self._remainder_history)
            return
        alphabet = find_alphabet(samples) if self._may_have_alphabet() else None
        alphabet = code_alphabet(coder, self._length, alphabet)
        if alphabet is None:
            self._code_predicted(samples)
            self._leads_without_alphabet += 1
        elif coder.reading:
            self._code_predicted(samples)
            restore_values(samples, alphabet)
        else:
            self._code_predicted(ranks_of(samples, alphabet))
        self._predicted.appendleft(samples)

    def _may_have_alphabet(self) -> bool:
        surveyed = self._leads_without_alphabet == len(self._predicted) >= _LEADS_TO_SURVEY
        return not self._coder.reading and not (surveyed and self._length < SHORT_LEAD)

    def _code_predicted(self, samples: Samples) -> None:
        coder = self._coder
        given = self._fitter.fit(samples, self._layout) if self._fitter else None
        plan = code_plan(coder, len(self._predicted), given)
        samples[:1] = np.int64(coder.sint(1 << 31, samples[0], 8)).astype(np.int32)
        if self._rans is None:
            tracks = [self._tracks[back] for back in plan.references]
            self._tracks.appendleft(code_lead(coder, samples, plan, *self._layout, tracks))
            return
        if plan.shift > LARGEST_LANE_SHIFT or len(plan.taps) > 1:
            raise DamagedError("damaged: a lead's plan does not suit lanes")
        residuals = [self._lane_residuals[back] for back in plan.references]
        self._lane_residuals.appendleft(
            code_lanes(coder, self._rans, samples, plan, *self._layout, residuals)
        )
