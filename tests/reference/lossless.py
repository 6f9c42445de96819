"""docs/format/lossless.md, with a function for each of its stages."""

import itertools
from collections import defaultdict

from reference.abreast import read_leads_abreast
from reference.coding import (
    Counters,
    Fields,
    RangeDecoder,
    clamp,
    decompress,
    div,
    i32,
    log,
    read_rhythm,
    scale,
    unfold,
)
from reference.lanes import OFFSETS, LeadInLanes, RansDecoder


def decode(payload, count, length):
    """A list of `length` samples for each of `count` leads."""
    fields = Fields(payload)
    kinds = [
        read_predicted,
        read_packed,
        read_repeating,
        read_in_lanes,
        read_sparse,
        read_held,
        read_by_frame,
        read_abreast,
    ]
    return kinds[fields.uint()](fields, count, length)


def read_held(fields, count, length):
    runs = [byte + 1 for byte in decompress(fields.blob(), with_dictionary=False)]
    assert sum(runs) == length
    leads = decode(fields.rest(), count, len(runs))
    return [[x for x, run in zip(lead, runs, strict=True) for _ in range(run)] for lead in leads]


def read_by_frame(fields, count, length):
    frames = read_sparse(fields, length, count)
    return [list(lead) for lead in zip(*frames, strict=True)]


def read_packed(fields, count, length):
    leads = []
    for _ in range(count):
        lowest, bits = fields.sint(), fields.uint()
        whole = int.from_bytes(fields.take((bits * length + 7) // 8), "little")
        leads.append([lowest + (whole >> bits * t) % 2**bits for t in range(length)])
    return leads


def read_repeating(fields, count, length):
    planes, data = fields.uint(), decompress(fields.rest(), with_dictionary=False)
    total = count * length
    assert len(data) == planes * total
    differences = [unfold(int.from_bytes(data[n::total], "little")) for n in range(total)]
    leads = (differences[first : first + length] for first in range(0, total, length))
    return [[i32(value) for value in itertools.accumulate(lead)] for lead in leads]


def read_sparse(fields, count, length):
    lowest, size = fields.sint(), fields.uint()
    data = decompress(fields.rest(), with_dictionary=False)
    heights = (int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size))
    return [[lowest + next(heights) for _ in range(length)] for _ in range(count)]


def read_predicted(fields, count, length):
    return read_leads(RangeDecoder(fields.rest()), None, count, length)


def read_in_lanes(fields, count, length):
    coder = RangeDecoder(fields.blob())
    rans = RansDecoder(fields, coder)
    leads = read_leads(coder, rans, count, length)
    rans.finish()
    return leads


def read_abreast(fields, count, length):
    coder = RangeDecoder(fields.blob())
    rans = RansDecoder(fields, coder)
    alphabet = read_alphabet(coder) if coder.flag() else None
    leads = read_leads_abreast(coder, rans, alphabet, count, length)
    rans.finish()
    return leads


def read_leads(coder, rans, count, length):
    beats, span = read_beats(coder, length)
    leads, earlier, history = [], [], [0] * length
    for _ in range(count):
        if earlier and coder.flag():
            leads.append(DerivedLead(coder, history).read(earlier))
            continue
        alphabet = read_alphabet(coder) if coder.flag() else None
        plan, first_sample = Plan(coder, earlier), coder.signed(8)
        if rans:
            lead = LeadInLanes(rans, plan, first_sample, length)
        else:
            lead = PredictedLead(coder, plan, first_sample)
        lead.read(beats, span)
        lead.samples = [alphabet[rank] for rank in lead.x] if alphabet else lead.x
        leads.append(lead.samples)
        earlier.insert(0, lead)
    return leads


def read_beats(coder, length):
    """Each beat's class, start and end, and the span of a template."""
    positions, classes = read_rhythm(coder)
    lead_in, span = (coder.gamma(7), coder.gamma(9) + 1) if positions else (0, 1)
    starts = [position - lead_in for position in positions]
    # Before the first beat comes one whose template covers nothing.
    return list(zip([0, *classes], [-span, *starts], [*starts, length], strict=True)), span


def read_alphabet(coder):
    count, alphabet, spacing = coder.gamma(6), [coder.signed(8)], coder.gamma(0)
    for gap in coder.naturals(count):
        alphabet.append(alphabet[-1] + spacing + gap)
    return alphabet


class Plan:
    def __init__(self, coder, earlier):
        self.shift = coder.gamma(3)
        self.hum_period = coder.gamma(0)
        self.step_shift = coder.bits(3)
        self.cycle = coder.gamma(0) + 1
        self.block = coder.gamma(0) + 1 if self.cycle == 1 else 1
        self.tails = coder.bits(2)
        self.first_error = coder.gamma(4)
        self.own_groups = coder.gamma(0) + 1
        self.references = [earlier[coder.gamma(1)] for _ in range(coder.gamma(1))]
        coarseness = coder.gamma(3)
        inputs = 8 * (self.own_groups + 1 + len(self.references))
        multiples = coder.short_list(self.cycle * inputs, 2048 >> coarseness)
        listed = [clamp(multiple << coarseness, -32768, 32767) for multiple in multiples]
        self.taps = [listed[tap_set % self.cycle :: self.cycle] for tap_set in range(8)]


class PredictedLead:
    def __init__(self, coder, plan, first_sample):
        self.coder, self.plan, self.x = coder, plan, [first_sample]
        self.template, self.residual, self.trend = (defaultdict(int) for _ in range(3))
        self.reference_trend = plan.references[0].trend if plan.references else self.trend

        # Each input is a track, and an offset from the sample.
        self.taps_on = [(self.residual, -1 - back) for back in range(8 * plan.own_groups)]
        for track in (self.template, *(reference.residual for reference in plan.references)):
            self.taps_on += [(track, offset) for offset in OFFSETS]
        self.taps = plan.taps

        self.templates, self.counts = defaultdict(int), defaultdict(int)
        self.hum = [0] * plan.hum_period
        self.run, self.flat = 0, Counters()
        self.activity = 0
        self.fast = self.medium = self.slow = 1 << plan.first_error
        self.weights = [0, 70 << 12, 110 << 12, 70 << 12]
        self.context_bias = [(context - 3) * 2560 for context in range(16)]
        self.place_bias, self.phase_bias = defaultdict(int), defaultdict(int)

    # "Beats"

    def read(self, beats, span):
        self.span = span
        for label, start, end in beats:
            covered = range(max(start, 1), min(start + self.span, end))
            for t in covered:
                self.template[t] = self.templates[label, t - start] + 128 >> 8
            while (first := len(self.x)) < end:
                stop = min(first + 8 * self.plan.hum_period, end) if self.plan.hum_period else end
                self.read_stretch(start, stop)
                self.learn_hum(range(first, stop))
            self.learn_template(label, start, covered)

    def periodic(self, t):
        if not self.plan.hum_period:
            return self.template[t]
        return self.template[t] + (self.hum[t % self.plan.hum_period] + 128 >> 8)

    def set_sample(self, t, value):
        difference = 256 * (value - self.x[t - 1]) >> self.plan.shift
        self.residual[t] = clamp(difference - self.periodic(t), -4095, 4095)
        self.x.append(value)

    def learn_template(self, label, start, covered):
        for t in covered:
            key = label, t - start
            self.counts[key] = min(self.counts[key] + 1, 64)
            change = div(256 * self.residual[t], self.counts[key])
            self.templates[key] = clamp(self.templates[key] + change, -256 * 4095, 256 * 4095)

    def learn_hum(self, stretch):
        for tick in range(self.plan.hum_period):
            residuals = (self.residual[t] for t in stretch if t % self.plan.hum_period == tick)
            total = sum(clamp(residual, -40, 40) for residual in residuals)
            self.hum[tick] += 8 * total - (self.hum[tick] >> 8)

    def read_stretch(self, start, stop):
        x = self.x
        while (t := len(x)) < stop:
            if self.run >= 12 and self.coder.counted(self.flat[self.run > 24], 4095):
                self.set_sample(t, x[t - 1])
            else:
                self.read_block(t, min(self.plan.block, stop - t), min(t - start, self.span))
            self.run = min(self.run + len(x) - t, 48) if x[t - 1] == x[t] == x[-1] else 0

    # "Blocks". What the stages pass on, about the block and its last sample, is kept on `self`.

    def read_block(self, first, count, phase):
        self.predict_scale(first, count)
        self.read_samples(first, count, phase)
        self.learn_scale(count, phase)
        self.learn_taps()
        self.follow_errors(first, count)

    def predict_scale(self, first, count):
        log_slow = log(self.slow + 64)
        self.features = [
            256,
            log(self.fast + (self.slow >> 2) + 64) - log_slow,
            log(self.medium + 64) - log_slow,
            self.reference_trend[first + count + 1],
        ]
        self.place = first % self.plan.cycle
        terms = zip(self.weights, self.features, strict=True)
        weighted = sum((weight >> 8) * feature for weight, feature in terms) >> 4
        self.block_log_scale = 256 * (log_slow - 3072) + self.place_bias[self.place] + weighted
        self.contexts_per_activity = 2**17 // (min(self.slow >> self.plan.shift, 2**17) + 16)

    def read_samples(self, first, count, phase):
        self.total_error = 0
        for t in range(first, first + count):
            self.context = min(self.activity * self.contexts_per_activity >> 16, 15)
            bias = self.phase_bias[phase + t - first] + self.context_bias[self.context]
            self.log_scale = self.block_log_scale + bias >> 8
            self.tap_set = self.place if self.plan.cycle > 1 else int(self.context >= 5)
            self.inputs = [track[t + offset] for track, offset in self.taps_on]
            terms = zip(self.taps[self.tap_set], self.inputs, strict=True)
            filtered = i32(sum(tap * value for tap, value in terms))
            predicted = 4096 * self.periodic(t) + filtered << self.plan.shift >> 12
            difference = self.coder.scaled(self.plan.tails, predicted, self.log_scale)
            self.set_sample(t, self.x[t - 1] + difference)
            self.activity += 16 * abs(self.residual[t] + self.residual[t - 1]) - self.activity >> 2
            self.error = 256 * difference - predicted
            self.total_error += abs(self.error)

    def learn_scale(self, count, phase):
        raw_bits, _, inverse = scale(self.log_scale)
        gradient = min((abs(self.error) >> raw_bits) * inverse >> 16, 1024) - 256
        self.context_bias[self.context] += 2 * gradient - (self.context_bias[self.context] >> 10)
        for near in range(phase + count - 3, phase + count + 1):
            self.phase_bias[near] += 2 * gradient - (self.phase_bias[near] >> 9)
        if self.plan.cycle > 1:
            self.place_bias[self.place] += 4 * gradient - (self.place_bias[self.place] >> 9)
        for n, feature in enumerate(self.features):
            self.weights[n] += (gradient * feature >> 7) - (self.weights[n] >> 14)

    def learn_taps(self):
        raw_bits, size, _ = scale(self.log_scale)
        expected = clamp(size << raw_bits >> self.plan.shift, 1, 4095)
        energy = sum(value**2 for value in self.inputs) >> 2
        step_size = 2 ** (41 - self.plan.step_shift) // (energy + 256 * expected**2)
        clipped = clamp(16 * self.error >> self.plan.shift, -64 * expected, 64 * expected)
        gain = clamp(clipped * step_size >> 16, -32767, 32767)
        taps = self.taps[self.tap_set]
        for n, value in enumerate(self.inputs):
            taps[n] = clamp(taps[n] + ((value * gain >> 16) + 1 >> 1), -32768, 32767)

    def follow_errors(self, first, count):
        for t in range(first, first + 8):
            self.trend[t] = self.features[1]
        total = 16 * self.total_error
        self.fast += total - count * self.fast >> (1 if self.plan.block == 1 else 3)
        self.medium += total - count * self.medium >> (4 if self.plan.block == 1 else 5)
        self.slow += total - count * self.slow >> (8 if first > 256 else 5)


class DerivedLead:
    def __init__(self, coder, history):
        self.coder, self.history = coder, history
        self.coarse_counters, self.fine_counters = Counters(), Counters()

    def read(self, earlier):
        coder, history, x = self.coder, self.history, []
        first, second = earlier[coder.gamma(0)].samples, earlier[coder.gamma(0)].samples
        first_factor, second_factor, offset = coder.signed(12), coder.signed(12), coder.signed(0)
        for t in range(len(history)):
            total = first_factor * first[t] + second_factor * second[t] + offset + 1024
            context = total >> 11 & 1, total < 0, first[t] < 0, second[t] < 0
            remainder = self.read_remainder(context, t)
            x.append(i32((total >> 12) + remainder))
            history[t] = (3 * history[t] + clamp(remainder, -1, 1) + 1) % 27
        return x

    def read_remainder(self, context, t):
        if not self.decide("not zero", context, t):
            return 0
        if self.decide("positive", context, t):
            return 2 + self.coder.gamma(0) if self.decide("above 1", context, t) else 1
        return -2 - self.coder.gamma(0) if self.decide("below -1", context, t) else -1

    def decide(self, question, context, t):
        coarse = self.coarse_counters[context, question]
        fine = self.fine_counters[context, self.history[t], question]
        if fine.seen == 0:
            fine.one, fine.seen = coarse.one, min(coarse.seen, 1)
        answer = self.coder.counted(fine, 1023)
        coarse.learn(answer, 1023)
        return answer
