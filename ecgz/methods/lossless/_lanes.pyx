"""Predicts and codes one lead as 8 lanes side by side. docs/format/lanes.md explains the model.

It uses the ideas of _predictor.pyx, arranged for the vector layer: each stage works on all lanes,
with no branch and nothing wider than 32 bits. Every number here is part of the format.
"""

from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memcpy, memset

from ecgz.core.lanes cimport (
    Filtered, PairTaps, adapt_lanes, clamp32, filter_lanes, moved_towards, pair_with, rough_exp,
    rough_log, transpose
)
from ecgz.core.vector cimport (
    LANES, VECTOR_FORM, Lanes, absolute, clamped, every, every_float, every_pair, float_over,
    greater, high_halves, lane_numbers, larger, load_lanes, low_halves, minus, paired, pairs_plus,
    pick, plus, shift_left, shift_right, smaller, store_lanes, sum_lanes, times, to_floats,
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
    GROUP = 8  # inputs
    MOST_GROUPS = 12
    HUM_PAIRS = 2
    GROUP_PAIRS = 4
    MOST_PAIRS = MOST_GROUPS * GROUP_PAIRS + HUM_PAIRS
    PAD = 32  # rows of zeros on either side of the residuals
    REACH = 4  # rows that the filter reads of the template, on either side
    SECTION = 32  # rows between updates of the templates: fewer are fresher, and take more time
    LAID = SECTION + 8  # rows of the template that are laid out for a section
    LARGEST_INPUT = 4095
    LARGEST_SHIFT = 16
    LARGEST_DIFFERENCE = 1 << 22  # a larger one gives the same residual, and would overflow
    CLASSES = 8
    LONGEST_HUM = 512

# The features whose weighted sum moves the scale away from the long-run error.
cdef enum:
    FAST_TREND
    MEDIUM_TREND
    ACTIVITY_TREND
    FEATURES

# Tuned numbers. A long memory averages more noise away, and a short one follows change sooner.
cdef enum:
    TEMPLATE_MEMORY = 127  # beats
    HUM_CLIP = 40  # input units: a larger residual is the heart's, and would disturb the hum
    SLOWEST_HUM_GAIN = 5  # in 2^-8
    # The activity's trend at which the busy filter starts to take over, in 2^-8 octaves, and how
    # fast it does, in sixteenths.
    BUSY_FROM = 214
    BUSY_SLOPE = 10
    BUSY_MOMENTUM = 1536  # added to its first tap: a wave goes on, where noise swings back
    BEND_WEIGHT = 112  # of the template's bend in the activity; it warns of a QRS complex
    LARGEST_WEIGHT = 1 << 21  # of a feature
    SIZE_FLOOR = 16  # in 2^-8 input units: keeps the logarithm of a perfect prediction finite
    LARGEST_LOG_RATIO = 576  # of an error to its scale, so that an outlier teaches little
    FIRST_LANE_BIAS = -96 * 256
    WARM_UP = 128  # rows, during which the slow mean moves fast to forget its first value
    LOG_STEP_SIZE = 7104  # with a step shift of 0
    # The step size starts two octaves larger, and has lost one of them after so many rows.
    SETTLING = 256
    SECTIONS_BETWEEN_SHARING = 8  # more leave each lane free to fit its own noise


# The template of every class, with a value for each phase, and room for a row after the last.
cdef struct Templates:
    int32_t *means  # times 256
    int32_t *biases  # of the scale, in 2^-16 octaves
    int32_t *counts
    int32_t *packed  # what a section needs: the rounded mean low, and the bias in 2^-8 high


# Tracks hold pairs (see lanes.h) in input units, row by row. Errors are in 2^-4 input units,
# their running means and the scales in 2^-8, and logarithms in 2^-8 octaves.
cdef struct Lead:
    PairTaps taps[MOST_PAIRS]
    Lanes hum[LONGEST_HUM]  # times 256
    Lanes last_pairs  # of residuals
    Lanes activity
    Lanes fast
    Lanes medium
    Lanes slow
    Lanes weights[FEATURES]  # in 2^-20
    Lanes lane_bias  # in 2^-16 octaves

    # The section. Its two tracks begin with the last rows of the section before.
    Lanes template[REACH + LAID]
    Lanes hum_track[REACH + SECTION]
    Lanes laid[LAID]  # the packed templates
    Lanes differences[SECTION]
    Lanes gradients[SECTION + 2]  # between two rows of zeros

    Rans rans
    Coder *coder
    const Tables *tables
    int32_t *samples
    Py_ssize_t length
    Py_ssize_t rows
    int shift

    Py_ssize_t beats
    const int64_t *starts
    const int64_t *classes
    Py_ssize_t span
    Py_ssize_t lane_beats[LANES]  # the last beat to start by each lane's section, or 0
    Templates templates

    int hum_period
    int tick
    int hum_periods_done
    int32_t hum_gain

    int32_t *residuals
    int own_groups
    int reference_count
    const int32_t *references[MOST_GROUPS]
    int pair_count
    const int32_t *inputs[MOST_PAIRS]  # at the section's first row
    int32_t log_step_size


# What the stages of a row pass on to each other.
cdef struct Row:
    Py_ssize_t index  # from the section's first
    Lanes features[FEATURES]
    Lanes log_scale
    Lanes busyness  # the busy filter's share, in 2^-8
    Lanes periodic
    Lanes predicted  # the residual, in 2^-4
    Lanes step_sizes
    Lanes error_limits
    Lanes errors


# The stages of a row.

cdef inline Lanes template_at(const Lead *lead, Py_ssize_t row) noexcept nogil:
    return high_halves(lead.template[REACH + row])


cdef inline void predict_periodic(Lead *lead, Row *row) noexcept nogil:
    cdef Lanes hum = shift_right(plus(lead.hum[lead.tick], every(128)), 8)
    lead.hum_track[REACH + row.index] = pair_with(lead.hum_track[REACH + row.index - 1], hum)
    row.periodic = plus(template_at(lead, row.index), hum)


cdef inline Lanes weighted_feature(const Lead *lead, const Row *row, int feature) noexcept nogil:
    return times(shift_right(lead.weights[feature], 12), row.features[feature])


cdef inline void predict_scale(const Lead *lead, Row *row) noexcept nogil:
    """The scale starts from the long-run error. How busy the signal is also blends the filters."""
    cdef Lanes log_slow = rough_log(plus(lead.slow, every(SIZE_FLOOR)))
    # A share of the slow mean steadies the others, which a few lucky samples bring near zero.
    cdef Lanes floor = plus(shift_right(lead.slow, 2), every(SIZE_FLOOR))
    cdef Lanes bend = minus(template_at(lead, row.index + 1), template_at(lead, row.index - 1))
    cdef Lanes activity = plus(lead.activity, times(absolute(bend), every(BEND_WEIGHT)))
    row.features[FAST_TREND] = minus(rough_log(plus(lead.fast, floor)), log_slow)
    row.features[MEDIUM_TREND] = minus(rough_log(plus(lead.medium, every(SIZE_FLOOR))), log_slow)
    row.features[ACTIVITY_TREND] = minus(rough_log(plus(activity, floor)), log_slow)

    cdef Lanes excess = minus(row.features[ACTIVITY_TREND], every(BUSY_FROM))
    row.busyness = clamped(shift_right(times(excess, every(BUSY_SLOPE)), 4), 0, 256)
    cdef Lanes weighted = plus(
        plus(weighted_feature(lead, row, FAST_TREND), weighted_feature(lead, row, MEDIUM_TREND)),
        plus(weighted_feature(lead, row, ACTIVITY_TREND), lead.lane_bias),
    )
    cdef Lanes phase_bias = high_halves(lead.laid[row.index])
    row.log_scale = plus(plus(log_slow, phase_bias), shift_right(weighted, 8))


cdef inline void predict_residual(Row *row, const Filtered *filtered) noexcept nogil:
    cdef Lanes quiet = shift_right(filtered.quiet, 8), busy = shift_right(filtered.busy, 8)
    cdef Lanes blended = plus(quiet, shift_right(times(minus(busy, quiet), row.busyness), 8))
    row.predicted = clamped(blended, -16 * LARGEST_INPUT, 16 * LARGEST_INPUT)


cdef inline Forecast forecast_differences(const Row *row, int shift) noexcept nogil:
    """Goes from input units to stored ones."""
    cdef Lanes means = plus(shift_left(row.periodic, 4), row.predicted)
    return forecast_of(
        shift_right(shift_left(means, max(shift - 4, 0)), max(4 - shift, 0)),
        plus(row.log_scale, every(256 * (shift - 16))),
    )


cdef inline void follow_errors(Lead *lead, Row *row, int shift, int slow_shift) noexcept nogil:
    """Finds the row's residuals and errors, and brings their running means up to date."""
    cdef Lanes difference = clamped(
        lead.differences[row.index], -LARGEST_DIFFERENCE, LARGEST_DIFFERENCE
    )
    cdef Lanes residual = minus(shift_right(shift_left(difference, 8), shift), row.periodic)
    residual = clamped(residual, -LARGEST_INPUT, LARGEST_INPUT)
    # Noise largely cancels in the sum of two differences, and a wave does not.
    cdef Lanes size = shift_left(absolute(plus(residual, high_halves(lead.last_pairs))), 8)
    lead.activity = moved_towards(lead.activity, size, 2)
    lead.last_pairs = pair_with(lead.last_pairs, residual)
    row.errors = minus(shift_left(residual, 4), row.predicted)
    size = shift_left(absolute(row.errors), 4)
    lead.fast = moved_towards(lead.fast, size, 2)
    lead.medium = moved_towards(lead.medium, size, 4)
    lead.slow = moved_towards(lead.slow, size, slow_shift)


cdef inline void learn_weight(
    Lead *lead, const Row *row, int feature, Lanes gradient
) noexcept nogil:
    cdef Lanes change = shift_right(times(gradient, row.features[feature]), 6)
    cdef Lanes moved = plus(lead.weights[feature], change)
    lead.weights[feature] = clamped(moved, -LARGEST_WEIGHT, LARGEST_WEIGHT)


cdef inline Lanes leaked(Lanes term, Lanes change, int leak_shift) noexcept nogil:
    """Adds to a term, which also loses a share of itself and so stays bounded."""
    return plus(minus(term, shift_right(term, leak_shift)), change)


cdef inline Lanes tripled(Lanes values) noexcept nogil:
    return plus(plus(values, values), values)


cdef inline void learn_scale(Lead *lead, const Row *row) noexcept nogil:
    """A step of gradient descent on the code length, which is the error over its scale, less 1."""
    cdef Lanes log_error = rough_log(plus(shift_left(absolute(row.errors), 4), every(1)))
    cdef Lanes log_ratio = clamped(minus(log_error, row.log_scale), -8 * 256, LARGEST_LOG_RATIO)
    cdef Lanes gradient = minus(rough_exp(plus(log_ratio, every(8 * 256))), every(256))
    lead.gradients[row.index + 1] = gradient
    lead.lane_bias = leaked(lead.lane_bias, shift_right(tripled(gradient), 1), 12)
    learn_weight(lead, row, FAST_TREND, gradient)
    learn_weight(lead, row, MEDIUM_TREND, gradient)
    learn_weight(lead, row, ACTIVITY_TREND, gradient)


cdef inline void choose_step_sizes(Row *row, Lanes energy, int32_t log_step_size) noexcept nogil:
    """The step shrinks as the inputs' energy or the scale grows, so noise disturbs taps little."""
    cdef Lanes size = rough_exp(clamped(minus(row.log_scale, every(4 * 256)), 0, 15 * 256))
    cdef Lanes noise = times(shift_right(times(size, size), 7), every(5))
    energy = smaller(plus(shift_right(energy, 6), plus(noise, every(1))), every(1 << 24))
    row.step_sizes = rough_exp(clamped(minus(every(log_step_size), rough_log(energy)), 0, 22 * 256))
    row.error_limits = plus(size, size)


cdef inline void learn_taps(Lead *lead, const Row *row) noexcept nogil:
    """A step of normalised least mean squares, which each filter takes its own share of."""
    cdef Lanes lowest = minus(every(0), row.error_limits)
    cdef Lanes errors = smaller(larger(row.errors, lowest), row.error_limits)
    cdef Lanes gains = clamped(shift_right(times(errors, row.step_sizes), 8), -32767, 32767)
    cdef Lanes busy = shift_right(times(gains, row.busyness), 8), quiet = minus(gains, busy)
    adapt_lanes(lead.taps, lead.inputs, lead.pair_count, row.index * LANES, quiet, busy)


cdef inline void learn_hum(Lead *lead) noexcept nogil:
    """The hum is about the mean of its first periods, and after that forgets slowly."""
    cdef int32_t gain = lead.hum_gain
    cdef Lanes residual = clamped(high_halves(lead.last_pairs), -HUM_CLIP, HUM_CLIP)
    lead.hum[lead.tick] = leaked(lead.hum[lead.tick], times(residual, every(gain)), 8)
    lead.tick += 1
    if lead.tick == lead.hum_period:
        lead.tick = 0
        if gain > SLOWEST_HUM_GAIN:
            lead.hum_periods_done += 1
            lead.hum_gain = 256 // (lead.hum_periods_done + 3)


cdef inline void code_rows(Lead *lead, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    cdef int32_t log_step_size = lead.log_step_size + 512 * SETTLING // (SETTLING + first)
    cdef int shift = lead.shift, slow_shift = 6 if first < WARM_UP else 9
    cdef Py_ssize_t index
    cdef Row row
    cdef Filtered filtered
    cdef Forecast forecast
    for index in range(count):
        row.index = index
        # The scale has the longest chain of steps, so it goes first, here and in learning.
        predict_scale(lead, &row)
        predict_periodic(lead, &row)
        filtered = filter_lanes(lead.taps, lead.inputs, lead.pair_count, index * LANES)
        predict_residual(&row, &filtered)
        choose_step_sizes(&row, filtered.energy, log_step_size)
        forecast = forecast_differences(&row, shift)
        if lead.rans.reading:
            lead.differences[index] = read_row(&lead.rans, lead.coder, lead.tables, &forecast)
        else:
            write_row(&lead.rans, lead.coder, lead.tables, &forecast, lead.differences[index])
        follow_errors(lead, &row, shift, slow_shift)
        store_lanes(lead.residuals + (first + index) * LANES, lead.last_pairs)
        learn_scale(lead, &row)
        learn_taps(lead, &row)
        if lead.hum_period:
            learn_hum(lead)


# The stages of a section. `first` is its first row, and `count` how many it has. Samples and
# templates lie in the order of time, so each lane's part is copied to a line, and transposed.

cdef inline void lines_to_rows(Lanes *rows, const int32_t *lines, int length) noexcept nogil:
    cdef int row
    for row in range(0, length, 8):
        transpose(<int32_t *>&rows[row], LANES, lines + row, length)


cdef inline void rows_to_lines(int32_t *lines, const Lanes *rows, int length) noexcept nogil:
    cdef int row
    for row in range(0, length, 8):
        transpose(lines + row, length, <const int32_t *>&rows[row], LANES)


cdef inline Py_ssize_t sample_at(const Lead *lead, int lane, Py_ssize_t row) noexcept nogil:
    return 1 + lane * lead.rows + row


cdef inline void fetch_differences(Lead *lead, Py_ssize_t first) noexcept nogil:
    cdef int32_t lines[LANES][SECTION]
    cdef Py_ssize_t at, row
    cdef int lane
    if sample_at(lead, LANES - 1, first) + SECTION > lead.length:
        memset(lines, 0, sizeof(lines))
    for lane in range(LANES):
        at = sample_at(lead, lane, first)
        for row in range(min(SECTION, lead.length - at)):
            lines[lane][row] = lead.samples[at + row] - lead.samples[at + row - 1]
    lines_to_rows(lead.differences, lines[0], SECTION)


cdef inline void store_differences(Lead *lead, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """Leaves them in place of the samples, to be added up once every lane is whole."""
    cdef int32_t lines[LANES][SECTION]
    cdef Py_ssize_t at, size
    cdef int lane
    rows_to_lines(lines[0], lead.differences, SECTION)
    for lane in range(LANES):
        at = sample_at(lead, lane, first)
        size = min(count, lead.length - at)
        if size == SECTION:
            memcpy(lead.samples + at, lines[lane], sizeof(lines[0]))
        elif size > 0:
            memcpy(lead.samples + at, lines[lane], size * sizeof(int32_t))


# Consecutive samples that one beat's template covers.
cdef struct Piece:
    Py_ssize_t first
    Py_ssize_t end
    Py_ssize_t cell  # in the templates, of the first sample


cdef inline Piece piece_of(
    const Lead *lead, Py_ssize_t beat, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """The part of a beat that lies from `first` to `end`. It may be empty."""
    cdef Py_ssize_t start = lead.starts[beat]
    cdef Piece piece
    piece.first = max(first, start)
    piece.end = min(end, start + lead.span, lead.starts[beat + 1], lead.length)
    piece.cell = (lead.classes[beat] & (CLASSES - 1)) * lead.span + piece.first - start
    return piece


cdef inline void lay_templates(Lead *lead, Py_ssize_t first) noexcept nogil:
    cdef int32_t lines[LANES][LAID]
    cdef const int32_t *packed
    cdef Py_ssize_t at, beat, row
    cdef Piece piece
    cdef int lane
    memset(lines, 0, sizeof(lines))
    for lane in range(LANES):
        at, beat = sample_at(lead, lane, first), lead.lane_beats[lane]
        while beat + 1 < lead.beats and lead.starts[beat + 1] <= at:
            beat += 1
        lead.lane_beats[lane] = beat
        while beat < lead.beats and lead.starts[beat] < at + LAID:
            piece = piece_of(lead, beat, at, at + LAID)
            if piece.first < piece.end:
                packed = lead.templates.packed + piece.cell
                for row in range(piece.end - piece.first):
                    lines[lane][piece.first - at + row] = packed[row]
            beat += 1
    lines_to_rows(lead.laid, lines[0], LAID)
    for row in range(SECTION + REACH):
        lead.template[REACH + row] = pair_with(lead.template[REACH + row - 1], lead.laid[row])


cdef inline void learn_cells(
    const Templates *templates, Py_ssize_t cell, Lanes lessons, Lanes is_taught
) noexcept nogil:
    """A lesson has the value that the template should have had low, and a gradient high."""
    cdef Lanes counts = load_lanes(templates.counts + cell)
    cdef Lanes means = load_lanes(templates.means + cell)
    cdef Lanes biases = load_lanes(templates.biases + cell)
    cdef Lanes seen = smaller(plus(counts, every(1)), every(TEMPLATE_MEMORY))
    # Both numbers are small, so this is their exact whole quotient.
    cdef Lanes share = truncated(float_over(every_float(1024), to_floats(plus(seen, every(1)))))
    cdef Lanes change = times(minus(shift_left(low_halves(lessons), 8), means), share)
    means = pick(is_taught, plus(means, shift_right(plus(change, every(512)), 10)), means)
    change = times(high_halves(lessons), plus(smaller(share, every(256)), every(32)))
    biases = pick(is_taught, leaked(biases, shift_right(change, 5), 9), biases)
    store_lanes(templates.counts + cell, pick(is_taught, seen, counts))
    store_lanes(templates.means + cell, means)
    store_lanes(templates.biases + cell, biases)
    store_lanes(
        templates.packed + cell,
        paired(shift_right(plus(means, every(128)), 8), shift_right(biases, 8)),
    )


cdef inline void learn_piece(
    Templates templates, Py_ssize_t cell, const int32_t *lessons, int count
) noexcept nogil:
    """It reads whole rows of lessons, and leaves the cells after the piece as they are."""
    cdef int at = 0
    while at + LANES <= count:
        learn_cells(&templates, cell + at, load_lanes(lessons + at), every(-1))
        at += LANES
    if at < count:
        learn_cells(
            &templates,
            cell + at,
            load_lanes(lessons + at),
            greater(every(count - at), lane_numbers()),
        )


cdef inline void learn_templates(Lead *lead, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    cdef Lanes rows[SECTION]
    cdef int32_t lines[(LANES + 1) * SECTION]  # with room to read past the last
    cdef const int32_t *residuals = lead.residuals + first * LANES
    cdef Lanes wanted, gradient
    cdef Py_ssize_t at, beat, row
    cdef Piece piece
    cdef int lane
    lead.gradients[count + 1] = every(0)
    for row in range(SECTION):
        wanted = plus(template_at(lead, row), high_halves(load_lanes(residuals + row * LANES)))
        # Each phase comes only once a beat, so its neighbours learn with it.
        gradient = plus(plus(lead.gradients[row], lead.gradients[row + 1]), lead.gradients[row + 2])
        rows[row] = paired(clamped(wanted, -LARGEST_INPUT, LARGEST_INPUT), gradient)
    rows_to_lines(lines, rows, SECTION)
    store_lanes(lines + LANES * SECTION, every(0))
    for lane in range(LANES):
        at, beat = sample_at(lead, lane, first), lead.lane_beats[lane]
        while beat < lead.beats and lead.starts[beat] < at + count:
            piece = piece_of(lead, beat, at, at + count)
            if piece.first < piece.end:
                learn_piece(
                    lead.templates,
                    piece.cell,
                    lines + lane * SECTION + piece.first - at,
                    <int>(piece.end - piece.first),
                )
            beat += 1


cdef inline void point_at_inputs(Lead *lead, Py_ssize_t first) noexcept nogil:
    """In the order of the plan's taps, then the hum. A pair is in the row of its later input."""
    cdef const int32_t **inputs = lead.inputs
    cdef const int32_t *earliest
    cdef int group, pair
    for group in range(lead.own_groups + 1 + lead.reference_count):
        if group < lead.own_groups:
            earliest = lead.residuals + (first - GROUP * (group + 1)) * LANES
        elif group == lead.own_groups:
            earliest = <const int32_t *>lead.template
        else:
            earliest = lead.references[group - lead.own_groups - 1] + (first - REACH) * LANES
        for pair in range(GROUP_PAIRS):
            inputs[pair] = earliest + (2 * pair + 1) * LANES
        inputs += GROUP_PAIRS
    for pair in range(HUM_PAIRS):
        inputs[pair] = <const int32_t *>&lead.hum_track[REACH - 2 * pair]


cdef inline Lanes nearer_to_mean(Lanes taps) noexcept nogil:
    cdef Lanes distances = minus(every(sum_lanes(taps)), times(taps, every(LANES)))
    return plus(taps, shift_right(plus(tripled(distances), every(32)), 6))


cdef inline Lanes pairs_nearer_to_mean(Lanes pairs) noexcept nogil:
    return paired(nearer_to_mean(low_halves(pairs)), nearer_to_mean(high_halves(pairs)))


cdef inline void share_between_lanes(Lead *lead) noexcept nogil:
    """Lets each lane profit from what the others have learned."""
    cdef int pair, feature
    for feature in range(FEATURES):
        lead.weights[feature] = every(sum_lanes(lead.weights[feature]) >> 3)
    for pair in range(lead.pair_count):
        lead.taps[pair].quiet = pairs_nearer_to_mean(lead.taps[pair].quiet)
        lead.taps[pair].busy = pairs_nearer_to_mean(lead.taps[pair].busy)


cdef void code_sections(Lead *lead) noexcept nogil:
    cdef Py_ssize_t section, first, count
    for section in range((lead.rows + SECTION - 1) // SECTION):
        first = section * SECTION
        count = min(SECTION, lead.rows - first)
        if lead.beats:
            lay_templates(lead, first)
        if not lead.rans.reading:
            fetch_differences(lead, first)
        point_at_inputs(lead, first)
        code_rows(lead, first, count)
        if lead.rans.reading:
            store_differences(lead, first, count)
        if lead.beats:
            learn_templates(lead, first, count)
        if section < SECTIONS_BETWEEN_SHARING or section % SECTIONS_BETWEEN_SHARING == 0:
            share_between_lanes(lead)
        memcpy(lead.template, &lead.template[SECTION], REACH * sizeof(Lanes))
        memcpy(lead.hum_track, &lead.hum_track[SECTION], REACH * sizeof(Lanes))
    # Later leads also read the pair that the last residual is the earlier one of.
    store_lanes(lead.residuals + lead.rows * LANES, pair_with(lead.last_pairs, every(0)))


cdef void add_up(int32_t *samples, Py_ssize_t length) noexcept nogil:
    cdef int32_t total = 0
    cdef Py_ssize_t at
    for at in range(length):
        total += samples[at]
        samples[at] = total


cdef aligned_rows(Py_ssize_t count):
    """Rows of zeros, none of which straddles two cache lines."""
    spacious = np.zeros((count + 1) * LANES, np.int32)
    cdef int32_t[::1] view = spacious
    cdef Py_ssize_t skipped = -(<size_t>&view[0] // sizeof(int32_t)) % LANES
    return spacious[skipped : skipped + count * LANES].reshape(count, LANES)


cdef int32_t *first_row(int32_t[:, ::1] padded, Py_ssize_t rows) except NULL:
    if padded.shape[0] != rows + 2 * PAD or padded.shape[1] != LANES:
        raise ValueError("the arrays do not match")
    return &padded[PAD, 0]


cdef void start_filters(Lead *lead, plan, references) except *:
    cdef const int16_t[:, ::1] taps = plan.taps
    cdef PairTaps *pair
    cdef int index
    lead.own_groups, lead.reference_count = plan.own_groups, len(references)
    if (
        taps.shape[1] != GROUP * (lead.own_groups + 1 + lead.reference_count)
        or taps.shape[1] > GROUP * MOST_GROUPS
        or not GROUP <= GROUP * lead.own_groups <= PAD
        or taps.shape[0] != 1
    ):
        raise ValueError("the plan does not fit the filter")
    for index, reference in enumerate(references):
        lead.references[index] = first_row(reference, lead.rows)
    lead.pair_count = taps.shape[1] // 2 + (HUM_PAIRS if lead.hum_period else 0)
    lead.log_step_size = LOG_STEP_SIZE - 256 * plan.step_shift
    for index in range(taps.shape[1] // 2):
        pair = &lead.taps[index]
        pair.quiet = pair.busy = every_pair(taps[0, 2 * index], taps[0, 2 * index + 1])
    pair = &lead.taps[GROUP_PAIRS - 1]
    pair.busy = pairs_plus(pair.busy, every_pair(0, BUSY_MOMENTUM))


cdef void start_scale(Lead *lead, plan) except *:
    """The weights and the bias start near where they settle on ordinary ECGs."""
    cdef int32_t size = 1 << clamp32(plan.first_error - lead.shift + 4, 0, 20)
    lead.activity = lead.fast = lead.medium = lead.slow = every(size)
    lead.weights[FAST_TREND] = every(40 << 12)
    lead.weights[MEDIUM_TREND] = every(90 << 12)
    lead.weights[ACTIVITY_TREND] = every(50 << 12)
    lead.lane_bias = every(FIRST_LANE_BIAS)


LARGEST_LANE_SHIFT = LARGEST_SHIFT
VECTORS = VECTOR_FORM.decode()  # the back end that this computer runs


def code_lanes(
    RangeCoder coder not None,
    RansCoder rans not None,
    int32_t[::1] samples,
    plan,
    const int64_t[::1] starts,
    const int64_t[::1] classes,
    Py_ssize_t span,
    references=(),
):
    """Codes `samples[1:]`, and returns their residuals for later leads.

    Beat i is predicted from `starts[i]` on, for up to `span` samples, and the last start is the
    length. `references` are the residuals of the leads that `plan.taps` has a group for.
    """
    if starts.shape[0] != classes.shape[0] + 1 or span < 1:
        raise ValueError("the arrays do not match")
    if not 0 <= plan.shift <= LARGEST_SHIFT or not 0 <= plan.hum_period <= LONGEST_HUM:
        raise ValueError("the plan does not fit the lanes")
    cdef Py_ssize_t rows = (samples.shape[0] - 1 + LANES - 1) // LANES
    residuals = aligned_rows(rows + 2 * PAD)
    cdef int32_t[:, ::1] cells = np.zeros((4, CLASSES * span + LANES), np.int32)
    cdef Lead lead
    memset(&lead, 0, sizeof(Lead))
    lead.coder, lead.tables = &coder.state, tables_for(plan.tails)
    lead.samples, lead.length, lead.rows = &samples[0], samples.shape[0], rows
    lead.shift, lead.hum_period, lead.hum_gain = plan.shift, plan.hum_period, 256 // 3
    lead.residuals = first_row(residuals, rows)
    lead.beats, lead.starts, lead.classes = classes.shape[0], &starts[0], &classes[0]
    lead.span = span
    lead.templates = Templates(&cells[0, 0], &cells[1, 0], &cells[2, 0], &cells[3, 0])
    start_filters(&lead, plan, references)
    start_scale(&lead, plan)
    rans.reserve(rows)
    with nogil:
        lead.rans = rans.state
        code_sections(&lead)
        rans.state = lead.rans
        if rans.state.reading:
            add_up(lead.samples, lead.length)
    return residuals
