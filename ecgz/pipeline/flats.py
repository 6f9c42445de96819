"""Stretches in which a channel holds one value. They are stored apart, and come back exactly."""

from typing import NamedTuple, Self

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.record import MISSING, Channel, Samples
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods.correction import Corrections, read_corrections, write_corrections
from ecgz.pipeline.gaps import Mask, read_gaps, write_gaps

FLAT_SECONDS = 0.5


def shortest_flat(rate: float) -> int:
    """In samples."""
    return max(int(FLAT_SECONDS * rate), 2)


def find_flats(samples: Samples, shortest: int) -> Mask | None:
    """The samples that lie in a run of one value that is at least so long."""
    repeats = samples[1:] == samples[:-1]
    # Few leads have such a run, and a search of the bytes is the quickest way to find that out.
    if b"\1" * (shortest - 1) not in repeats.tobytes():
        return None
    lengths = np.diff(np.flatnonzero(~repeats), prepend=-1, append=len(repeats))
    return np.repeat(lengths >= shortest, lengths) & (samples != MISSING)


class Held(NamedTuple):
    """The samples of one channel that are stored apart. Most are flat, but any can be."""

    mask: Mask
    values: Samples

    @classmethod
    def of(cls, samples: Samples, mask: Mask) -> Self:
        return cls(mask, samples[mask])


def write_held(coder: RangeCoder, held: Held | None, length: int) -> None:
    """Where they lie is stored as gaps are, and where their value changes as corrections are."""
    write_gaps(coder, None if held is None else ~held.mask, length)
    if held is not None:
        changes = held.values.astype(np.int64)
        changes[1:] -= held.values[:-1]
        write_corrections(coder, Corrections.of(changes), len(changes))


def read_held(coder: RangeCoder, channel: Channel, length: int) -> Held | None:
    if (others := read_gaps(coder, length)) is None:
        return None
    count = length - int(others.sum())
    values = np.cumsum(read_corrections(coder, count).amounts(count))
    if values.min() < channel.low or values.max() > channel.high:
        raise DamagedError("damaged: a sample is out of range")
    return Held(~others, values.astype(np.int32))
