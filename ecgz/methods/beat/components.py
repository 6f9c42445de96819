"""Turns leads into components: the Karhunen-Loève transform of the coefficients that are coded.

Values are in quantiser steps.
"""

from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles, Floats, Integers
from ecgz.methods.beat._analysis import take_large_columns
from ecgz.methods.beat.bitstream import FINEST_PRECISION
from ecgz.methods.beat.model import Mixing, step_sizes

_NOTABLE = 1.5  # a component with no coefficient above this is left out
# A mixing gain has about log2 of its component's norm in bits, less these. More would cost bytes,
# and fewer would leak strong components into weak ones.
_SPARED_GAIN_BITS = 2
_COARSEST_PRECISION = 4

# A forecast takes it that a component's coefficient under the first size is dropped, and that any
# other is left with the second squared error. Quantising then gives about the third times as much.
_FORECAST_DEAD_ZONE, _FORECAST_CODED_ERROR, _FORECAST_FACTOR = 1.0, 0.15, 1.23


class Steps(NamedTuple):
    """The components are quantised along axes whose errors are independent and of one size."""

    logs: Integers  # of each lead's step
    from_fit: Doubles  # the matrix that takes the fit's rows to those axes
    to_leads: Doubles | None  # and the one from them to the leads, in steps, unless it is 1


class Components:
    """A fit's (leads, count) coefficients at given steps, along their principal directions."""

    def __init__(self, coefficients: Floats, steps: Steps) -> None:
        self._steps = steps
        # A column whose norm is under one step is dropped, whichever way it is turned.
        self._small = steps.from_fit.astype(np.float32) @ coefficients
        large, squares = take_large_columns(self._small, 1.0)
        # Bits grow with the logarithm of size, so a huge coefficient counts like a fair one.
        self._vectors = np.linalg.eigh((large / (squares + 2) @ large.T).astype(float))[1][:, ::-1]
        self._large = self._vectors.T.astype(np.float32) @ large

    def mixing(self) -> Mixing:
        vectors, to_leads = self._vectors, self._steps.to_leads
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(vectors))])
        squares = np.square(self._large)
        used = squares.max(axis=1, initial=0) > _NOTABLE**2
        used[0] = True
        powers = squares.sum(axis=1, dtype=float)[used] + 1
        if to_leads is not None:
            vectors = to_leads @ vectors
            # The more the axes are skewed, the more of a gain's rounding leaks into the others.
            powers /= to_leads.diagonal().min()
        bits = np.rint(np.log2(powers) / 2 - _SPARED_GAIN_BITS)
        precisions = bits.clip(_COARSEST_PRECISION, FINEST_PRECISION).astype(np.int64)
        return Mixing(precisions, np.rint(vectors[:, used] * 2.0**precisions).astype(np.int64))

    def forecast(self) -> Doubles:
        """About the sums of products of the leads' errors, in stored units, if these were coded.

        Noise that the leads share is coded where each lead's share alone would be dropped, so an
        estimate that looks at one lead at a time can be off by a factor of two.
        """
        is_dropped = np.abs(self._large) <= _FORECAST_DEAD_ZONE
        dropped, coded = self._large * is_dropped, is_dropped.shape[1] - is_dropped.sum(axis=1)
        of_large = dropped @ dropped.T + np.diag(_FORECAST_CODED_ERROR * coded)
        errors = self._small @ self._small.T + self._vectors @ of_large @ self._vectors.T
        if (to_leads := self._steps.to_leads) is not None:
            errors = to_leads @ errors @ to_leads.T
        sizes = step_sizes(self._steps.logs)
        return _FORECAST_FACTOR * sizes[:, None] * errors * sizes
