"""Codes quantised wavelet coefficients.

A small network turns a coefficient's surroundings into the probabilities of its rank. Its hidden
layer is fixed; its outputs, and a linear model of the sign, go on learning as they code. Every
number here is part of the format: see "Coefficients" in docs/format/beat.md.
"""

cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t
from libc.stdlib cimport abs
from libc.string cimport memcpy, memset

from ecgz.core.simd cimport clamp
from ecgz.core.vector cimport store_pairs
from ecgz.dsp.wavelet cimport MOST_LEVELS, find_bands
from ecgz.entropy.range_coder cimport (
    Counter, RangeCoder, code_bit, code_bits, code_counted, code_gamma, start_counters
)
from ecgz.entropy.scaled cimport Distribution, log_of
from ecgz.methods.beat.network cimport (
    MAGNITUDE_CAP, NEURONS, Layer, Neuron, PairWeights, SignEvidence, Sums, add_inputs, capped,
    no_sums, rectified, sign_inputs, teach, weigh, wide_place
)
from ecgz.methods.beat.trellis cimport LARGEST_MAGNITUDE, RESET_RUN, next_state

import numpy as np

from ecgz.entropy.scaled import POWERS, student_t

cdef extern from "inlining.h":
    pass

# The network's inputs. Magnitudes and their means enter as logarithms.
cdef enum:
    # The magnitudes of coefficients nearby.
    PREVIOUS = 0
    SECOND_PREVIOUS = 1
    THIRD_AND_FOURTH_PREVIOUS = 2
    PARENT = 3
    NEAR_PARENT = 4  # the parent's neighbour on this coefficient's side
    FAR_PARENT = 5  # and on the other
    OUTER_PARENTS = 6
    GRANDPARENTS = 7
    # In the rows before. The first row has zeros here, and saves the time that they would take.
    ABOVE = 8
    BESIDE_ABOVE = 9
    PARENT_ABOVE = 10
    EARLIER_ROWS = 11
    # Running means along the band.
    FAST_MEAN = 12
    SLOW_MEAN = 13
    PHASE_BIAS = 14  # how far magnitudes at this phase of the beat have been above the slow mean
    # Where the coefficient is.
    NEAR_R_PEAK = 15
    IN_RARE_BEAT = 16
    POSITION = 17
    ODD_STATE = 18
    NONZERO_DUE = 19  # grows towards the end of a block that must still hold a non-zero
    # The rest are the same throughout a band.
    BAND_PERIOD = 20
    IS_APPROXIMATION = 21
    IS_COARSEST_DETAIL = 22
    COARSER_BAND_MEAN = 23
    BAND_ABOVE_MEAN = 24
    COARSER_BAND_ABOVE_MEAN = 25
    HAS_ROW_ABOVE = 26
    IS_TEMPLATE = 27
    IS_WEIGHTS = 28
    IS_ENVELOPE = 29
    ROW_LENGTH = 30
    BIAS = 31
    INPUTS = 32
    INPUT_PAIRS = 16

# As `RowKind` in bitstream.py.
cdef enum:
    TEMPLATE = 1
    WEIGHTS = 2
    ENVELOPE = 3
    KINDS = 4

cdef enum:
    ONE = 256  # an input of 1
    BUCKETS = 15  # of ranks: 0, 1, 2, 3, 4-5, 6-7, 8-11... The last is open-ended.
    # Output k < BLOCK_OUTPUT decides whether a rank lies past bucket k.
    BLOCK_OUTPUT = BUCKETS - 1
    SIGN_OUTPUT = BUCKETS  # one for each kind of row
    OUTPUTS = BUCKETS + KINDS
    LOGITS = 2048  # entries in the table from log-odds to probability, 64 to a bit
    # Higher rates suit a record sooner, but leave the weights noisier.
    RANK_LEARNING_RATE = 80
    SIGN_LEARNING_RATE = 150
    # After QUIET_RUN zeros, one decision says whether the next BLOCK coefficients are all zero.
    # That costs a little in size, and saves most of the time.
    QUIET_RUN = 10
    BLOCK = 32
    MARGIN = 40  # zeros on either side of a band, so that contexts need no bounds checks
    BUSY_BAND_MEAN = 8192  # a mean magnitude of 1/8
    OCCUPIED_MEMORY = 30  # about how many bands a counter of empty ones remembers

# A phase has the place in the beat in its low bits, and a flag for a beat outside class 0.
cdef enum:
    PHASE_MASK = 127
    RARE_BEAT = 128
    PHASES = 256
    NO_PHASE = 127
    R_PEAK_PHASE = 32
    R_PEAK_FALLOFF = 24  # NEAR_R_PEAK falls to 0 within 11 phases, or 85 ms

cdef int32_t BUCKET_STARTS[BUCKETS]
BUCKET_STARTS = [0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512]
cdef int32_t BUCKET_BITS[BUCKETS]
BUCKET_BITS = [0, 0, 0, 0, 1, 1, 2, 2, 3, 3, 5, 6, 7, 8, 9]

cdef int32_t PROBABILITIES[LOGITS]
cdef int16_t SMALL_LOGS[256]
cdef int16_t SIGNED_LOGS[512]
cdef int32_t INVERSE_SQUARES[1024]


cdef fill_tables():
    cdef const int64_t[::1] powers = POWERS
    cdef Distribution tables = student_t(0)
    cdef int64_t odds
    cdef int at, exponent
    for at in range(LOGITS):
        exponent = 4 * at + 2
        odds = powers[exponent & 255] << (exponent >> 8) >> 8
        PROBABILITIES[at] = <int32_t>clamp((odds << 16) // (odds + (1 << 24)), 2, 65534)
    for at in range(256):
        SMALL_LOGS[at] = log_of(tables, at + 1) >> 1
    for at in range(512):
        SIGNED_LOGS[at] = log_of(tables, abs(at - 256) + 1) >> 1
    for at in range(1024):
        INVERSE_SQUARES[at] = (1 << 26) // ((at + 2) * (at + 2))


fill_tables()


# A band and its neighbours. Reading past their ends gives zeros.
cdef struct Band:
    int32_t *own
    const int32_t *parents
    const int32_t *grandparents
    const int32_t *above  # the same band in the row before
    const int32_t *parents_above
    int32_t *earlier_rows  # a running mean of their magnitudes, in 2^-8
    Py_ssize_t length
    const uint8_t *phases  # one a sample, or NULL
    int scale  # log2 of the samples to a coefficient
    Py_ssize_t last_sample
    int kind
    bint has_row_above
    Sums sums  # of the inputs that are the same throughout the band
    int32_t fast_mean  # of the magnitudes so far, in 2^-16
    int32_t slow_mean
    int64_t total  # of the capped magnitudes


# What is known of a coefficient or a block before the last decision ahead of it.
cdef struct Place:
    Sums sums  # of the band's inputs, and those of its surroundings and its position
    int32_t *phase_bias  # the running bias of its phase


# The bands of the rows that contexts look at. Each has MARGIN zeros around it.
cdef struct Rows:
    int32_t *current
    int32_t *above
    int32_t *earlier
    int32_t *zeros
    Py_ssize_t starts[MOST_LEVELS + 1]


@cython.final
cdef class CoefficientCoder:
    cdef RangeCoder coder
    cdef Distribution tables  # for its logarithms
    cdef PairWeights hidden_weights[INPUT_PAIRS]
    cdef Neuron outputs[OUTPUTS]
    cdef int16_t inputs[INPUTS]
    cdef int32_t phase_biases[2][PHASES]  # for coefficients, and for blocks
    cdef Counter occupied[KINDS][4]
    # For training: each decision's output, its outcome and its inputs.
    cdef int16_t[:, ::1] examples
    cdef readonly Py_ssize_t example_count
    cdef int16_t example_inputs[INPUTS]  # since `inputs` run ahead of the decisions

    def __cinit__(self, RangeCoder coder, network, examples=None):
        if network.shape != (INPUTS + OUTPUTS, NEURONS):
            raise ValueError("the network has the wrong shape")
        self.coder = coder
        self.tables = student_t(0)
        self.examples = np.empty((0, INPUTS + 2), np.int16) if examples is None else examples
        self.load_network(network)
        start_counters(&self.occupied[0][0], KINDS * 4)

    cdef load_network(self, const int16_t[:, ::1] network):
        cdef int row, neuron
        for row in range(INPUTS):
            for neuron in range(NEURONS):
                self.hidden_weights[row // 2].weights[wide_place(neuron)][row % 2] = (
                    network[row, neuron]
                )
        for row in range(OUTPUTS):
            for neuron in range(NEURONS):
                self.outputs[row].coarse[neuron] = network[INPUTS + row, neuron]
                self.outputs[row].fine[wide_place(neuron)] = network[INPUTS + row, neuron] * 65536

    def code(self, int32_t[:, ::1] quantised, int kind, int rate, const uint8_t[::1] phases=None):
        """Writes rows of quantised coefficients, or reads them into zeros.

        `rate` is the rows' samples a second, or 0. `phases` has each sample's place in its beat.
        """
        cdef Py_ssize_t length = quantised.shape[1], row
        if not 0 <= kind < KINDS or (phases is not None and phases.shape[0] != length):
            raise ValueError("the arrays do not match")
        cdef Py_ssize_t edges[MOST_LEVELS + 2]
        cdef int bands = find_bands(length, edges), index
        cdef int32_t[:, ::1] work = np.zeros((3, length + MARGIN * (bands + 1)), np.int32)
        # These stand for the parents and grandparents that the coarsest bands lack.
        cdef int32_t[::1] zeros = np.zeros(edges[min(bands, 2)] + 2 * MARGIN, np.int32)
        cdef Rows rows
        rows.earlier, rows.zeros = &work[2, 0], &zeros[MARGIN]
        for index in range(bands):
            rows.starts[index] = edges[index] + MARGIN * (index + 1)
        # Each band's mean magnitude, in 2^-16, in this row and the one above. A zero comes first.
        cdef int32_t band_means[2][MOST_LEVELS + 2]
        cdef int32_t *means
        cdef int32_t *means_above
        memset(band_means, 0, sizeof(band_means))
        cdef Band band
        band.phases = &phases[0] if phases is not None else NULL
        band.last_sample, band.kind = length - 1, kind
        with nogil:
            for row in range(quantised.shape[0]):
                rows.current, rows.above = &work[row & 1, 0], &work[1 - (row & 1), 0]
                band.has_row_above = row > 0
                means, means_above = &band_means[row & 1][1], &band_means[1 - (row & 1)][1]
                for index in range(bands):
                    point_at_band(&band, &rows, index)
                    band.length = edges[index + 1] - edges[index]
                    band.scale = bands - max(index, 1)
                    if self.start_band(
                        &band, &quantised[row, edges[index]], index, means, means_above
                    ):
                        self.describe_band(&band, index, rate, means, means_above)
                        self.code_band(&band)
                        memcpy(&quantised[row, edges[index]], band.own, 4 * band.length)
                    means[index] = <int32_t>(((band.total << 16) + band.length - 1) // band.length)
                    if row + 1 < quantised.shape[0] and (row or means[index]):
                        add_to_earlier_rows(&band, row)

    cdef inline bint start_band(
        self, Band *band, const int32_t *given, int index, const int32_t *means,
        const int32_t *means_above,
    ) noexcept nogil:
        """Fills the band with what is to be written, or zeros. Codes whether it holds anything."""
        cdef bint occupied = not self.coder.state.reading and any_nonzero(given, band.length)
        if occupied:
            memcpy(band.own, given, 4 * band.length)
        elif means[index]:  # the row before last left something here
            memset(band.own, 0, 4 * band.length)
        band.total = 0
        band.fast_mean = band.slow_mean = means[index - 1] >> 1
        cdef int context = 0
        if index == 0 or means[index - 1] > BUSY_BAND_MEAN:
            context += 1
        if means_above[index]:
            context += 2
        return code_counted(
            &self.coder.state, &self.occupied[band.kind][context], OCCUPIED_MEMORY, occupied
        )

    cdef inline void describe_band(
        self, const Band *band, int index, int rate, const int32_t *means,
        const int32_t *means_above,
    ) noexcept nogil:
        """Sets the inputs that stay the same throughout a band."""
        cdef int16_t *inputs = self.inputs
        # In 1/256 octaves above 2^8.5 Hz, so that a band of one frequency looks alike at any rate.
        cdef int log_rate = log_of(self.tables, rate) - 8 * 256 - 128 if rate > 0 else 0
        memset(self.inputs, 0, sizeof(self.inputs))
        inputs[BAND_PERIOD] = (256 * band.scale - log_rate) >> 2
        inputs[IS_APPROXIMATION] = as_input(index == 0)
        inputs[IS_COARSEST_DETAIL] = as_input(index == 1)
        inputs[COARSER_BAND_MEAN] = self.log_mean(means[index - 1])
        if band.has_row_above:
            inputs[BAND_ABOVE_MEAN] = self.log_mean(means_above[index])
            inputs[COARSER_BAND_ABOVE_MEAN] = self.log_mean(means_above[index - 1])
            inputs[HAS_ROW_ABOVE] = ONE
        inputs[IS_TEMPLATE] = as_input(band.kind == TEMPLATE)
        inputs[IS_WEIGHTS] = as_input(band.kind == WEIGHTS)
        inputs[IS_ENVELOPE] = as_input(band.kind == ENVELOPE)
        inputs[ROW_LENGTH] = log_of(self.tables, band.last_sample + 1) >> 3
        inputs[BIAS] = ONE

    cdef void code_band(self, Band *band) noexcept nogil:
        cdef Py_ssize_t at = 0, zero_run = 0
        cdef Py_ssize_t block_end = 0  # of a block whose non-zero is still to come
        cdef int state = 0
        cdef int32_t rank, magnitude
        cdef int32_t *phase_bias
        cdef Layer hidden
        memset(self.phase_biases, 0, sizeof(self.phase_biases))
        band.sums = self.with_inputs(no_sums(), BAND_PERIOD, INPUTS)
        self.describe_surroundings(band, 0)
        cdef Place place = self.place_of(band, 0, False)
        while at < band.length:
            if zero_run >= QUIET_RUN and at >= block_end and at + BLOCK <= band.length:
                while at + BLOCK <= band.length and not self.code_block(band, at):
                    at += BLOCK
                if at == band.length:
                    break
                if at + BLOCK <= band.length:
                    block_end = at + BLOCK
                self.describe_surroundings(band, at)
                place = self.place_of(band, at, False)

            self.describe_path(band, at, state, block_end)
            hidden, phase_bias = self.hidden_layer(band, &place), place.phase_bias
            # The CPU does this for the next coefficient while it waits for this one's probability.
            self.describe_surroundings(band, at + 1)
            place = self.place_of(band, at + 1, False)

            rank = self.code_rank(&hidden, (abs(band.own[at]) + 1) >> 1)
            magnitude = 0
            zero_run += 1
            if rank:
                magnitude = 2 * rank - (state & 1)
                if self.code_sign(band, at, magnitude, band.own[at] < 0):
                    band.own[at] = -magnitude
                else:
                    band.own[at] = magnitude
                zero_run = block_end = 0
            state = 0 if zero_run >= RESET_RUN else next_state(state, rank)
            self.update_means(band, at, min(magnitude, MAGNITUDE_CAP), phase_bias)
            at += 1

    cdef inline bint code_block(self, Band *band, Py_ssize_t at) noexcept nogil:
        """Codes whether any of the next BLOCK coefficients is not zero."""
        self.describe_block(band, at)
        cdef Place place = self.place_of(band, at, True)
        cdef Layer hidden = self.hidden_layer(band, &place)
        cdef int32_t *phase_bias = place.phase_bias
        cdef bint occupied = not self.coder.state.reading and any_nonzero(band.own + at, BLOCK)
        if self.decide(BLOCK_OUTPUT, &hidden, RANK_LEARNING_RATE, occupied):
            phase_bias[0] += (2 * 65536 - phase_bias[0]) >> 4
            return True
        # The means fall about as far as BLOCK single zeros would take them.
        phase_bias[0] -= phase_bias[0] >> 5
        band.fast_mean >>= 6
        band.slow_mean -= band.slow_mean >> 3
        return False

    @cython.wraparound(True)  # no effect on pointers, but allows their negative indices
    cdef inline void describe_block(self, const Band *band, Py_ssize_t at) noexcept nogil:
        """Sets the inputs for a block: sums over it, where a coefficient has single values."""
        cdef int16_t *inputs = self.inputs
        cdef const int32_t *parent = band.parents + (at >> 1)
        inputs[PREVIOUS] = inputs[SECOND_PREVIOUS] = inputs[THIRD_AND_FOURTH_PREVIOUS] = 0
        inputs[PARENT] = self.log_total(parent, BLOCK // 2)
        inputs[NEAR_PARENT] = self.log_pair(parent[-1], parent[BLOCK // 2])
        inputs[FAR_PARENT] = inputs[OUTER_PARENTS] = inputs[BESIDE_ABOVE] = 0
        inputs[GRANDPARENTS] = self.log_total(band.grandparents + (at >> 2), BLOCK // 4)
        if band.has_row_above:
            inputs[ABOVE] = self.log_total(band.above + at, BLOCK)
            inputs[PARENT_ABOVE] = self.log_total(band.parents_above + (at >> 1), BLOCK // 2)
            inputs[EARLIER_ROWS] = self.log_magnitude(
                total_magnitude(band.earlier_rows + at, BLOCK) >> 6
            )
        inputs[ODD_STATE] = 0
        inputs[NONZERO_DUE] = -ONE  # which tells the network that this is a block

    @cython.wraparound(True)  # no effect on pointers, but allows their negative indices
    cdef inline void describe_surroundings(self, const Band *band, Py_ssize_t at) noexcept nogil:
        """Sets the inputs of a coefficient that do not depend on the one just before it."""
        cdef int16_t *inputs = self.inputs
        cdef const int32_t *own = band.own + at
        cdef const int32_t *parent = band.parents + (at >> 1)
        cdef const int32_t *grandparent = band.grandparents + (at >> 2)
        cdef const int32_t *above = band.above + at
        cdef int side = 2 * (at & 1) - 1
        inputs[THIRD_AND_FOURTH_PREVIOUS] = self.log_pair(own[-3], own[-4])
        inputs[PARENT] = self.log_size(parent[0])
        inputs[NEAR_PARENT] = self.log_size(parent[side])
        inputs[FAR_PARENT] = self.log_size(parent[-side])
        inputs[OUTER_PARENTS] = self.log_pair(parent[2], parent[-2])
        inputs[GRANDPARENTS] = self.log_pair(grandparent[0], grandparent[(at & 2) - 1])
        if band.has_row_above:
            inputs[ABOVE] = self.log_size(above[0])
            inputs[BESIDE_ABOVE] = self.log_pair(above[-1], above[1])
            inputs[PARENT_ABOVE] = self.log_size(band.parents_above[at >> 1])
            inputs[EARLIER_ROWS] = self.log_magnitude(band.earlier_rows[at] >> 6)

    @cython.wraparound(True)  # no effect on pointers, but allows their negative indices
    cdef inline void describe_path(
        self, const Band *band, Py_ssize_t at, int state, Py_ssize_t block_end
    ) noexcept nogil:
        """Sets those that do."""
        cdef int16_t *inputs = self.inputs
        cdef const int32_t *own = band.own + at
        inputs[PREVIOUS] = self.log_size(own[-1])
        inputs[SECOND_PREVIOUS] = self.log_size(own[-2])
        inputs[ODD_STATE] = as_input(state & 1)
        inputs[NONZERO_DUE] = 0
        if at < block_end:
            inputs[NONZERO_DUE] = (
                SMALL_LOGS[BLOCK] + ONE // 2 - SMALL_LOGS[block_end - at]
            )

    cdef inline Place place_of(self, const Band *band, Py_ssize_t at, bint block) noexcept nogil:
        """Its surroundings must be described already."""
        cdef int16_t *inputs = self.inputs
        cdef Py_ssize_t middle = (2 * at + (BLOCK if block else 1)) << band.scale >> 1
        cdef int phase = band.phases[min(middle, band.last_sample)] if band.phases else NO_PHASE
        inputs[NEAR_R_PEAK] = max(
            0, ONE - R_PEAK_FALLOFF * abs((phase & PHASE_MASK) - R_PEAK_PHASE)
        )
        inputs[IN_RARE_BEAT] = as_input(phase & RARE_BEAT)
        inputs[POSITION] = SMALL_LOGS[min(at, 255)] >> 2
        cdef Place place
        # The more samples a decision spans, the more phases share a bias.
        cdef int pooling = <int>clamp(band.scale + (2 if block else -2), 0, 7)
        place.phase_bias = &self.phase_biases[block][(phase & PHASE_MASK) >> pooling]
        place.sums = self.with_inputs(band.sums, THIRD_AND_FOURTH_PREVIOUS, ABOVE)
        if band.has_row_above:
            place.sums = self.with_inputs(place.sums, ABOVE, FAST_MEAN)
        place.sums = self.with_inputs(place.sums, IN_RARE_BEAT, ODD_STATE)
        return place

    cdef inline Layer hidden_layer(self, const Band *band, const Place *place) noexcept nogil:
        """Sets the running means, and adds every input that the place's sums lack."""
        self.inputs[FAST_MEAN] = self.log_mean(band.fast_mean)
        self.inputs[SLOW_MEAN] = self.log_mean(band.slow_mean)
        self.inputs[PHASE_BIAS] = place.phase_bias[0] >> 8 if band.phases else 0
        cdef Sums sums = self.with_inputs(place.sums, PREVIOUS, THIRD_AND_FOURTH_PREVIOUS)
        sums = self.with_inputs(sums, ODD_STATE, BAND_PERIOD)
        sums = self.with_inputs(sums, FAST_MEAN, IN_RARE_BEAT)
        if self.examples.shape[0]:
            memcpy(self.example_inputs, self.inputs, sizeof(self.inputs))
        return rectified(sums)

    cdef inline Sums with_inputs(self, Sums sums, int first, int stop) noexcept nogil:
        cdef int pair
        for pair in range(first // 2, stop // 2):
            sums = add_inputs(
                sums, &self.hidden_weights[pair], self.inputs[2 * pair], self.inputs[2 * pair + 1]
            )
        return sums

    cdef inline int32_t code_rank(self, const Layer *hidden, int32_t rank) noexcept nogil:
        """Its bucket in unary, under the network; then its place in the bucket, in plain bits."""
        cdef int bucket = 0
        while bucket < BUCKETS - 1 and self.decide(
            bucket, hidden, RANK_LEARNING_RATE, rank >= BUCKET_STARTS[bucket + 1]
        ):
            bucket += 1
        cdef int64_t extra = rank - BUCKET_STARTS[bucket]
        if bucket == BUCKETS - 1:
            extra = code_gamma(&self.coder.state, BUCKET_BITS[bucket], extra)
        else:
            extra = code_bits(&self.coder.state, BUCKET_BITS[bucket], extra)
        return <int32_t>min(BUCKET_STARTS[bucket] + extra, LARGEST_MAGNITUDE // 2)

    @cython.wraparound(True)  # no effect on pointers, but allows their negative indices
    cdef inline bint code_sign(
        self, const Band *band, Py_ssize_t at, int32_t magnitude, bint negative
    ) noexcept nogil:
        """A sign's log-odds are about magnitude × predicted value / variance."""
        cdef const int32_t *own = band.own + at
        cdef const int32_t *parent = band.parents + (at >> 1)
        cdef const int32_t *above = band.above + at
        # All ones for a second child. A mask, since a branch here would mispredict half the time.
        cdef int32_t second = -<int32_t>(at & 1)
        cdef int32_t weight, value
        cdef SignEvidence evidence = SignEvidence(own, 0, parent, 0, 0, 0, 0, 0, 0)

        weight = self.sign_weight(magnitude, abs(own[-1]) + abs(own[-2]) + (band.fast_mean >> 16))
        evidence.own_weight = weight
        evidence.continued = capped(own[-1]) * weight * agreement(own[-1], own[-2])

        weight = self.sign_weight(magnitude, abs(parent[0]) + abs(parent[-2 * second - 1]))
        evidence.first_child_weight = weight & ~second
        evidence.second_child_weight = weight & second

        if band.has_row_above:
            value = capped(above[0]) * self.sign_weight(magnitude, abs(above[0]) + 1)
            evidence.above = value
            evidence.above_if_followed = (
                value * (agreement(own[-1], above[-1]) + agreement(own[-2], above[-2])) >> 1
            )
            evidence.above_if_parent_followed = (
                value * agreement(parent[0], band.parents_above[at >> 1])
            )

        cdef Layer inputs = sign_inputs(&evidence)
        return self.decide(SIGN_OUTPUT + band.kind, &inputs, SIGN_LEARNING_RATE, negative)

    cdef inline int32_t sign_weight(self, int32_t magnitude, int32_t nearby) noexcept nogil:
        """magnitude / (magnitude + nearby + 2)², in 2^-18. The square stands for the variance."""
        magnitude = min(magnitude, 1023)
        return magnitude * INVERSE_SQUARES[min(magnitude + nearby, 1023)] >> 8

    cdef inline void update_means(
        self, Band *band, Py_ssize_t at, int32_t magnitude, int32_t *phase_bias
    ) noexcept nogil:
        cdef int32_t excess = (
            self.log_magnitude(magnitude) - self.log_magnitude(band.slow_mean >> 16)
        )
        phase_bias[0] += (512 * excess - phase_bias[0]) >> 5
        band.total += magnitude
        band.fast_mean += ((magnitude << 16) - band.fast_mean) >> 3
        if at < 125:  # a plain mean at first, so that the starting guess is soon forgotten
            band.slow_mean += ((magnitude << 16) - band.slow_mean) // (at + 3)
        else:
            band.slow_mean += ((magnitude << 16) - band.slow_mean) >> 7

    cdef inline bint decide(
        self, int output, const Layer *inputs, int learning_rate, bint bit
    ) noexcept nogil:
        """Codes a bit at an output's probability, and moves its weights down the gradient."""
        cdef int32_t logit = weigh(&self.outputs[output], inputs[0]) >> 12
        cdef int32_t probability = PROBABILITIES[clamp(logit + LOGITS // 2, 0, LOGITS - 1)]
        bit = code_bit(&self.coder.state, probability, bit)
        cdef int32_t error = (65536 if bit else 0) - probability
        teach(&self.outputs[output], inputs[0], <int16_t>(error * learning_rate >> 12))
        if self.example_count < self.examples.shape[0]:
            self.keep_example(output, inputs[0], bit)
        return bit

    cdef inline void keep_example(self, int output, Layer inputs, bint bit) noexcept nogil:
        cdef int16_t *example = &self.examples[self.example_count, 0]
        example[0], example[1] = output, bit
        memcpy(example + 2, self.example_inputs, 2 * INPUTS)
        if output >= SIGN_OUTPUT:
            store_pairs(example + 2, inputs)
        self.example_count += 1

    cdef inline int16_t log_magnitude(self, int32_t magnitude) noexcept nogil:
        if magnitude < 256:
            return SMALL_LOGS[magnitude]
        return log_of(self.tables, magnitude + 1) >> 1

    cdef inline int16_t log_size(self, int32_t value) noexcept nogil:
        """The same for a signed value. Looking it up as it is saves taking its sign off."""
        if <uint32_t>(value + 256) < 512:
            return SIGNED_LOGS[<uint32_t>(value + 256)]
        return self.log_magnitude(abs(value))

    cdef inline int16_t log_pair(self, int32_t first, int32_t second) noexcept nogil:
        return self.log_magnitude(abs(first) + abs(second))

    cdef inline int16_t log_total(self, const int32_t *values, int count) noexcept nogil:
        return self.log_magnitude(total_magnitude(values, count))

    cdef inline int16_t log_mean(self, int32_t mean) noexcept nogil:
        return (log_of(self.tables, mean + 128) - 16 * 256) >> 2


cdef inline void point_at_band(Band *band, const Rows *rows, int index) noexcept nogil:
    band.own = rows.current + rows.starts[index]
    band.above = rows.above + rows.starts[index]
    band.earlier_rows = rows.earlier + rows.starts[index]
    # The approximation, band 0, is no band's parent.
    band.parents = band.parents_above = band.grandparents = rows.zeros
    if index > 1:
        band.parents = rows.current + rows.starts[index - 1]
        band.parents_above = rows.above + rows.starts[index - 1]
    if index > 2:
        band.grandparents = rows.current + rows.starts[index - 2]


cdef inline void add_to_earlier_rows(Band *band, Py_ssize_t row) noexcept nogil:
    cdef int shift = <int>min(row, 2)
    cdef int32_t *means = band.earlier_rows
    cdef Py_ssize_t at
    for at in range(band.length):
        means[at] += (256 * min(abs(band.own[at]), MAGNITUDE_CAP) - means[at]) >> shift


cdef inline int16_t as_input(bint condition) noexcept nogil:
    return ONE if condition else 0


cdef inline int32_t total_magnitude(const int32_t *values, int count) noexcept nogil:
    cdef int32_t total = 0
    cdef int index
    for index in range(count):
        total += abs(values[index])
    return total


cdef inline bint any_nonzero(const int32_t *values, Py_ssize_t count) noexcept nogil:
    cdef int32_t bits = 0
    cdef Py_ssize_t at
    for at in range(count):
        bits |= values[at]
    return bits != 0


cdef inline int agreement(int64_t first, int64_t second) noexcept nogil:
    """1 if their signs are the same, -1 if they differ, and 0 if either is zero."""
    return (first * second > 0) - (first * second < 0)
