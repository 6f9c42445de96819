"""WFDB's format 212, two samples of 12 bits in three bytes. It is common enough for a kernel."""

from libc.stdint cimport int32_t, uint8_t

import numpy as np


cdef struct Pairs:
    int32_t *values  # each pair in turn or, with `seconds`, only the first of each
    const int32_t *seconds
    uint8_t *data
    Py_ssize_t count


cdef void unpack_all(Pairs pairs) noexcept nogil:
    cdef Py_ssize_t pair
    cdef int32_t first, middle, last
    for pair in range(pairs.count):
        first, middle = pairs.data[3 * pair], pairs.data[3 * pair + 1]
        last = pairs.data[3 * pair + 2]
        pairs.values[2 * pair] = ((first | (middle & 15) << 8) ^ 2048) - 2048
        pairs.values[2 * pair + 1] = ((last | (middle >> 4) << 8) ^ 2048) - 2048


def unpack_pairs(const uint8_t[::1] data):
    result = np.empty(data.shape[0] // 3 * 2, np.int32)
    cdef int32_t[::1] values = result
    cdef Pairs pairs = Pairs(&values[0], NULL, <uint8_t *>&data[0], data.shape[0] // 3)
    with nogil:
        unpack_all(pairs)
    return result


cdef void pack_all(Pairs pairs) noexcept nogil:
    cdef Py_ssize_t pair
    if pairs.seconds:
        for pair in range(pairs.count):
            pack_pair(pairs.data + 3 * pair, pairs.values[pair], pairs.seconds[pair])
    else:
        for pair in range(pairs.count):
            pack_pair(pairs.data + 3 * pair, pairs.values[2 * pair], pairs.values[2 * pair + 1])


def pack_pairs(const int32_t[::1] values):
    """An odd count is filled up with a zero."""
    result = np.empty((values.shape[0] + 1) // 2 * 3, np.uint8)
    cdef uint8_t[::1] data = result
    cdef Pairs pairs = Pairs(<int32_t *>&values[0], NULL, &data[0], values.shape[0] // 2)
    with nogil:
        pack_all(pairs)
        if values.shape[0] % 2:
            pack_pair(&data[3 * pairs.count], values[2 * pairs.count], 0)
    return result


def pack_side_by_side(const int32_t[::1] firsts, const int32_t[::1] seconds):
    """Each pair takes one value from either array."""
    if firsts.shape[0] != seconds.shape[0]:
        raise ValueError("the arrays do not match")
    result = np.empty(3 * firsts.shape[0], np.uint8)
    cdef uint8_t[::1] data = result
    cdef Pairs pairs = Pairs(<int32_t *>&firsts[0], &seconds[0], &data[0], firsts.shape[0])
    with nogil:
        pack_all(pairs)
    return result


cdef inline void pack_pair(uint8_t *data, int32_t first, int32_t second) noexcept nogil:
    data[0] = <uint8_t>first
    data[1] = <uint8_t>(first >> 8 & 15 | second >> 4 & 240)
    data[2] = <uint8_t>second
