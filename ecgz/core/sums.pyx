"""Sums over one lead's samples. In numpy each would be many calls, which short records feel."""

from libc.math cimport fabs
from libc.stdint cimport INT32_MIN, int32_t, int64_t

import numpy as np

FACTOR_BITS = FACTOR_PLACES

cdef enum:
    # So many sums are kept side by side, since a compiler may not reorder additions of doubles.
    WAYS = 8
    PIECE = 512  # samples; a multiple of WAYS


def sum_errors(const int32_t[::1] original, const int32_t[::1] decoded):
    """The fields of an `ErrorSums`, over the samples that the original has."""
    cdef Py_ssize_t length = original.shape[0], count = 0, piece, first, size, at
    if decoded.shape[0] != length:
        raise ValueError("the arrays do not match")
    cdef int64_t total = 0
    cdef double mean = 0, spread = 0, squared_error = 0, max_error = 0
    cdef double departures[PIECE]
    cdef double errors[PIECE]
    with nogil:
        for at in range(length):
            count += original[at] != INT32_MIN
            total += original[at]
        if count:
            mean = <double>(total - (length - count) * <int64_t>INT32_MIN) / count
        for piece in range((length + PIECE - 1) // PIECE):
            first = piece * PIECE
            size = min(<Py_ssize_t>PIECE, length - first)
            for at in range(size):
                departures[at] = original[first + at] - mean
                errors[at] = <double>original[first + at] - decoded[first + at]
            for at in range(size, PIECE):
                departures[at] = errors[at] = 0
            if count < length:
                for at in range(size):
                    if original[first + at] == INT32_MIN:
                        departures[at] = errors[at] = 0
            spread += sum_of_squares(departures)
            squared_error += sum_of_squares(errors)
            max_error = max(max_error, largest_size(errors))
    return count, squared_error, max_error, mean, spread


cdef inline double sum_of_squares(const double *piece) noexcept nogil:
    cdef double sums[WAYS]
    cdef double total = 0
    cdef int row, way
    for way in range(WAYS):
        sums[way] = 0
    for row in range(PIECE // WAYS):
        for way in range(WAYS):
            sums[way] += piece[row * WAYS + way] * piece[row * WAYS + way]
    for way in range(WAYS):
        total += sums[way]
    return total


cdef inline double largest_size(const double *piece) noexcept nogil:
    cdef double sizes[WAYS]
    cdef double largest = 0
    cdef int row, way
    for way in range(WAYS):
        sizes[way] = 0
    for row in range(PIECE // WAYS):
        for way in range(WAYS):
            sizes[way] = max(sizes[way], fabs(piece[row * WAYS + way]))
    for way in range(WAYS):
        largest = max(largest, sizes[way])
    return largest


def sum_limbs(
    const int32_t[::1] first, const int32_t[::1] second, int32_t first_factor,
    int32_t second_factor, int64_t offset,
):
    """What `LimbSum.of` gives."""
    if first.shape[0] != second.shape[0]:
        raise ValueError("the arrays do not match")
    result = np.empty(first.shape[0], np.int64)
    cdef int64_t[::1] values = result
    cdef int64_t products
    cdef Py_ssize_t at
    with nogil:
        for at in range(first.shape[0]):
            products = <int64_t>first_factor * first[at] + <int64_t>second_factor * second[at]
            values[at] = limb_value(products, offset)
    return result


def clipped(const int64_t[::1] values, int32_t low, int32_t high):
    """Sums as samples, within a channel's range."""
    result = np.empty(values.shape[0], np.int32)
    cdef int32_t[::1] samples = result
    cdef Py_ssize_t at
    with nogil:
        for at in range(values.shape[0]):
            samples[at] = <int32_t>min(max(values[at], low), high)
    return result
