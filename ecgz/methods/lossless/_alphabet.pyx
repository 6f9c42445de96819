"""The loops that go between samples and their ranks."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

cdef enum:
    WIDEST = 16  # values for each sample: up to here, a table of them beats sorting or searching

WIDEST_TABLE = WIDEST


def distinct_values(const int32_t[::1] samples):
    """In rising order. Where they lie close together, to tick them off is quicker than to sort."""
    cdef int32_t lowest = samples[0], highest = samples[0]
    cdef Py_ssize_t at
    for at in range(samples.shape[0]):
        lowest, highest = min(lowest, samples[at]), max(highest, samples[at])
    if <int64_t>highest - lowest > WIDEST * samples.shape[0]:
        return np.unique(samples)
    ticks = np.zeros(<int64_t>highest - lowest + 1, np.uint8)
    cdef uint8_t[::1] is_seen = ticks
    for at in range(samples.shape[0]):
        is_seen[<int64_t>samples[at] - lowest] = 1
    return (np.flatnonzero(ticks) + lowest).astype(np.int32)


def translate(int32_t[::1] samples, const int32_t[::1] table, int64_t lowest):
    """Replaces each sample with its entry in a table that starts at `lowest`, if all have one."""
    cdef uint64_t entry
    cdef Py_ssize_t at
    for at in range(samples.shape[0]):
        entry = samples[at] - lowest
        if entry >= <uint64_t>table.shape[0]:
            return False
        samples[at] = table[entry]
    return True
