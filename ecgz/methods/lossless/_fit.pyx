"""The loops of the encoder's least-squares fit.

A row is one sample's inputs and the residual that they should predict. `groups` has an array for
each 8 inputs, which are the values from the sample's index on. `runs` has the first sample of
each run of rows.
"""

from libc.math cimport rint, sqrtf
from libc.stdint cimport int16_t, int64_t

from ecgz.core.simd cimport filter_dot
from ecgz.core.vector cimport (
    LANES, Lanes, every, every_float, float_over, float_plus, float_times, load_lanes, load_shorts,
    store_lanes
)

import numpy as np

cdef enum:
    RUN = 16  # consecutive rows, so that their weights can follow the error's local size
    MOST_GROUPS = 12
    TAP_UNIT = 4096
    LARGEST_TAP = 7  # a tap has 16 bits, and needs room to adapt
    MOST_COLUMNS = 64
    BATCH = 16  # rows whose products are added up in registers
    NEAR = 2  # rows on either side, whose errors give a row its weight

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


def lane_products(
    const float[:, ::1] values,
    const float[:, ::1] errors,
    const float[::1] floors,
    const int64_t[::1] columns,
    Py_ssize_t first,
    Py_ssize_t stride,
):
    """The weighted products of every two columns of leads abreast, as (column, column, lane).

    The sum is over every `stride`th row from `first`. A column is a distance back in `values`,
    counted in single numbers. A row's weight is 1 over the errors' local power plus its floor.
    """
    cdef int count = columns.shape[0], column, other, filled
    if (
        not values.shape[1] == errors.shape[1] == floors.shape[0] == LANES
        or values.shape[0] != errors.shape[0]
        or count > MOST_COLUMNS
        or first < NEAR
        or stride < 1
    ):
        raise ValueError("the arrays do not match")
    for column in range(count):
        if not 0 <= columns[column] <= first * LANES:
            raise ValueError("a column lies outside the values")
    # Products are made four at a time, so there is room for three more.
    result = np.zeros((count, count + 3, LANES), np.float32)
    cdef float[:, :, ::1] products = result
    cdef Lanes batch[MOST_COLUMNS + 3][BATCH]
    cdef Lanes weights[BATCH]
    cdef Py_ssize_t row = first, end = values.shape[0] - NEAR
    with nogil:
        for column in range(count, count + 3):
            for filled in range(BATCH):
                batch[column][filled] = every(0)
        while row < end:
            filled = 0
            while filled < BATCH and row < end:
                weights[filled] = weight_of(&errors[row, 0], load_lanes(&floors[0]))
                for column in range(count):
                    batch[column][filled] = load_lanes(&values[row, 0] - columns[column])
                filled += 1
                row += stride
            add_products(&products[0, 0, 0], batch, weights, count, filled)
        for column in range(count):
            for other in range(column):
                store_lanes(&products[other, column, 0], load_lanes(&products[column, other, 0]))
    return result[:, :count]


cdef inline Lanes weight_of(const float *errors, Lanes floors) noexcept nogil:
    cdef Lanes power = every(0), error
    cdef int near
    for near in range(-NEAR, NEAR + 1):
        error = load_lanes(errors + near * LANES)
        power = float_plus(power, float_times(error, error))
    power = float_times(power, every_float(1.0 / (2 * NEAR + 1)))
    return float_over(every_float(1), float_plus(power, floors))


cdef inline void add_products(
    float *products, Lanes (*batch)[BATCH], const Lanes *weights, int count, int rows
) noexcept nogil:
    """Adds to the lower triangle. Four sums at once keep each from waiting for its last term."""
    cdef Lanes weighted[BATCH]
    cdef Lanes sums[4]
    cdef float *totals
    cdef int column, other, row, part
    for column in range(count):
        for row in range(rows):
            weighted[row] = float_times(batch[column][row], weights[row])
        for other in range(0, column + 1, 4):
            totals = products + (column * (count + 3) + other) * LANES
            for part in range(4):
                sums[part] = load_lanes(totals + part * LANES)
            for row in range(rows):
                for part in range(4):
                    sums[part] = float_plus(
                        sums[part], float_times(weighted[row], batch[other + part][row])
                    )
            for part in range(4):
                store_lanes(totals + part * LANES, sums[part])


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
