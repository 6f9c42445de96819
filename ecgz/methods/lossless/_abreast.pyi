import numpy as np

from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.rans import RansCoder

def code_bank(
    coder: RangeCoder,
    rans: RansCoder,
    samples: np.ndarray,
    leads: int,
    lag: int,
    steps: np.ndarray,
    distances: np.ndarray,
    taps: np.ndarray,
    tails: int,
) -> None: ...
