# The arithmetic of a `LimbSum`, for the kernels that derive limb leads.

from libc.stdint cimport INT32_MAX, int64_t

cdef enum:
    FACTOR_PLACES = 24  # binary places, in a factor


cdef inline int64_t limb_value(int64_t products, int64_t offset) noexcept nogil:
    """From the sum of I and II, each times its factor. Halves are rounded up."""
    cdef int64_t value = (products + (1 << FACTOR_PLACES - 1) >> FACTOR_PLACES) + offset
    return min(max(value, -INT32_MAX), INT32_MAX)
