"""Codes a derived lead of a payload abreast. docs/format/abreast.md explains the model.

It has the contexts of _derived.pyx, but each remainder is one symbol and not several decisions,
so that no branch depends on it. Every number here is part of the format.
"""

from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint64_t

from ecgz.core.simd cimport bit_length
from ecgz.entropy.range_coder cimport Coder, RangeCoder, code_signed_gamma, narrow

cdef extern from "inlining.h":
    pass

cdef enum:
    FACTOR_BITS = 12
    SIGNS = 16  # the sum's half, and three signs
    HISTORIES = 27  # the signs of three remainders
    LOWEST = -1  # the remainder of symbol 0
    ESCAPE = 4  # the last symbol, which stands for any other remainder
    SLOT_BITS = 16
    SLOWEST = 7  # the odds move at least 2^-SLOWEST of the way to each symbol
    MEMORY = (1 << SLOWEST) - 2  # symbols, after which they move no slower
    WHOLE = (1 << SLOT_BITS) - (1 << SLOWEST)  # the probability 1; the rest are spare slots

# The four edges between the symbols lie side by side in one number, 16 bits each.
cdef uint64_t EACH = 0x0001_0001_0001_0001
cdef uint64_t FIRST_EDGES = 0xFC00_F000_C000_2000
cdef uint64_t SPARE_SLOTS = 0x0004_0003_0002_0001  # so that no symbol has none


cdef struct Odds:
    uint64_t edges  # the probability of each symbol or a lower one, out of WHOLE
    uint64_t seen


# What a step of 2^-shift takes: the bits of each edge that are left after that shift, and what
# each symbol adds to the edges above it.
cdef struct Step:
    uint64_t shift
    uint64_t kept
    uint64_t gains[ESCAPE + 1]

cdef Step steps[MEMORY + 1]  # by the count of symbols seen


cdef void fill_steps() noexcept:
    cdef int seen, symbol, shift
    for seen in range(MEMORY + 1):
        steps[seen].shift = shift = bit_length(seen + 1)
        steps[seen].kept = EACH * (0xFFFF >> shift)
        for symbol in range(ESCAPE):
            steps[seen].gains[symbol] = (EACH << 16 * symbol) * (WHOLE >> shift)


fill_steps()


cdef inline int code_symbol(Coder *coder, Odds *odds, int symbol) noexcept nogil:
    cdef uint64_t unit = coder.range >> SLOT_BITS, edges = odds.edges + SPARE_SLOTS
    cdef uint64_t starts[ESCAPE + 2]
    cdef const Step *step = &steps[odds.seen]
    cdef int edge
    starts[0], starts[ESCAPE + 1] = 0, unit << SLOT_BITS
    for edge in range(ESCAPE):
        starts[edge + 1] = unit * (edges >> 16 * edge & 0xFFFF)
    if coder.reading:
        symbol = 0
        for edge in range(ESCAPE):
            symbol += coder.low >= starts[edge + 1]
    narrow(coder, starts[symbol], starts[symbol + 1] - starts[symbol])
    odds.edges += step.gains[symbol] - (odds.edges >> step.shift & step.kept)
    odds.seen += odds.seen < MEMORY
    return symbol


def exact_offset(
    const int32_t[::1] samples not None,
    const int32_t[::1] first not None,
    const int32_t[::1] second not None,
    int64_t first_factor,
    int64_t second_factor,
):
    """An offset with which the sum, rounded down, is every sample. None if there is none."""
    if not samples.shape[0] == first.shape[0] == second.shape[0]:
        raise ValueError("the arrays do not match")
    cdef int64_t least = INT64_MAX, most = -INT64_MAX, lacking
    cdef Py_ssize_t at
    for at in range(samples.shape[0]):
        lacking = (
            <int64_t>samples[at] * (1 << FACTOR_BITS)
            - first_factor * first[at] - second_factor * second[at]
        )
        least, most = min(least, lacking), max(most, lacking)
        if most - least >= 1 << FACTOR_BITS:
            return None
    return most


def fill_with_sum(
    int32_t[::1] samples not None,
    const int32_t[::1] first not None,
    const int32_t[::1] second not None,
    int64_t first_factor,
    int64_t second_factor,
    int64_t offset,
):
    """For a lead that has no remainders."""
    if not samples.shape[0] == first.shape[0] == second.shape[0]:
        raise ValueError("the arrays do not match")
    cdef Py_ssize_t at
    for at in range(samples.shape[0]):
        samples[at] = <int32_t>(
            (first_factor * first[at] + second_factor * second[at] + offset) >> FACTOR_BITS
        )


def code_remainders(
    RangeCoder coder not None,
    int32_t[::1] samples not None,
    const int32_t[::1] first not None,
    const int32_t[::1] second not None,
    int64_t first_factor,
    int64_t second_factor,
    int64_t offset,
    uint8_t[::1] history not None,
):
    """Writes or fills `samples`. The arguments are those of `code_derived`."""
    if not samples.shape[0] == first.shape[0] == second.shape[0] == history.shape[0]:
        raise ValueError("the arrays do not match")
    cdef Coder *state = &coder.state
    cdef Odds odds[SIGNS * HISTORIES]
    cdef uint8_t aged[256]  # a history without its oldest digit, moved up by one
    cdef int64_t total, base, remainder
    cdef Py_ssize_t at
    cdef int context, symbol
    for at in range(SIGNS * HISTORIES):
        odds[at] = Odds(FIRST_EDGES, 0)
    for at in range(256):
        aged[at] = 3 * at % HISTORIES
    # A quarter more keeps whole sums and halves clear of the edges between contexts.
    offset += 1 << (FACTOR_BITS - 2)
    with nogil:
        for at in range(samples.shape[0]):
            total = first_factor * first[at] + second_factor * second[at] + offset
            base = total >> FACTOR_BITS
            context = (
                (total >> (FACTOR_BITS - 1) & 1)
                | (total < 0) << 1 | (first[at] < 0) << 2 | (second[at] < 0) << 3
            )
            remainder = samples[at] - base
            symbol = code_symbol(
                state,
                &odds[SIGNS * min(history[at], HISTORIES - 1) + context],
                <int>min(<uint64_t>(remainder - LOWEST), <uint64_t>ESCAPE),
            )
            if symbol == ESCAPE:
                remainder = code_signed_gamma(state, 2, remainder)
            else:
                remainder = symbol + LOWEST
            samples[at] = <int32_t>(base + remainder)
            history[at] = aged[history[at]] + (remainder >= 0) + (remainder > 0)
