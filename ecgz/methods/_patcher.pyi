import numpy as np

from ecgz.methods._faults import FaultFinder

def add_patches(lead: np.ndarray, patches: np.ndarray) -> None: ...

class Patcher:
    finders: tuple[FaultFinder, ...]
    count: int

class LeadPatcher(Patcher):
    def __init__(self, finder: FaultFinder, low: int, high: int, most: int) -> None: ...
    def patches(self) -> np.ndarray: ...
