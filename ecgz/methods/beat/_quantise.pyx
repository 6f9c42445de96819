"""The encoder's quantiser: the path through the trellis with the least error + price × bits.

It is a Viterbi search. The real coder's network is too slow to ask about every path, so bits come
from a table, by how active a coefficient's surroundings are. Values are in quantiser steps.
"""

cimport cython
from libc.math cimport copysignf, fabsf
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libc.string cimport memcpy

from ecgz.dsp.wavelet cimport MOST_LEVELS, find_bands
from ecgz.methods.beat.trellis cimport LARGEST_MAGNITUDE, RESET_RUN, STATES

from pathlib import Path

import numpy as np

cdef extern from "viterbi.h" nogil:
    const int ODD_RANK, ZERO_RANK
    const float NEVER

    ctypedef struct Paths:
        float costs[8]
        int32_t zero_runs[8]

    ctypedef struct RankBits:
        pass

    int32_t rank_of(float magnitude, int odd_state, int parity)
    float bits_of(const RankBits *bits, int odd_state, int32_t rank)
    void advance(Paths *paths, float magnitude, const RankBits *bits, float price, uint8_t *ways)

cdef enum:
    ACTIVITIES = 32  # rows of the table of bits, half an octave apart
    QUIETEST_OCTAVE = -9  # the activity of its first row
    TABLED_RANKS = 64  # higher ranks count as the last of these
    WIDE_REACH = 24  # coefficients on either side that make up the wider neighbourhood
    # Activity is a weighted mean of the ranks around. These weights are in hundredths.
    NEXT_WEIGHT = 20  # on each side
    SECOND_WEIGHT = 8
    ABOVE_WEIGHT = 3
    PARENT_WEIGHT = 6
    WIDE_WEIGHT = 22
    PHASE_WEIGHT = 30
    PHASES = 256
    PHASE_PRIOR = 20  # the band's mean counts as so many coefficients at each phase
    PHASE_EXCERPT = 30000  # coefficients that are enough to learn the phases from
    COARSEST_PHASED_SCALE = 6  # a coarser coefficient spans too much of a beat to have a phase
    # A search ends after so many small coefficients. Fewer would be quicker, but cut paths short.
    QUIET_TO_STOP = 8
    SKIP = 16  # coefficients that are passed over at once, if none of them is notable

# Searches start at coefficients above this. A smaller one is worth coding only near a larger one.
cdef float NOTABLE = 1.25
cdef RankBits BITS[ACTIVITIES]
cdef float TABLED_BITS[ACTIVITIES][2][TABLED_RANKS]  # the same, for each rank


def _load_bits():
    """A row for each activity has, for even and for odd states: the bits of rank 0, of rank 1, and
    of each further rank, up to a limit."""
    table = np.loadtxt(Path(__file__).with_name("rank_bits.txt")).reshape(ACTIVITIES, 2, 3)
    cdef float[:, :, ::1] view = np.ascontiguousarray(table.transpose(0, 2, 1), np.float32)
    memcpy(BITS, &view[0, 0, 0], sizeof(BITS))
    cdef int activity, odd_state, rank
    for activity in range(ACTIVITIES):
        for odd_state in range(2):
            for rank in range(TABLED_RANKS):
                TABLED_BITS[activity][odd_state][rank] = bits_of(&BITS[activity], odd_state, rank)


_load_bits()


cdef struct Band:
    const float *values
    int32_t *quantised
    Py_ssize_t length
    float price
    double bits
    int32_t *rough_ranks  # by plain rounding; the coarser band's come just before
    int32_t *rank_sums  # of the rough ranks before each coefficient
    Py_ssize_t parent_count
    const int32_t *above  # the rough ranks in the row before
    const uint8_t *phases  # of the beat, at each sample; NULL if there are no beats
    int scale  # log2 of the samples to a coefficient
    float *phase_ranks  # the mean rough rank at each phase
    uint8_t *activities
    uint8_t *ways  # for each coefficient and state: how the best path got there


@cython.wraparound(True)  # no effect on pointers, but allows their negative indices
cdef inline int activity_at(const Band *band, Py_ssize_t at) noexcept nogil:
    """The row of BITS that suits a coefficient.

    It looks both ways, because a coefficient also changes what its later neighbours cost.
    """
    cdef const int32_t *ranks = band.rough_ranks + at
    cdef Py_ssize_t first = max(at - WIDE_REACH, 0), last = min(at + WIDE_REACH + 1, band.length)
    cdef float wide = (
        (band.rank_sums[last] - band.rank_sums[first] - ranks[0]) / <float>(last - first)
    )
    cdef int32_t near = (
        NEXT_WEIGHT * (ranks[-1] + ranks[1])
        + SECOND_WEIGHT * (ranks[-2] + ranks[2])
        + ABOVE_WEIGHT * band.above[at]
    )
    cdef const int32_t *parents = band.rough_ranks - band.parent_count
    if band.parent_count:
        near += PARENT_WEIGHT * parents[min(at >> 1, band.parent_count - 1)]
    cdef float usual = band.phase_ranks[band.phases[at << band.scale]] if band.phases else wide
    cdef float total = near + <float>WIDE_WEIGHT * wide + <float>PHASE_WEIGHT * usual
    cdef float activity = (total + <float>0.1) * <float>0.01
    # A float's exponent and first fraction bit count half octaves.
    cdef uint32_t pattern
    memcpy(&pattern, &activity, 4)
    return max(0, min(<int>(pattern >> 22) - 2 * (127 + QUIETEST_OCTAVE), ACTIVITIES - 1))


cdef inline float magnitude_at(const Band *band, Py_ssize_t at) noexcept nogil:
    return min(fabsf(band.values[at]), <float>(LARGEST_MAGNITUDE - 4))


cdef inline void trace_back(Band *band, Py_ssize_t first, Py_ssize_t end, int state) noexcept nogil:
    """Writes out the path that ends in `state`, and counts its bits."""
    cdef Py_ssize_t at
    cdef int way, rank, magnitude
    cdef float bits = 0
    for at in range(end - 1, first - 1, -1):
        way = band.ways[at * STATES + state]
        state = way & (STATES - 1)
        rank = rank_of(magnitude_at(band, at), state & 1, way & ODD_RANK > 0)
        rank &= -<int>(way & ZERO_RANK == 0)  # a mask, since a branch would often mispredict
        magnitude = max(2 * rank - (state & 1), 0)
        band.quantised[at] = <int32_t>copysignf(<float>magnitude, band.values[at])
        bits += TABLED_BITS[band.activities[at]][state & 1][min(rank, TABLED_RANKS - 1)]
        band.activities[at] |= (state & 1) << 7
    band.bits += bits


cdef Py_ssize_t search(Band *band, Py_ssize_t first) noexcept nogil:
    """Quantises from state 0 at `first` until nothing large is near, and returns where that is."""
    cdef Band own = band[0]  # a copy, which the compiler knows that no write below can change
    cdef Paths paths
    cdef int state, activity, best = 0
    cdef float magnitude
    cdef Py_ssize_t at = first, quiet = 0
    for state in range(STATES):
        paths.costs[state], paths.zero_runs[state] = NEVER, 0
    paths.costs[0] = 0

    while at < own.length:
        magnitude = magnitude_at(&own, at)
        quiet = (quiet + 1) & -<Py_ssize_t>(magnitude <= NOTABLE)
        own.activities[at] = activity = activity_at(&own, at)
        advance(&paths, magnitude, &BITS[activity], own.price, own.ways + at * STATES)
        at += 1
        if quiet >= QUIET_TO_STOP and paths.zero_runs[0] >= RESET_RUN and paths.costs[0] <= 0:
            break
    else:
        for state in range(STATES):
            if paths.costs[state] < paths.costs[best]:
                best = state
    trace_back(band, first, at, best)
    return at


cdef inline bint any_notable(const float *values) noexcept nogil:
    cdef int at, notable = 0
    for at in range(SKIP):
        notable |= fabsf(values[at]) > NOTABLE
    return notable


cdef inline bint round_ranks(Band *band) noexcept nogil:
    """Fills the rough ranks. Returns whether any coefficient is notable."""
    cdef const float *values = band.values
    cdef int32_t *ranks = band.rough_ranks
    cdef Py_ssize_t at
    cdef int notable = 0
    for at in range(band.length):
        # Rounded a little down, as the search does.
        ranks[at] = <int32_t>min(fabsf(values[at]) * <float>0.5 + <float>0.35, <float>255)
        notable |= fabsf(values[at]) > NOTABLE
    return notable


cdef inline void sum_ranks(Band *band) noexcept nogil:
    cdef Py_ssize_t at
    cdef int32_t total = 0
    for at in range(band.length):
        total += band.rough_ranks[at]
        band.rank_sums[at + 1] = total


cdef inline void learn_phases(Band *band) noexcept nogil:
    """The mean rank at each phase of the beat, drawn towards the band's where there are few."""
    cdef float counts[PHASES]
    cdef float prior = <int>PHASE_PRIOR * band.rank_sums[band.length] / <float>band.length
    cdef Py_ssize_t at, stride = 1 + band.length // PHASE_EXCERPT
    cdef int phase
    for phase in range(PHASES):
        band.phase_ranks[phase], counts[phase] = prior, <int>PHASE_PRIOR
    for at in range(band.length // stride):
        phase = band.phases[at * stride << band.scale]
        band.phase_ranks[phase] += band.rough_ranks[at * stride]
        counts[phase] += 1
    for phase in range(PHASES):
        band.phase_ranks[phase] /= counts[phase]


cdef void quantise_band(Band *band) noexcept nogil:
    cdef Py_ssize_t at = 0, done = 0, length = band.length
    cdef const float *values = band.values
    if not round_ranks(band):
        return
    sum_ranks(band)
    if band.phases:
        learn_phases(band)
    while at < length:
        while at + SKIP <= length and not any_notable(values + at):
            at += SKIP
        while at < length and not fabsf(values[at]) > NOTABLE:
            at += 1
        if at < length:
            # Two coefficients early, so that the path can reach the state that suits this one.
            at = done = search(band, max(done, at - 2))


def quantise(
    const float[:, ::1] values, float price, const uint8_t[::1] phases=None, activities=None
):
    """Quantises rows of wavelet coefficients. Also returns about how many bits each row takes.

    `price` is the squared error that one bit is worth. `activities` receives, for training, the
    activity of each searched coefficient, plus 128 if its state was odd.
    """
    cdef Py_ssize_t length = values.shape[1], row, start
    result, row_bits = np.zeros((values.shape[0], length), np.int32), np.zeros(values.shape[0])
    cdef int32_t[:, ::1] quantised = result
    cdef double[::1] bits = row_bits
    cdef int32_t[:, ::1] ranks = np.zeros((2, length + 4), np.int32)
    cdef int32_t[::1] rank_sums = np.zeros(length // 2 + 8, np.int32)
    cdef uint8_t[::1] ways = np.empty((length // 2 + 8) * STATES, np.uint8)
    if activities is None:
        activities = np.empty(result.shape, np.uint8)
    cdef uint8_t[:, ::1] activity_rows = activities
    cdef Py_ssize_t edges[MOST_LEVELS + 2]
    cdef int bands = find_bands(length, edges), index
    cdef Band band
    cdef float phase_ranks[PHASES]
    band.phase_ranks = phase_ranks
    band.rank_sums, band.ways, band.price = &rank_sums[0], &ways[0], price
    with nogil:
        for row in range(values.shape[0]):
            band.bits = 0.5 * bands  # for saying which bands are empty
            for index in range(bands):
                start = edges[index]
                band.length = edges[index + 1] - start
                band.values, band.quantised = &values[row, start], &quantised[row, start]
                band.activities = &activity_rows[row, start]
                band.rough_ranks = &ranks[row & 1, 2 + start]
                band.above = &ranks[~row & 1, 2 + start]
                band.parent_count = start - edges[index - 1] if index > 1 else 0
                band.scale = bands - max(index, 1)
                band.phases = NULL
                if phases is not None and band.scale <= COARSEST_PHASED_SCALE:
                    band.phases = &phases[0]
                quantise_band(&band)
            bits[row] = band.bits
    return result, row_bits
