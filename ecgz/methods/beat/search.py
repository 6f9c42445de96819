"""Searches the quantiser steps that give the smallest payload within the allowances.

Each trial shows how far every lead is from its aim, and the next moves each step by that much. A
lead need not land exactly: patches take up the last per cent or two of error, for about twice the
bits that a finer step would need. So the search ends as soon as a further trial could save little.

Steps are logarithms here, in 1/OCTAVE octaves. So is a miss: of an error over its aim.
"""

import math
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.methods import patches
from ecgz.methods.beat import refinement
from ecgz.methods.beat.model import (
    LARGEST_LOG_STEP,
    OCTAVE,
    Model,
    step_sizes,
)
from ecgz.methods.beat.refinement import Seconds
from ecgz.methods.beat.trial import Trial
from ecgz.methods.beat.trier import Trier
from ecgz.methods.beat.tuning import tuning_for

_MOST_TRIALS = 40
_PLAUSIBLE_SLOPES = 0.5, 2.5
_LONGEST_MOVE = 1.5 * OCTAVE
_SETTLED_FORECAST = 25  # after so small a mean move, a further forecast would add nothing
_WIDEST_SPREAD = 400  # how far one lead's step may rise above the others'
_SHORTEST_REFINED = 20  # seconds; the windows of a shorter chunk all overlap

# A trial is poor if no lead uses this share of its allowance, which is within 2% of the RMS error;
# or if its last patches would add this share to its bits.
_FAIR = 0.965
_COSTLY_PATCHES = 0.05
_LITTLE_HEADROOM = 32  # with less, a lead is excused: its guarantees hold its step down
# After so many trials the price of a bit varies at random, to land somewhere else.
_PLAIN_TRIALS, _RETRY_PRICES = 8, (0.7, 1.4)
_PATCH_GAIN = 3.0  # about the squared error, in steps, that one patch removes

# Corrections and wave patches grow about three times as steeply as the squared error, so the file
# is smallest when they are about this share of the coefficients' bits.
_CORRECTION_SHARE, _PATCH_SHARE = 0.4, 0.35
_MENDING_EXPONENT = 0.35
_MENDING_FLATNESS = 0.15  # near that least size, a miss costs this share of what it otherwise does
_FIXED_BITS = 100  # of a lead, beside its coefficients
_LOOSE_BOUND = 4  # in RMS errors; a looser bound needs too few corrections to set the step


class Verdict(NamedTuple):
    """What a trial says about its steps."""

    trial: Trial
    used: Doubles  # each lead's share of its permitted squared error
    misses: Doubles  # of that error
    # How far each step may rise before the mending, or most of the windows, set a limit.
    headroom: Doubles
    needs: dict[int, Doubles]  # for each lead with windows, the refinement that each second needs
    finishing_bits: float  # about what the patches for its windows and totals will take
    spare: float  # about the share of its bits that coarser steps would save
    is_limited: bool  # whether something other than the total error keeps a step from rising
    is_spent: bool = False  # it was finished, and did not end well

    @property
    def bits(self) -> float:
        return self.trial.bits + self.finishing_bits

    @property
    def is_costly(self) -> bool:
        affordable = _COSTLY_PATCHES * self.trial.bits + _FIXED_BITS
        return not self.trial.is_sound or self.finishing_bits > affordable

    @property
    def waste(self) -> float:
        """About the share of its bits that the best steps would save."""
        return self.spare + self.finishing_bits / 2 / self.bits

    @property
    def is_good(self) -> bool:
        is_fair = self.is_limited or self.used.max() >= _FAIR
        return bool(is_fair) and not (self.is_costly or self.is_spent)

    @property
    def preference(self) -> tuple[bool, bool, float]:
        return self.is_costly or self.is_spent, not self.is_good, self.bits


class Search:
    def __init__(self, trier: Trier) -> None:
        self._trier, self._leads, self._plane = trier, trier.leads, trier.plane
        allowances = self._leads.every_allowance
        self._allowed = np.array([each.squared_error for each in allowances])
        self._tuning = tuning_for(self._leads)
        self._first_steps = trier.guess_steps()
        self._slopes = np.full(len(allowances), self._tuning.slope)
        windows = next((each.windows for each in allowances if each.windows), None)
        self._seconds = Seconds(windows, self._leads.shape) if windows else None

    def within_allowances(self, aims: Doubles) -> Model | None:
        """The smallest model found that keeps to them, if there is one.

        `aims` has about the mean squared error that quantising should leave in each lead.
        """
        for _ in range(self._tuning.forecasts):
            steps, errors = self._trier.forecast(self._first_steps)
            moves = -_as_miss(errors / (aims * self._leads.shape.length)) / self._slopes
            self._first_steps = steps + moves.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            if np.abs(moves[: len(self._leads.samples)]).mean() < _SETTLED_FORECAST:
                break
        last = best = self._judge(self._trier.try_steps(self._first_steps))
        fallback = None
        for count in range(1, _MOST_TRIALS):
            is_late = count >= self._tuning.trials
            if best.is_good and (is_late or best.waste < self._tuning.tolerance):
                model = best.trial.finish()
                # In a tiny payload, the last patch can take the error well under the target.
                if model and (best.is_limited or self._used(best.trial).max() >= _FAIR):
                    return model
                fallback, best = fallback or model, best._replace(is_spent=True)
            if last.is_costly and not last.trial.model.log_steps.any():
                break
            steps, refinements = self._next_steps(last)
            price = _retry_price(count) if count > _PLAIN_TRIALS else 1.0
            before, last = last, self._judge(self._trier.try_steps(steps, refinements, price))
            self._learn_slopes(before, last)
            best = min(best, last, key=lambda each: each.preference)
        return fallback or best.trial.finish()

    def _used(self, trial: Trial) -> Doubles:
        return np.array([each.measure().sum() for each in trial.mendings]) / self._allowed

    def _judge(self, trial: Trial) -> Verdict:
        model, length = trial.model, self._leads.shape.length
        errors = trial.squared_errors
        used = errors / self._allowed
        misses = _as_miss(used / self._tuning.aim)
        excess = np.maximum(errors - self._allowed, 0)
        mending_headroom = -self._mending_misses(trial) / self._tuning.slope
        headroom, needs = mending_headroom.copy(), {}
        for row, mending in enumerate(trial.mendings):
            if self._seconds and mending.window_aims is not None:
                by_second = self._seconds.misses(trial.errors[row], mending.window_aims)
                needs[row] = self._seconds.depths(model.refinements) + by_second / refinement.SLOPE
                # A step that is refined more often than not is too coarse for the templates.
                headroom[row] = min(headroom[row], -np.median(needs[row]))
                kept = 2 ** (-np.maximum(by_second, 0) / OCTAVE)
                excess[row] = max(excess[row], trial.errors[row][self._seconds.filled] @ (1 - kept))

        counts = excess / (_PATCH_GAIN * step_sizes(trial.log_steps) ** 2)
        counts = self._of_coded_leads(counts, worst_first=-1)
        finishing_bits = sum(patches.estimate_bits(math.ceil(each), length) for each in counts)
        room = np.maximum(-_as_miss(used), 0)
        is_limited = headroom * self._slopes < room
        room = np.where(is_limited, _MENDING_FLATNESS * np.abs(headroom), room)
        is_exhausted = model.is_empty or model.log_steps.max() == LARGEST_LOG_STEP
        is_held = (is_limited & (headroom < _LITTLE_HEADROOM)).any()
        room = self._of_coded_leads(room, worst_first=1)
        spare = 0.0 if is_exhausted else 2 ** (room.mean() / OCTAVE) - 1
        return Verdict(
            trial,
            used,
            misses,
            headroom,
            needs,
            finishing_bits,
            spare,
            bool(is_exhausted or is_held),
        )

    def _of_coded_leads(self, values: Doubles, worst_first: int) -> Doubles:
        """The two limb leads that do worst stand for I and II. The sign says which end is worst."""
        if not self._plane:
            return values
        numbers = self._plane.numbers
        coded = values[: len(self._leads.samples)].copy()
        coded[numbers[:2]] = np.sort(values[numbers])[::worst_first][:2]
        return coded

    def _mending_misses(self, trial: Trial) -> Doubles:
        """How far each lead's corrections and patches are over the best amount."""
        length, allowances = self._leads.shape.length, self._leads.every_allowance
        is_tight = [
            each.max_error**2 * length <= _LOOSE_BOUND**2 * each.squared_error
            for each in allowances
        ]
        bits = np.where(is_tight, trial.correction_bits + 1, 0) / _CORRECTION_SHARE
        bits += trial.patch_bits / _PATCH_SHARE
        loads = bits / (trial.coefficient_bits / len(self._leads.samples) + _FIXED_BITS)
        return _as_miss(loads**_MENDING_EXPONENT)

    def _next_steps(self, verdict: Verdict) -> tuple[Doubles, Integers | None]:
        model = verdict.trial.model
        moves = self._moves(verdict, verdict.misses)
        refinements = self._refinements(verdict, moves)
        if self._seconds and (refinements is not None or model.refinements is not None):
            # Refining some seconds lowers the total too, which lets the steps rise further.
            deeper = self._seconds.depths(refinements) - self._seconds.depths(model.refinements)
            kept = 2 ** (-refinement.SLOPE * deeper / OCTAVE)
            misses = verdict.misses.copy()
            for row in verdict.needs:
                errors = verdict.trial.errors[row][self._seconds.filled] + 1e-9
                misses[row] += _as_miss(errors @ kept / errors.sum())
            moves = self._moves(verdict, misses)
        changes = verdict.trial.log_steps + moves - self._first_steps
        # A lead that is a sum of others may never reach its target, however coarse it gets.
        return self._first_steps + np.minimum(changes, changes.min() + _WIDEST_SPREAD), refinements

    def _moves(self, verdict: Verdict, misses: Doubles) -> Doubles:
        moves = np.minimum(-misses / self._slopes, verdict.headroom)
        if not verdict.trial.is_sound:
            moves = np.minimum(moves, -OCTAVE / 2)
        return moves.clip(-_LONGEST_MOVE, _LONGEST_MOVE)

    def _refinements(self, verdict: Verdict, moves: Doubles) -> Integers | None:
        shape = self._leads.shape
        if not self._seconds or shape.length < _SHORTEST_REFINED * shape.fs:
            return None
        needs = [need + moves[row] for row, need in verdict.needs.items()]
        return self._seconds.refinements(np.max(needs, axis=0))

    def _learn_slopes(self, before: Verdict, after: Verdict) -> None:
        if any(each.trial.model.refinements is not None for each in (before, after)):
            return  # the refinements have moved the error too
        moves = after.trial.log_steps - before.trial.log_steps
        far = np.abs(moves) >= self._tuning.measurable_move
        slopes = (after.misses - before.misses)[far] / moves[far]
        self._slopes[far] = slopes.clip(*_PLAUSIBLE_SLOPES)


def _retry_price(count: int) -> float:
    return np.random.default_rng(count).uniform(*_RETRY_PRICES)


def _as_miss(ratios: Doubles) -> Doubles:
    return np.log2(np.maximum(ratios, 1e-6)) * OCTAVE
