"""The loops of the encoder's least-squares fit.

A row is one sample's inputs and the residual that they should predict. `groups` has an array for
each 8 inputs, which are the values from the sample's index on. `runs` has the first sample of
each run of rows.
"""

from libc.math cimport rint, sqrtf
from libc.stdint cimport int16_t, int64_t

from ecgz.core.simd cimport filter_dot
from ecgz.core.vector cimport load_shorts

import numpy as np

cdef enum:
    RUN = 16  # consecutive rows, so that their weights can follow the error's local size
    MOST_GROUPS = 12
    TAP_UNIT = 4096
    LARGEST_TAP = 7  # a tap has 16 bits, and needs room to adapt

RUN_LENGTH = RUN


def errors_of(groups, const int16_t[::1] wanted, const int64_t[::1] runs, const int16_t[::1] taps):
    """The filter's error at each row of each run."""
    cdef const int16_t *inputs[MOST_GROUPS]
    cdef int count = point_at(groups, inputs)
    result = np.empty(runs.shape[0] * RUN, np.float32)
    cdef float[::1] errors = result
    cdef Py_ssize_t row, at
    with nogil:
        for row in range(errors.shape[0]):
            at = runs[row // RUN] + row % RUN
            errors[row] = wanted[at] - filter_dot(
                &taps[0], load_shorts(inputs[0] + at), inputs, count, at
            ) / <float>TAP_UNIT
    return result


def weighted_rows(
    groups,
    const int16_t[::1] wanted,
    const int64_t[::1] runs,
    const float[::1] errors,
    float floor,
    int cycle,
):
    """A table for each place in the cycle, of the rows divided by the error's local size.

    That size is the RMS of the five nearest errors, with `floor` added to its square.
    """
    cdef const int16_t *inputs[MOST_GROUPS]
    cdef int count = point_at(groups, inputs), group, lane
    result = np.empty(
        (cycle, runs.shape[0] * ((RUN - 1) // cycle + 1), 8 * count + 1), np.float32
    )
    cdef float[:, :, ::1] tables = result
    cdef int64_t[::1] filled = np.zeros(cycle, np.int64)
    cdef Py_ssize_t row, at, near
    cdef float weight
    cdef float *out
    with nogil:
        for row in range(errors.shape[0]):
            weight = floor
            for near in range(max(row - 2, 0), min(row + 3, errors.shape[0])):
                weight += <float>0.2 * errors[near] * errors[near]
            weight = 1 / sqrtf(weight)
            at = runs[row // RUN] + row % RUN
            out = &tables[at % cycle, filled[at % cycle], 0]
            filled[at % cycle] += 1
            for group in range(count):
                for lane in range(8):
                    out[8 * group + lane] = weight * inputs[group][at + lane]
            out[8 * count] = weight * wanted[at]
    return [table[:rows] for table, rows in zip(result, filled)]


def solve_rounded(const double[:, :] factor, const double[:] products, double unit):
    """Solves the normal equations from their lower Cholesky factor.

    Each tap is rounded to a multiple of `unit`, unless that is 0, before the next is worked out.
    So the rest make up for it, which allows a far coarser unit.
    """
    result = np.array(products)
    cdef double[::1] taps = result
    cdef Py_ssize_t tap, other
    for tap in range(taps.shape[0]):
        for other in range(tap):
            taps[tap] -= factor[tap, other] * taps[other]
        taps[tap] /= factor[tap, tap]
    for tap in range(taps.shape[0] - 1, -1, -1):
        taps[tap] = min(max(taps[tap] / factor[tap, tap], -LARGEST_TAP), LARGEST_TAP)
        if unit:
            taps[tap] = rint(taps[tap] / unit) * unit
        for other in range(tap):
            taps[other] -= factor[tap, other] * taps[tap]
    return result


cdef int point_at(groups, const int16_t **inputs) except -1:
    cdef const int16_t[::1] view
    if len(groups) > MOST_GROUPS:
        raise ValueError("too many groups")
    for index, view in enumerate(groups):
        inputs[index] = &view[0]
    return len(groups)
