/* The innermost integer loops along an array, written over the vector layer, and a few helpers on
 * single numbers. tests/core/vector/definitions.h says in plain C what each loop must give. */
#ifndef ECGZ_SIMD_H
#define ECGZ_SIMD_H

#include "vector.h"

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
/* As -ffp-contract=off, which older versions of MSVC have no flag for. */
#pragma fp_contract(off)
#endif

/* The binary digits of a number; 0 for 0. */
static inline int bit_length(uint64_t value)
{
#if (defined(__GNUC__) || defined(__clang__)) && !defined(ECGZ_NO_SIMD)
    return value ? 64 - __builtin_clzll(value) : 0;
#elif defined(_MSC_VER) && defined(_WIN64) && !defined(ECGZ_NO_SIMD)
    unsigned long highest;
    return _BitScanReverse64(&highest, value) ? (int)highest + 1 : 0;
#else
    int length = 0;
    for (int half = 32; half; half >>= 1)
        if (value >> half) {
            value >>= half;
            length += half;
        }
    return length + (int)value;
#endif
}

static inline int64_t clamp(int64_t value, int64_t low, int64_t high)
{
    value = value < low ? low : value;
    return value > high ? high : value;
}

/* Asks for some bytes to be brought into the cache. A CPU foresees only reads that go straight on. */
static inline void prefetch(const void *start, ptrdiff_t size)
{
#if defined(__GNUC__) || defined(__clang__)
    enum { CACHE_LINE = 64 };
    for (ptrdiff_t at = 0; at < size; at += CACHE_LINE)
        __builtin_prefetch((const char *)start + at);
#endif
}

/* A filter's inputs come in at least two groups of 8, each read at `at` from its own array. Group 0
 * is given as `recent`, since reading it back just after a write would stall the CPU. Sums wrap. */
INLINED int32_t filter_dot(const int16_t *taps, Shorts recent, const int16_t *const *groups,
                           int count, ptrdiff_t at)
{
    Dot sum = start_dot();
#define ADD_GROUP(n) sum = add_dot(sum, load_shorts(groups[n] + at), load_shorts(taps + 8 * n))
    ADD_GROUP(1);
    if (count > 2)
        ADD_GROUP(2);
    if (count > 3)
        ADD_GROUP(3);
    for (int group = 4; group < count; group++)
        ADD_GROUP(group);
    return dot_total(add_dot(sum, recent, load_shorts(taps)));
}

/* The sum of the squares of a filter's inputs. */
INLINED int32_t filter_energy(const int16_t *const *groups, int count, ptrdiff_t at)
{
    Dot sum = start_dot();
    for (int group = 0; group < count; group++) {
        Shorts inputs = load_shorts(groups[group] + at);
        sum = add_dot(sum, inputs, inputs);
    }
    return dot_total(sum);
}

/* A step of least mean squares for 8 taps: taps += round(inputs * gain / 2^17), saturating. */
INLINED void update_taps(int16_t *taps, const int16_t *inputs, int16_t gain)
{
    store_shorts(taps, shorts_plus_scaled(load_shorts(taps), load_shorts(inputs), gain));
}

/* to + value * factor, with the factor in 2^-16. The product is rounded, and the sum wraps. */
static inline int32_t plus_scaled(int32_t to, int32_t value, int32_t factor)
{
    return (int32_t)((uint32_t)to + (uint32_t)((uint64_t)((int64_t)value * factor + 32768) >> 16));
}

INLINED void add_scaled_lanes(int32_t *to, Lanes values, int32_t factor)
{
    Lanes scaled = wide_totals(add_wide_products(start_wide_sums(), values, factor));
    store_lanes(to, plus(load_lanes(to), scaled));
}

/* to += from * factor. */
static inline void add_scaled(int32_t *to, const int32_t *from, int32_t factor, ptrdiff_t count)
{
    for (; count >= LANES; to += LANES, from += LANES, count -= LANES)
        add_scaled_lanes(to, load_lanes(from), factor);
    for (ptrdiff_t at = 0; at < count; at++)
        to[at] = plus_scaled(to[at], from[at], factor);
}

/* A lifting step: adds a multiple of two neighbours. */
static inline void add_pairs(int32_t *to, const int32_t *from, int32_t factor, ptrdiff_t count)
{
    for (; count >= LANES; to += LANES, from += LANES, count -= LANES)
        add_scaled_lanes(to, plus(load_lanes(from), load_lanes(from + 1)), factor);
    for (ptrdiff_t at = 0; at < count; at++)
        to[at] = plus_scaled(to[at], (int32_t)((uint32_t)from[at] + (uint32_t)from[at + 1]), factor);
}

/* totals = the sum over rows of weight * row, rounded once. The rows and `totals` have room for
 * `count` rounded up to a multiple of COMBINED. */
#define COMBINED (4 * LANES)

static inline void combine(int32_t *totals, const int32_t *const *rows, const int32_t *weights,
                           int row_count, ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at += COMBINED) {
        WideSums a = start_wide_sums(), b = a, c = a, d = a;
        for (int row = 0; row < row_count; row++) {
            const int32_t *values = rows[row] + at;
            a = add_wide_products(a, load_lanes(values), weights[row]);
            b = add_wide_products(b, load_lanes(values + LANES), weights[row]);
            c = add_wide_products(c, load_lanes(values + 2 * LANES), weights[row]);
            d = add_wide_products(d, load_lanes(values + 3 * LANES), weights[row]);
        }
        store_lanes(totals + at, wide_totals(a));
        store_lanes(totals + at + LANES, wide_totals(b));
        store_lanes(totals + at + 2 * LANES, wide_totals(c));
        store_lanes(totals + at + 3 * LANES, wide_totals(d));
    }
}

/* to += from * taper, with the taper in 2^-12. It goes in two parts, so that 32 bits hold each.
 * Compilers vectorise a loop as simple as this by themselves. */
static inline void add_tapered(int32_t *to, const int32_t *from, const uint16_t *taper,
                               ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at++)
        to[at] += (from[at] >> 12) * taper[at]
                  + (((int16_t)(from[at] & 4095) * (int16_t)taper[at] + 2048) >> 12);
}

#endif
