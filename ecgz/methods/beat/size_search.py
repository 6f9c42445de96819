"""Searches the finest steps that give a payload of a given size. They all move together."""

import math

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.methods.beat.bitstream import write_model
from ecgz.methods.beat.model import OCTAVE
from ecgz.methods.beat.trier import Trier

_SIZE_TRIALS = 30
_SIZE_AIM, _SIZE_CLOSE = 0.996, 0.99
_STEP_A_DOUBLING = 300  # about the change of step that halves the size


def within_size(trier: Trier, most: int) -> tuple[bytes, Doubles] | None:
    """The finest payload of at most so many bytes, and each lead's squared error."""
    best, shift, too_fine, small_enough = None, 0.0, -math.inf, math.inf
    first_steps = trier.guess_steps()
    for _ in range(_SIZE_TRIALS):
        trial = trier.try_steps(first_steps + shift)
        payload = write_model(trial.model, trier.leads.shape)
        if len(payload) > most:
            too_fine = shift
        else:
            small_enough = shift
            if best is None or len(payload) > len(best[0]):
                best = payload, trial.squared_errors
            if len(payload) >= _SIZE_CLOSE * most or not trial.model.log_steps.any():
                break
        if small_enough - too_fine <= 1 or (best is None and trial.model.is_empty):
            break
        move = math.log2((len(payload) + 1) / (_SIZE_AIM * most)) * _STEP_A_DOUBLING
        shift += float(np.clip(move, -2 * OCTAVE, 2 * OCTAVE))
        shift = _between(shift, too_fine, small_enough)
    return best


def _between(shift: float, under: float, over: float) -> float:
    """A whole shift well inside a bracket, so that the bracket always shrinks."""
    margin = max((over - under) // 5, 1) if math.isfinite(over - under) else 1
    return min(max(round(shift), under + margin), over - margin)
