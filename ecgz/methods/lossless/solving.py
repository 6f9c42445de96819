"""Solves the normal equations of several least-squares fits at once."""

import numpy as np
from numpy.typing import NDArray

from ecgz.methods.lossless._fit import solve_rounded


def cholesky_factors(matrices: NDArray[np.floating]) -> NDArray[np.floating]:
    """Of bad matrices, some builds of LAPACK give NaN and some refuse. This always gives NaN."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)


def solved(
    factors: NDArray[np.floating], shared: NDArray[np.floating], unit: float
) -> NDArray[np.float64]:
    """The taps of each fit, as multiples of `unit` unless that is 0."""
    return np.array([solve_rounded(*pair, unit) for pair in zip(factors, shared, strict=True)])
