"""Searches the quantiser steps that give the smallest payload within the allowances.

Each trial shows how far every lead is from its aim, and the next moves each step by that much. A
lead need not land exactly: patches take up the last per cent or two of error, for about twice the
bits that a finer step would need. So the search ends as soon as a further trial could save little.

Steps are logarithms here, in 1/OCTAVE octaves. So is a miss: of an error over its aim. A derived
limb lead has a step too, which follows from those of I and II and from their correlation.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.targets import Allowance
from ecgz.methods import patches
from ecgz.methods.base import Leads
from ecgz.methods.beat import refinement
from ecgz.methods.beat.bitstream import COARSE_STEP_BITS, write_model
from ecgz.methods.beat.build import build
from ecgz.methods.beat.components import Components, Steps
from ecgz.methods.beat.fit import Fit
from ecgz.methods.beat.model import (
    LARGEST_LOG_STEP,
    OCTAVE,
    STEP_OCTAVES,
    Mixing,
    Model,
    step_sizes,
)
from ecgz.methods.beat.plane import Plane
from ecgz.methods.beat.refinement import Seconds
from ecgz.methods.beat.trial import Trial
from ecgz.methods.beat.tuning import is_short, tuning_for

_MOST_TRIALS = 40
_PLAUSIBLE_SLOPES = 0.5, 2.5
_LONGEST_MOVE = 1.5 * OCTAVE
_WIDEST_SPREAD = 400  # how far one lead's step may rise above the others'
_REMIX = 64  # after all steps have moved this far, the mixing is chosen again
_MANY_LEADS = 4  # a short record with more stores its steps coarsely, which saves a few bytes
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

# For a size in place of an error.
_SIZE_TRIALS = 30
_SIZE_AIM, _SIZE_CLOSE = 0.996, 0.99
_STEP_A_DOUBLING = 300  # about the change of step that halves the size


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
    def __init__(self, leads: Leads, fit: Fit, offsets: Integers, shear: float = 0.0) -> None:
        """In the fit, lead II lacks `shear` times lead I."""
        allowances = leads.allowances or (Allowance(),) * len(leads.samples)
        self._leads, self._fit, self._offsets = replace(leads, allowances=allowances), fit, offsets
        self._plane, self._shear = Plane(leads) if leads.limbs else None, shear
        allowances = self._leads.every_allowance
        self._allowed = np.array([each.squared_error for each in allowances])
        self._short = is_short(leads)
        self._tuning = tuning_for(self._leads)
        self._first_steps = _as_log(self._guess_steps())
        self._slopes = np.full(len(allowances), self._tuning.slope)
        self._mixing: tuple[Doubles, Mixing] | None = None  # with the steps that it was made for
        windows = next((each.windows for each in allowances if each.windows), None)
        self._seconds = Seconds(windows, leads.shape) if windows else None

    def _guess_steps(self) -> Doubles:
        if not (plane := self._plane):
            return self._fit.first_steps
        squares = self._fit.first_steps**2
        from_first = self._shear * self._fit.first_steps[plane.first]
        squares[plane.second] += from_first**2
        return np.sqrt(plane.of_every_lead(squares, from_first / math.sqrt(squares[plane.second])))

    def within_allowances(self, aims: Doubles) -> Model | None:
        """The smallest model found that keeps to them, if there is one.

        `aims` has about the mean squared error that quantising should leave in each lead.
        """
        for _ in range(self._tuning.forecasts):
            self._first_steps = self._after_forecast(self._first_steps, aims)
        last = best = self._judge(self._try(self._first_steps))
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
            before, last = last, self._judge(self._try(steps, refinements, price))
            self._learn_slopes(before, last)
            best = min(best, last, key=lambda each: each.preference)
        return fallback or best.trial.finish()

    def _after_forecast(self, wanted: Doubles, aims: Doubles) -> Doubles:
        """Better steps, for a tenth of what a trial would cost."""
        steps, of_every_lead = self._storable(wanted)
        assert self._plane
        errors = self._plane.variances_from(Components(self._fit.coefficients, steps).forecast())
        misses = _as_miss(errors / (aims * self._leads.shape.length))
        return of_every_lead - (misses / self._slopes).clip(-_LONGEST_MOVE, _LONGEST_MOVE)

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
        coded = values[: len(self._fit.steps)].copy()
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
        loads = bits / (trial.coefficient_bits / len(self._fit.steps) + _FIXED_BITS)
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

    def within_size(self, most: int) -> tuple[bytes, Doubles] | None:
        """The finest payload of at most so many bytes, and each lead's squared error."""
        best, shift, too_fine, small_enough = None, 0.0, -math.inf, math.inf
        for _ in range(_SIZE_TRIALS):
            trial = self._try(self._first_steps + shift)
            payload = write_model(trial.model, self._leads.shape)
            if len(payload) > most:
                too_fine = shift
            else:
                small_enough = shift
                if best is None or len(payload) > len(best[0]):
                    best = payload, trial.squared_errors
                if len(payload) >= _SIZE_CLOSE * most or not trial.model.log_steps.any():
                    break
            if small_enough - too_fine <= 1 or (best is None and trial.model.is_empty):
                break
            move = math.log2((len(payload) + 1) / (_SIZE_AIM * most)) * _STEP_A_DOUBLING
            shift += float(np.clip(move, -2 * OCTAVE, 2 * OCTAVE))
            shift = _between(shift, too_fine, small_enough)
        return best

    def _try(
        self, steps: Doubles, refinements: Integers | None = None, price: float = 1.0
    ) -> Trial:
        storable, of_every_lead = self._storable(steps)
        mixing = self._mixing_for(storable, of_every_lead)
        built = build(self._fit, self._offsets, storable, mixing, refinements, price)
        return Trial.of(self._leads, built, of_every_lead)

    def _storable(self, wanted: Doubles) -> tuple[Steps, Doubles]:
        """The coarsest steps that are about within those wanted, and what they give each lead."""
        fit, plane = self._fit, self._plane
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
        rounded = np.rint(steps).astype(np.int64)
        if self._short and len(steps) > _MANY_LEADS:
            unit = 1 << COARSE_STEP_BITS
            rounded = rounded[0] + (rounded - rounded[0] + unit // 2) // unit * unit
        return rounded.clip(0, LARGEST_LOG_STEP)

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


def _retry_price(count: int) -> float:
    return np.random.default_rng(count).uniform(*_RETRY_PRICES)


def _as_log(steps: Doubles) -> Doubles:
    return (np.log2(steps) + STEP_OCTAVES) * OCTAVE


def _as_miss(ratios: Doubles) -> Doubles:
    return np.log2(np.maximum(ratios, 1e-6)) * OCTAVE


def _between(shift: float, under: float, over: float) -> float:
    """A whole shift well inside a bracket, so that the bracket always shrinks."""
    margin = max((over - under) // 5, 1) if math.isfinite(over - under) else 1
    return min(max(round(shift), under + margin), over - margin)
