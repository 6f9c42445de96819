"""Predicts and codes one lead, sample by sample. docs/format/lossless.md explains the model.

A sample's difference from the one before is predicted in two stages. The template of its beat's
class and the mains hum give the periodic part. An adaptive filter then predicts the residual
that they leave. What remains is the error, which is coded at a scale that is predicted too.

Every number here is part of the format.
"""

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport llabs
from libc.string cimport memcpy, memset

from ecgz.core.simd cimport clamp, filter_dot, filter_energy, update_taps
from ecgz.core.vector cimport Shorts, load_shorts, shorts_with
from ecgz.entropy.range_coder cimport Coder, Counter, RangeCoder, code_counted, start_counters
from ecgz.entropy.scaled cimport Distribution, Scale, code_scaled, log_of, scale_from_log

import numpy as np

from ecgz.entropy.scaled import student_t

cdef extern from "inlining.h":
    pass

# Sizes and limits.
cdef enum:
    PAD = 32  # zeros on either side of a track, so that the filter can read past the lead's ends
    GROUP = 8  # inputs in one vector register
    MOST_GROUPS = 12
    LARGEST_INPUT = 4095  # so that the squares of all inputs add up within 31 bits
    TAP_BITS = 12
    CLASSES = 8
    CONTEXTS = 16
    LONGEST_HUM = 512
    LONGEST_CYCLE = 8
    LONGEST_BLOCK = 8

# The features whose weighted sum moves the scale away from the long-run error.
cdef enum:
    CONSTANT
    FAST_TREND
    MEDIUM_TREND
    REFERENCE_TREND
    FEATURES

# Tuned numbers. A long memory averages more noise away, and a short one follows change sooner.
cdef enum:
    TEMPLATE_MEMORY = 64  # beats
    FIRST_BUSY_CONTEXT = 5  # from here on, mostly in QRS complexes, a second set of taps is used
    HUM_PERIODS = 8  # between updates of the hum; fewer would take more time
    HUM_CLIP = 40  # input units: a larger residual is the heart's, and would disturb the hum
    HUM_GAIN = 8  # in 2^-8, so the hum has a memory of 32 periods
    FLAT_RUN = 12  # equal samples, after which one cheap decision says that another follows
    FLAT_MEMORY = 4095  # decisions; long, so that a dead lead costs almost nothing
    ERROR_FLOOR = 64  # in 2^-12 stored units: keeps the logarithm of a perfect prediction finite
    LARGEST_RATIO = 4 * 256  # of an error to its scale, in 2^-8, so that an outlier teaches little
    WARM_UP = 256  # samples, during which the slow mean moves fast to forget its first value

PADDING = PAD


cdef class Tracks:
    """What a lead leaves for its own prediction and for later leads'.

    Each track has a value for each sample, with PADDING zeros on either side.
    """

    cdef readonly object residuals  # its differences less their periodic part
    cdef readonly object template  # the templates, laid out beat after beat
    cdef readonly object trend  # log2 of its recent error over its long-run one, in 2^-8

    def __cinit__(self, Py_ssize_t length):
        self.residuals = np.zeros(length + 2 * PAD, np.int16)
        self.template = np.zeros(length + 2 * PAD, np.int16)
        self.trend = np.zeros(length + 2 * PAD, np.int16)


cdef int16_t *first_of(int16_t[::1] padded):
    return &padded[PAD]


# The state of a lead between samples. Tracks are in input units of 2^(shift - 8) stored units,
# errors in 2^-8 stored units, and logarithms in 2^-8 octaves.
cdef struct Lead:
    Coder *coder  # NULL to find only the residuals
    void *distribution
    Py_ssize_t length
    int32_t *samples
    int shift
    int block  # samples from one update of the model to the next

    int16_t *residuals
    int16_t *template
    int16_t *periodic  # the template with the hum added
    int16_t *trend
    const int16_t *reference_trend

    # The periodic part. Templates and hum are kept times 256.
    Py_ssize_t beats
    const int64_t *starts
    const int64_t *classes
    Py_ssize_t span
    int32_t *templates  # (CLASSES, span)
    int32_t *counts  # likewise: how many beats each value is the mean of
    int32_t *hum
    int hum_period

    # The filter. It has a set of taps for each place in the cycle or, with no cycle, one for
    # quiet and one for busy contexts.
    const int16_t *groups[MOST_GROUPS]
    int group_count
    double step_numerator
    int cycle
    int16_t taps[LONGEST_CYCLE][GROUP * MOST_GROUPS]
    uint8_t tap_sets[LONGEST_CYCLE][CONTEXTS]

    # The scale. Four running means, times 16: of the residuals' size, and of the error's.
    int32_t activity
    int64_t fast
    int64_t medium
    int64_t slow
    int32_t weights[FEATURES]  # in 2^-20
    int32_t context_bias[CONTEXTS]  # biases are in 2^-16 octaves
    int32_t place_bias[LONGEST_CYCLE]
    int32_t *phase_bias

    int run  # of equal samples
    Counter flat[2]


# What holds for all the samples of a block, and then what they leave for the model to learn from.
cdef struct Block:
    Py_ssize_t first
    Py_ssize_t end
    int place  # in the cycle
    int32_t *phase_bias  # that of the first sample
    int32_t features[FEATURES]
    int32_t log_scale  # in 2^-16 octaves, before each sample's own biases
    int64_t contexts_per_activity  # in 2^-16

    int64_t total_error
    # Of the last sample:
    int64_t error
    int context
    const Scale *scale
    int16_t *taps


cdef inline int16_t residual_of(int64_t difference, int shift, int16_t periodic) noexcept nogil:
    return <int16_t>clamp((256 * difference >> shift) - periodic, -LARGEST_INPUT, LARGEST_INPUT)


cdef inline void predict_scale(Distribution distribution, Lead *lead, Block *block) noexcept nogil:
    """The scale starts from the long-run error, and follows how the recent ones compare."""
    cdef int32_t log_slow = log_of(distribution, lead.slow + ERROR_FLOOR), weighted = 0
    cdef int feature
    block.features[CONSTANT] = 256
    # A share of the slow mean steadies the fast one, which a few lucky samples bring near zero.
    block.features[FAST_TREND] = (
        log_of(distribution, lead.fast + (lead.slow >> 2) + ERROR_FLOOR) - log_slow
    )
    block.features[MEDIUM_TREND] = log_of(distribution, lead.medium + ERROR_FLOOR) - log_slow
    block.features[REFERENCE_TREND] = lead.reference_trend[block.end + 1]
    for feature in range(FEATURES):
        weighted += (lead.weights[feature] >> 8) * block.features[feature]
    # The means are in 2^-12 stored units.
    block.log_scale = 256 * (log_slow - 12 * 256) + (weighted >> 4)
    block.place = 0
    if lead.cycle > 1:
        block.place = <uint32_t>block.first % <uint32_t>lead.cycle
        block.log_scale += lead.place_bias[block.place]
    # The context is the activity over the long-run error, in halves.
    block.contexts_per_activity = <uint32_t>(1 << 17) // (
        <uint32_t>min(lead.slow >> lead.shift, 1 << 17) + 16
    )


cdef inline void code_samples(
    Coder *coder, Distribution distribution, Lead *lead, Block *block
) noexcept nogil:
    """Predicts and codes the block's samples, with the model held still."""
    cdef Py_ssize_t first = block.first, at
    cdef int shift = lead.shift
    cdef int16_t *residuals = lead.residuals
    cdef Shorts recent = load_shorts(residuals + first - GROUP)
    cdef int16_t last_residual, residual = residuals[first - 1]
    cdef const uint8_t *tap_sets = lead.tap_sets[block.place]
    cdef int32_t activity = lead.activity, bias
    cdef int64_t predicted, sample, previous = lead.samples[first - 1]
    block.total_error = block.error = block.context = 0
    block.scale, block.taps = NULL, NULL
    for at in range(first, block.end):
        block.context = <int>min(activity * block.contexts_per_activity >> 16, CONTEXTS - 1)
        bias = block.phase_bias[at - first] + lead.context_bias[block.context]
        block.scale = scale_from_log(distribution, (block.log_scale + bias) >> 8)
        block.taps = lead.taps[tap_sets[block.context]]

        predicted = lead.periodic[at] * (1 << TAP_BITS)
        predicted += filter_dot(block.taps, recent, lead.groups, lead.group_count, at)
        predicted = <int64_t>(<uint64_t>predicted << shift) >> TAP_BITS
        sample = <int32_t>(previous + code_scaled(
            coder, distribution, predicted, block.scale, lead.samples[at] - previous
        ))
        lead.samples[at] = <int32_t>sample

        last_residual, residual = residual, residual_of(sample - previous, shift, lead.periodic[at])
        residuals[at] = residual
        recent = shorts_with(recent, residual)
        # Noise largely cancels in the sum of two differences, and a wave does not.
        activity += (16 * abs(residual + last_residual) - activity) >> 2
        block.error = 256 * (sample - previous) - predicted
        block.total_error += llabs(block.error)
        previous = sample
    lead.activity = activity


cdef inline void learn_scale(Lead *lead, const Block *block) noexcept nogil:
    """A step of gradient descent on the last sample's code length.

    Each right shift of a term by itself is a leak, which keeps the term bounded.
    """
    cdef int64_t ratio = (llabs(block.error) >> block.scale.raw_bits) * block.scale.inverse >> 16
    cdef int32_t gradient = <int32_t>min(ratio, LARGEST_RATIO) - 256
    cdef int32_t *bias = &lead.context_bias[block.context]
    cdef int index
    bias[0] += 2 * gradient - (bias[0] >> 10)
    # Each phase comes only once a beat, so its neighbours learn with it.
    bias = block.phase_bias + (block.end - block.first) - 3
    for index in range(4):
        bias[index] += 2 * gradient - (bias[index] >> 9)
    if lead.cycle > 1:
        bias = &lead.place_bias[block.place]
        bias[0] += 4 * gradient - (bias[0] >> 9)
    for index in range(FEATURES):
        lead.weights[index] += (gradient * block.features[index] >> 7) - (lead.weights[index] >> 14)


cdef inline void learn_taps(Lead *lead, const Block *block) noexcept nogil:
    """A step of normalised least mean squares on the last sample.

    The step shrinks where the scale is large, and the error is clipped to four times the scale,
    so that noise and outliers disturb the taps little.
    """
    cdef Py_ssize_t at = block.end - 1
    cdef int64_t size = clamp(
        <int64_t>block.scale.size << block.scale.raw_bits >> lead.shift, 1, LARGEST_INPUT
    )
    cdef int64_t energy = filter_energy(lead.groups, lead.group_count, at) >> 2
    # Both numbers are below 2^53, so this is their exact whole quotient, in a third of the time.
    cdef int64_t step_size = <int64_t>(lead.step_numerator / <double>(energy + 256 * size * size))
    cdef int64_t error = clamp(block.error * 16 >> lead.shift, -64 * size, 64 * size)
    cdef int16_t gain = <int16_t>clamp(error * step_size >> 16, -32767, 32767)
    cdef int group
    for group in range(lead.group_count):
        update_taps(block.taps + GROUP * group, lead.groups[group] + at, gain)


cdef inline void follow_errors(Lead *lead, const Block *block) noexcept nogil:
    """Records the trend for later leads, and brings the error's running means up to date."""
    cdef int64_t total = 16 * block.total_error, count = block.end - block.first
    cdef int16_t *trend = lead.trend + block.first
    cdef int index
    # One store of a fixed length is quickest. The next block overwrites what is too much.
    for index in range(LONGEST_BLOCK):
        trend[index] = <int16_t>block.features[FAST_TREND]
    lead.fast += (total - count * lead.fast) >> (1 if lead.block == 1 else 3)
    lead.medium += (total - count * lead.medium) >> (4 if lead.block == 1 else 5)
    lead.slow += (total - count * lead.slow) >> (8 if block.first > WARM_UP else 5)


cdef inline void code_block(
    Coder *coder,
    Distribution distribution,
    Lead *lead,
    Py_ssize_t first,
    Py_ssize_t end,
    Py_ssize_t phase,
) noexcept nogil:
    """Codes a few samples, the first of them `phase` into its beat, then learns from them."""
    cdef Block block
    block.first, block.end = first, end
    block.phase_bias = &lead.phase_bias[min(phase, lead.span)]
    predict_scale(distribution, lead, &block)
    code_samples(coder, distribution, lead, &block)
    learn_scale(lead, &block)
    learn_taps(lead, &block)
    follow_errors(lead, &block)


cdef void code_stretch(
    Lead *lead, Distribution distribution, Py_ssize_t at, Py_ssize_t end, Py_ssize_t beat_start
) noexcept nogil:
    """Codes consecutive samples of one beat: in blocks, or one by one along a flat run."""
    cdef Coder *coder = lead.coder
    cdef int32_t *samples = lead.samples
    cdef Py_ssize_t stop
    cdef int32_t changes
    while at < end:
        if lead.run >= FLAT_RUN and code_counted(
            coder, &lead.flat[lead.run > 2 * FLAT_RUN], FLAT_MEMORY, samples[at] == samples[at - 1]
        ):
            stop = at + 1
            samples[at] = samples[at - 1]
            lead.residuals[at] = residual_of(0, lead.shift, lead.periodic[at])
        elif lead.block == 1:
            # The same as below, but the compiler sees that it needs no loop over samples.
            stop = at + 1
            code_block(coder, distribution, lead, at, at + 1, at - beat_start)
        else:
            stop = min(at + lead.block, end)
            code_block(coder, distribution, lead, at, stop, at - beat_start)
        # A mask, since equal samples are too common for a branch here to be predicted.
        changes = (samples[at] ^ samples[at - 1]) | (samples[at] ^ samples[stop - 1])
        lead.run = <int>min(lead.run + stop - at, 4 * FLAT_RUN) & -<int>(changes == 0)
        at = stop


cdef inline void find_residuals(Lead *lead, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(first, end):
        lead.residuals[at] = residual_of(
            <int64_t>lead.samples[at] - lead.samples[at - 1], lead.shift, lead.periodic[at]
        )


cdef inline void add_hum(Lead *lead, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """Makes a stretch's periodic part from its template and the hum."""
    cdef int16_t wave[HUM_PERIODS * LONGEST_HUM]
    cdef int period = lead.hum_period, tick = <uint32_t>first % <uint32_t>period
    cdef Py_ssize_t at, filled = period
    for at in range(period):
        wave[at] = <int16_t>((lead.hum[tick] + 128) >> 8)
        tick = tick + 1 if tick + 1 < period else 0
    while filled < count:
        memcpy(wave + filled, wave, filled * sizeof(int16_t))
        filled *= 2
    for at in range(count):
        lead.periodic[first + at] = lead.template[first + at] + wave[at]


cdef inline void learn_hum(Lead *lead, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """Moves the hum towards what a stretch's residuals have in common from period to period."""
    cdef int16_t sums[HUM_PERIODS * LONGEST_HUM]
    cdef const int16_t *residuals = lead.residuals + first
    cdef int period = lead.hum_period, tick = <uint32_t>first % <uint32_t>period
    cdef Py_ssize_t at, width = period
    while width < count:
        width *= 2
    for at in range(count):
        sums[at] = min(max(residuals[at], <int16_t>-HUM_CLIP), <int16_t>HUM_CLIP)
    memset(sums + count, 0, (width - count) * sizeof(int16_t))
    # Folding the stretch in halves adds up its periods, in loops that vectorise.
    while width > period:
        width >>= 1
        for at in range(width):
            sums[at] += sums[width + at]
    for at in range(period):
        lead.hum[tick] += HUM_GAIN * sums[at] - (lead.hum[tick] >> 8)
        tick = tick + 1 if tick + 1 < period else 0


cdef void code_beat(Lead *lead, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
    """Codes a beat in stretches, between which the hum is updated."""
    cdef Py_ssize_t first = max(start, 1), count
    while first < end:
        count = end - first
        if lead.hum_period:
            count = min(count, HUM_PERIODS * lead.hum_period)
            add_hum(lead, first, count)
        if lead.coder:
            code_stretch(lead, <Distribution>lead.distribution, first, first + count, start)
        else:
            find_residuals(lead, first, first + count)
        if lead.hum_period:
            learn_hum(lead, first, count)
        first += count


cdef inline int32_t bounded(int32_t mean) noexcept nogil:
    return min(max(mean, -256 * <int32_t>LARGEST_INPUT), 256 * <int32_t>LARGEST_INPUT)


cdef inline Py_ssize_t learn_template(
    Lead *lead, int label, Py_ssize_t start, Py_ssize_t end, Py_ssize_t settled
) noexcept nogil:
    """Moves a class's template towards the beat from `start` to `end`.

    Its first `settled` values have their full memory, and so need no division. Returns how many
    have it now.
    """
    cdef int32_t *template = lead.templates + label * lead.span
    cdef int32_t *counts = lead.counts + label * lead.span
    cdef Py_ssize_t first = max(start, 1), at, phase
    cdef int32_t change
    cdef Py_ssize_t settled_end = max(min(start + settled, end), first)
    for at in range(first, settled_end):
        template[at - start] = bounded(
            template[at - start] + lead.residuals[at] * (256 // TEMPLATE_MEMORY)
        )
    for at in range(settled_end, end):
        phase = at - start
        counts[phase] = min(counts[phase] + 1, <int32_t>TEMPLATE_MEMORY)
        # Both numbers are below 2^24, so this is their exact whole quotient, and it vectorises.
        change = <int32_t>(<float>(256 * lead.residuals[at]) / <float>counts[phase])
        template[phase] = bounded(template[phase] + change)
    while settled < lead.span and counts[settled] == TEMPLATE_MEMORY:
        settled += 1
    return settled


cdef void code_beats(Lead *lead) noexcept nogil:
    """For each beat: lays out its class's template, codes it, and updates the template."""
    cdef Py_ssize_t beat, at, end, covered_end
    cdef const int32_t *template
    cdef Py_ssize_t settled[CLASSES]
    memset(settled, 0, sizeof(settled))
    # The samples before the first beat belong to one that started too early to cover any.
    cdef Py_ssize_t start = -lead.span
    cdef int label = 0
    for beat in range(-1, lead.beats):
        if beat >= 0:
            start, label = lead.starts[beat], lead.classes[beat] & (CLASSES - 1)
        end = min(lead.starts[beat + 1], lead.length)
        covered_end = min(start + lead.span, end)
        template = lead.templates + label * lead.span
        for at in range(max(start, 1), covered_end):
            lead.template[at] = <int16_t>((template[at - start] + 128) >> 8)
        code_beat(lead, start, end)
        settled[label] = learn_template(lead, label, start, covered_end, settled[label])


cdef void start_filter(Lead *lead, plan, references) except *:
    cdef int index, context, own = plan.own_groups
    cdef int16_t[:, ::1] taps = plan.taps
    lead.group_count = own + 1 + len(references)
    lead.cycle = taps.shape[0]
    lead.block = plan.block
    lead.step_numerator = 2.0 ** (41 - plan.step_shift)
    if (
        lead.group_count > MOST_GROUPS
        or not GROUP <= GROUP * own <= PAD
        or taps.shape[1] != GROUP * lead.group_count
        or not 1 <= lead.cycle <= LONGEST_CYCLE
        or not 1 <= lead.block <= LONGEST_BLOCK
    ):
        raise ValueError("the plan does not fit the filter")
    # The lead's own residuals are known only up to the sample; other tracks on both sides of it.
    for index in range(own):
        lead.groups[index] = lead.residuals - GROUP * (index + 1)
    lead.groups[own] = lead.template - GROUP // 2
    for index, reference in enumerate(references):
        lead.groups[own + 1 + index] = first_of(reference.residuals) - GROUP // 2
    for index in range(LONGEST_CYCLE):
        memcpy(lead.taps[index], &taps[index % lead.cycle, 0], taps.shape[1] * sizeof(int16_t))
        for context in range(CONTEXTS):
            if lead.cycle > 1:
                lead.tap_sets[index][context] = index
            elif context >= FIRST_BUSY_CONTEXT:
                lead.tap_sets[index][context] = 1
    if references and not lead.beats:
        leave_out_group(lead, own)


cdef void leave_out_group(Lead *lead, int group) noexcept:
    """For inputs that are all zero, such as the template where there are no beats. They change
    neither a prediction nor their taps, so the last group can take their place and their time."""
    cdef int last = lead.group_count - 1, place
    lead.group_count, lead.groups[group] = last, lead.groups[last]
    for place in range(LONGEST_CYCLE):
        memcpy(
            lead.taps[place] + GROUP * group,
            lead.taps[place] + GROUP * last,
            GROUP * sizeof(int16_t),
        )


cdef void start_scale(Lead *lead, plan, references) except *:
    """The weights and biases start near where they settle on ordinary ECGs."""
    cdef int context
    lead.reference_trend = first_of(references[0].trend) if references else lead.trend
    lead.fast = lead.medium = lead.slow = 1 << plan.first_error
    lead.weights[FAST_TREND] = 70 << 12
    lead.weights[MEDIUM_TREND] = 110 << 12
    lead.weights[REFERENCE_TREND] = 70 << 12
    for context in range(CONTEXTS):
        lead.context_bias[context] = (context - 3) * 2560


def code_lead(
    RangeCoder coder,
    int32_t[::1] samples,
    plan,
    const int64_t[::1] starts,
    const int64_t[::1] classes,
    Py_ssize_t span,
    references=(),
):
    """Codes `samples[1:]` and returns their tracks. With no coder, only finds the residuals.

    Beat i is predicted from `starts[i]` on, for up to `span` samples, and the last start is the
    length. `references` are the tracks of the leads that `plan.taps` has a group for.
    """
    if starts.shape[0] != classes.shape[0] + 1:
        raise ValueError("the arrays do not match")
    cdef Tracks tracks = Tracks(samples.shape[0])
    cdef Distribution distribution = student_t(plan.tails)
    cdef int hum_period = min(plan.hum_period, LONGEST_HUM)
    cdef int32_t[:, ::1] templates = np.zeros((CLASSES, span), np.int32)
    cdef int32_t[:, ::1] counts = np.zeros((CLASSES, span), np.int32)
    # `learn_scale` reaches two phases before a block, and one after it.
    cdef int32_t[::1] phase_bias = np.zeros(span + LONGEST_BLOCK + 4, np.int32)
    cdef int32_t[::1] hum = np.zeros(hum_period + 1, np.int32)
    periodic = np.zeros_like(tracks.template) if hum_period else tracks.template

    cdef Lead lead
    memset(&lead, 0, sizeof(Lead))
    lead.distribution = <void *>distribution
    lead.samples, lead.length, lead.shift = &samples[0], samples.shape[0], plan.shift
    lead.residuals = first_of(tracks.residuals)
    lead.template = first_of(tracks.template)
    lead.periodic = first_of(periodic)
    lead.trend = first_of(tracks.trend)
    lead.beats, lead.starts, lead.classes = classes.shape[0], &starts[0], &classes[0]
    lead.span, lead.templates, lead.counts = span, &templates[0, 0], &counts[0, 0]
    lead.hum, lead.hum_period = &hum[0], hum_period
    lead.phase_bias = &phase_bias[2]
    if coder is not None:
        lead.coder = &coder.state
        start_filter(&lead, plan, references)
        start_scale(&lead, plan, references)
        start_counters(lead.flat, 2)
    with nogil:
        code_beats(&lead)
    return tracks
