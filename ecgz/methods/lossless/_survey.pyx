"""The loops with which the encoder looks for sums and steps. None is part of the format."""

from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport llabs

import numpy as np


def centred_excerpts(leads, Py_ssize_t stride):
    """Every `stride`th sample of each lead less their mean, and those means."""
    cdef const int32_t[::1] lead = leads[0]
    cdef Py_ssize_t length = lead.shape[0], count = (length + stride - 1) // stride, row, at
    excerpts, means = np.empty((len(leads), count)), np.empty(len(leads))
    cdef double[:, ::1] table = excerpts
    cdef double[::1] centres = means
    cdef int64_t total
    for row, lead in enumerate(leads):
        if lead.shape[0] != length:
            raise ValueError("the leads differ in length")
        total = 0
        for at in range(count):
            total += lead[at * stride]
        centres[row] = <double>total / count
        for at in range(count):
            table[row, at] = lead[at * stride] - centres[row]
    return excerpts, means


def best_pair(const double[:, ::1] covariance):
    """The two leads that best explain the last one, their factors, and the variance left.

    For every pair, it takes out the first lead, then the second from what is left. The small
    constants keep a flat lead, or a lead paired with itself, from dividing by zero.
    """
    cdef Py_ssize_t last = covariance.shape[0] - 1, first, second
    cdef double power, slope, second_power, factor, left, least = float("inf")
    best = 0, 0, 0.0, 0.0, least
    for first in range(last):
        power = covariance[first, first] + 1e-6
        for second in range(last):
            slope = covariance[first, second] / power
            second_power = covariance[second, second] + 1e-6
            second_power = (
                max(second_power - slope * covariance[first, second], 0)
                + 1e-3 + 1e-12 * second_power
            )
            factor = (covariance[last, second] - slope * covariance[last, first]) / second_power
            left = (
                covariance[last, last]
                - covariance[last, first] * covariance[last, first] / power
                - factor * factor * second_power
            )
            if left < least:
                least = left
                best = first, second, covariance[last, first] / power - slope * factor, factor, left
    return best


def common_divisor(leads, Py_ssize_t first, Py_ssize_t stride):
    """The greatest one of every `stride`th sample from `first`, which is 0 if they all are."""
    cdef const int32_t[::1] lead
    cdef uint32_t divisor = 0, rest
    cdef Py_ssize_t at
    for lead in leads:
        at = first
        while at < lead.shape[0] and divisor != 1:
            rest = <uint32_t>llabs(lead[at])
            if divisor:
                rest %= divisor
            while rest:
                divisor, rest = rest, divisor % rest
            at += stride
    return divisor
