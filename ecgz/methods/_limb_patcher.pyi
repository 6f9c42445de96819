from collections.abc import Sequence

import numpy as np

from ecgz.methods._faults import FaultFinder
from ecgz.methods._patcher import LeadPatcher, Patcher
from ecgz.methods.base import DerivedLead

class LimbPatcher(Patcher):
    def __init__(
        self,
        first: LeadPatcher,
        second: LeadPatcher,
        derived: Sequence[DerivedLead],
        finders: Sequence[FaultFinder],
        weights: Sequence[float],
    ) -> None: ...
    def derive(self) -> np.ndarray: ...
    def set_exact(self, places: np.ndarray) -> None: ...
