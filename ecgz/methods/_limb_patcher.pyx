"""Patches leads I and II for the sake of any limb lead, and keeps the derived ones up to date.

A patch that helps one limb lead moves others too. It is taken only if it lowers the weighted sum
of all their squared errors, so mending cannot go to and fro between two leads.
"""

cimport cython
from libc.math cimport llround
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport llabs

from ecgz.core.sums cimport FACTOR_PLACES, limb_value
from ecgz.methods._faults cimport FaultFinder, Lead, any_error_over, error_at, is_present
from ecgz.methods._patcher cimport (
    LeadPatcher,
    Patch,
    Patcher,
    outline_of,
    patch_value,
    reach_of,
    storable_height,
)

import numpy as np

cdef enum:
    CODED = 2  # leads I and II, which come first
    MOST_LEADS = 6
    MARKED_BLOCK = 128  # samples that are passed over at once, if none is an outlier


# One limb lead as a `LimbSum` of I and II. For those two themselves, the factors are 1 and 0.
cdef struct Limb:
    void *finder
    Lead lead  # the finder's
    int64_t factors[CODED]
    int64_t offset
    const int64_t *remainder  # or NULL
    int64_t low
    int64_t high
    int64_t bound
    double weight


cdef inline int64_t value_of(
    const Limb *limb, Py_ssize_t at, int64_t first, int64_t second
) noexcept nogil:
    cdef int64_t total = limb_value(limb.factors[0] * first + limb.factors[1] * second, limb.offset)
    return total + limb.remainder[at] if limb.remainder else total


cdef inline bint is_outlier(const Limb *limb, Py_ssize_t at, int64_t value) noexcept nogil:
    """A value that a decoder had to clip would no longer follow from I and II."""
    return is_present(&limb.lead, at) and (
        not limb.low <= value <= limb.high or llabs(limb.lead.original[at] - value) > limb.bound
    )


cdef bint derive_lead(Limb limb, const int32_t *first, const int32_t *second) noexcept nogil:
    """Returns whether any value is out of range."""
    cdef int64_t value, signs = 0
    cdef Py_ssize_t at
    for at in range(limb.lead.length):
        value = value_of(&limb, at, first[at], second[at])
        limb.lead.decoded[at] = <int32_t>value
        signs |= (value - limb.low) | (limb.high - value)
    return signs < 0


@cython.final
cdef class LimbPatcher(Patcher):
    """Its leads are I, II, and then the derived ones."""

    cdef LeadPatcher first, second
    cdef object derived  # keeps the remainders alive
    cdef Limb limbs[MOST_LEADS]
    cdef int limb_count
    cdef Py_ssize_t length
    # To cancel an error of 1 in the other coded lead, as far as it can, this one moves so much.
    cdef double couplings[CODED]

    def __cinit__(
        self, LeadPatcher first not None, LeadPatcher second not None, derived, finders, weights
    ):
        """`finders` go with the `DerivedLead`s. `weights` has one for each lead, I and II too.

        Where I or II is not present, it must already hold what a decoder will derive from.
        """
        self.first, self.second, self.derived = first, second, derived
        self.finders = first.finder, second.finder, *finders
        self.limb_count, self.length = len(self.finders), first.lead.length
        if self.limb_count > MOST_LEADS or len(derived) != len(finders):
            raise ValueError("the leads do not match")
        self.most = min(first.most, second.most)
        self.take_lead(0, weights[0], (1 << FACTOR_PLACES, 0, 0), first.low, first.high, None)
        self.take_lead(1, weights[1], (0, 1 << FACTOR_PLACES, 0), second.low, second.high, None)
        for number, lead in enumerate(derived, CODED):
            low, high = lead.channel.low, lead.channel.high
            self.take_lead(number, weights[number], lead.sum, low, high, lead.remainder)
        self.find_couplings()

    cdef take_lead(
        self, int number, double weight, total, int64_t low, int64_t high,
        const int64_t[::1] remainder,
    ):
        cdef FaultFinder finder = self.finders[number]
        cdef Limb *limb = &self.limbs[number]
        if finder.lead.length != self.length or (
            remainder is not None and remainder.shape[0] != self.length
        ):
            raise ValueError("the arrays do not match")
        limb.finder, limb.lead, limb.weight = <void *>finder, finder.lead, weight
        limb.factors[0], limb.factors[1], limb.offset = total
        limb.remainder = &remainder[0] if remainder is not None else NULL
        limb.low, limb.high, limb.bound = low, high, <int64_t>min(finder.bound, 1e18)

    cdef void find_couplings(self) noexcept nogil:
        cdef double shared, own
        cdef int coded, number
        cdef const Limb *limb
        for coded in range(CODED):
            shared = own = 0
            for number in range(self.limb_count):
                limb = &self.limbs[number]
                shared += limb.weight * limb.factors[0] * limb.factors[1]
                own += limb.weight * limb.factors[coded] * limb.factors[coded]
            self.couplings[coded] = shared / own

    def derive(self):
        """Computes the derived leads. Returns the places at which any limb lead is an outlier."""
        cdef const int32_t *first = self.first.lead.decoded
        cdef const int32_t *second = self.second.lead.decoded
        marks = np.zeros(self.length, np.bool_)
        cdef unsigned char[::1] is_marked = marks.view(np.uint8)
        cdef bint is_clipped = False
        cdef Py_ssize_t block, start, end, at
        cdef int number
        with nogil:
            for number in range(CODED, self.limb_count):
                is_clipped |= derive_lead(self.limbs[number], first, second)
            for block in range((self.length + MARKED_BLOCK - 1) // MARKED_BLOCK):
                start = block * MARKED_BLOCK
                end = min(start + MARKED_BLOCK, self.length)
                if is_clipped or self.may_pass_bound(start, end):
                    for at in range(start, end):
                        is_marked[at] = self.has_outlier(at)
        return marks.nonzero()[0]

    cdef bint may_pass_bound(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef int number
        for number in range(self.limb_count):
            if any_error_over(&self.limbs[number].lead, first, end, self.limbs[number].bound):
                return True
        return False

    def set_exact(self, const int64_t[::1] places):
        """Gives I and II their original samples at these places."""
        cdef Py_ssize_t index
        for index in range(places.shape[0]):
            if not 0 <= places[index] < self.length:
                raise ValueError("a place lies outside its lead")
            self.make_exact(places[index])

    cdef bint try_to_add(self, int number, const Patch *patch) noexcept nogil:
        """Takes only the patch's shape. It goes on I, on II, or on both, whichever pays best."""
        cdef Py_ssize_t reach = reach_of(patch.size, patch.balanced), at
        cdef Py_ssize_t first = max(patch.centre - reach, 0)
        cdef Py_ssize_t end = min(patch.centre + reach + 1, self.length)
        cdef double of_first = best_height(&self.first.lead, patch, first, end)
        cdef double of_second = best_height(&self.second.lead, patch, first, end)
        cdef int64_t[3][CODED] choices = [
            [height_for(patch, of_first + self.couplings[0] * of_second), 0],
            [0, height_for(patch, of_second + self.couplings[1] * of_first)],
            [height_for(patch, of_first), height_for(patch, of_second)],
        ]
        cdef double worth, best_worth = 0
        cdef int choice, best = 0
        for choice in range(3):
            worth = self.worth_of(number, patch, choices[choice], first, end)
            if worth > best_worth:
                best, best_worth = choice, worth
        if not best_worth:
            return False
        self.first.add(patch.centre, patch.size, patch.balanced, choices[best][0])
        self.second.add(patch.centre, patch.size, patch.balanced, choices[best][1])
        self.follow(first, end)
        for at in range(first, end):
            if self.has_outlier(at):
                self.make_exact(at)
        return True

    cdef double worth_of(
        self, int number, const Patch *patch, const int64_t *heights, Py_ssize_t first,
        Py_ssize_t end,
    ) noexcept nogil:
        """What each patch removes of one lead's squared error, or 0 if they may not be added."""
        cdef int patches = (heights[0] != 0) + (heights[1] != 0), index
        cdef int64_t moved[CODED]
        cdef int64_t value
        cdef double own = 0, total = 0, before, after
        cdef const Limb *limb
        cdef Py_ssize_t at
        for at in range(first, end if patches else first):
            for index in range(CODED):
                limb = &self.limbs[index]
                moved[index] = limb.lead.decoded[at]
                if is_present(&limb.lead, at):
                    moved[index] += patch_value(
                        patch.size, patch.balanced, heights[index], llabs(at - patch.centre)
                    )
                    if not limb.low <= moved[index] <= limb.high:
                        return 0
            for index in range(self.limb_count):
                limb = &self.limbs[index]
                if is_present(&limb.lead, at):
                    value = value_of(limb, at, moved[0], moved[1])
                    before, after = error_at(&limb.lead, at), limb.lead.original[at] - value
                    total += limb.weight * (before * before - after * after)
                    if index == number:
                        own += before * before - after * after
        return own / patches if own > 0 and total > 0 else 0

    cdef void set_worst_sample(self, int number, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t worst = -1, at
        cdef int64_t largest = -1, error
        for at in range(max(first, 0), min(end, self.length)):
            error = llabs(error_at(&self.limbs[number].lead, at))
            if error > largest and not self.is_exact(at):
                worst, largest = at, error
        if worst < 0:
            self.most = self.count
        else:
            self.make_exact(worst)

    cdef bint is_exact(self, Py_ssize_t at) noexcept nogil:
        return not error_at(&self.first.lead, at) and not error_at(&self.second.lead, at)

    cdef void make_exact(self, Py_ssize_t at) noexcept nogil:
        self.first.add(at, 0, False, error_at(&self.first.lead, at))
        self.second.add(at, 0, False, error_at(&self.second.lead, at))
        self.follow(at, at + 1)

    cdef bint has_outlier(self, Py_ssize_t at) noexcept nogil:
        cdef const Limb *limb
        cdef int64_t first = self.first.lead.decoded[at], second = self.second.lead.decoded[at]
        cdef int number
        for number in range(self.limb_count):
            limb = &self.limbs[number]
            if is_outlier(limb, at, value_of(limb, at, first, second)):
                return True
        return False

    cdef void follow(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Brings the derived leads up to date where I or II has changed."""
        cdef Limb *limb
        cdef Py_ssize_t at
        cdef int number
        self.count = self.first.count + self.second.count
        for number in range(CODED, self.limb_count):
            limb = &self.limbs[number]
            for at in range(first, end):
                limb.lead.decoded[at] = <int32_t>value_of(
                    limb, at, self.first.lead.decoded[at], self.second.lead.decoded[at]
                )
            (<FaultFinder>limb.finder).check_again(first, end)


cdef double best_height(
    const Lead *lead, const Patch *patch, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """That at which a patch's shape removes the most of a lead's squared error."""
    cdef int64_t half = 1 << patch.size
    cdef double product = 0, energy = 0, outline
    cdef Py_ssize_t at
    for at in range(first, end):
        if is_present(lead, at):
            outline = outline_of(half, patch.balanced, llabs(at - patch.centre)) / (2.0 * half)
            product += outline * error_at(lead, at)
            energy += outline * outline
    return product / energy if energy else 0


cdef inline int64_t height_for(const Patch *patch, double height) noexcept nogil:
    return storable_height(height) if patch.size else llround(height)
