from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgz.core.record import Samples

def centred_excerpts(
    leads: Sequence[Samples], stride: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
def best_pair(covariance: NDArray[np.float64]) -> tuple[int, int, float, float, float]: ...
def common_divisor(leads: Sequence[Samples], first: int, stride: int) -> int: ...
