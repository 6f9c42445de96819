from collections.abc import Sequence

import numpy as np

from ecgz.core.guarantees import WaveRule

class FaultFinder:
    def __init__(
        self,
        original: np.ndarray,
        decoded: np.ndarray,
        present: np.ndarray | None,
        bound: float,
        rules: Sequence[WaveRule],
        mean_width: int = ...,
        mean_limit: float = ...,
    ) -> None: ...
    def measure(self, edges: np.ndarray) -> np.ndarray: ...
    def outliers(self) -> np.ndarray: ...
    def has_fault(self) -> bool: ...
