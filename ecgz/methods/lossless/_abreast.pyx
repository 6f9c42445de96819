"""Predicts and codes up to 8 leads, each in a lane. docs/format/abreast.md explains the model.

Each lead runs a few samples behind the one before, so its filter can read that one on both sides
of the present. The taps are stored and do not adapt. Every number here is part of the format.
"""

from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memset

from ecgz.core.lanes cimport moved_towards, pair_with, rough_exp, rough_log
from ecgz.core.vector cimport (
    LANES, Lanes, PairSums, absolute, add_pair_products, bit_and, clamped, every, every_float,
    float_over, greater, high_halves, lane_numbers, load_lanes, load_pairs, minus, pair_totals,
    pick, plus, shift_left, shift_right, smaller, start_pair_sums, store_lanes, times, to_floats,
    truncated
)
from ecgz.entropy.range_coder cimport Coder, RangeCoder
from ecgz.entropy.rans cimport (
    Forecast, Rans, RansCoder, Tables, forecast_of, read_row, tables_for, write_row
)

import numpy as np

cdef extern from "inlining.h":
    pass

# Sizes and limits.
cdef enum:
    PAD = 64  # rows of zeros before the tracks, for the filter to read
    LONGEST_CYCLE = 8
    LARGEST_INPUT = 32767
    LARGEST_SIZE = 1 << 22  # of an error, so that its logarithm is exact
    LARGEST_EXACT = (1 << 24) - 1  # a float holds it, and gives its exact whole quotients
    LARGEST_STEP = 1 << 15
    TREND_AHEAD = 2  # samples past the present, at which the lead before gives its trend

# The features whose weighted sum moves the scale away from the long-run error.
cdef enum:
    FAST_TREND
    MEDIUM_TREND
    ACTIVITY_TREND
    NEIGHBOUR_TREND
    FEATURES

# Tuned numbers.
cdef enum:
    SIZE_FLOOR = 16  # keeps the logarithm of a perfect prediction finite
    LARGEST_LOG_RATIO = 576  # of an error to its scale, so that an outlier teaches little
    LARGEST_WEIGHT = 1 << 21  # of a feature
    WARM_UP = 128  # rows, during which the slow mean moves fast to forget its first value
    IDLE_LOG_SCALE = -4 * 256  # a lane with no sample to code costs almost nothing


# Predictions, errors and their running means are in 2^-8 stored units, and logarithms in 2^-8
# octaves.
cdef struct Model:
    Lanes activity
    Lanes fast
    Lanes medium
    Lanes slow
    Lanes weights[FEATURES]  # in 2^-20
    Lanes biases[LONGEST_CYCLE]  # in 2^-16 octaves
    Lanes last_pairs  # of differences
    Lanes last_samples


cdef struct Bank:
    Rans rans
    Coder *coder
    const Tables *tables
    Py_ssize_t rows
    Py_ssize_t length
    int leads
    int lag
    int cycle
    const int64_t *steps
    int pair_count
    const int64_t *distances  # from the row back to each pair of inputs
    const int16_t *taps
    # Row by row:
    int32_t *samples
    int32_t *pairs  # of differences; see lanes.h
    int32_t *trends


# What the stages of a row pass on to each other.
cdef struct Row:
    Py_ssize_t at  # of its first lane, in a track
    int place
    Lanes is_active
    Lanes features[FEATURES]
    Lanes log_scale
    Lanes predicted
    Lanes error_size


cdef inline Lanes active_lanes(const Bank *bank, Py_ssize_t row) noexcept nogil:
    cdef Lanes numbers = lane_numbers(), delays = times(numbers, every(bank.lag))
    cdef Lanes has_begun = greater(every(<int32_t>min(row, PAD)), delays)
    cdef Lanes goes_on = greater(delays, every(<int32_t>max(row - bank.length, -1)))
    return bit_and(bit_and(has_begun, goes_on), greater(every(bank.leads), numbers))


cdef inline void predict_scale(const Bank *bank, const Model *model, Row *row) noexcept nogil:
    """The scale starts from the long-run error, and follows how the recent ones compare."""
    cdef Lanes log_slow = rough_log(plus(model.slow, every(SIZE_FLOOR)))
    # A share of the slow mean steadies the others, which a few lucky samples bring near zero.
    cdef Lanes floor = plus(shift_right(model.slow, 2), every(SIZE_FLOOR))
    cdef Lanes weighted = model.biases[row.place]
    cdef int feature
    row.features[FAST_TREND] = minus(rough_log(plus(model.fast, floor)), log_slow)
    row.features[MEDIUM_TREND] = minus(rough_log(plus(model.medium, every(SIZE_FLOOR))), log_slow)
    row.features[ACTIVITY_TREND] = minus(rough_log(plus(model.activity, floor)), log_slow)
    store_lanes(bank.trends + row.at, row.features[FAST_TREND])
    row.features[NEIGHBOUR_TREND] = bit_and(
        load_lanes(bank.trends + row.at - (bank.lag - TREND_AHEAD) * LANES - 1),
        greater(lane_numbers(), every(0)),
    )
    for feature in range(FEATURES):
        weighted = plus(
            weighted, times(shift_right(model.weights[feature], 12), row.features[feature])
        )
    row.log_scale = plus(log_slow, shift_right(weighted, 8))


cdef inline void predict_difference(const Bank *bank, Row *row) noexcept nogil:
    cdef const int16_t *taps = bank.taps + row.place * bank.pair_count * 2 * LANES
    cdef const int32_t *pairs = bank.pairs + row.at
    cdef PairSums sums = start_pair_sums(every(0))
    cdef int pair
    # Backwards, since the first pair has only just been decoded.
    for pair in range(bank.pair_count - 1, -1, -1):
        sums = add_pair_products(
            sums, load_lanes(pairs - bank.distances[pair]), load_pairs(taps + pair * 2 * LANES)
        )
    row.predicted = shift_right(pair_totals(sums), 4)


cdef inline Lanes divided(Lanes values, int32_t divisor) noexcept nogil:
    values = clamped(values, -LARGEST_EXACT, LARGEST_EXACT)
    return truncated(float_over(to_floats(values), every_float(divisor)))


cdef inline Lanes code_samples(Bank *bank, const Model *model, const Row *row) noexcept nogil:
    """Codes each sample as a difference or, at a place that has a step, as a count of steps."""
    cdef int32_t step = <int32_t>bank.steps[row.place]
    cdef Lanes means = row.predicted, samples, values
    cdef Lanes log_scales = minus(row.log_scale, every(8 * 256))
    if step > 1:
        means = divided(plus(shift_left(model.last_samples, 8), means), step)
        log_scales = minus(log_scales, rough_log(every(step)))
    cdef Forecast forecast = forecast_of(
        bit_and(means, row.is_active), pick(row.is_active, log_scales, every(IDLE_LOG_SCALE))
    )
    if bank.rans.reading:
        values = read_row(&bank.rans, bank.coder, bank.tables, &forecast)
        samples = times(values, every(step)) if step > 1 else plus(model.last_samples, values)
        samples = pick(row.is_active, samples, model.last_samples)
        store_lanes(bank.samples + row.at, samples)
    else:
        samples = load_lanes(bank.samples + row.at)
        values = divided(samples, step) if step > 1 else minus(samples, model.last_samples)
        write_row(&bank.rans, bank.coder, bank.tables, &forecast, bit_and(values, row.is_active))
    return samples


cdef inline void follow_errors(
    const Bank *bank, Model *model, Row *row, Lanes samples, int slow_shift
) noexcept nogil:
    cdef Lanes difference = clamped(
        minus(samples, model.last_samples), -LARGEST_INPUT, LARGEST_INPUT
    )
    # Noise largely cancels in the sum of two differences, and a wave does not.
    cdef Lanes size = shift_left(absolute(plus(difference, high_halves(model.last_pairs))), 7)
    model.activity = moved_towards(model.activity, size, 1)
    model.last_samples, model.last_pairs = samples, pair_with(model.last_pairs, difference)
    store_lanes(bank.pairs + row.at, model.last_pairs)
    size = smaller(absolute(minus(shift_left(difference, 8), row.predicted)), every(LARGEST_SIZE))
    row.error_size = size = pick(row.is_active, size, model.slow)
    model.fast = moved_towards(model.fast, size, 1)
    model.medium = moved_towards(model.medium, size, 3)
    model.slow = moved_towards(model.slow, size, slow_shift)


cdef inline void learn_scale(Model *model, const Row *row) noexcept nogil:
    """A step of gradient descent on the code length, which is the error over its scale, less 1."""
    cdef Lanes log_ratio = minus(rough_log(plus(row.error_size, every(1))), row.log_scale)
    log_ratio = clamped(log_ratio, -8 * 256, LARGEST_LOG_RATIO)
    cdef Lanes gradient = minus(rough_exp(plus(log_ratio, every(8 * 256))), every(256))
    cdef Lanes bias = model.biases[row.place], change, moved
    cdef int feature
    # The bias loses a share of itself, and so stays bounded.
    model.biases[row.place] = plus(minus(bias, shift_right(bias, 12)), shift_left(gradient, 2))
    for feature in range(FEATURES):
        change = shift_right(times(gradient, row.features[feature]), 5)
        moved = plus(model.weights[feature], change)
        model.weights[feature] = clamped(moved, -LARGEST_WEIGHT, LARGEST_WEIGHT)


cdef void code_rows(Bank *bank) noexcept nogil:
    cdef Model model
    cdef Row row
    cdef Py_ssize_t index
    memset(&model, 0, sizeof(Model))
    # These start near where they settle on ordinary ECGs.
    model.activity = model.fast = model.medium = model.slow = every(512)
    model.weights[FAST_TREND] = every(75 << 12)
    model.weights[MEDIUM_TREND] = every(55 << 12)
    model.weights[ACTIVITY_TREND] = every(40 << 12)
    model.weights[NEIGHBOUR_TREND] = every(100 << 12)
    for index in range(LONGEST_CYCLE):
        model.biases[index] = every(-32 * 256)
    model.last_samples = load_lanes(bank.samples)
    row.place = 0
    for index in range(1, bank.rows):
        row.at = index * LANES
        row.place = row.place + 1 if row.place + 1 < bank.cycle else 0
        if index <= PAD or index >= bank.length:
            row.is_active = active_lanes(bank, index)
        predict_scale(bank, &model, &row)
        predict_difference(bank, &row)
        follow_errors(
            bank, &model, &row, code_samples(bank, &model, &row), 5 if index < WARM_UP else 8
        )
        learn_scale(&model, &row)


def code_bank(
    RangeCoder coder not None,
    RansCoder rans not None,
    int32_t[:, ::1] samples not None,
    int leads,
    int lag,
    const int64_t[::1] steps not None,
    const int64_t[::1] distances not None,
    const int16_t[:, :, :, ::1] taps not None,
    int tails,
):
    """Writes or fills `samples[1:]`, whose row r has sample `r - k * lag` of lead k.

    Before a lead's start and after its end, its lane holds still. `steps` has a number for each
    place, and `taps` is (place, pair, lane, the earlier and the later input). `distances` says how
    far before a sample each pair's later input lies, counted in single numbers. To be written, a
    sample at a place with a step must be a multiple of it, and smaller than 2^24.
    """
    cdef Bank bank
    cdef Py_ssize_t index
    bank.rows, bank.length = samples.shape[0], samples.shape[0] - (leads - 1) * lag
    bank.leads, bank.lag, bank.cycle = leads, lag, steps.shape[0]
    bank.pair_count = distances.shape[0]
    if (
        not 1 <= leads <= LANES
        or not TREND_AHEAD < lag <= PAD // LANES
        or not 1 <= bank.cycle <= LONGEST_CYCLE
        or bank.length < 1
        or (samples.shape[1], taps.shape[2], taps.shape[3]) != (LANES, LANES, 2)
        or (taps.shape[0], taps.shape[1]) != (bank.cycle, bank.pair_count)
    ):
        raise ValueError("the arrays do not match")
    for index in range(bank.pair_count):
        if not LANES <= distances[index] <= PAD * LANES:
            raise ValueError("an input lies outside the tracks")
    for index in range(bank.cycle):
        if not 1 <= steps[index] <= LARGEST_STEP:
            raise ValueError("a step is out of range")
    cdef int32_t[:, :, ::1] tracks = np.empty((2, PAD + bank.rows, LANES), np.int32)
    for index in range(2):
        memset(&tracks[index, 0, 0], 0, (PAD + 1) * LANES * sizeof(int32_t))
    bank.samples, bank.pairs, bank.trends = &samples[0, 0], &tracks[0, PAD, 0], &tracks[1, PAD, 0]
    bank.steps, bank.distances, bank.taps = &steps[0], &distances[0], &taps[0, 0, 0, 0]
    bank.coder, bank.tables = &coder.state, tables_for(tails)
    rans.reserve(bank.rows)
    with nogil:
        bank.rans = rans.state
        code_rows(&bank)
        rans.state = bank.rans
