# What kernels call of the vector layer. vector/plain.h and vector.h describe each operation.

from libc.stdint cimport int16_t, int32_t


cdef extern from "vector.h" nogil:
    enum:
        LANES

    const char *VECTOR_FORM

    ctypedef struct Lanes:
        pass

    Lanes every(int32_t value)
    Lanes every_float(float value)
    Lanes every_pair(int16_t low, int16_t high)
    Lanes lane_numbers()
    Lanes load_lanes(const void *source)
    void store_lanes(void *to, Lanes a)
    void store_pairs(int16_t *to, Lanes a)
    Lanes look_up(const int16_t *table, Lanes indices)

    Lanes plus(Lanes a, Lanes b)
    Lanes minus(Lanes a, Lanes b)
    Lanes times(Lanes a, Lanes b)
    Lanes smaller(Lanes a, Lanes b)
    Lanes larger(Lanes a, Lanes b)
    Lanes clamped(Lanes a, int32_t low, int32_t high)
    Lanes absolute(Lanes a)
    Lanes bit_and(Lanes a, Lanes b)
    Lanes bit_or(Lanes a, Lanes b)
    Lanes shift_left(Lanes a, int count)
    Lanes shift_right(Lanes a, int count)
    Lanes shift_right_unsigned(Lanes a, int count)
    Lanes shift_each_left(Lanes a, Lanes counts)
    Lanes shift_each_right(Lanes a, Lanes counts)

    Lanes equal(Lanes a, Lanes b)
    Lanes greater(Lanes a, Lanes b)
    Lanes pick(Lanes mask, Lanes where_set, Lanes elsewhere)
    bint any_lane(Lanes a)
    int32_t sum_lanes(Lanes a)

    Lanes to_floats(Lanes integers)
    Lanes truncated(Lanes floats)
    Lanes float_times(Lanes a, Lanes b)
    Lanes float_over(Lanes a, Lanes b)

    Lanes paired(Lanes low, Lanes high)
    Lanes low_halves(Lanes pairs)
    Lanes high_halves(Lanes pairs)
    Lanes pairs_plus(Lanes a, Lanes b)

    ctypedef struct Shorts:
        pass

    Shorts load_shorts(const int16_t *source)
    Shorts shorts_with(Shorts a, int16_t last)
