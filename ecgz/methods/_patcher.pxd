# The shapes of patches, and what the kernel that chooses them can use of the one that adds them.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from ecgz.core.simd cimport bit_length
from ecgz.methods._faults cimport FaultFinder, Lead

cdef enum:
    SIZES = 16  # a patch's half-width is 2^size samples


cdef struct Patch:
    Py_ssize_t centre
    int size
    bint balanced  # a triangle between two dips that cancel its area, or else a plain triangle
    double height
    double score


cdef inline int64_t outline_of(int64_t half, bint balanced, int64_t distance) noexcept nogil:
    """A patch of height 2 × half, at a distance from its centre that lies inside it."""
    if not balanced:
        return 2 * (half - distance)
    return 2 * half - 3 * distance if distance <= half else distance - 2 * half


cdef inline int64_t patch_value(
    int size, bint balanced, int64_t height, int64_t distance
) noexcept nogil:
    cdef int64_t half = 1 << size
    return (height * outline_of(half, balanced, distance) + half) >> (size + 1)


cdef inline Py_ssize_t reach_of(int size, bint balanced) noexcept nogil:
    return ((2 if balanced else 1) << size) - 1


cdef inline double energy_of(double half, bint balanced) noexcept nogil:
    """The sum of the squares of a patch of height 1."""
    return (4 * half * half + 5) / (6 * half) if balanced else (2 * half * half + 1) / (3 * half)


cdef inline int64_t storable_height(double height) noexcept nogil:
    """The nearest of ±1, ±2, ±3, ±4, ±6, ±8, ±12..., or 0."""
    cdef int shift = max(bit_length(<int64_t>fabs(height)) - 2, 0)
    cdef int64_t magnitude = <int64_t>(fabs(height) / (<int64_t>1 << shift) + 0.5) << shift
    return -magnitude if height < 0 else magnitude


# It changes decoded samples for one lead, or for several that are tied together. `number` says
# which of them a change is meant to help.
cdef class Patcher:
    cdef readonly tuple finders  # one for each lead
    cdef readonly Py_ssize_t count  # of the patches so far
    cdef Py_ssize_t most

    cdef bint has_room(self) noexcept nogil
    cdef bint try_to_add(self, int number, const Patch *patch) noexcept nogil
    cdef void set_worst_sample(self, int number, Py_ssize_t first, Py_ssize_t end) noexcept nogil


cdef class LeadPatcher(Patcher):
    cdef FaultFinder finder
    cdef Lead lead  # the finder's
    cdef int64_t low, high
    cdef int64_t *rows  # four numbers a patch

    cdef void add(self, Py_ssize_t centre, int size, bint balanced, int64_t height) noexcept nogil
