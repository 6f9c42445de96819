"""Finds where a decoded lead breaks a guarantee. core/guarantees.py defines them."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.stdlib cimport free, llabs, malloc
from libc.string cimport memset

import numpy as np

cdef enum:
    # Waves are checked so many places at a time, and again only where samples have changed.
    CHECK_BLOCK = 512
    CLOSE_BLOCK = 64  # and a suspect block is looked at closely so many places at a time

# A wrong mean is mended until it is this share of its limit, so that its neighbours are right too.
cdef double PUT_RIGHT = 0.5
# A rule's variants differ from it only by a sample of width or lag. So they are checked only where
# it finds this share of the error that is safe.
cdef double SUSPECT = 0.7


# The running sums about a block, over the samples from `start` to `stop`. A place is its own index.
cdef struct Sums:
    Py_ssize_t start
    Py_ssize_t stop
    const int64_t *errors
    const int64_t *originals  # NULL until a place needs them
    const int64_t *missing  # NULL as well where the lead has every sample


@cython.final
cdef class FaultFinder:
    """One lead and its decoding. Amounts are in stored units."""

    def __cinit__(self, original, decoded, present, double bound, rules, means=None):
        """No sample's error may pass `bound`, and the `MeanRule` and every `WaveRule` must hold.

        Each entry of `rules` has one rule, and then any variants that differ only by rounding.
        """
        self.lead, self.arrays = lead_of(original, decoded, present), (original, decoded, present)
        self.bound = bound
        self.mean_probe, self.mean_limit = Probe(1, 0), INFINITY
        if means:
            if not 0 < means.width <= self.lead.length:
                raise ValueError("a setting is out of range")
            self.mean_probe, self.mean_limit = Probe(means.width, 0), means.limit * means.width
            self.mean_joins_before, self.mean_joins_after = means.joins_before, means.joins_after
        self.margin = self.mean_probe.width
        for rule, *variants in rules:
            self.take_rule(rule, len(variants))
            for variant in variants:
                self.take_rule(variant, 0)
        self.allocate()

    cdef take_rule(self, rule, int variants):
        if min(rule.width, rule.lag, rule.reach + 1) < 1 or rule.span > self.lead.length:
            raise ValueError("a setting is out of range")
        if self.rule_count == MOST_RULES:
            raise ValueError("there are too many rules")
        cdef double scale = 2 * rule.width, safe_error = rule.safe_error * scale
        self.rules[self.rule_count] = Waves(
            Probe(rule.width, rule.lag), rule.reach, rule.limit * scale,
            rule.vanishing_limit * scale, rule.share, rule.slack * scale, safe_error,
            rule.put_right * safe_error, variants, rule.joins_before, rule.joins_after,
        )
        self.rule_count += 1
        self.has_variants |= variants > 0
        self.reach = max(self.reach, rule.reach)
        self.margin = max(self.margin, rule.span + rule.reach)

    cdef allocate(self):
        self.block_length = max(<Py_ssize_t>CHECK_BLOCK, self.margin)
        self.block_count = (self.lead.length + self.margin) // self.block_length + 1
        cdef Py_ssize_t room = self.block_length + 2 * self.margin + 2
        self.error_sums = <int64_t *>malloc(3 * room * sizeof(int64_t) + self.block_count)
        if not self.error_sums:
            raise MemoryError()
        self.original_sums, self.missing_sums = self.error_sums + room, self.error_sums + 2 * room
        self.unchecked = <uint8_t *>(self.error_sums + 3 * room)
        memset(self.unchecked, True, self.block_count)

    def __dealloc__(self):
        free(self.error_sums)

    def measure(self, const int64_t[::1] edges):
        """The squared error between each edge and the next."""
        result = np.zeros(max(edges.shape[0] - 1, 0))
        cdef double[::1] sums = result
        cdef Py_ssize_t at
        with nogil:
            for at in range(sums.shape[0]):
                sums[at] = squared_error(
                    &self.lead, max(edges[at], 0), min(edges[at + 1], self.lead.length)
                )
        return result

    def outliers(self):
        """The places of the samples whose error is past the bound."""
        cdef int64_t bound = <int64_t>min(self.bound, 1e18)
        cdef Py_ssize_t block, first, end, at, count = 0
        cdef int64_t[::1] places = None
        for block in range((self.lead.length + CHECK_BLOCK - 1) // CHECK_BLOCK):
            first = block * CHECK_BLOCK
            end = min(first + CHECK_BLOCK, self.lead.length)
            if not any_error_over(&self.lead, first, end, bound):
                continue
            if places is None:
                places = np.empty(self.lead.length - first, np.int64)
            for at in range(first, end):
                if llabs(error_at(&self.lead, at)) > bound:
                    places[count] = at
                    count += 1
        return () if places is None else np.asarray(places[:count])

    def has_fault(self):
        """Whether a wave, or a mean error, is wrong anywhere."""
        cdef Fault fault
        with nogil:
            self.use_every_rule()
            self.check_again(0, self.lead.length)
            fault = self.next_fault()
        return fault.place != NO_FAULT

    cdef void use_every_rule(self) noexcept nogil:
        """Until this is called no variant of a rule is checked, which is much quicker."""
        if not self.every_rule and self.has_variants:
            self.every_rule = True
            self.check_again(0, self.lead.length)

    cdef void check_again(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Takes note that some of the lead's decoded samples have changed."""
        cdef Py_ssize_t block
        # Blocks count from -margin, so `first` is in the earliest whose check reads these samples.
        end = min(end + self.reach, self.lead.length) + self.margin
        for block in range(first // self.block_length, end // self.block_length + 1):
            self.unchecked[block] = True
        self.next_block = min(self.next_block, first // self.block_length)

    cdef Fault next_fault(self) noexcept nogil:
        """The first fault in a block that is unchecked. The block then counts as checked."""
        cdef Fault fault = Fault(NO_FAULT, self.mean_probe, 0)
        while self.next_block < self.block_count and fault.place == NO_FAULT:
            if self.unchecked[self.next_block]:
                self.unchecked[self.next_block] = False
                find_in_block(self, self.next_block, &fault)
            self.next_block += 1
        return fault


cdef Lead lead_of(
    const int32_t[::1] original, const int32_t[::1] decoded, const uint8_t[::1] present
) except *:
    cdef Py_ssize_t length = original.shape[0]
    if not length or decoded.shape[0] != length or (
        present is not None and present.shape[0] != length
    ):
        raise ValueError("the arrays do not match")
    cdef Lead lead
    lead.original, lead.decoded, lead.length = &original[0], <int32_t *>&decoded[0], length
    lead.present = &present[0] if present is not None else NULL
    return lead


# The errors of single samples.

cdef double squared_error(const Lead *lead, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t at
    cdef int64_t whole = 0
    cdef int32_t small
    cdef double total = 0, error
    # Whole numbers are much the quicker, where they cannot overflow.
    if not lead.present and end - first < 1 << 24 and not any_error_over(lead, first, end, 1 << 19):
        for at in range(first, end):
            small = lead.original[at] - lead.decoded[at]
            whole += <int64_t>small * small
        return <double>whole
    for at in range(first, end):
        error = <double>error_at(lead, at)
        total += error * error
    return total


cdef bint any_error_over(
    const Lead *lead, Py_ssize_t first, Py_ssize_t end, int64_t bound
) noexcept nogil:
    """Missing samples count too."""
    cdef uint32_t largest = 0
    cdef int32_t one, other
    cdef Py_ssize_t at
    for at in range(first, end):
        one, other = lead.original[at], lead.decoded[at]
        largest = max(largest, <uint32_t>max(one, other) - <uint32_t>min(one, other))
    return largest > bound


# Waves and mean errors.

cdef inline void find_in_block(FaultFinder finder, Py_ssize_t block, Fault *fault) noexcept nogil:
    cdef Py_ssize_t first = block * finder.block_length - finder.margin
    cdef Py_ssize_t end = min(first + finder.block_length, finder.lead.length)
    cdef Py_ssize_t start = first - finder.reach, near
    cdef Py_ssize_t width = max(<Py_ssize_t>CLOSE_BLOCK, finder.reach)
    cdef Sums sums = Sums(start, end + finder.margin, finder.error_sums - start, NULL, NULL)
    sum_errors(finder.lead, finder.error_sums, start, sums.stop, 0, finder.lead.length)
    fault.place = NO_FAULT
    cdef const Waves *rule = finder.rules
    while rule < finder.rules + finder.rule_count:
        near = first
        while near < end:
            if is_suspect(finder, rule, sums.errors, near, min(near + width, end)):
                find_broken_wave(finder, rule, &sums, near, min(near + width, end), fault)
                if fault.place != NO_FAULT:
                    return
            near += width
        rule += 1 + rule.variants
    if finder.mean_limit < INFINITY:
        fault.probe = finder.mean_probe
        fault.place = first_mean_error(finder, sums.errors, first, end)
        fault.goal = PUT_RIGHT * mean_limit_at(finder, fault.place)


cdef inline double mean_limit_at(FaultFinder finder, Py_ssize_t place) noexcept nogil:
    """A mean that reaches over a join may have this chunk's share, which goes by its samples."""
    cdef Py_ssize_t width = finder.mean_probe.width
    cdef Py_ssize_t inside = min(place + width, finder.lead.length) - max(place, 0)
    if inside <= 0 or (place < 0 and not finder.mean_joins_before):
        return INFINITY
    if inside == width or (place >= 0 and not finder.mean_joins_after):
        return finder.mean_limit
    return finder.mean_limit * inside / width


cdef Py_ssize_t first_mean_error(
    FaultFinder finder, const int64_t *errors, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    cdef int64_t limit = <int64_t>min(finder.mean_limit, 1e18)
    cdef Py_ssize_t place, width = finder.mean_probe.width
    if not (
        (first < 0 and finder.mean_joins_before)
        or (end + width > finder.lead.length and finder.mean_joins_after)
        or any_sum_over(errors + first, width, end - first, limit)
    ):
        return NO_FAULT
    for place in range(first, end):
        if llabs(errors[place + width] - errors[place]) > mean_limit_at(finder, place):
            return place
    return NO_FAULT


cdef inline bint is_suspect(
    FaultFinder finder, const Waves *rule, const int64_t *errors, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """Whether some places need a close look. A rule speaks for its variants."""
    if (first < 0 and rule.joins_before) or (
        end + finder.margin > finder.lead.length and rule.joins_after
    ):
        return True
    cdef double share = SUSPECT if finder.every_rule and rule.variants else 1
    cdef int64_t limit = <int64_t>min(share * rule.safe_error, 1e18)
    return any_bump_over(errors + first, rule.probe, end - first, limit)


cdef void find_broken_wave(
    FaultFinder finder, const Waves *rule, Sums *sums, Py_ssize_t first, Py_ssize_t end,
    Fault *fault,
) noexcept nogil:
    """Among some places, by a rule and then by each of its variants."""
    cdef int turn
    if not sums.originals:
        sum_originals(finder, sums)
    for turn in range(1 + rule.variants if finder.every_rule else 1):
        fault.place = first_broken(&finder.lead, rule + turn, sums, first, end, &fault.goal)
        if fault.place != NO_FAULT:
            fault.probe = rule[turn].probe
            return


cdef inline Py_ssize_t first_broken(
    const Lead *lead, const Waves *rule, const Sums *sums, Py_ssize_t first, Py_ssize_t end,
    double *goal,
) noexcept nogil:
    cdef Probe probe = rule.probe
    cdef Py_ssize_t place, last_inside = lead.length - span_of(probe)
    cdef int64_t safe = <int64_t>min(rule.safe_error, 1e18)
    if 0 <= first and end <= last_inside + 1 and not sums.missing:
        if not any_wave_at_risk(rule, sums, first, end):
            return NO_FAULT
    for place in range(first, end):
        if place < 0 or place > last_inside:
            goal[0] = allowed_at_end(rule, place < 0, place > last_inside)
            if llabs(bump_of(sums.errors + place, probe)) > goal[0]:
                return place
        elif llabs(bump_of(sums.errors + place, probe)) > safe:
            if is_broken(lead, rule, sums, place):
                goal[0] = rule.goal
                return place
    return NO_FAULT


cdef void sum_originals(FaultFinder finder, Sums *sums) noexcept nogil:
    """Only inside the lead, since no bump that reaches out of it is compared with another."""
    cdef Lead lead = finder.lead
    cdef Py_ssize_t at, first = max(sums.start, 0), end = min(sums.stop, lead.length)
    cdef int64_t *originals = finder.original_sums - sums.start
    cdef int64_t *missing = finder.missing_sums - sums.start
    cdef int64_t total = 0
    originals[first] = missing[first] = 0
    for at in range(first, end):
        total += lead.original[at]
        originals[at + 1] = total
    sums.originals = originals
    if lead.present:
        for at in range(first, end):
            missing[at + 1] = missing[at] + (not lead.present[at])
        sums.missing = missing if missing[end] else NULL


cdef inline double allowed_at_end(const Waves *rule, bint past_start, bint past_end) noexcept nogil:
    """This chunk's share of the error in a bump that reaches out of it."""
    if (past_start and not rule.joins_before) or (past_end and not rule.joins_after):
        return INFINITY  # there is no such bump
    return rule.safe_error / 2


cdef inline bint is_whole(
    const Lead *lead, Probe probe, const Sums *sums, Py_ssize_t at
) noexcept nogil:
    """Whether the lead has every sample of a bump."""
    if at < 0 or at + span_of(probe) > lead.length:
        return False
    return not sums.missing or sums.missing[at + span_of(probe)] == sums.missing[at]


cdef inline int64_t bump_in(
    Probe probe, const Sums *sums, bint decoded, Py_ssize_t at
) noexcept nogil:
    cdef int64_t bump = bump_of(sums.originals + at, probe)
    return bump - bump_of(sums.errors + at, probe) if decoded else bump


cdef inline bint is_broken(
    const Lead *lead, const Waves *rule, const Sums *sums, Py_ssize_t at
) noexcept nogil:
    """Whether a wave has vanished or appeared at a place whose error is not safe.

    Beside a gap that cannot be ruled out, since a reader may fill the gap with anything.
    """
    if not is_whole(lead, rule.probe, sums, at):
        return True
    return is_unmatched(lead, rule, sums, False, at) or is_unmatched(lead, rule, sums, True, at)


cdef bint is_unmatched(
    const Lead *lead, const Waves *rule, const Sums *sums, bint decoded, Py_ssize_t at
) noexcept nogil:
    """Whether one signal has a bump here that the other lacks."""
    cdef int64_t bump = bump_in(rule.probe, sums, decoded, at), other
    cdef double height = llabs(bump) + rule.slack
    if height <= (rule.limit if decoded else rule.vanishing_limit):
        return False
    cdef double needed = rule.share * height + rule.slack
    cdef Py_ssize_t turn, near
    for turn in range(2 * rule.reach + 1):  # outwards, since a match is likeliest here
        near = at + (turn + 1) // 2 if turn % 2 else at - turn // 2
        if is_whole(lead, rule.probe, sums, near):
            other = bump_in(rule.probe, sums, not decoded, near)
            if (other if bump > 0 else -other) >= needed:
                return False
    return True


# Nearly every block is sound. These say so without a branch, in vector instructions: a value
# lies within ±limit unless the sum with it, or the difference, has its sign bit set.

cdef inline bint any_sum_over(
    const int64_t *sums, Py_ssize_t width, Py_ssize_t count, int64_t limit
) noexcept nogil:
    cdef int64_t signs = 0, total
    cdef Py_ssize_t at
    for at in range(count):
        total = sums[at + width] - sums[at]
        signs |= (limit - total) | (limit + total)
    return signs < 0


cdef inline bint any_bump_over(
    const int64_t *sums, Probe probe, Py_ssize_t count, int64_t limit
) noexcept nogil:
    cdef int64_t signs = 0, bump
    cdef Py_ssize_t at
    for at in range(count):
        bump = bump_of(sums + at, probe)
        signs |= (limit - bump) | (limit + bump)
    return signs < 0


cdef inline bint any_wave_at_risk(
    const Waves *rule, const Sums *sums, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """Whether a bump's error is not safe, where the bump is also large enough to be guaranteed."""
    cdef Probe probe = rule.probe
    cdef int64_t safe = <int64_t>min(rule.safe_error, 1e18)
    # These two are rounded down, and then one more, so that rounding can hide no bump.
    cdef int64_t vanishing = <int64_t>min(rule.vanishing_limit - rule.slack, 1e18) - 1
    cdef int64_t appearing = <int64_t>min(rule.limit - rule.slack, 1e18) - 1
    cdef int64_t signs = 0, error, original, decoded, is_large
    cdef Py_ssize_t at
    for at in range(first, end):
        error, original = bump_of(sums.errors + at, probe), bump_of(sums.originals + at, probe)
        decoded = original - error
        is_large = (vanishing - original) | (vanishing + original)
        is_large |= (appearing - decoded) | (appearing + decoded)
        signs |= is_large & ((safe - error) | (safe + error))
    return signs < 0
