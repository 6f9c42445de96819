from collections.abc import Sequence

import numpy as np

from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.rans import RansCoder
from ecgz.methods.lossless.plan import LeadPlan

LARGEST_LANE_SHIFT: int
VECTORS: str

def code_lanes(
    coder: RangeCoder,
    rans: RansCoder,
    samples: np.ndarray,
    plan: LeadPlan,
    starts: np.ndarray,
    classes: np.ndarray,
    span: int,
    references: Sequence[np.ndarray] = (),
) -> np.ndarray: ...
