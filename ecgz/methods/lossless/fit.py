"""The encoder's analysis: chooses a plan for one lead. None of it is part of the format."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Floats, Integers
from ecgz.core.record import Samples
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods.lossless._fit import RUN_LENGTH, errors_of, solve_rounded, weighted_rows
from ecgz.methods.lossless._lanes import LARGEST_LANE_SHIFT
from ecgz.methods.lossless._predictor import PADDING, Tracks, code_lead
from ecgz.methods.lossless.lead_traits import find_hum_period, measure_differences
from ecgz.methods.lossless.plan import (
    GROUP,
    LARGEST_FIRST_ERROR,
    NEIGHBOURS,
    TAP_BITS,
    LeadPlan,
    code_plan,
)
from ecgz.methods.lossless.strategy import SHORT_LEAD, Strategy

Inputs = NDArray[np.int16]
Settings = dict[str, tuple[Any, ...]]  # values for some fields of a plan

_FEWEST_SAMPLES = 8 * GROUP  # below this, no taps would pay for themselves
# The taps adapt, so a lead's first minutes are enough to start them from: so many samples for
# each row of the fit.
_SAMPLES_A_ROW = 8
# Samples that references are chosen by. More choose slightly better, and take longer.
_REFERENCE_EXCERPT, _SHORT_EXCERPT = 3000, 800

# The settings that `--best` tries on a short lead. Each value costs one more pass over it.
_TRIED_IF_SHORT: Settings = {"tails": (2, 3), "step_shift": (5,)}

# Pulls the taps of inputs that hardly vary towards zero: by this much, and by a share of each
# input's power, which keeps the equations solvable when two inputs are the same.
_RIDGE, _RELATIVE_RIDGE = 2, 1e-5
# A row's weight is 1 / local variance. This share of the median squared error is added to that
# variance, so that a few lucky rows cannot rule the fit.
_WEIGHT_FLOOR = 0.3
# Rounding the taps more coarsely saves bits in the plan and loses them in the samples. The two
# balance where the squared step is about this many times the variance of a tap's estimate.
_TAP_STEP_BALANCE = 30
_COARSEST = TAP_BITS - 2  # rounds the taps to quarters
_THOROUGH_PASSES = 2  # each is weighted by the errors of the one before
_SHORT_HUM = 8  # samples: twice a longer period is too slow to learn on the chance that it helps
# Long lanes meet bursts of noise that the excerpt did not, so their tails stay a little heavy.
_LIGHTEST_LONG_TAILS = 2
_FIRST_ERRORS = 256
# Mean square over squared mean size, of errors with each kind of tails but the lightest, within
# a run of rows.
_PEAKEDNESS = (1.8, 1.62, 1.57)


class BeatPlaces(NamedTuple):
    """Which samples each beat's template predicts."""

    starts: Integers  # with the lead's length appended
    classes: Integers
    span: int  # the length of a template


class Fitter:
    """Makes the plans of a payload's predicted leads, one after another."""

    def __init__(self, strategy: Strategy, fs: float) -> None:
        self._strategy, self._fs = strategy, fs
        self._earlier: deque[Tracks] = deque(maxlen=NEIGHBOURS)  # the latest first
        self._hum_period = 0

    def fit(self, samples: Samples, layout: BeatPlaces) -> LeadPlan:
        strategy = self._strategy
        plan = LeadPlan(measure_differences(samples).shift)
        if strategy.in_lanes:
            plan.shift = min(plan.shift, LARGEST_LANE_SHIFT)
        if len(samples) < _FEWEST_SAMPLES:
            return plan
        # Hum comes from the recorder, and to look for it again costs a short lead dear.
        if not self._earlier or len(samples) >= SHORT_LEAD or strategy.thorough:
            self._hum_period = find_hum_period(samples, self._fs)
        plan.hum_period, plan.own_groups = self._hum_period, strategy.own_groups
        doubled = 2 * plan.hum_period if plan.hum_period <= _SHORT_HUM else plan.hum_period
        if strategy.doubles_hum:
            plan.hum_period = doubled
        plan.step_shift, plan.block = strategy.step_shift, strategy.block

        samples = samples[: _SAMPLES_A_ROW * strategy.fit_rows]
        tracks = code_lead(None, samples, plan, *layout)
        references = _choose_references(tracks, self._earlier, strategy.references)
        plan = self._fitted(replace(plan, references=references), tracks, len(samples))
        if strategy.thorough and not strategy.in_lanes:
            if len(samples) < SHORT_LEAD:
                plan, tracks = self._best_by_trial(plan, tracks, samples, layout, _TRIED_IF_SHORT)
            else:
                tried: Settings = {"hum_period": (doubled,), "tails": (2, 3)}
                plan, _ = self._best_by_trial(plan, tracks, samples, layout, tried)
        self._earlier.appendleft(tracks)
        return plan

    def _fitted(self, plan: LeadPlan, tracks: Tracks, length: int) -> LeadPlan:
        """Completes a plan whose inputs are chosen."""
        run_count = min(self._strategy.fit_rows, length) // RUN_LENGTH
        runs = np.arange(run_count) * (length // run_count)
        groups = _input_groups(plan, tracks, self._earlier)
        errors = _fit_taps(plan, groups, tracks.residuals[PADDING:], runs, self._strategy)
        _fit_distribution(plan, np.abs(errors))
        if self._strategy.in_lanes and length >= SHORT_LEAD:
            plan.tails = min(plan.tails, _LIGHTEST_LONG_TAILS)
        return plan

    def _best_by_trial(
        self, plan: LeadPlan, tracks: Tracks, samples: Samples, layout: BeatPlaces, tried: Settings
    ) -> tuple[LeadPlan, Tracks]:
        """Changes one setting at a time, and keeps each change that really saves bytes."""

        def trial(candidate: LeadPlan) -> tuple[int, LeadPlan, Tracks]:
            coder = RangeCoder()
            code_plan(coder, len(self._earlier), candidate)
            references = [self._earlier[back] for back in candidate.references]
            coded = code_lead(coder, samples, candidate, *layout, references)
            return len(coder.finish()), candidate, coded

        size_of = itemgetter(0)
        best = trial(plan)
        if len(plan.references) > 1:
            simpler = self._fitted(replace(plan, references=(0,)), tracks, len(samples))
            best = min(best, trial(simpler), key=size_of)
        for field, values in tried.items():
            others = [value for value in values if value != getattr(best[1], field)]
            plans = [replace(best[1], **{field: value}) for value in others]
            best = min([best, *map(trial, plans)], key=size_of)
        return best[1:]


def _choose_references(tracks: Tracks, earlier: Sequence[Tracks], most: int) -> tuple[int, ...]:
    """Greedily, the leads that explain the most of this one's fine detail."""
    if not earlier:
        return ()
    if len(earlier) == 1 or most == 1:
        # The lead before is nearly always the best single one, and to look takes time.
        return (0,)
    length = len(tracks.residuals)
    stride = length // (_SHORT_EXCERPT if length < SHORT_LEAD else _REFERENCE_EXCERPT) + 1
    leads = [lead.residuals[:length] for lead in (*earlier, tracks)]
    details = np.array([lead[1::stride] - lead[:-1:stride] for lead in leads], np.float32)
    # Loud moments are turned down, since they cost few more bits than quiet ones.
    power = np.einsum("lt,lt->t", details, details)
    details /= np.sqrt((power + 0.5 * power.mean()) / len(leads) + 1)
    products = (details @ details.T).astype(np.float64)
    chosen: list[int] = []
    while len(chosen) < min(most, len(earlier)):
        explained = products[-1, :-1] ** 2 / (products.diagonal()[:-1] + 1)
        explained[chosen] = -1
        best = int(explained.argmax())
        chosen.append(best)
        products -= np.outer(products[best], products[best]) / (products[best, best] + 1)
    return tuple(chosen)


def _input_groups(plan: LeadPlan, tracks: Tracks, earlier: Sequence[Tracks]) -> list[Inputs]:
    """For each group of taps, an array whose 8 values from index t on are its inputs at t."""
    own = [tracks.residuals[PADDING - GROUP * (back + 1) :] for back in range(plan.own_groups)]
    others = [tracks.template, *(earlier[back].residuals for back in plan.references)]
    return own + [track[PADDING - GROUP // 2 :] for track in others]


def _fit_taps(
    plan: LeadPlan, groups: list[Inputs], wanted: Inputs, runs: Integers, strategy: Strategy
) -> Floats:
    """Sets the plan's taps by least squares, weighted by 1 / local variance.

    Returns the errors that the weights came from.
    """
    width = GROUP * len(groups)
    taps = _plain_taps(width)  # for the first weights
    rounding_variance = max(0.1 * 4.0 ** (8 - plan.shift), 1.0)
    # An earlier fit gives better weights. With a cycle it gains little for its time.
    passes = [(runs, strategy.cycle)]
    if strategy.thorough:
        passes *= _THOROUGH_PASSES
    elif strategy.cycle == 1:
        passes.insert(0, (runs[::4].copy(), 1))
    for some_runs, places in passes:
        errors = _errors(groups, wanted, some_runs, _fixed_point(taps))
        median_error = float(np.sort(np.abs(errors[::8]))[len(errors) // 16])
        floor = rounding_variance + _WEIGHT_FLOOR * median_error**2
        tables = weighted_rows(groups, wanted, some_runs, errors, floor, places)
        products = np.array([table.T @ table for table in tables], np.float64)
        matrices, shared = products[:, :-1, :-1], products[:, :-1, -1]
        matrices += np.eye(width) * (_RELATIVE_RIDGE * matrices + _RIDGE)
        factors = _cholesky(matrices)
        if not (np.isfinite(factors).all() and np.isfinite(products).all()):
            # BLAS goes wrong on CPUs that it misjudges. The taps adapt, so a poor start will do.
            plan.coarseness, plan.taps = _COARSEST, _fixed_point(_plain_taps(width))
            return errors
        taps = _solve(factors, shared, unit=0.0)

    noise = max(products[:, -1, -1].sum() - (taps * shared).sum(), 1e-6) / len(wanted)
    input_power = (factors.diagonal(axis1=1, axis2=2) ** 2).mean()
    step = math.sqrt(_TAP_STEP_BALANCE * noise / input_power)
    plan.coarseness = min(max(round(math.log2(step)) + TAP_BITS, 2), _COARSEST)
    plan.taps = _fixed_point(_solve(factors, shared, unit=2.0 ** (plan.coarseness - TAP_BITS)))
    return errors


def _plain_taps(width: int) -> NDArray[np.float64]:
    """A guess that needs no fit: half of the last residual."""
    taps = np.zeros((1, width))
    taps[0, GROUP - 1] = 0.5
    return taps


def _cholesky(matrices: NDArray[np.floating]) -> NDArray[np.floating]:
    """Of bad matrices, some builds of LAPACK give NaN and some refuse. This always gives NaN."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)


def _errors(groups: list[Inputs], wanted: Inputs, runs: Integers, taps: Inputs) -> Floats:
    """Each row's error under the taps of its own place in the cycle."""
    errors = [errors_of(groups, wanted, runs, one_set) for one_set in taps]
    if len(errors) == 1:
        return errors[0]
    places = np.add.outer(runs, np.arange(RUN_LENGTH)).ravel() % len(taps)
    return np.choose(places, errors)


def _solve(
    factors: NDArray[np.floating], shared: NDArray[np.floating], unit: float
) -> NDArray[np.float64]:
    return np.array([solve_rounded(*pair, unit) for pair in zip(factors, shared, strict=True)])


def _fit_distribution(plan: LeadPlan, sizes: Floats) -> None:
    """Sets the first scale and the tails from the sizes of the errors, in input units."""
    first_error = round(math.log2(sizes[:_FIRST_ERRORS].mean() + 1)) + plan.shift + 4
    plan.first_error = min(first_error, LARGEST_FIRST_ERROR)
    sizes = sizes.reshape(-1, RUN_LENGTH) + np.float32(1e-3)
    peakedness = (RUN_LENGTH * np.einsum("rt,rt->r", sizes, sizes) / sizes.sum(axis=1) ** 2).mean()
    plan.tails = len([limit for limit in _PEAKEDNESS if peakedness < limit])


def _fixed_point(taps: NDArray[np.float64]) -> Inputs:
    return np.rint(taps * (1 << TAP_BITS)).astype(np.int16)
