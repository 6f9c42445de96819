"""Puts beats, tones and components together into leads. Signals are in 2^-8 quantiser steps."""

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memset

from ecgz.core.simd cimport COMBINED, add_scaled, add_tapered, clamp, combine, prefetch

import math

import numpy as np

cdef enum:
    FULL = 4096  # a taper's greatest value
    SINES = 1024  # entries in the table of one cycle
    QUARTER = 1 << 30  # of a cycle
    HOP = 64  # samples between the knots of a tone's envelope
    TONE_GAIN = 181  # 128 × the square root of 2, which gives an envelope and its tone one norm
    MOST_TEMPLATES = 64
    LARGEST_WEIGHT = 1 << 20  # keeps the sum of a row's squares inside 64 bits
    BLOCK = 4096  # samples that are mixed at a time, so that they stay in the cache
    # A phase counts 128 to a second from a quarter of a second before the beat.
    PHASES_A_SECOND = 128
    NO_PHASE = 127
    RARE_BEAT = 128  # added in a beat outside class 0

FULL_TAPER = FULL
# None lies near a half, so rounding cannot change one.
cdef int16_t[::1] SINE = np.rint(16384 * np.sin(np.arange(SINES) * (np.pi / 512))).astype(np.int16)


def beat_tapers(
    const int64_t[::1] positions,
    const int64_t[::1] members,
    Py_ssize_t length,
    int lead_in,
    int span,
    int fade,
):
    """(members, span), for the beats with those numbers.

    Each beat fades into the next, a third of their interval before that one.
    """
    result = np.zeros((members.shape[0], span), np.uint16)
    cdef uint16_t[:, ::1] tapers = result
    cdef uint16_t *taper
    cdef Py_ssize_t member, beat, start, first, last, at, rise, fall
    cdef int32_t slope = (FULL << 8) // fade
    with nogil:
        for member in range(members.shape[0]):
            beat, taper = members[member], &tapers[member, 0]
            start = positions[beat] - lead_in
            rise, fall = -1, span
            if beat:
                rise = max(rise, handover(positions, beat, lead_in, fade) - start)
            if beat + 1 < positions.shape[0]:
                fall = min(fall, handover(positions, beat + 1, lead_in, fade) + fade - start)
            first, last = max(rise + 1, -start), min(fall, length - start)
            for at in range(first, last):
                taper[at] = FULL
            for at in range(first, min(rise + fade, last)):
                taper[at] = (at - rise) * slope >> 8
            for at in range(max(fall - fade + 1, first), last):
                taper[at] = taper[at] * ((fall - at) * slope >> 8) // FULL
    return result


cdef inline Py_ssize_t handover(
    const int64_t[::1] positions, Py_ssize_t beat, int lead_in, int fade
) noexcept nogil:
    """Where the fade from the beat before to this one starts."""
    return positions[beat] - min((positions[beat] - positions[beat - 1]) // 3 + fade // 2, lead_in)


def beat_phases(
    const int64_t[::1] positions, const int64_t[::1] classes, Py_ssize_t length, int rate
):
    """Each sample's place in its beat, which tells the coefficient coder what to expect there."""
    result = np.full(length, NO_PHASE, np.uint8)
    cdef uint8_t[::1] phases = result
    cdef Py_ssize_t beat, at, start, end, quarter = rate // 4
    cdef int32_t slope = (PHASES_A_SECOND << 16) // rate
    cdef int rare
    with nogil:
        for beat in range(positions.shape[0]):
            start = positions[beat] - quarter
            end = min(start + rate, length)
            if beat + 1 < positions.shape[0]:
                end = min(end, positions[beat + 1] - quarter)
            rare = RARE_BEAT if classes[beat] else 0
            for at in range(max(start, 0), end):
                phases[at] = <uint8_t>(<int32_t>(at - start) * slope >> 16) | rare
    return result


def normalise_weights(const int64_t[:, ::1] rows):
    """Each row over its norm, in 2^-16 and rounded down."""
    result = np.empty((rows.shape[0], rows.shape[1]), np.int32)
    cdef int32_t[:, ::1] weights = result
    cdef Py_ssize_t row, at
    cdef int64_t total, weight, norm
    for row in range(rows.shape[0]):
        total = 0
        for at in range(rows.shape[1]):
            weight = clamp(rows[row, at], -LARGEST_WEIGHT, LARGEST_WEIGHT)
            total += weight * weight
        norm = math.isqrt(total) + 1
        for at in range(rows.shape[1]):
            weight = clamp(rows[row, at], -LARGEST_WEIGHT, LARGEST_WEIGHT) * 65536
            # C's division rounds towards zero.
            weights[row, at] = <int32_t>((weight - (norm - 1 if weight < 0 else 0)) // norm)
    return result


cdef inline bint copy_row(int32_t *to, const int32_t *source, Py_ssize_t count) noexcept nogil:
    """Returns whether it holds anything but zeros."""
    cdef int32_t bits = 0
    cdef Py_ssize_t at
    for at in range(count):
        to[at] = source[at]
        bits |= source[at]
    return bits != 0


def add_beats(
    int32_t[:, ::1] signal,
    const int64_t[::1] starts,
    const uint16_t[:, ::1] tapers,
    const int32_t[:, ::1] weights,
    const int32_t[:, :, ::1] templates,
):
    """Adds each beat's weighted templates, tapered. Weights are (beats, templates), in 2^-16."""
    cdef Py_ssize_t span = tapers.shape[1], beat, row, number, first, last
    if (
        not starts.shape[0] == tapers.shape[0] == weights.shape[0]
        or (templates.shape[0], templates.shape[1], templates.shape[2])
        != (weights.shape[1], signal.shape[0], span)
        or templates.shape[0] > MOST_TEMPLATES
    ):
        raise ValueError("the arrays do not match")
    cdef int32_t[:, :, ::1] roomy = np.zeros(
        (templates.shape[0], templates.shape[1], span + COMBINED), np.int32
    )
    cdef bint used[MOST_TEMPLATES]
    cdef int32_t[::1] total = np.empty(span + COMBINED, np.int32)
    cdef const int32_t *rows[MOST_TEMPLATES]
    cdef int32_t gains[MOST_TEMPLATES]
    cdef int32_t *out
    cdef int count
    with nogil:
        # A component at a time, so that its templates stay in the cache.
        for row in range(signal.shape[0]):
            for number in range(templates.shape[0]):
                used[number] = copy_row(&roomy[number, row, 0], &templates[number, row, 0], span)
            for beat in range(starts.shape[0]):
                first, last = max(0, -starts[beat]), min(span, signal.shape[1] - starts[beat])
                while last > first and tapers[beat, last - 1] == 0:
                    last -= 1
                while first < last and tapers[beat, first] == 0:
                    first += 1
                if first >= last:
                    continue
                out = &signal[row, starts[beat] + first]
                # Both arrive while the templates are being combined.
                prefetch(out, (last - first) * sizeof(int32_t))
                if beat + 1 < starts.shape[0]:
                    prefetch(&tapers[beat + 1, 0], span * sizeof(uint16_t))
                count = 0
                for number in range(templates.shape[0]):
                    rows[count], gains[count] = &roomy[number, row, first], weights[beat, number]
                    if used[number]:
                        count += 1
                if count:
                    combine(&total[0], rows, gains, count, last - first)
                    add_tapered(out, &total[0], &tapers[beat, first], last - first)


def add_tone(int32_t[::1] signal, const int32_t[:, ::1] envelope, uint32_t frequency):
    """Adds a tone that advances `frequency` / 2^32 of a cycle each sample.

    The envelope has its cosine's and its sine's amplitude at knots, HOP samples apart.
    """
    cdef Py_ssize_t knot, at, count, knots = (signal.shape[0] - 1) // HOP + 1
    if envelope.shape[0] != 2 or envelope.shape[1] <= knots:
        raise ValueError("the arrays do not match")
    # One hop of a cosine and of a sine, each fading out and fading in.
    cdef int32_t waves[4][HOP]
    cdef const int32_t *rows[4]
    cdef int32_t gains[4]
    cdef int32_t totals[HOP]
    cdef int64_t cosine, sine, ramp
    cdef uint32_t angle
    cdef int end
    with nogil:
        for at in range(HOP):
            angle = frequency * <uint32_t>at
            for end in range(2):
                ramp = (at if end else HOP - at) * TONE_GAIN
                waves[end][at] = <int32_t>(sine_of(angle + QUARTER) * ramp >> 14)
                waves[2 + end][at] = <int32_t>(sine_of(angle) * ramp >> 14)
        for end in range(4):
            rows[end] = &waves[end][0]
        for knot in range(knots):
            angle = frequency * <uint32_t>(knot * HOP)
            cosine, sine = sine_of(angle + QUARTER), sine_of(angle)
            # The envelope is turned by the angle at which this hop starts.
            for end in range(2):
                at = knot + end
                gains[end] = <int32_t>(envelope[0, at] * cosine + envelope[1, at] * sine >> 14)
                gains[2 + end] = <int32_t>(envelope[1, at] * cosine - envelope[0, at] * sine >> 14)
            combine(totals, rows, gains, 4, HOP)
            count = min(<Py_ssize_t>HOP, signal.shape[0] - knot * HOP)
            for at in range(count):
                signal[knot * HOP + at] += totals[at]


cdef inline int64_t sine_of(uint32_t angle) noexcept nogil:
    return SINE[angle >> 22]


cdef struct Scaling:
    int32_t step
    int shift
    int64_t offset
    int64_t low
    int64_t high


cdef void scale_values(int32_t *values, Py_ssize_t count, Scaling by) noexcept nogil:
    # AVX2 can shift only unsigned 64-bit numbers, so the products are first made positive.
    cdef int64_t lift = <int64_t>1 << 62
    cdef int64_t bias = lift + (<int64_t>1 << by.shift - 1), offset = by.offset - (lift >> by.shift)
    cdef uint64_t product
    cdef Py_ssize_t at
    for at in range(count):
        product = <int64_t>values[at] * by.step + bias
        values[at] = <int32_t>clamp(offset + <int64_t>(product >> by.shift), by.low, by.high)


def mix_leads(const int32_t[:, ::1] components, const int32_t[:, ::1] gains, scalings):
    """Each lead is offset + (sum of gain × component) × step / 2^shift, within low..high.

    `scalings` has each lead's step, shift, offset, low and high.
    """
    cdef Py_ssize_t length = components.shape[1], lead, block, row, start, count
    if components.shape[0] != gains.shape[1] or len(scalings) != gains.shape[0]:
        raise ValueError("the arrays do not match")
    result = np.empty((gains.shape[0], length), np.int32)
    cdef int32_t[:, ::1] leads = result
    cdef Scaling by
    cdef int32_t *out
    for lead in range(gains.shape[0]):
        by.step, by.shift, by.offset, by.low, by.high = scalings[lead]
        if not (0 <= by.step and 0 < by.shift < 62):
            raise ValueError("the step is out of range")
        with nogil:
            for block in range((length + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                count, out = min(<Py_ssize_t>BLOCK, length - start), &leads[lead, start]
                memset(out, 0, 4 * count)
                for row in range(gains.shape[1]):
                    if gains[lead, row]:
                        add_scaled(out, &components[row, start], gains[lead, row], count)
                scale_values(out, count, by)
    return result
