"""What quantising does to wavelet coefficients: for certain, or by a quick estimate.

Values are in quantiser steps, and so are errors.
"""

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Doubles, Floats
from ecgz.core.record import Samples
from ecgz.dsp import wavelet
from ecgz.methods.beat._analysis import count_squares
from ecgz.methods.beat._quantise import quantise
from ecgz.methods.beat.model import Phases

# The squared error that one bit is worth: the Lagrange multiplier of every choice here. Sizes
# hardly change from 0.35 to 0.45, and the low end shrinks small waves least.
BIT_PRICE = 0.35
# The estimates take it that a coefficient inside the dead zone is dropped, and that any other is
# left with this squared error.
_DEAD_ZONE = 1.45
CODED_ERROR = 0.42
_LEAST_CODED_BITS = 1.5  # for a coefficient's place and sign
_EXCERPT = 8_000  # coefficients of each part that an estimate looks at; more are slower
# The bins of `count_squares` that estimates use, from 2^-10 to 2^22: their tops and their middles.
_LOWEST_BIN = 8 * (127 - 10)
_EDGES = (np.arange(_LOWEST_BIN, _LOWEST_BIN + 257, dtype=np.int32) << 20).view(np.float32)
_TOPS = _EDGES[1:].astype(np.float64)
_SQUARES = (_EDGES[:-1] + _TOPS) / 2


def transformed(rows: NDArray[np.floating]) -> Floats:
    """The wavelet coefficients along the last axis."""
    values = np.array(rows, np.float32, order="C")
    wavelet.analyse(values.reshape(-1, values.shape[-1]))
    return values


def savings_of(values: Floats, quantised: Samples, bits: Doubles) -> Doubles:
    """For each row, the squared error that coding it removes, less the price of its bits."""
    return ((2 * values - quantised) * quantised).sum(axis=1) - BIT_PRICE * bits


def try_coding(rows: NDArray[np.floating], phases: Phases = None) -> tuple[Samples, Doubles]:
    """The rows' quantised coefficients, and what each row saves."""
    values = transformed(rows).reshape(-1, rows.shape[-1])
    quantised, bits = quantise(values, BIT_PRICE, phases)
    savings = savings_of(values, quantised, bits)
    return quantised.reshape(rows.shape), savings.reshape(rows.shape[:-1])


def histograms(rows: Floats, errors: Doubles) -> Doubles:
    """For each row, how many coefficients have each of _SQUARES, in units of its error."""
    stride = rows.shape[1] // _EXCERPT | 1
    return count_squares(rows, 1 / errors, stride, _LOWEST_BIN, len(_SQUARES)) * float(stride)


def steps_for_errors(counts: Doubles, length: int) -> Doubles:
    """About the step that leaves each lead its error, in units of that error's root.

    `counts` has, for each lead of `length` samples, the `histograms` of all that is coded for it.
    """
    # The error if the dead zone ended at the top of each bin in turn.
    totals = counts.sum(axis=1)
    coded = totals[:, None] - np.cumsum(counts, axis=1)
    errors = np.cumsum(counts * _SQUARES, axis=1) + coded * _TOPS * (CODED_ERROR / _DEAD_ZONE**2)
    # Where even dropping everything leaves less, the dead zone need only pass the largest.
    enough = np.minimum(errors[:, -1], length) * (1 - 1e-9)
    zones = np.array([np.interp(*each, _TOPS) for each in zip(enough, errors, strict=True)])
    return np.sqrt(np.maximum(zones / _DEAD_ZONE**2, length / totals / CODED_ERROR))


def rough_bits(coefficients: Floats) -> float:
    """A measure of what (leads, count) coefficients will take, for comparing like with like."""
    squares = np.einsum("lc,lc->c", coefficients, coefficients) / _DEAD_ZONE**2
    coded = np.count_nonzero(squares > 1)
    return float(np.log2(np.maximum(squares, 1)).sum()) / 2 + _LEAST_CODED_BITS * int(coded)
