/* Runs every operation of the vector layer, and every step that is written over it, on seeded
 * numbers. It is compiled once for each back end, with CHECK as the name of its entry point. */
#include "network.h"
#include "report.h"
#include "viterbi.h"

#include "definitions.h"

enum { ROUNDS = 3000, MOST_GROUPS = 12, LONGEST = 2 * COMBINED };

static Report *report;
static int next_check;
static uint64_t seed;

/* Adds a result to the next check of this round. It must equal `defined`, if there is one. */
static void note(const char *name, const void *result, const void *defined, size_t size)
{
    uint64_t *digest = &report->checks[next_check].digest;
    for (size_t at = 0; at < size; at++)
        *digest = (*digest ^ ((const uint8_t *)result)[at]) * 0x100000001B3u + 1;
    report->checks[next_check].name = name;
    report->checks[next_check++].differs |= defined && memcmp(result, defined, size);
}

static void note_lanes(const char *name, Lanes result, const void *defined)
{
    int32_t values[LANES];
    store_lanes(values, result);
    note(name, values, defined, sizeof values);
}

static void note_number(const char *name, int32_t result, const int32_t *defined)
{
    note(name, &result, defined, sizeof result);
}

#define LANES_OF(call) note_lanes(#call, call, NULL)
#define NUMBER_OF(call) note_number(#call, (int32_t)call, NULL)

static uint32_t random_bits(void)
{
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 32);
}

static int32_t between(int32_t low, int32_t high)
{
    return low + (int32_t)(random_bits() % (uint32_t)(high - low + 1));
}

/* Numbers of every size, and often those at which something saturates or wraps. */
static int32_t any_number(void)
{
    static const uint16_t EDGES[] = {0, 1, 0x7FFF, 0x8000, 0x8001, 0xFFFF};
    uint32_t low = EDGES[between(0, 5)], high = EDGES[between(0, 5)], bits = random_bits();
    return between(0, 2) ? (int32_t)bits >> between(0, 31) : (int32_t)(high << 16 | low);
}

#define FILL(array, value)                                                                        \
    for (size_t at = 0; at < sizeof array / sizeof *array; at++)                                  \
    array[at] = value
#define RANDOM_LANES(name, type, value)                                                           \
    type name##_values[LANES];                                                                    \
    FILL(name##_values, value);                                                                   \
    Lanes name = load_lanes(name##_values)

static void check_integers(void)
{
    RANDOM_LANES(a, int32_t, any_number());
    RANDOM_LANES(b, int32_t, any_number());
    RANDOM_LANES(counts, int32_t, between(0, 30));
    RANDOM_LANES(indices, int32_t, between(0, 7));
    RANDOM_LANES(mask, int32_t, between(-1, 0));
    RANDOM_LANES(sparse, int32_t, between(0, 7) ? 0 : any_number());
    const int32_t *v = a_values, n = counts_values[0];
    int16_t table[LANES];
    FILL(table, (int16_t)any_number());
    uint8_t bytes[2 * LANES + 1];
    FILL(bytes, (uint8_t)random_bits());

    note_lanes("load_lanes, store_lanes", a, v);
    note_lanes("lanes_of", lanes_of(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]), v);
    LANES_OF(every(v[0]));
    LANES_OF(load_fours(v + 1, b_values + 3));
    LANES_OF(load_words(bytes + 1));
    LANES_OF(look_up(table, indices));
    store_bytes(bytes + 1, bit_and(a, every(255)));
    note("store_bytes", bytes, NULL, sizeof bytes);
    LANES_OF(plus(a, b));
    LANES_OF(minus(a, b));
    LANES_OF(times(a, b));
    LANES_OF(smaller(a, b));
    LANES_OF(larger(a, b));
    LANES_OF(absolute(a));
    LANES_OF(bit_and(a, b));
    LANES_OF(bit_or(a, b));
    LANES_OF(bit_clear(a, b));
    LANES_OF(shift_left(a, n));
    LANES_OF(shift_right(a, n));
    LANES_OF(shift_right_unsigned(a, n));
    LANES_OF(shift_each_left(a, counts));
    LANES_OF(shift_each_right(a, counts));
    LANES_OF(equal(a, b));
    LANES_OF(greater(a, b));
    LANES_OF(pick(mask, a, b));
    NUMBER_OF(lane_flags(mask));
    NUMBER_OF(any_lane(sparse));
    NUMBER_OF(sum_lanes(a));
    LANES_OF(permute(a, indices));
    LANES_OF(zip_first(a, b));
    LANES_OF(zip_second(a, b));
    LANES_OF(to_floats(a));
    LANES_OF(wide_totals(add_wide_products(add_wide_products(start_wide_sums(), a, v[0]), b, v[1])));
}

static void check_floats(void)
{
    RANDOM_LANES(a, float, ((float)(any_number() / 2) + 0.5f) / 3);
    RANDOM_LANES(b, float, between(0, 3) ? ((float)any_number() + 0.5f) / 7 : a_values[at]);
    LANES_OF(load_alternating(a_values + 1));
    LANES_OF(truncated(a));
    LANES_OF(float_plus(a, b));
    LANES_OF(float_minus(a, b));
    LANES_OF(float_times(a, b));
    LANES_OF(float_over(a, b));
    LANES_OF(float_smaller(a, b));
    LANES_OF(float_greater(a, b));
    LANES_OF(smallest_float(a));
    /* A fused multiply-add would round once, where this rounds twice. */
    LANES_OF(float_plus(float_times(a, b), a));
}

static void check_pairs(void)
{
    RANDOM_LANES(a, int32_t, any_number());
    RANDOM_LANES(b, int32_t, any_number());
    int16_t shorts[2 * LANES + 1];
    FILL(shorts, (int16_t)any_number());
    LANES_OF(load_pairs(shorts + 1));
    LANES_OF(join_halves(a, b));
    LANES_OF(pairs_plus(a, b));
    LANES_OF(pairs_smaller(a, b));
    LANES_OF(pairs_larger(a, b));
    LANES_OF(pairs_scaled(a, pairs_larger(b, every_pair(-32767, -32767))));
    LANES_OF(narrow(a, b));
    LANES_OF(first_products(a, b));
    LANES_OF(second_products(a, b));
    LANES_OF(pair_totals(add_pair_products(add_pair_products(start_pair_sums(b), a, b), a, a)));
    store_shorts(shorts + 1, shorts_with(load_shorts(shorts + 3), shorts[0]));
    note("shorts_with", shorts, NULL, sizeof shorts);
    store_pairs(shorts + 1, a);
    note("store_pairs", shorts, NULL, sizeof shorts);
}

static void check_filter(void)
{
    int16_t taps[8 * MOST_GROUPS], inputs[8 * MOST_GROUPS + 1], defined[8];
    int16_t gain = (int16_t)any_number();
    const int16_t *tap_groups[MOST_GROUPS], *groups[MOST_GROUPS], *moved[MOST_GROUPS];
    int count = between(2, MOST_GROUPS);
    FILL(taps, (int16_t)any_number());
    FILL(inputs, (int16_t)any_number());
    FILL(tap_groups, taps + 8 * at);
    FILL(groups, inputs + 8 * at);
    FILL(moved, groups[at] + 1);
    int32_t dot = dot_defined(tap_groups, moved, count), energy = dot_defined(moved, moved, count);
    note_number("filter_dot", filter_dot(taps, load_shorts(moved[0]), groups, count, 1), &dot);
    note_number("filter_energy", filter_energy(groups, count, 1), &energy);
    FILL(defined, taps[at]);
    update_taps(taps, inputs, gain);
    update_taps_defined(defined, inputs, gain);
    note("update_taps", taps, defined, sizeof defined);
}

static void check_arrays(void)
{
    int32_t from[LONGEST + 3], to[LONGEST], defined[LONGEST], weights[3];
    const int32_t *rows[3] = {from, from + 1, from + 3};
    int count = between(0, LONGEST);
    FILL(from, any_number());
    FILL(to, defined[at] = any_number());
    FILL(weights, any_number());
    add_scaled(to, from, weights[0], count);
    add_scaled_defined(defined, from, weights[0], count);
    note("add_scaled", to, defined, sizeof to);
    add_pairs(to, from, weights[1], count);
    add_pairs_defined(defined, from, weights[1], count);
    note("add_pairs", to, defined, sizeof to);
    combine(to, rows, weights, 3, count);
    combine_defined(defined, rows, weights, 3, count);
    note("combine", to, defined, count * sizeof *to);
    transpose(to, 8, from, 8);
    transpose_defined(defined, 8, from, 8);
    note("transpose", to, defined, sizeof to);
}

static void check_lane_filter(void)
{
    enum { PAIRS = 4 };
    int32_t pairs[(PAIRS + 1) * LANES], quiet[PAIRS * LANES], busy[PAIRS * LANES];
    int32_t adapted[2][PAIRS * LANES];
    uint32_t sums[3][LANES] = {{0}};
    const int32_t *inputs[PAIRS];
    PairTaps taps[PAIRS];
    RANDOM_LANES(quiet_gains, int32_t, between(-32767, 32767));
    RANDOM_LANES(busy_gains, int32_t, between(-1, 1) * 32767);
    FILL(pairs, any_number());
    FILL(quiet, any_number());
    FILL(busy, any_number());
    FILL(inputs, pairs + LANES * at);
    for (int n = 0; n < PAIRS; n++)
        taps[n] = (PairTaps){load_lanes(quiet + LANES * n), load_lanes(busy + LANES * n)};
    Filtered filtered = filter_lanes(taps, inputs, PAIRS, LANES);
    adapt_lanes(taps, inputs, PAIRS, LANES, quiet_gains, busy_gains);
    for (int at = 0; at < PAIRS * LANES; at++) {
        int32_t pair = pairs[LANES + at], lane = at % LANES;
        sums[0][lane] += pair_product_defined(quiet[at], pair);
        sums[1][lane] += pair_product_defined(busy[at], pair);
        sums[2][lane] += pair_product_defined(pair, pair);
        quiet[at] = adapted_defined(quiet[at], pair, quiet_gains_values[lane]);
        busy[at] = adapted_defined(busy[at], pair, busy_gains_values[lane]);
        store_lanes(adapted[0] + at - lane, taps[at / LANES].quiet);
        store_lanes(adapted[1] + at - lane, taps[at / LANES].busy);
    }
    note("filter_lanes", &filtered, sums, sizeof sums);
    note("adapt_lanes, quiet", adapted[0], quiet, sizeof quiet);
    note("adapt_lanes, busy", adapted[1], busy, sizeof busy);
}

static void check_lane_coding(void)
{
    RANDOM_LANES(sizes, int32_t, between(1, 1 << between(0, 24)));
    RANDOM_LANES(logarithms, int32_t, between(0, 30 * 256));
    RANDOM_LANES(states, uint32_t, (uint32_t)any_number());
    FILL(sizes_values, rough_log_defined(sizes_values[at]));
    FILL(logarithms_values, rough_exp_defined(logarithms_values[at]));
    note_lanes("rough_log", rough_log(sizes), sizes_values);
    note_lanes("rough_exp", rough_exp(logarithms), logarithms_values);
    uint8_t words[2 * LANES];
    const uint8_t *next = words, *next_defined = words;
    FILL(words, (uint8_t)random_bits());
    refill_defined(states_values, &next_defined);
    note_lanes("refilled", refilled(states, &next), states_values);
    int32_t taken = (int32_t)(next_defined - words);
    note_number("refilled, the bytes taken", (int32_t)(next - words), &taken);
}

static void check_network(void)
{
    int32_t sums_defined[NEURONS] = {0}, value;
    int16_t layer[NEURONS], defined[NEURONS];
    Sums sums = no_sums();
    for (int n = 0; n < 3; n++) {
        PairWeights pair;
        int16_t first = (int16_t)any_number(), second = (int16_t)any_number();
        for (int at = 0; at < 2 * NEURONS; at++)
            pair.weights[at / 2][at % 2] = (int16_t)any_number();
        sums = add_inputs(sums, &pair, first, second);
        add_inputs_defined(sums_defined, &pair, first, second);
    }
    store_pairs(layer, rectified(sums));
    rectify_defined(defined, sums_defined);
    note("add_inputs, rectified", layer, defined, sizeof layer);

    int32_t band[2 * LANES], terms[7];
    FILL(band, any_number());
    FILL(terms, any_number() >> (at < 3 ? 14 : 0));
    SignEvidence evidence = {band + 8, terms[0], band + 9, terms[1], terms[2],
                             terms[3], terms[4], terms[5], terms[6]};
    store_pairs(layer, sign_inputs(&evidence));
    sign_inputs_defined(defined, &evidence);
    note("sign_inputs", layer, defined, sizeof layer);

    Neuron neuron;
    int16_t gain = (int16_t)any_number();
    FILL(layer, (int16_t)any_number());
    FILL(neuron.fine, any_number());
    FILL(neuron.coarse, (int16_t)any_number());
    Neuron taught = neuron;
    weigh_defined(&value, &neuron, layer);
    note_number("weigh", weigh(&neuron, load_pairs(layer)), &value);
    teach(&neuron, load_pairs(layer), gain);
    teach_defined(&taught, layer, gain);
    note("teach", &neuron, &taught, sizeof neuron);
}

/* A search from state 0, with enough small magnitudes for runs of zeros, and coarse enough for ties. */
static void check_trellis(void)
{
    enum { STEPS = 24 };
    struct { Paths paths; uint8_t ways[STEPS][STATE_COUNT]; } found, defined;
    FILL(found.paths.costs, at ? NEVER : 0);
    FILL(found.paths.zero_runs, 0);
    defined.paths = found.paths;
    float price = (float)between(1, 9);
    price /= (float)between(3, 4);
    for (int step = 0; step < STEPS; step++) {
        RankBits bits;
        FILL(bits.zero, (float)between(0, 8) / 4);
        FILL(bits.first, (float)between(4, 24) / 4);
        FILL(bits.further, (float)between(1, 12) / 4);
        float magnitude = (float)between(0, between(0, 3) ? 4 : 200) / 4;
        advance(&found.paths, magnitude, &bits, price, found.ways[step]);
        advance_defined(&defined.paths, magnitude, &bits, price, defined.ways[step]);
    }
    note("advance", &found, &defined, sizeof found);
}

void CHECK(Report *into)
{
    report = memset(into, 0, sizeof *into);
    for (int round = 0; round < ROUNDS; round++) {
        next_check = 0;
        check_integers();
        check_floats();
        check_pairs();
        check_filter();
        check_arrays();
        check_lane_filter();
        check_lane_coding();
        check_network();
        check_trellis();
    }
    report->form = VECTOR_FORM;
    report->count = next_check;
}
