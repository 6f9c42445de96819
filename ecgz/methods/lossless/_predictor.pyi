from collections.abc import Sequence

import numpy as np

from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods.lossless.plan import LeadPlan

PADDING: int

class Tracks:
    residuals: np.ndarray
    template: np.ndarray
    trend: np.ndarray
    def __init__(self, length: int) -> None: ...

def code_lead(
    coder: RangeCoder | None,
    samples: np.ndarray,
    plan: LeadPlan,
    starts: np.ndarray,
    classes: np.ndarray,
    span: int,
    references: Sequence[Tracks] = (),
) -> Tracks: ...
