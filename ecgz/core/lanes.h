/* Steps of a model that predicts and codes 8 lanes side by side, written over the vector layer.
 * A row is an array with one value for each lane. tests/core/vector/definitions.h says in plain C
 * what each step must give. */
#ifndef ECGZ_LANES_H
#define ECGZ_LANES_H

#include "vector.h"

static inline int32_t clamp32(int32_t value, int32_t low, int32_t high)
{
    value = value > low ? value : low;
    return value < high ? value : high;
}

/* log2 of numbers from 1 to 2^24, in 2^-8, along straight lines between the powers of two.
 * That is how the top bits of a float are laid out, and the conversion is exact. */
INLINED Lanes rough_log(Lanes values)
{
    return minus(shift_right(to_floats(values), 15), every(127 * 256));
}

/* Its inverse, rounded down, for logarithms from 0 to 30 * 256. */
INLINED Lanes rough_exp(Lanes logarithms)
{
    return truncated(shift_left(plus(logarithms, every(127 * 256)), 15));
}

/* Moves running means 2^-shift of the way to new values. */
INLINED Lanes moved_towards(Lanes means, Lanes values, int shift)
{
    return plus(means, shift_right(minus(values, means), shift));
}

/* A filter's inputs come in pairs: the earlier one low, and the later one high. */
INLINED Lanes pair_with(Lanes pairs, Lanes later)
{
    return bit_or(shift_right_unsigned(pairs, 16), shift_left(later, 16));
}

/* The taps on one pair of inputs, for two filters. */
typedef struct { Lanes quiet, busy; } PairTaps;

typedef struct {
    Lanes quiet, busy;
    Lanes energy; /* the sum of the inputs' squares */
} Filtered;

/* Applies both filters to an even count of pairs. Pair n is the row at inputs[n] + at. Sums wrap. */
INLINED Filtered filter_lanes(const PairTaps *taps, const int32_t *const *inputs, int count,
                              ptrdiff_t at)
{
    PairSums quiet = start_pair_sums(every(0)), busy = quiet, energy = quiet;
    for (int n = 0; n < count; n += 2) {
        Lanes first = load_lanes(inputs[n] + at), second = load_lanes(inputs[n + 1] + at);
        quiet = add_pair_products(quiet, first, taps[n].quiet);
        busy = add_pair_products(busy, first, taps[n].busy);
        energy = add_pair_products(energy, first, first);
        quiet = add_pair_products(quiet, second, taps[n + 1].quiet);
        busy = add_pair_products(busy, second, taps[n + 1].busy);
        energy = add_pair_products(energy, second, second);
    }
    return (Filtered){pair_totals(quiet), pair_totals(busy), pair_totals(energy)};
}

INLINED void adapt_pair(PairTaps *taps, Lanes pairs, Lanes quiet_gains, Lanes busy_gains)
{
    taps->quiet = pairs_plus(pairs_scaled(pairs, quiet_gains), taps->quiet);
    taps->busy = pairs_plus(pairs_scaled(pairs, busy_gains), taps->busy);
}

/* taps += round(inputs * gain / 2^15), saturating. The gains are smaller than 2^15 in size. */
INLINED void adapt_lanes(PairTaps *taps, const int32_t *const *inputs, int count, ptrdiff_t at,
                         Lanes quiet_gains, Lanes busy_gains)
{
    Lanes quiet = paired(quiet_gains, quiet_gains), busy = paired(busy_gains, busy_gains);
    for (int n = 0; n < count; n += 2) {
        adapt_pair(&taps[n], load_lanes(inputs[n] + at), quiet, busy);
        adapt_pair(&taps[n + 1], load_lanes(inputs[n + 1] + at), quiet, busy);
    }
}

/* Each state below 2^16, in the order of the lanes, takes in the next little-endian 16-bit word.
 * 16 bytes must be readable at `next`, which is moved on. */
INLINED Lanes refilled(Lanes states, const uint8_t **next)
{
    Lanes is_low = equal(shift_right_unsigned(states, 16), every(0));
    /* The product has the running counts of the lanes that need a word, 4 bits apart. */
    uint32_t counts = lane_flags(is_low) * 0x11111111u;
    Lanes at_top = shift_each_left(every((int32_t)(counts << 4)), lanes_of(28, 24, 20, 16, 12, 8, 4, 0));
    Lanes words = permute(load_words(*next), shift_right_unsigned(at_top, 28));
    *next += 2 * (counts >> 28);
    return pick(is_low, bit_or(shift_left(states, 16), words), states);
}

/* Transposes 8 by 8 values. Each stride is the distance from one line of 8 to the next. */
INLINED void transpose(int32_t *to, ptrdiff_t to_stride, const int32_t *from, ptrdiff_t stride)
{
    for (int half = 0; half < 2; half++, from += 4, to += 4 * to_stride) {
        Lanes a = load_fours(from, from + 4 * stride);
        Lanes b = load_fours(from + stride, from + 5 * stride);
        Lanes c = load_fours(from + 2 * stride, from + 6 * stride);
        Lanes d = load_fours(from + 3 * stride, from + 7 * stride);
        store_lanes(to, zip_first(zip_first(a, c), zip_first(b, d)));
        store_lanes(to + to_stride, zip_second(zip_first(a, c), zip_first(b, d)));
        store_lanes(to + 2 * to_stride, zip_first(zip_second(a, c), zip_second(b, d)));
        store_lanes(to + 3 * to_stride, zip_second(zip_second(a, c), zip_second(b, d)));
    }
}

#endif
