/* What each step that is written over the vector layer must give, in plain C on plain arrays. */

/* simd.h */

static int32_t dot_defined(const int16_t *const *first, const int16_t *const *second, int count)
{
    uint32_t sum = 0;
    for (int group = 0; group < count; group++)
        for (int at = 0; at < 8; at++)
            sum += (uint32_t)(first[group][at] * second[group][at]);
    return (int32_t)sum;
}

static void update_taps_defined(int16_t *taps, const int16_t *inputs, int16_t gain)
{
    for (int at = 0; at < 8; at++) {
        int32_t step = ((inputs[at] * gain >> 16) + 1) >> 1;
        taps[at] = (int16_t)clamp(taps[at] + step, INT16_MIN, INT16_MAX);
    }
}

#define SCALED(value, factor) ((uint32_t)((uint64_t)((int64_t)(value) * (factor) + 32768) >> 16))

static void add_scaled_defined(int32_t *to, const int32_t *from, int32_t factor, ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at++)
        to[at] = (int32_t)((uint32_t)to[at] + SCALED(from[at], factor));
}

static void add_pairs_defined(int32_t *to, const int32_t *from, int32_t factor, ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at++) {
        int32_t pair = (int32_t)((uint32_t)from[at] + (uint32_t)from[at + 1]);
        to[at] = (int32_t)((uint32_t)to[at] + SCALED(pair, factor));
    }
}

static void combine_defined(int32_t *totals, const int32_t *const *rows, const int32_t *weights,
                            int row_count, ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at++) {
        uint64_t sum = 32768;
        for (int row = 0; row < row_count; row++)
            sum += (uint64_t)((int64_t)rows[row][at] * weights[row]);
        totals[at] = (int32_t)(uint32_t)(sum >> 16);
    }
}

/* lanes.h */

static int32_t rough_log_defined(int32_t value)
{
    int octave = bit_length((uint32_t)value) - 1;
    return 256 * (octave - 1) + (int32_t)((int64_t)value << 8 >> octave);
}

static int32_t rough_exp_defined(int32_t logarithm)
{
    return (int32_t)((int64_t)(256 + logarithm % 256) << logarithm / 256 >> 8);
}

/* One lane of one pair of inputs. */
static uint32_t pair_product_defined(int32_t taps, int32_t pair)
{
    return (uint32_t)((int16_t)taps * (int16_t)pair) + (uint32_t)((taps >> 16) * (pair >> 16));
}

static int32_t adapted_defined(int32_t taps, int32_t pair, int32_t gain)
{
    int32_t earlier = (int16_t)taps + (((int16_t)pair * gain + 16384) >> 15);
    int32_t later = (taps >> 16) + (((pair >> 16) * gain + 16384) >> 15);
    return (int32_t)((uint16_t)clamp(earlier, INT16_MIN, INT16_MAX)
                     | (uint32_t)clamp(later, INT16_MIN, INT16_MAX) << 16);
}

static void refill_defined(uint32_t *states, const uint8_t **next)
{
    for (int lane = 0; lane < LANES; lane++)
        if (states[lane] < 65536) {
            states[lane] = states[lane] << 16 | (uint32_t)(*next)[1] << 8 | (*next)[0];
            *next += 2;
        }
}

static void transpose_defined(int32_t *to, ptrdiff_t to_stride, const int32_t *from,
                              ptrdiff_t from_stride)
{
    for (int line = 0; line < 8; line++)
        for (int column = 0; column < 8; column++)
            to[line * to_stride + column] = from[column * from_stride + line];
}

/* network.h */

static void add_inputs_defined(int32_t *sums, const PairWeights *pair, int16_t first, int16_t second)
{
    for (int neuron = 0; neuron < NEURONS; neuron++) {
        const int16_t *weights = pair->weights[neuron];
        uint32_t terms = (uint32_t)(first * weights[0]) + (uint32_t)(second * weights[1]);
        sums[neuron] = (int32_t)((uint32_t)sums[neuron] + terms);
    }
}

static void rectify_defined(int16_t *hidden, const int32_t *sums)
{
    for (int at = 0; at < NEURONS; at++)
        hidden[at] = (int16_t)clamp32(sums[wide_place(at)] >> 10, 0, INT16_MAX);
}

static void sign_inputs_defined(int16_t *inputs, const SignEvidence *from)
{
    int32_t weighted[NEURONS], *next = weighted;
    for (int back = 1; back <= 6; back++)
        *next++ = capped(from->own[-back]) * from->own_weight;
    for (int side = -1; side <= 1; side++)
        *next++ = capped(from->parent[side]) * from->first_child_weight;
    for (int side = -1; side <= 1; side++)
        *next++ = capped(from->parent[side]) * from->second_child_weight;
    *next++ = from->above;
    *next++ = from->above_if_followed;
    *next++ = from->above_if_parent_followed;
    *next++ = from->continued;
    for (int at = 0; at < NEURONS; at++)
        inputs[at] =
            (int16_t)clamp32(weighted[at] >> 6, -LARGEST_SIGN_INPUT, LARGEST_SIGN_INPUT);
}

static void weigh_defined(int32_t *value, const Neuron *neuron, const int16_t *inputs)
{
    uint32_t sum = 0;
    for (int at = 0; at < NEURONS; at++)
        sum += (uint32_t)(neuron->coarse[at] * inputs[at]);
    *value = (int32_t)sum;
}

static void teach_defined(Neuron *neuron, const int16_t *inputs, int16_t gain)
{
    for (int at = 0; at < NEURONS; at++) {
        int32_t *fine = &neuron->fine[wide_place(at)];
        *fine = (int32_t)((uint32_t)*fine + (uint32_t)(inputs[at] * gain));
        neuron->coarse[at] = (int16_t)(*fine >> 16);
    }
}

/* viterbi.h */

static float cost_of(float magnitude, const RankBits *bits, float price, int odd_state,
                     int32_t rank)
{
    float error = magnitude - (rank ? 2 * rank - odd_state : 0);
    return error * error + price * bits_of(bits, odd_state, rank);
}

static void advance_defined(Paths *paths, float magnitude, const RankBits *bits, float price,
                            uint8_t *ways)
{
    float even_costs[STATE_COUNT], odd_costs[STATE_COUNT], even[2], odd[2], least = NEVER;
    int32_t runs[STATE_COUNT]; /* of zeros, after the best even rank */
    int is_zero[2];
    for (int parity = 0; parity < 2; parity++) {
        float zero = cost_of(magnitude, bits, price, parity, 0);
        even[parity] = cost_of(magnitude, bits, price, parity, rank_of(magnitude, parity, 0));
        odd[parity] = cost_of(magnitude, bits, price, parity, rank_of(magnitude, parity, 1));
        is_zero[parity] = zero <= even[parity];
        even[parity] = is_zero[parity] ? zero : even[parity];
    }
    for (int state = 0; state < STATE_COUNT; state++) {
        even_costs[state] = paths->costs[state] + even[state & 1];
        odd_costs[state] = paths->costs[state] + odd[state & 1];
        runs[state] = is_zero[state & 1] ? paths->zero_runs[state] + 1 : 0;
    }
    for (int state = 0; state < STATE_COUNT; state++) {
        int from = BY_EVEN[state];
        float by_even = state && runs[from] >= ZEROS_TO_RESET ? NEVER : even_costs[from];
        int odd_wins = odd_costs[BY_ODD[state]] < by_even;
        paths->costs[state] = odd_wins ? odd_costs[BY_ODD[state]] : by_even;
        paths->zero_runs[state] = odd_wins ? 0 : runs[from];
        ways[state] = odd_wins ? BY_ODD[state] | ODD_RANK : from | (runs[from] ? ZERO_RANK : 0);
    }
    /* State 0 is also reached from any state, by the zero that completes a run. */
    for (int state = 1; state < STATE_COUNT; state++)
        if (runs[state] >= ZEROS_TO_RESET && even_costs[state] < paths->costs[0]) {
            paths->costs[0] = even_costs[state];
            paths->zero_runs[0] = ZEROS_TO_RESET;
            ways[0] = state | ZERO_RANK;
        }
    for (int state = 0; state < STATE_COUNT; state++)
        least = paths->costs[state] < least ? paths->costs[state] : least;
    for (int state = 0; state < STATE_COUNT; state++)
        paths->costs[state] -= least;
}
