"""A signal that was scaled up from a coarser converter's is coded as ranks among its values."""

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.record import Samples
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods.lossless._alphabet import WIDEST_TABLE, distinct_values, translate

LARGEST_ALPHABET = 1 << 16
_ALPHABET_EXCERPT = 8192  # samples
_FEWEST_FOR_ALPHABET = 32  # samples in the middle half of the excerpt
# The mean distance between the values that occur. Closer, and their list costs what it saves.
_SPARSE_SPACING = 1.15


def find_alphabet(samples: Samples) -> Samples | None:
    """The values that can occur, if the signal was scaled up from a coarser converter's."""
    excerpt = np.sort(samples[:: len(samples) // _ALPHABET_EXCERPT + 1])
    # In the middle of its range, a signal visits every value that it can take, and often.
    gaps = np.diff(excerpt[len(excerpt) // 4 : len(excerpt) * 3 // 4].astype(np.int64))
    steps = gaps[gaps > 0]
    values_recur = 0 < len(steps) <= len(gaps) / 3
    if len(gaps) < _FEWEST_FOR_ALPHABET or not values_recur or steps.mean() < _SPARSE_SPACING:
        return None
    values = distinct_values(samples)
    # Where the signal is steep it skips values, and ranks would bend it. Put those back.
    # A factor between 1 and 2 gives steps of both, so a step of 2 may skip nothing.
    spacing = steps[steps < max(2 * steps.min(), 3)].mean()
    skips = np.maximum(np.rint(np.diff(values.astype(np.int64)) / spacing), 1)
    ranks = np.concatenate(([0], np.cumsum(skips)))
    if ranks[-1] < min(LARGEST_ALPHABET, len(samples)):
        return np.rint(np.interp(np.arange(ranks[-1] + 1), ranks, values)).astype(np.int32)
    return values if len(values) <= LARGEST_ALPHABET else None


def code_alphabet(coder: RangeCoder, length: int, alphabet: Samples | None) -> Samples | None:
    """Writes or reads whether `length` samples have an alphabet, and then its values.

    Those are its lowest value, its smallest gap, and how much wider than that each gap is.
    """
    if not coder.flag(alphabet is not None):
        return None
    given = np.zeros(1, np.int64) if alphabet is None else alphabet.astype(np.int64)
    gaps = given[1:] - given[:-1]
    count = coder.uint(min(LARGEST_ALPHABET, length), len(gaps), 6)
    lowest = coder.sint(1 << 31, given[0], 8)
    spacing = coder.uint(1 << 32, int(gaps.min()) if len(gaps) else 0)
    gaps = coder.naturals(count, None if alphabet is None else gaps - spacing) + spacing
    return np.concatenate(([lowest], gaps)).cumsum().astype(np.int32)


def ranks_of(samples: Samples, alphabet: Samples, first_rank: int = 0) -> Samples:
    """Each sample's place in the alphabet, which must hold it."""
    lowest, highest = int(alphabet[0]), int(alphabet[-1])
    if highest - lowest > WIDEST_TABLE * samples.size:
        return (np.searchsorted(alphabet, samples) + first_rank).astype(np.int32)
    table = np.zeros(highest - lowest + 1, np.int32)
    table[alphabet.astype(np.int64) - lowest] = np.arange(first_rank, first_rank + len(alphabet))
    ranks = samples.copy()
    translate(ranks.ravel(), table, lowest)
    return ranks


def restore_values(ranks: Samples, alphabet: Samples, first_rank: int = 0) -> None:
    """Undoes `ranks_of` for one lead, in place."""
    if not translate(ranks, alphabet, first_rank):
        raise DamagedError("damaged: a sample is not among its lead's values")
