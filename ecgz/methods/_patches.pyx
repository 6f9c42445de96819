"""Chooses the patches that mend a decoded lead, wherever _faults.pyx finds a fault.

Patches are chosen by matching pursuit. Each one lowers the lead's squared error, and one kind sets
a single sample right, so mending always ends with every guarantee kept. docs/format/coding.md
defines the patches, and core/guarantees.py the guarantees.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free, llabs, malloc

from ecgz.core.simd cimport bit_length
from ecgz.methods._faults cimport (
    NO_FAULT,
    Fault,
    FaultFinder,
    Lead,
    Probe,
    reading_of,
    span_of,
    squared_error,
    sum_errors,
)
from ecgz.methods._patcher cimport SIZES, Patch, Patcher, energy_of, reach_of

cdef enum:
    GRID_SIZES = 2  # a patch's centre is a multiple of 2^(size - GRID_SIZES)
    SEARCH_BLOCK = 256  # the best patch is remembered for so many samples

LARGEST_SIZE = SIZES - 1


cdef inline double area_before(double half, double place) noexcept nogil:
    """Of a triangle of height 1 about 0."""
    place = min(max(place, -half), half)
    return half / 2 + place - place * fabs(place) / (2 * half)


cdef inline double area_of(const Patch *patch, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """About the sum of a patch of height 1 over some samples."""
    cdef double half = 1 << patch.size, start = first - patch.centre - 0.5
    cdef double area = area_before(half, start + count) - area_before(half, start)
    if not patch.balanced:
        return area
    return 2 * area - area_before(2 * half, start + count) + area_before(2 * half, start)


cdef inline double response_of(const Patch *patch, Probe probe, Py_ssize_t place) noexcept nogil:
    """About what a probe at a place reads of a patch."""
    cdef double first = area_of(patch, place, probe.width)
    if not probe.lag:
        return patch.height * first
    cdef double middle = area_of(patch, place + probe.lag, probe.width)
    return patch.height * (2 * middle - first - area_of(patch, place + 2 * probe.lag, probe.width))


@cython.final
cdef class Mender:
    """Chooses patches for one lead of a patcher. Amounts are in stored units."""

    cdef Patcher patcher
    cdef int number  # of the lead, among the patcher's
    cdef FaultFinder finder
    cdef Lead lead  # the finder's
    cdef int widest  # size of a patch
    cdef Py_ssize_t search_block
    # Running sums of some samples' errors, and running sums of those.
    cdef int64_t *error_sums
    cdef double *second_sums

    def __cinit__(self, Patcher patcher not None, int number, int widest):
        if not (0 <= widest < SIZES and number >= 0):
            raise ValueError("a setting is out of range")
        self.patcher, self.number, self.finder = patcher, number, patcher.finders[number]
        self.lead, self.widest = self.finder.lead, widest
        self.search_block = max(<Py_ssize_t>SEARCH_BLOCK, 4 << widest)
        cdef Py_ssize_t room = 2 * self.finder.margin + 2 * self.search_block + 2
        self.error_sums = <int64_t *>malloc(2 * room * sizeof(int64_t))
        if not self.error_sums:
            raise MemoryError()
        self.second_sums = <double *>(self.error_sums + room)

    def __dealloc__(self):
        free(self.error_sums)

    def mend_faults(self, bint every_rule):
        """Mends every wave and mean error. Returns False if it ran out of patches.

        Leaving out the rules' variants is much quicker, and finds most of them.
        """
        cdef Fault fault
        if every_rule:
            self.finder.use_every_rule()
        with nogil:
            while self.patcher.has_room():
                fault = self.finder.next_fault()
                if fault.place == NO_FAULT:
                    break
                self.put_right(fault.place, fault.probe, fault.goal)
        return self.patcher.has_room()

    def lower_error(self, Py_ssize_t first, Py_ssize_t end, double allowed):
        """Patches some samples until their squared error is allowed, or returns False."""
        first, end = max(first, 0), min(end, self.lead.length)
        cdef Py_ssize_t width = self.search_block, blocks = (end - first + width - 1) // width
        cdef Py_ssize_t block, best
        cdef double error = squared_error(&self.lead, first, end)
        if error <= allowed or blocks <= 0:
            return True
        cdef Patch *bests = <Patch *>malloc(blocks * sizeof(Patch))
        if not bests:
            raise MemoryError()
        with nogil:
            for block in range(blocks):
                bests[block] = self.best_in_block(first + block * width, first, end)
            while error > allowed and self.patcher.has_room():
                best = 0
                for block in range(blocks):
                    if bests[block].score > bests[best].score:
                        best = block
                if bests[best].score <= 0:  # only rounding in the running total is left
                    break
                error -= self.add_in_block(&bests[best], first + best * width, first, end)
                for block in range(max(best - 1, 0), min(best + 2, blocks)):
                    if block == best or self.is_near(&bests[best], &bests[block]):
                        bests[block].score = -1
                for block in range(max(best - 1, 0), min(best + 2, blocks)):
                    if bests[block].score < 0:
                        bests[block] = self.best_in_block(first + block * width, first, end)
        free(bests)
        return self.patcher.has_room()

    cdef inline bint is_near(self, const Patch *one, const Patch *other) noexcept nogil:
        cdef Py_ssize_t reach = reach_of(one.size, True) + reach_of(other.size, True)
        return llabs(one.centre - other.centre) <= reach

    # Choosing patches.

    cdef void put_right(self, Py_ssize_t place, Probe probe, double goal) noexcept nogil:
        """Patches until the probe reads at most `goal`, from a fault's first place to a width on.

        At a join that is only the one place, since its neighbours have allowances of their own.
        """
        cdef Py_ssize_t span = span_of(probe), at, worst
        cdef Py_ssize_t places = max(min(probe.width, self.lead.length - span - place + 1), 1)
        if place < 0:
            places = 1
        cdef Py_ssize_t stop = place + places + span
        cdef int64_t reading
        cdef Patch patch
        while self.patcher.has_room():
            sum_errors(self.lead, self.error_sums, place, stop, 0, self.lead.length)
            worst = 0
            for at in range(places):
                if llabs(reading_of(self.error_sums + at, probe)) > llabs(
                    reading_of(self.error_sums + worst, probe)
                ):
                    worst = at
            reading = reading_of(self.error_sums + worst, probe)
            if llabs(reading) <= goal:
                return
            worst += place
            patch = self.best_for_probe(worst, probe, reading)
            if patch.score <= 0 or not self.patcher.try_to_add(self.number, &patch):
                self.patcher.set_worst_sample(self.number, worst, worst + span)

    cdef const double *sum_twice(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first, Py_ssize_t end
    ) noexcept nogil:
        """Sums whose second differences are the errors' products with triangles, for any patch
        whose centre lies from `start` to `stop`. Only errors from `first` to `end` count."""
        cdef Py_ssize_t reach = 2 << self.widest, at
        sum_errors(self.lead, self.error_sums, start - reach, stop + reach, first, end)
        cdef int64_t total = 0
        for at in range(stop - start + 2 * reach + 1):
            total += self.error_sums[at]
            self.second_sums[at] = <double>total
        return self.second_sums + reach - start

    cdef Patch best_for_probe(self, Py_ssize_t place, Probe probe, int64_t reading) noexcept nogil:
        """The patch that removes most squared error, times its share in removing the reading."""
        cdef Py_ssize_t first = max(place, 0), end = min(place + span_of(probe), self.lead.length)
        cdef const double *sums = self.sum_twice(first, end, 0, self.lead.length)
        cdef Patch patch, best
        cdef double product, energy
        cdef Py_ssize_t grid
        cdef int size, balanced
        best = Patch(first, 0, False, 0, 0)
        for size in range(min(max(bit_length(probe.width) - 3, 0), self.widest), self.widest + 1):
            grid = grid_of(size)
            for balanced in range(2 if size else 1):
                patch.size, patch.balanced = size, balanced
                energy = energy_of(1 << size, balanced)
                patch.centre = (first + grid - 1) // grid * grid
                while patch.centre < end:
                    product = product_at(sums + patch.centre, 1 << size, balanced) / (1 << size)
                    patch.height = product / energy
                    patch.score = product * patch.height
                    if patch.score > best.score:
                        patch.score *= min(response_of(&patch, probe, place) / reading, 1)
                        if patch.score > best.score:
                            best = patch
                    patch.centre += grid
        return best

    cdef Patch best_in_block(
        self, Py_ssize_t start, Py_ssize_t first, Py_ssize_t end
    ) noexcept nogil:
        """The patch that removes most of the squared error from `first` to `end`."""
        cdef Py_ssize_t stop = min(start + self.search_block, end), grid, centre, half, where
        cdef const double *sums = self.sum_twice(start, stop, first, end)
        cdef Patch best
        cdef double product, largest, energy
        cdef int size, balanced
        best = Patch(start, 0, False, 0, 0)
        for size in range(self.widest + 1):
            half, grid = 1 << size, grid_of(size)
            for balanced in range(2 if size else 1):
                energy = energy_of(half, balanced)
                largest, where = sqrt(best.score * energy) * half, -1
                centre = (start + grid - 1) // grid * grid
                while centre < stop:
                    product = fabs(product_at(sums + centre, half, balanced))
                    if product > largest:
                        largest, where = product, centre
                    centre += grid
                if where >= 0:
                    product = product_at(sums + where, half, balanced) / half
                    best = Patch(where, size, balanced, product / energy, 0)
                    best.score = best.height * product
        return best

    # Adding them.

    cdef double add_in_block(
        self, const Patch *patch, Py_ssize_t start, Py_ssize_t first, Py_ssize_t end
    ) noexcept nogil:
        """Returns by how much the squared error from `first` to `end` falls."""
        cdef Py_ssize_t near = max(start - self.search_block, first)
        cdef Py_ssize_t far = min(start + 2 * self.search_block, end)
        cdef double before = squared_error(&self.lead, near, far)
        if not self.patcher.try_to_add(self.number, patch):
            self.patcher.set_worst_sample(self.number, near, far)
        return before - squared_error(&self.lead, near, far)


cdef inline Py_ssize_t grid_of(int size) noexcept nogil:
    return 1 << max(size - GRID_SIZES, 0)


@cython.wraparound(True)  # no effect on pointers, but allows their negative indices
cdef inline double product_at(const double *sums, Py_ssize_t half, bint balanced) noexcept nogil:
    """The errors' product with a patch of height `half`, from `sum_twice` at its centre."""
    cdef double triangle = sums[half] - 2 * sums[0] + sums[-half]
    if not balanced:
        return triangle
    return 2 * triangle - (sums[2 * half] - 2 * sums[0] + sums[-2 * half]) / 2
