"""Codes side tables: median beats, and other samples that are not the record's channels.

They are short, so a plain predictor serves, and one that NumPy can undo without a loop over the
samples: a lead's differences, less a weighted sum of the same differences of the leads before it.
"""

from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.integer_codes import unzigzag, zigzag
from ecgz.core.record import Samples
from ecgz.entropy.range_coder import RangeCoder

_HIGHEST_ORDER = 3
# Enough for aVF to see I and II when the six chest leads stand between them.
_REFERENCES = 11
_WEIGHT_BITS = 6  # after the binary point; finer weights cost more than they save on a beat
_LARGEST_WEIGHT = 1 << 12
_LARGEST_RESIDUAL = 1 << 38  # the range coder takes numbers below 2^40
_FITTED_FRAMES = 1 << 13  # the plan is chosen on this many frames, which bounds its time


class _Plan(NamedTuple):
    order: int  # how many times differences are taken
    weights: Integers  # one for each reference; or none


def write_table(coder: RangeCoder, table: Samples) -> None:
    """`table` has a row for each lead."""
    for row, lead in enumerate(table):
        references = table[max(row - _REFERENCES, 0) : row]
        plan = _best_plan(lead, references)
        residuals = _differences(lead, plan.order) - _prediction(references, plan)
        if np.abs(residuals).max() > _LARGEST_RESIDUAL:
            plan = _Plan(plan.order, np.zeros(0, np.int64))
            residuals = _differences(lead, plan.order)
        coder.bits(2, plan.order)
        coder.flag(len(plan.weights) > 0)
        for weight in plan.weights.tolist():
            coder.sint(_LARGEST_WEIGHT, weight, 3)
        coder.naturals(len(lead), zigzag(residuals))


def read_table(coder: RangeCoder, rows: int, frames: int) -> Samples:
    table = np.zeros((rows, frames), np.int32)
    for row in range(rows):
        references = table[max(row - _REFERENCES, 0) : row]
        order, weighted = coder.bits(2), coder.flag()
        weights = [coder.sint(_LARGEST_WEIGHT, 0, 3) for _ in references] if weighted else []
        values = unzigzag(coder.naturals(frames))
        values += _prediction(references, _Plan(order, np.array(weights, np.int64)))
        for _ in range(order):
            values = np.cumsum(values)
        table[row] = values
        if not np.array_equal(table[row], values):
            raise DamagedError("damaged: a sample is out of range")
    return table


def _differences(samples: Samples, order: int) -> Integers:
    """Along the last axis, as if zeros came before the first sample."""
    values = samples.astype(np.int64)
    for _ in range(order):
        values[..., 1:] = values[..., 1:] - values[..., :-1]
    return values


def _prediction(references: Samples, plan: _Plan) -> Integers | int:
    if not len(plan.weights):
        return 0
    total = plan.weights @ _differences(references, plan.order)
    return (total + (1 << _WEIGHT_BITS - 1)) >> _WEIGHT_BITS


def _best_plan(lead: Samples, references: Samples) -> _Plan:
    first = max(len(lead) - _FITTED_FRAMES, 0) // 2
    lead, references = (each[..., first : first + _FITTED_FRAMES] for each in (lead, references))
    choices = []
    for order in range(_HIGHEST_ORDER + 1):
        wanted = _differences(lead, order)
        plans = [_Plan(order, np.zeros(0, np.int64))]
        if len(references):
            plans.append(_Plan(order, _fitted_weights(wanted, _differences(references, order))))
        for plan in plans:
            residuals = wanted - _prediction(references, plan)
            choices.append((_rough_bits(residuals) + 2 * _rough_bits(plan.weights), plan))
    return min(choices, key=lambda choice: choice[0])[1]


def _fitted_weights(wanted: Integers, references: Integers) -> Integers:
    weights = np.linalg.lstsq(references.T.astype(np.float64), wanted)[0]
    scaled = np.rint(weights * (1 << _WEIGHT_BITS)).clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return scaled.astype(np.int64)


def _rough_bits(values: Integers) -> float:
    return float(np.log2(1 + 2 * np.abs(values)).sum())
