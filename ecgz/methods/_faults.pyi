from collections.abc import Sequence

import numpy as np

from ecgz.core.guarantees import MeanRule, WaveRule

class FaultFinder:
    def __init__(
        self,
        original: np.ndarray,
        decoded: np.ndarray,
        present: np.ndarray | None,
        bound: float,
        rules: Sequence[Sequence[WaveRule]],
        means: MeanRule | None = None,
    ) -> None: ...
    def measure(self, edges: np.ndarray) -> np.ndarray: ...
    def outliers(self) -> np.ndarray: ...
    def has_fault(self) -> bool: ...
