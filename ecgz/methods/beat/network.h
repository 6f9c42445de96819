/* The arithmetic of the network in _coefficients.pyx, written over the vector layer. Sums wrap.
 * tests/core/vector/definitions.h says in plain C what each step must give. */
#ifndef ECGZ_NETWORK_H
#define ECGZ_NETWORK_H

#include "lanes.h"

#define NEURONS 16 /* in the one hidden layer */
#define MAGNITUDE_CAP 4095 /* keeps running means and products inside 32 bits */
#define LARGEST_SIGN_INPUT 1024

/* A neuron's place in `PairWeights`, `Sums` and `Neuron.fine`, which have 32 bits for each.
 * It is the order that `narrow` undoes. */
static inline int wide_place(int neuron)
{
    return (neuron & 3) | (neuron & 4) << 1 | (neuron & 8) >> 1;
}

/* The hidden layer's weights on two inputs, in 2^-10. */
typedef struct { int16_t weights[NEURONS][2]; } PairWeights;

/* Each hidden neuron's weighted sum of the inputs so far. */
typedef struct { PairSums first, second; } Sums;

/* What an output neuron is given, as pairs: the hidden layer's values, or the sign model's inputs. */
typedef Lanes Layer;

/* An output neuron's weights are `coarse`. `fine` has 16 more bits, which only learning uses. */
typedef struct {
    int32_t fine[NEURONS];
    int16_t coarse[NEURONS];
} Neuron;

INLINED Sums no_sums(void) { return (Sums){start_pair_sums(every(0)), start_pair_sums(every(0))}; }

/* Adds two inputs to every hidden neuron's sum. */
INLINED Sums add_inputs(Sums sums, const PairWeights *pair, int16_t first, int16_t second)
{
    Lanes both = every_pair(first, second);
    return (Sums){add_pair_products(sums.first, both, load_pairs(pair->weights[0])),
                  add_pair_products(sums.second, both, load_pairs(pair->weights[LANES]))};
}

/* The hidden layer's values: its sums, with the negative ones at zero. */
INLINED Layer rectified(Sums sums)
{
    Lanes first = shift_right(pair_totals(sums.first), 10);
    Lanes second = shift_right(pair_totals(sums.second), 10);
    return pairs_larger(narrow(first, second), every(0));
}

/* What tells of a coefficient's sign: signed values nearby, each weighted by how much it tells. */
typedef struct {
    const int32_t *own; /* the coefficient itself, of which the six before count */
    int32_t own_weight;
    const int32_t *parent; /* it and its two neighbours count */
    int32_t first_child_weight, second_child_weight; /* of which one is 0 */
    /* The rest are weighted already. */
    int32_t above;
    int32_t above_if_followed; /* by the two coefficients before */
    int32_t above_if_parent_followed;
    int32_t continued; /* the previous one, turned as it turned from its own predecessor */
} SignEvidence;

static inline int32_t capped(int32_t value) { return clamp32(value, -MAGNITUDE_CAP, MAGNITUDE_CAP); }

INLINED Lanes weighted(Lanes values, Lanes weights)
{
    return times(clamped(values, -MAGNITUDE_CAP, MAGNITUDE_CAP), weights);
}

/* The sign model's inputs, in the order of the format: six of the band's own, the latest first;
 * the three parents for a first child, and again for a second; and the rest.
 * It reads 8 values before `own`, and 8 from before `parent`, which the bands' margins allow. */
INLINED Layer sign_inputs(const SignEvidence *from)
{
    /* The inputs are made where `narrow` wants them: 0-3 and 8-11, and then 4-7 and 12-15. */
    Lanes own = permute(load_lanes(from->own - 8), lanes_of(7, 6, 5, 4, 3, 2, 0, 0));
    Lanes parents = permute(load_lanes(from->parent - 1), lanes_of(0, 0, 0, 1, 2, 0, 1, 2));
    Lanes parent_weights = pick(greater(lane_numbers(), every(4)), every(from->second_child_weight),
                                every(from->first_child_weight));
    Lanes rest = lanes_of(0, 0, 0, 0, from->above, from->above_if_followed,
                          from->above_if_parent_followed, from->continued);
    own = weighted(own, every(from->own_weight));
    parents = weighted(parents, parent_weights);
    Lanes last_own = permute(own, lanes_of(4, 5, 0, 0, 0, 0, 0, 0));
    Lanes first = pick(greater(lane_numbers(), every(3)), parents, own);
    Lanes second = pick(greater(lane_numbers(), every(1)), parents, last_own);
    second = pick(greater(lane_numbers(), every(3)), rest, second);
    Lanes inputs = narrow(shift_right(first, 6), shift_right(second, 6));
    inputs = pairs_larger(inputs, every_pair(-LARGEST_SIGN_INPUT, -LARGEST_SIGN_INPUT));
    return pairs_smaller(inputs, every_pair(LARGEST_SIGN_INPUT, LARGEST_SIGN_INPUT));
}

/* An output neuron's value: the sum of its weights times its inputs. */
INLINED int32_t weigh(const Neuron *neuron, Layer inputs)
{
    PairSums terms = add_pair_products(start_pair_sums(every(0)), load_pairs(neuron->coarse), inputs);
    return sum_lanes(pair_totals(terms));
}

/* A step of gradient descent for an output neuron: weights += inputs * gain / 2^16. */
INLINED void teach(Neuron *neuron, Layer inputs, int16_t gain)
{
    Lanes gains = every_pair(gain, gain);
    Lanes first = plus(load_lanes(neuron->fine), first_products(inputs, gains));
    Lanes second = plus(load_lanes(neuron->fine + LANES), second_products(inputs, gains));
    store_lanes(neuron->fine, first);
    store_lanes(neuron->fine + LANES, second);
    store_pairs(neuron->coarse, narrow(high_halves(first), high_halves(second)));
}

#endif
