from collections.abc import Sequence

import numpy as np

RUN_LENGTH: int

def errors_of(
    groups: Sequence[np.ndarray], wanted: np.ndarray, runs: np.ndarray, taps: np.ndarray
) -> np.ndarray: ...
def weighted_rows(
    groups: Sequence[np.ndarray],
    wanted: np.ndarray,
    runs: np.ndarray,
    errors: np.ndarray,
    floor: float,
    cycle: int,
) -> list[np.ndarray]: ...
def lane_products(
    values: np.ndarray,
    errors: np.ndarray,
    floors: np.ndarray,
    columns: np.ndarray,
    first: int,
    stride: int,
) -> np.ndarray: ...
def solve_rounded(factor: np.ndarray, products: np.ndarray, unit: float) -> np.ndarray: ...
