"""Adds patches to a decoded lead, and keeps a list of them. docs/format/coding.md defines them."""

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, llabs, malloc

from ecgz.methods._faults cimport FaultFinder, error_at, is_present

import numpy as np


def add_patches(int32_t[::1] lead, const int64_t[:, ::1] patches):
    """Adds rows of centre, size, whether it is balanced, and height. Sums wrap."""
    cdef Py_ssize_t row, at, centre, reach
    cdef int size
    cdef bint balanced
    if patches.shape[1] != 4:
        raise ValueError("the arrays do not match")
    for row in range(patches.shape[0]):
        if not (0 <= patches[row, 0] < lead.shape[0] and 0 <= patches[row, 1] < SIZES):
            raise ValueError("a patch lies outside its lead")
        centre, size, balanced = patches[row, 0], <int>patches[row, 1], patches[row, 2] != 0
        reach = reach_of(size, balanced)
        for at in range(max(centre - reach, 0), min(centre + reach + 1, lead.shape[0])):
            lead[at] += <int32_t>patch_value(size, balanced, patches[row, 3], llabs(at - centre))


cdef class Patcher:
    cdef bint has_room(self) noexcept nogil:
        return self.count < self.most

    cdef bint try_to_add(self, int number, const Patch *patch) noexcept nogil:
        """Unless, once rounded, it does not lower the error, or takes a sample out of range."""
        return False

    cdef void set_worst_sample(self, int number, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """The last resort. Where even this cannot help, the patcher gives up."""
        self.most = self.count


cdef class LeadPatcher(Patcher):
    """Patches a finder's decoded lead in place. Amounts are in stored units."""

    def __cinit__(self, FaultFinder finder not None, int64_t low, int64_t high, Py_ssize_t most):
        """Samples stay from `low` to `high`. Mending gives up after `most` patches."""
        if most < 0:
            raise ValueError("a setting is out of range")
        self.finders, self.finder, self.lead = (finder,), finder, finder.lead
        self.low, self.high, self.most = low, high, most
        self.rows = <int64_t *>malloc((4 * most + 1) * sizeof(int64_t))
        if not self.rows:
            raise MemoryError()

    def __dealloc__(self):
        free(self.rows)

    def patches(self):
        """Those made so far, as `add_patches` takes them."""
        result = np.empty((self.count, 4), np.int64)
        cdef int64_t[:, ::1] rows = result
        cdef Py_ssize_t at
        for at in range(4 * self.count):
            rows[at // 4, at % 4] = self.rows[at]
        return result

    cdef bint try_to_add(self, int number, const Patch *patch) noexcept nogil:
        cdef int64_t height = storable_height(patch.height), value, error
        cdef Py_ssize_t reach = reach_of(patch.size, patch.balanced), at
        cdef Py_ssize_t first = max(patch.centre - reach, 0)
        cdef Py_ssize_t end = min(patch.centre + reach + 1, self.lead.length)
        cdef double gain = 0
        if not patch.size:
            height = error_at(&self.lead, patch.centre)
        for at in range(first, end):
            if not is_present(&self.lead, at):
                continue
            value = patch_value(patch.size, patch.balanced, height, llabs(at - patch.centre))
            if not self.low <= self.lead.decoded[at] + value <= self.high:
                return False
            error = error_at(&self.lead, at)
            gain += <double>value * <double>(2 * error - value)
        if gain <= 0:
            return False
        self.add(patch.centre, patch.size, patch.balanced, height)
        for at in range(first, end):
            if llabs(error_at(&self.lead, at)) > self.finder.bound:
                self.add(at, 0, False, error_at(&self.lead, at))
        return True

    cdef void set_worst_sample(self, int number, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t worst = max(first, 0), at
        for at in range(worst, min(end, self.lead.length)):
            if llabs(error_at(&self.lead, at)) > llabs(error_at(&self.lead, worst)):
                worst = at
        self.add(worst, 0, False, error_at(&self.lead, worst))

    cdef void add(self, Py_ssize_t centre, int size, bint balanced, int64_t height) noexcept nogil:
        """A sample that is not present is left alone, since a decoder will write over it."""
        if self.count == self.most or not height:
            return
        cdef int64_t *row = self.rows + 4 * self.count
        row[0], row[1], row[2], row[3] = centre, size, balanced, height
        self.count += 1
        cdef Py_ssize_t reach = reach_of(size, balanced), at
        cdef Py_ssize_t first = max(centre - reach, 0)
        cdef Py_ssize_t end = min(centre + reach + 1, self.lead.length)
        for at in range(first, end):
            if is_present(&self.lead, at):
                self.lead.decoded[at] += <int32_t>patch_value(
                    size, balanced, height, llabs(at - centre)
                )
        self.finder.check_again(first, end)
