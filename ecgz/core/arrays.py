"""Names for the kinds of array that every layer passes around, and a helper for them."""

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Floats = NDArray[np.float32]
Integers = NDArray[np.int64]


def median_of(values: Integers) -> float:
    """For short arrays, on which `np.median` spends ten times as long in getting started."""
    in_order = np.sort(values)
    return (int(in_order[len(values) // 2]) + int(in_order[(len(values) - 1) // 2])) / 2
