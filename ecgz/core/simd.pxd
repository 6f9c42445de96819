# What kernels can call of simd.h, where each function is described.

from libc.stdint cimport int16_t, int32_t, int64_t, uint16_t, uint64_t

from ecgz.core.vector cimport Shorts


cdef extern from "simd.h" nogil:
    enum:
        COMBINED

    int bit_length(uint64_t value)
    int64_t clamp(int64_t value, int64_t low, int64_t high)
    void prefetch(const void *start, Py_ssize_t size)
    int32_t filter_dot(
        const int16_t *taps, Shorts recent, const int16_t **groups, int count, Py_ssize_t at
    )
    int32_t filter_energy(const int16_t **groups, int count, Py_ssize_t at)
    void update_taps(int16_t *taps, const int16_t *inputs, int16_t gain)
    void add_scaled(int32_t *to, const int32_t *source, int32_t factor, Py_ssize_t count)
    void add_pairs(int32_t *to, const int32_t *source, int32_t factor, Py_ssize_t count)
    void combine(
        int32_t *totals, const int32_t **rows, const int32_t *weights, int row_count,
        Py_ssize_t count,
    )
    void add_tapered(int32_t *to, const int32_t *source, const uint16_t *taper, Py_ssize_t count)
