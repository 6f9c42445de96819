# What the kernel that chooses patches can use of the one that finds faults.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

cdef enum:
    MOST_RULES = 8
    NO_FAULT = -1 << 30


cdef struct Lead:
    const int32_t *original
    int32_t *decoded
    const uint8_t *present  # NULL if every sample is
    Py_ssize_t length


# What measures a fault: 2 × width times the bump that spans the samples from a place on. With a
# lag of 0 it is the plain sum over the width.
cdef struct Probe:
    Py_ssize_t width
    Py_ssize_t lag


# A `WaveRule`, with its amounts on its probe's scale.
cdef struct Waves:
    Probe probe
    Py_ssize_t reach
    double limit
    double vanishing_limit
    double share
    double slack
    double safe_error
    double goal  # the error at which a broken wave counts as mended
    int variants  # how many of the rules after it are only other roundings of it
    bint joins_before
    bint joins_after


cdef struct Fault:
    Py_ssize_t place  # or NO_FAULT
    Probe probe  # the one that shows it
    double goal  # the reading at which it counts as mended


@cython.final
cdef class FaultFinder:
    cdef Lead lead
    cdef object arrays  # keeps what `lead` points to alive
    cdef double bound  # on every sample's error
    cdef Waves rules[MOST_RULES]
    cdef int rule_count
    cdef bint has_variants
    cdef bint every_rule  # or none of the variants
    cdef Py_ssize_t reach  # the longest of any rule
    cdef Probe mean_probe
    cdef double mean_limit  # on its scale
    cdef bint mean_joins_before, mean_joins_after
    cdef Py_ssize_t margin  # the samples beyond a place that checking it may read
    # Places are checked in blocks, which are counted from -margin.
    cdef Py_ssize_t block_length, block_count
    cdef uint8_t *unchecked  # for each block
    cdef Py_ssize_t next_block  # every earlier one is checked
    # Running sums over some samples: of errors, of originals, and of missing ones.
    cdef int64_t *error_sums
    cdef int64_t *original_sums
    cdef int64_t *missing_sums

    cdef take_rule(self, rule, int variants)
    cdef allocate(self)
    cdef void use_every_rule(self) noexcept nogil
    cdef void check_again(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef Fault next_fault(self) noexcept nogil


cdef double squared_error(const Lead *lead, Py_ssize_t first, Py_ssize_t end) noexcept nogil
cdef bint any_error_over(
    const Lead *lead, Py_ssize_t first, Py_ssize_t end, int64_t bound
) noexcept nogil


cdef inline bint is_present(const Lead *lead, Py_ssize_t at) noexcept nogil:
    return not lead.present or lead.present[at]


cdef inline int64_t error_at(const Lead *lead, Py_ssize_t at) noexcept nogil:
    """What the decoded sample lacks."""
    if not is_present(lead, at):
        return 0
    return <int64_t>lead.original[at] - lead.decoded[at]


cdef inline Py_ssize_t span_of(Probe probe) noexcept nogil:
    return probe.width + 2 * probe.lag


cdef inline int64_t bump_of(const int64_t *sums, Probe probe) noexcept nogil:
    """From running sums, which start at the bump's place."""
    cdef const int64_t *ends = sums + probe.width
    return (
        2 * (ends[probe.lag] - sums[probe.lag])
        - (ends[0] - sums[0])
        - (ends[2 * probe.lag] - sums[2 * probe.lag])
    )


cdef inline int64_t reading_of(const int64_t *sums, Probe probe) noexcept nogil:
    return bump_of(sums, probe) if probe.lag else sums[probe.width] - sums[0]


cdef inline void sum_errors(
    Lead lead, int64_t *out, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """Running sums from `start` to `stop`, of the errors from `first` to `end`."""
    cdef int64_t *sums = out - start
    cdef int64_t total = 0
    cdef Py_ssize_t at
    first, end = min(max(first, start), stop), max(min(end, stop), start)
    for at in range(start, first + 1):
        sums[at] = 0
    if lead.present:
        for at in range(first, end):
            total += error_at(&lead, at)
            sums[at + 1] = total
    else:
        for at in range(first, end):
            total += <int64_t>lead.original[at] - lead.decoded[at]
            sums[at + 1] = total
    for at in range(end, stop):
        sums[at + 1] = total
