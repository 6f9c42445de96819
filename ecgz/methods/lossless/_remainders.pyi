import numpy as np

from ecgz.entropy.range_coder import RangeCoder

def exact_offset(
    samples: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    first_factor: int,
    second_factor: int,
) -> int | None: ...
def fill_with_sum(
    samples: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    first_factor: int,
    second_factor: int,
    offset: int,
) -> None: ...
def code_remainders(
    coder: RangeCoder,
    samples: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    first_factor: int,
    second_factor: int,
    offset: int,
    history: np.ndarray,
) -> None: ...
