# Codes a row of 8 predicted integers at once, with an rANS state for each lane.
#
# It does the job of `code_scaled`. A range coder's symbols each wait for the one before, whereas
# these states share only their supply of words, so every step works on all lanes at once.
# docs/format/lanes.md has the arithmetic.

from libc.stdint cimport int16_t, int32_t, uint8_t, uint32_t

from ecgz.core.lanes cimport refilled, rough_exp
from ecgz.core.vector cimport (
    LANES, Lanes, any_lane, bit_and, bit_or, clamped, equal, every, every_float, float_over,
    float_times, greater, larger, load_lanes, look_up, minus, pick, plus, shift_each_left,
    shift_each_right, shift_left, shift_right, shift_right_unsigned, store_lanes, times, to_floats,
    truncated
)
from ecgz.entropy.range_coder cimport Coder, code_signed_gamma

cdef enum:
    SLOT_BITS = 15  # the frequencies of all symbols add up to 2^SLOT_BITS
    SLOTS = 1 << SLOT_BITS
    FURTHEST = 63  # symbols run from -FURTHEST to FURTHEST, and the lowest one is the escape
    TABLE_POINTS = 8192  # of the cumulative distribution: 256 to a scale, from -16 scales to 16
    QUANTILE_BITS = 11
    QUANTILE_COUNT = 1 << QUANTILE_BITS
    SLOTS_PER_QUANTILE = SLOTS >> QUANTILE_BITS
    INVERSE_BITS = 12
    LOWEST_LOG_SCALE = -4 * 256
    HIGHEST_LOG_SCALE = 18 * 256 - 1  # so that the raw bits fit one symbol
    MOST_BYTES_A_ROW = 4 * LANES


cdef struct Tables:
    int16_t cumulative[TABLE_POINTS + 1]
    # Its inverse, in 2^-8 scales; only a place to start looking.
    int16_t quantiles[QUANTILE_COUNT]


cdef struct Rans:
    uint32_t states[LANES]
    bint reading
    bint failed  # kernels cannot raise, so `RansCoder.finish` does it for them
    const uint8_t *next_word
    const uint8_t *last_word  # MOST_BYTES_A_ROW more can be read
    # rANS reads in the opposite order to writing. So a writer only lists each symbol's share of
    # the slots, as its start plus its frequency times 2^16, and codes them all at the end.
    uint32_t *shares
    size_t share_count


# What is predicted of a row of integers.
cdef struct Forecast:
    Lanes rounded_means  # the values of symbol 0
    Lanes raw_bits  # low bits that are sent as they are
    Lanes inverses  # of the scales without them
    Lanes centres  # where each mean lies within symbol 0


# The slots that each lane's symbol owns.
cdef struct Slots:
    Lanes starts
    Lanes ends


cdef class RansCoder:
    cdef Rans state
    cdef bytes padded
    cdef size_t capacity

    cdef int reserve(self, size_t rows) except -1


cdef const Tables *tables_for(int tails) except NULL


cdef inline Forecast forecast_of(Lanes means, Lanes log_scales) noexcept nogil:
    """The means are in 2^-8, and the logarithms of the scales in 2^-8 octaves."""
    cdef Forecast forecast
    log_scales = clamped(log_scales, LOWEST_LOG_SCALE, HIGHEST_LOG_SCALE)
    forecast.raw_bits = larger(minus(shift_right(log_scales, 8), every(2)), every(0))
    forecast.inverses = rough_exp(
        minus(shift_left(plus(forecast.raw_bits, every(INVERSE_BITS)), 8), log_scales)
    )
    means = plus(means, every(128))
    forecast.rounded_means = shift_right(means, 8)
    forecast.centres = shift_each_right(bit_and(means, every(255)), forecast.raw_bits)
    return forecast


cdef inline Lanes slots_below(const Tables *tables, Lanes edges) noexcept nogil:
    cdef Lanes points = plus(shift_right(edges, INVERSE_BITS), every(TABLE_POINTS // 2))
    return look_up(tables.cumulative, clamped(points, 0, TABLE_POINTS))


cdef inline Slots slots_of(
    const Tables *tables, const Forecast *forecast, Lanes symbols
) noexcept nogil:
    """Each symbol has 1 slot more than its probability earns, so that none has 0."""
    cdef Lanes lower = times(minus(shift_left(symbols, 8), forecast.centres), forecast.inverses)
    cdef Lanes upper = plus(lower, shift_left(forecast.inverses, 8))
    cdef Slots slots
    slots.starts = plus(slots_below(tables, lower), plus(symbols, every(FURTHEST)))
    slots.ends = plus(slots_below(tables, upper), plus(symbols, every(FURTHEST + 1)))
    return slots


cdef inline Slots slots_of_raw(const Forecast *forecast, Lanes values) noexcept nogil:
    """The values' raw bits are a symbol whose values all have the same number of slots."""
    cdef Lanes spare_bits = minus(every(SLOT_BITS), forecast.raw_bits)
    cdef Slots slots
    slots.starts = bit_and(shift_each_left(values, spare_bits), every(SLOTS - 1))
    slots.ends = plus(slots.starts, shift_each_left(every(1), spare_bits))
    return slots


cdef inline Lanes next_slots(const Rans *rans) noexcept nogil:
    return bit_and(load_lanes(rans.states), every(SLOTS - 1))


cdef inline void take_slots(Rans *rans, Slots slots) noexcept nogil:
    """Removes the symbols that were just read from the states."""
    cdef Lanes states = times(
        minus(slots.ends, slots.starts), shift_right_unsigned(load_lanes(rans.states), SLOT_BITS)
    )
    states = plus(states, minus(next_slots(rans), slots.starts))
    store_lanes(rans.states, refilled(states, &rans.next_word))


cdef inline void list_slots(Rans *rans, Slots slots) noexcept nogil:
    cdef Lanes frequencies = minus(slots.ends, slots.starts)
    store_lanes(rans.shares + rans.share_count, bit_or(shift_left(frequencies, 16), slots.starts))
    rans.share_count += LANES


cdef inline Lanes read_symbols(
    Rans *rans, const Tables *tables, const Forecast *forecast
) noexcept nogil:
    """Guesses each symbol from its slot's quantile, and steps on from there in a rare miss."""
    cdef Lanes wanted = next_slots(rans), steps, misses
    cdef Lanes quantiles = look_up(tables.quantiles, shift_right(wanted, SLOT_BITS - QUANTILE_BITS))
    cdef Lanes scales = float_over(every_float(1 << INVERSE_BITS), to_floats(forecast.inverses))
    cdef Lanes guesses = plus(
        truncated(float_times(to_floats(quantiles), scales)), forecast.centres
    )
    cdef Lanes symbols = clamped(shift_right(guesses, 8), -FURTHEST, FURTHEST)
    cdef Slots slots
    while True:
        slots = slots_of(tables, forecast, symbols)
        # A comparison that holds is -1, so this is 1 past the slots, and -1 before them.
        steps = plus(plus(greater(slots.ends, wanted), every(1)), greater(slots.starts, wanted))
        misses = minus(clamped(plus(symbols, steps), -FURTHEST, FURTHEST), symbols)
        if not any_lane(misses):
            break
        # Only here, so that the CPU can go on with the guesses while they are being checked.
        symbols = plus(symbols, misses)
    take_slots(rans, slots)
    return symbols


cdef inline Lanes code_escapes(Coder *coder, Lanes symbols, Lanes true_symbols) noexcept nogil:
    """The range coder holds the few symbols that are too far out for the table."""
    cdef int32_t coded[LANES]
    cdef int32_t given[LANES]
    cdef int lane
    store_lanes(coded, symbols)
    store_lanes(given, true_symbols)
    for lane in range(LANES):
        if coded[lane] == -FURTHEST:
            coded[lane] = <int32_t>code_signed_gamma(coder, 7, given[lane])
    return load_lanes(coded)


cdef inline bint any_escape(Lanes symbols) noexcept nogil:
    return any_lane(equal(symbols, every(-FURTHEST)))


cdef inline Lanes read_row(
    Rans *rans, Coder *coder, const Tables *tables, const Forecast *forecast
) noexcept nogil:
    cdef Lanes errors = read_symbols(rans, tables, forecast), raw
    if any_escape(errors):
        errors = code_escapes(coder, errors, errors)
    if any_lane(forecast.raw_bits):
        raw = shift_each_right(next_slots(rans), minus(every(SLOT_BITS), forecast.raw_bits))
        errors = plus(shift_each_left(errors, forecast.raw_bits), raw)
        take_slots(rans, slots_of_raw(forecast, raw))
    if rans.next_word > rans.last_word:
        rans.next_word, rans.failed = rans.last_word, True
    return plus(forecast.rounded_means, errors)


cdef inline void write_row(
    Rans *rans, Coder *coder, const Tables *tables, const Forecast *forecast, Lanes values
) noexcept nogil:
    """The row must have been reserved."""
    cdef Lanes errors = minus(values, forecast.rounded_means), escape = every(-FURTHEST)
    cdef Lanes true_symbols = shift_each_right(errors, forecast.raw_bits)
    cdef Lanes symbols = pick(
        greater(true_symbols, every(FURTHEST)), escape, larger(true_symbols, escape)
    )
    list_slots(rans, slots_of(tables, forecast, symbols))
    if any_escape(symbols):
        code_escapes(coder, symbols, true_symbols)
    if any_lane(forecast.raw_bits):
        list_slots(rans, slots_of_raw(forecast, errors))
