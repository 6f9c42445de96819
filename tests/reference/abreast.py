"""docs/format/abreast.md, with a function for each of its stages."""

from collections import defaultdict

from reference.coding import clamp, div, i32
from reference.lanes import LANES, OFFSETS, dot, rough_exp, rough_log


def read_leads_abreast(coder, rans, alphabet, count, length):
    leads, predicted, derived = [[] for _ in range(count)], [], []
    for lead in leads:
        if predicted and coder.flag():
            first, second = predicted[-1 - coder.gamma(0)], predicted[-1 - coder.gamma(0)]
            weights = coder.signed(12), coder.signed(12), coder.signed(0)
            derived.append((lead, first, second, weights, coder.flag()))
        else:
            predicted.append(lead)
    for start in range(0, len(predicted), LANES):
        read_bank(coder, rans, predicted[start : start + LANES], length)
    history = [0] * length
    for role in derived:
        read_derived(coder, history, *role)
    if not alphabet:
        return leads
    negatives = sum(value < 0 for value in alphabet)
    return [[alphabet[x + negatives] for x in lead] for lead in leads]


class BankPlan:
    def __init__(self, coder, leads):
        self.cycle = coder.gamma(0) + 1
        self.steps = [coder.gamma(0) + 1 for _ in range(self.cycle)]
        own = coder.gamma(2) + 1
        others = [coder.gamma(0) + 1 for _ in range(coder.gamma(0))]
        self.tails, coarseness = coder.bits(2), coder.gamma(3)
        self.lag = next(lag for lag in range(5, 9) if lag % self.cycle == 0)

        # Each input is so many lanes back, and at an offset from the sample.
        inputs = [(0, -1 - n) for n in range(2 * own)]
        for back, width in enumerate(others, 1):
            inputs += [(back, offset) for offset in OFFSETS[: 2 * width]]
        listed = [
            (k, place, back, offset)
            for back, offset in inputs
            for place in range(self.cycle)
            for k in range(back, leads)
        ]
        multiples = coder.short_list(len(listed), 2048 >> coarseness)
        self.taps = defaultdict(list)
        for (k, place, back, offset), multiple in zip(listed, multiples, strict=True):
            self.taps[k, place].append((clamp(multiple << coarseness, -32768, 32767), back, offset))


def read_bank(coder, rans, leads, length):
    plan, lanes = BankPlan(coder, len(leads)), []
    for lead in leads:
        lead.append(i32(coder.signed(8)))
    for k in range(LANES):
        lanes.append(BankLane(plan, lanes, leads[k] if k < len(leads) else None, length))
    for r in range(1, length + (len(leads) - 1) * plan.lag):
        means, log_scales = zip(*(lane.predict(r) for lane in lanes), strict=True)
        for lane, value in zip(lanes, rans.read_row(plan.tails, means, log_scales), strict=True):
            lane.follow_errors(r, value)
            lane.learn_scale()


class BankLane:
    def __init__(self, plan, lanes, x, length):
        self.plan, self.lanes, self.k, self.x, self.length = plan, lanes, len(lanes), x, length
        self.difference, self.trend = defaultdict(int), defaultdict(int)
        self.activity = self.fast = self.medium = self.slow = 512
        self.bias, self.weights = [-8192] * plan.cycle, [75 << 12, 55 << 12, 40 << 12, 100 << 12]

    def predict(self, r):
        """The mean and the logarithm of the scale, as `read_row` takes them."""
        k, plan = self.k, self.plan
        t, place = self.t, self.place = r - k * plan.lag, r % plan.cycle
        self.active, self.step = self.x is not None and 1 <= t < self.length, plan.steps[place]
        log_slow, floor = rough_log(self.slow + 16), (self.slow >> 2) + 16
        self.trend[t] = rough_log(self.fast + floor) - log_slow
        self.features = [
            self.trend[t],
            rough_log(self.medium + 16) - log_slow,
            rough_log(self.activity + floor) - log_slow,
            self.lanes[k - 1].trend[t + 2] if k else 0,
        ]
        weighted = dot([weight >> 12 for weight in self.weights], self.features)
        self.log_scale = log_slow + (self.bias[place] + weighted >> 8)
        if not self.active:
            return 0, -1024

        total = sum(
            tap * self.lanes[k - back].difference[t + offset]
            for tap, back, offset in plan.taps[k, place]
        )
        mean = self.predicted = i32(total) >> 4
        if self.step > 1:
            mean = div(clamp(i32(256 * self.x[-1] + mean), 1 - 2**24, 2**24 - 1), self.step)
        return mean, self.log_scale - 2048 - rough_log(self.step)

    def follow_errors(self, r, value):
        t, self.size = self.t, self.slow
        if self.active:
            last = self.x[-1]
            self.x.append(i32(value * self.step if self.step > 1 else last + value))
            self.difference[t] = clamp(i32(self.x[t] - last), -32767, 32767)
            self.size = min(abs(256 * self.difference[t] - self.predicted), 2**22)
        self.activity += 128 * abs(self.difference[t] + self.difference[t - 1]) - self.activity >> 1
        self.fast += self.size - self.fast >> 1
        self.medium += self.size - self.medium >> 3
        self.slow += self.size - self.slow >> (5 if r < 128 else 8)

    def learn_scale(self):
        log_ratio = clamp(rough_log(self.size + 1) - self.log_scale, -2048, 576)
        gradient = rough_exp(2048 + log_ratio) - 256
        self.bias[self.place] += 4 * gradient - (self.bias[self.place] >> 12)
        for n, feature in enumerate(self.features):
            self.weights[n] = clamp(self.weights[n] + (gradient * feature >> 5), -(2**21), 2**21)


def read_derived(coder, history, x, first, second, weights, is_exact):
    first_factor, second_factor, offset = weights
    odds = defaultdict(Odds)
    for t, (one, other) in enumerate(zip(first, second, strict=True)):
        total = first_factor * one + second_factor * other + offset
        if is_exact:
            x.append(i32(total >> 12))
            continue
        total += 1024
        context = total >> 11 & 1, total < 0, one < 0, other < 0
        remainder = odds[context, history[t]].read_remainder(coder)
        x.append(i32((total >> 12) + remainder))
        history[t] = (3 * history[t] + clamp(remainder, -1, 1) + 1) % 27


class Odds:
    def __init__(self):
        self.edges, self.seen = [8192, 49152, 61440, 64512], 0

    def read_remainder(self, coder):
        unit = coder.range >> 16
        starts = [0, *(edge + n + 1 for n, edge in enumerate(self.edges)), 65536]
        symbol = max(s for s in range(5) if unit * starts[s] <= coder.code)
        coder.narrow(unit * starts[symbol], unit * (starts[symbol + 1] - starts[symbol]))
        shift, self.seen = (self.seen + 1).bit_length(), min(self.seen + 1, 126)
        for n, edge in enumerate(self.edges):
            self.edges[n] += (65408 >> shift if n >= symbol else 0) - (edge >> shift)
        return coder.signed(2) if symbol == 4 else symbol - 1
