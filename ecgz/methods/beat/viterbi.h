/* One step of the quantiser's search through the trellis: see _quantise.pyx and trellis.pxd.
 * It has a state in each lane. tests/core/vector/definitions.h says in plain C what it must give. */
#ifndef ECGZ_VITERBI_H
#define ECGZ_VITERBI_H

#include "simd.h"

#define STATE_COUNT 8
#define ZEROS_TO_RESET 4
/* A path's way into a state: the state that it came from, and these flags for its rank. */
#define ODD_RANK 8
#define ZERO_RANK 16
#define NEVER 1e30f
#define MOST_FURTHER_BITS 12.0f

/* The best path so far into each state. Costs count from the cheapest path's. */
typedef struct {
    float costs[STATE_COUNT];
    int32_t zero_runs[STATE_COUNT];
} Paths;

/* What a rank takes in an even state and in an odd one: 0, 1, and each further one. */
typedef struct {
    float zero[2], first[2], further[2];
} RankBits;

/* The state from which an even rank, and an odd one, leads to each state. */
static const int32_t BY_EVEN[STATE_COUNT] = {0, 2, 4, 6, 7, 5, 3, 1};
static const int32_t BY_ODD[STATE_COUNT] = {4, 6, 0, 2, 3, 1, 7, 5};

/* The rank of that parity that is nearest to a magnitude, or just below. */
static inline int32_t rank_of(float magnitude, int odd_state, int parity)
{
    int32_t rank = (int32_t)((magnitude + odd_state) * 0.5f);
    return rank + ((rank ^ parity) & 1);
}

static inline float bits_of(const RankBits *bits, int odd_state, int32_t rank)
{
    float further = bits->further[odd_state] * (float)(rank - 1);
    further = further < MOST_FURTHER_BITS ? further : MOST_FURTHER_BITS;
    return rank ? bits->first[odd_state] + further : bits->zero[odd_state];
}

/* Error + price * bits, for ranks above 0. */
INLINED Lanes costs_of(Lanes magnitude, const RankBits *bits, Lanes price, Lanes odd_states,
                       Lanes ranks)
{
    Lanes rank = to_floats(ranks);
    Lanes error = float_minus(magnitude, float_minus(float_plus(rank, rank), odd_states));
    Lanes further = float_times(load_alternating(bits->further), float_minus(rank, every_float(1)));
    further = float_smaller(further, every_float(MOST_FURTHER_BITS));
    Lanes total = float_plus(load_alternating(bits->first), further);
    return float_plus(float_times(error, error), float_times(price, total));
}

INLINED int first_lane(Lanes mask)
{
    uint32_t flags = lane_flags(mask);
    return bit_length(flags & (0u - flags)) / 4;
}

/* Extends every path by one coefficient, and writes how each state was reached. */
INLINED void advance(Paths *paths, float one_magnitude, const RankBits *bits, float one_price,
                     uint8_t *ways)
{
    const Lanes by_even = load_lanes(BY_EVEN), by_odd = load_lanes(BY_ODD);
    const Lanes none = every(0), one = every(1), never = every_float(NEVER);
    const Lanes odd_states = to_floats(bit_and(lane_numbers(), one));
    const Lanes is_state_0 = equal(lane_numbers(), none);
    const Lanes magnitude = every_float(one_magnitude), price = every_float(one_price);

    /* What the best even rank and the best odd one cost in each state. */
    Lanes below = truncated(float_times(float_plus(magnitude, odd_states), every_float(0.5f)));
    Lanes even_ranks = bit_clear(plus(below, one), one);
    Lanes even = costs_of(magnitude, bits, price, odd_states, even_ranks);
    Lanes odd = costs_of(magnitude, bits, price, odd_states, bit_or(below, one));
    Lanes zero = float_plus(float_times(magnitude, magnitude),
                            float_times(price, load_alternating(bits->zero)));
    Lanes is_not_zero = bit_clear(float_greater(zero, even), equal(even_ranks, none));

    Lanes costs = load_lanes(paths->costs);
    Lanes even_costs = float_plus(costs, pick(is_not_zero, even, zero));
    Lanes odd_costs = permute(float_plus(costs, odd), by_odd);
    Lanes runs = bit_clear(plus(load_lanes(paths->zero_runs), one), is_not_zero);
    /* Which states' zeros complete a run. State 0 stays where it is in any case. */
    Lanes resets = bit_clear(greater(runs, every(ZEROS_TO_RESET - 1)), is_state_0);
    Lanes reset_costs = pick(resets, even_costs, never);
    even_costs = permute(pick(resets, never, even_costs), by_even);
    runs = permute(runs, by_even);

    Lanes odd_wins = float_greater(even_costs, odd_costs);
    Lanes even_ways = bit_or(by_even, bit_and(greater(runs, none), every(ZERO_RANK)));
    Lanes from = pick(odd_wins, bit_or(by_odd, every(ODD_RANK)), even_ways);
    costs = float_smaller(odd_costs, even_costs);
    runs = bit_clear(runs, odd_wins);

    /* State 0 is also reached from any state, by the zero that completes a run. */
    Lanes least = smallest_float(float_smaller(costs, reset_costs));
    Lanes reset = smallest_float(reset_costs);
    Lanes reset_wins = bit_and(float_greater(costs, reset), is_state_0);
    costs = pick(reset_wins, reset, costs);
    runs = pick(reset_wins, every(ZEROS_TO_RESET), runs);
    from = pick(reset_wins, every(first_lane(equal(reset_costs, reset)) | ZERO_RANK), from);

    store_lanes(paths->costs, float_minus(costs, least));
    store_lanes(paths->zero_runs, runs);
    store_bytes(ways, from);
}

#endif
