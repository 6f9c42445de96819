"""Shapes the errors of leads I and II so that every limb lead has as much as it may.

The six limb leads are six views of one plane. Were the errors of I and II independent, that of
III would be 1.4 times theirs. With a correlation of one half, all three are the same. So the
encoder quantises the two along skewed axes, which the stored mixing undoes.
"""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.methods.base import Leads

# Past this, the mixing's gains would need more precision than they can have.
_HIGHEST_CORRELATION = 0.999


class Plane:
    """A covariance of I and II is held as three numbers: I with I, I with II, and II with II."""

    def __init__(self, leads: Leads) -> None:
        assert leads.limbs
        self.first, self.second = leads.limbs.rows
        self._coded = coded = len(leads.samples)
        self._identity, derived = np.eye(coded), leads.limbs.derived
        self.numbers = np.array([self.first, self.second, *range(coded, coded + len(derived))])
        factors = (1.0, 0.0), (0.0, 1.0), *(each.sum.factors for each in derived)
        self._views, self._corners = _geometry(factors)

    def largest_within(self, variances: Doubles) -> tuple[Doubles, float]:
        """The coded leads' variances, and the correlation of I and II, that cost the fewest bits.

        `variances` has the most that each lead may have: the coded ones, then the derived.
        """
        most = variances[self.numbers]
        candidates = self._corners @ most
        candidates /= (candidates @ self._views.T / most).max(axis=1, keepdims=True)
        areas = candidates[:, 0] * candidates[:, 2] - candidates[:, 1] ** 2
        first, shared, second = candidates[areas.argmax()].tolist()
        coded = variances[: self._coded].copy()
        coded[self.first], coded[self.second] = first, second
        correlation = shared / math.sqrt(first * second)
        return coded, min(max(correlation, -_HIGHEST_CORRELATION), _HIGHEST_CORRELATION)

    def of_every_lead(self, coded: Doubles, correlation: float) -> Doubles:
        """The variances of the coded leads, and then those that follow for the derived ones."""
        first, second = coded[self.first], coded[self.second]
        covariance = first, correlation * math.sqrt(first * second), second
        return np.concatenate([coded, self._views[2:] @ covariance])

    def variances_from(self, covariances: Doubles) -> Doubles:
        """Of every lead, from the matrix for the coded ones."""
        rows, columns = (
            (self.first, self.first, self.second),
            (self.first, self.second, self.second),
        )
        return np.concatenate(
            [covariances.diagonal(), self._views[2:] @ covariances[rows, columns]]
        )

    def skew(self, from_first: float, own: float) -> Doubles:
        """The matrix that keeps every coded lead but II, which it makes of I and of itself."""
        matrix = self._identity.copy()
        matrix[self.second, self.first], matrix[self.second, self.second] = from_first, own
        return matrix


@lru_cache(maxsize=16)
def _geometry(factors: tuple[tuple[float, float], ...]) -> tuple[Doubles, Doubles]:
    """What gives each lead's variance from a covariance, and each candidate from the variances.

    The largest covariance within the leads' limits reaches those of three leads; or of two, whose
    errors are then independent.
    """
    vectors = np.array(factors)
    views = np.array([(a * a, 2 * a * b, b * b) for a, b in factors])
    corners = []
    for count in (2, 3):
        for chosen in map(list, combinations(range(len(factors)), count)):
            corner = np.zeros((3, len(factors)))
            if count == 3:
                corner[:, chosen] = np.linalg.pinv(views[chosen])
            else:
                of_first, of_second = np.linalg.pinv(vectors[chosen])
                corner[:, chosen] = of_first**2, of_first * of_second, of_second**2
            corners.append(corner)
    return views, np.array(corners)
