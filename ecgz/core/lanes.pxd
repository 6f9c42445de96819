# What kernels can call of lanes.h, where each function is described.

from libc.stdint cimport int32_t, uint8_t

from ecgz.core.vector cimport Lanes


cdef extern from "lanes.h" nogil:
    ctypedef struct PairTaps:
        Lanes quiet
        Lanes busy

    ctypedef struct Filtered:
        Lanes quiet
        Lanes busy
        Lanes energy

    int32_t clamp32(int32_t value, int32_t low, int32_t high)
    Lanes rough_log(Lanes values)
    Lanes rough_exp(Lanes logarithms)
    Lanes moved_towards(Lanes means, Lanes values, int shift)
    Lanes pair_with(Lanes pairs, Lanes later)
    Filtered filter_lanes(const PairTaps *taps, const int32_t **inputs, int count, Py_ssize_t at)
    void adapt_lanes(
        PairTaps *taps,
        const int32_t **inputs,
        int count,
        Py_ssize_t at,
        Lanes quiet_gains,
        Lanes busy_gains,
    )
    Lanes refilled(Lanes states, const uint8_t **words)
    void transpose(int32_t *to, Py_ssize_t to_stride, const int32_t *source, Py_ssize_t stride)
