"""The measures of error that targets are stated in."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ecgz.core.record import Channel, Samples
from ecgz.core.sums import sum_errors

MEASURES = ("prdn", "prd", "prd_raw", "rms_error", "max_error")


@dataclass(frozen=True)
class ErrorSums:
    """Sums over one channel's present samples, from which every measure follows."""

    count: int = 0
    squared_error: float = 0.0
    max_error: float = 0.0
    mean: float = 0.0
    spread: float = 0.0  # sum of squares about the mean

    @classmethod
    def of(cls, original: Samples, decoded: Samples | None = None) -> Self:
        """With nothing `decoded`, there is no error."""
        original = np.ascontiguousarray(original, np.int32)
        decoded = original if decoded is None else np.ascontiguousarray(decoded, np.int32)
        return cls(*sum_errors(original, decoded))

    def rescaled(self, source: Channel, to: Channel) -> "ErrorSums":
        """The same sums in another channel's stored units."""
        scale = to.gain / source.gain
        return ErrorSums(
            self.count,
            self.squared_error * scale**2,
            self.max_error * abs(scale),
            (self.mean - source.baseline) * scale + to.baseline,
            self.spread * scale**2,
        )

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        count = self.count + other.count
        share = other.count / count if count else 0.0
        gap = other.mean - self.mean
        return ErrorSums(
            count,
            self.squared_error + other.squared_error,
            max(self.max_error, other.max_error),
            self.mean + gap * share,
            self.spread + other.spread + gap * gap * self.count * share,
        )

    def energies(self, baseline: float) -> dict[str, float]:
        """The squared norm that each kind of PRD divides by."""
        return {
            "prdn": self.spread,
            "prd": self.spread + self.count * (self.mean - baseline) ** 2,
            "prd_raw": self.spread + self.count * self.mean**2,
        }

    def measures(self, baseline: float) -> dict[str, float | None]:
        """The five measures, the last two in stored units. An undefined one is None."""
        found: dict[str, float | None] = {
            name: 100 * math.sqrt(self.squared_error / energy) if energy else None
            for name, energy in self.energies(baseline).items()
        }
        found["rms_error"] = math.sqrt(self.squared_error / self.count) if self.count else None
        found["max_error"] = self.max_error if self.count else None
        return found
