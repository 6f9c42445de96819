"""The encoder's analysis for leads abreast: chooses a bank's plan. None of it is in the format."""

import math

import numpy as np

from ecgz.core.record import Samples
from ecgz.methods.lossless._fit import lane_products
from ecgz.methods.lossless._survey import common_divisor
from ecgz.methods.lossless.bank import LANES, LARGEST_STEP, BankPlan, staggered
from ecgz.methods.lossless.plan import TAP_BITS
from ecgz.methods.lossless.solving import cholesky_factors, solved

# Pairs of inputs from the lead itself, and from each of the leads before it. With a cycle there
# is a set of taps to store for each place, so fewer pay.
_WIDTHS, _WIDTHS_WITH_CYCLE = (8, 3, 2, 1), (4, 3, 1)
_TAILS, _TAILS_WITH_CYCLE = 1, 0
_FIT_ROWS = 1700  # for each place, about the most: more give slightly better taps, and take longer
_REACH = 64  # rows of zeros before the first, for the inputs to lie in
_LARGEST_IN_STEPS = 1 << 16  # the kernel predicts no sample of this size in steps

# These are as in fit.py, but that the weights come from second differences and not from an
# earlier fit. Those say less about a row's error, so the floor under them is higher.
_RIDGE, _RELATIVE_RIDGE = 2, 1e-5
_ROUNDING_VARIANCE, _WEIGHT_FLOOR = 2, 1
_TAP_STEP_BALANCE = 15
_FINEST, _COARSEST = 2, TAP_BITS - 2


def fit_bank(leads: list[Samples], cycle: int) -> tuple[BankPlan, Samples]:
    """The plan, and the leads as staggered rows."""
    widths, tails = (_WIDTHS, _TAILS) if cycle == 1 else (_WIDTHS_WITH_CYCLE, _TAILS_WITH_CYCLE)
    steps = tuple(_step_at(leads, place, cycle) for place in range(cycle))
    plan = BankPlan(len(leads), steps, widths[: len(leads)], tails)
    rows = staggered(leads, plan.lag)
    if max(steps) > 1 and not -_LARGEST_IN_STEPS < rows.min() <= rows.max() < _LARGEST_IN_STEPS:
        plan.steps = (1,) * cycle
    _fit_taps(plan, rows)
    return plan, rows


def _step_at(leads: list[Samples], place: int, cycle: int) -> int:
    """Interpolation keeps the converter's own samples at one place, and with them its step."""
    step = common_divisor(leads, place, cycle)
    return step if 1 < step <= LARGEST_STEP else 1


def _fit_taps(plan: BankPlan, rows: Samples) -> None:
    """Sets the plan's taps by least squares, weighted by 1 / local variance."""
    cycle, inputs = len(plan.steps), plan.inputs
    differences = np.zeros((_REACH + len(rows), LANES), np.float32)
    differences[_REACH + 1 :] = rows[1:] - rows[:-1]
    errors = np.zeros_like(differences)
    np.subtract(differences[1:], differences[:-1], out=errors[1:])
    sizes = np.sort(np.abs(errors[_REACH :: len(rows) // 128 + 1]), axis=0)
    floors = _ROUNDING_VARIANCE + _WEIGHT_FLOOR * sizes[len(sizes) // 2] ** 2

    columns, skip = np.append(inputs.distances, 0), max(round(len(rows) / cycle / _FIT_ROWS), 1)
    sums = [
        lane_products(differences, errors, floors, columns, _REACH + place, cycle * skip)
        for place in range(cycle)
    ]
    # An input that a lead lacks is made all zeros, and the ridge then gives it a tap of 0.
    exist = np.vstack([inputs.exist, np.ones(LANES, bool)]).T[: plan.leads]
    products = np.array(sums).transpose(0, 3, 1, 2)[:, : plan.leads].astype(np.float64, order="C")
    products *= exist[:, :, None] & exist[:, None, :]
    products = products.reshape(-1, len(columns), len(columns))
    diagonals = np.einsum("sii->si", products)
    diagonals += _RELATIVE_RIDGE * diagonals + _RIDGE
    # With the wanted values as the last column, the factor's last number is what the fit leaves.
    factors = cholesky_factors(products)
    plan.multiples = np.zeros((len(inputs.distances), cycle, LANES), np.int64)
    if not np.isfinite(factors).all():
        # BLAS goes wrong on CPUs that it misjudges. The guess is half of the last difference.
        plan.coarseness, plan.multiples[0] = TAP_BITS - 1, 1
        return

    powers = np.einsum("sii->si", factors) ** 2
    noise = powers[:, -1].mean() * cycle / len(rows)
    step = math.sqrt(_TAP_STEP_BALANCE * noise / powers[:, :-1].mean())
    plan.coarseness = min(max(round(math.log2(step)) + TAP_BITS, _FINEST), _COARSEST)
    unit = 2.0 ** (plan.coarseness - TAP_BITS)
    taps = solved(factors[:, :-1, :-1], products[:, -1, :-1], unit)
    multiples = np.rint(taps / unit).reshape(cycle, plan.leads, -1)
    plan.multiples[:, :, : plan.leads] = multiples.transpose(2, 0, 1)
