"""The loops of the encoder's analysis, which works in floating point."""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memmove

import numpy as np

cdef enum:
    BLOCK = 2048  # samples that are projected at a time, so that they stay in the cache
    SHRINK_BLOCK = 1024


cdef inline void add_with_taper(
    float *to, const float *source, const float *taper, float sign, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        to[at] += sign * source[at] * taper[at]


def gather_beats(
    float[:, :, ::1] beats,
    const float[:, ::1] signal,
    const int64_t[::1] starts,
    const float[:, ::1] tapers,
):
    """Adds the tapered signal of each beat to (beats, rows, span)."""
    cdef Py_ssize_t beat, row, first, start, count
    with nogil:
        for beat in range(starts.shape[0]):
            first = max(0, -starts[beat])
            start = starts[beat] + first
            count = min(tapers.shape[1] - first, signal.shape[1] - start)
            for row in range(signal.shape[0]):
                add_with_taper(
                    &beats[beat, row, first], &signal[row, start], &tapers[beat, first], 1, count
                )


def subtract_beats(
    float[:, ::1] signal,
    const float[:, :, ::1] beats,
    const int64_t[::1] starts,
    const float[:, ::1] tapers,
):
    """Takes each of (beats, rows, span), tapered, out of the signal."""
    cdef Py_ssize_t beat, row, first, start, count
    with nogil:
        for beat in range(starts.shape[0]):
            first = max(0, -starts[beat])
            start = starts[beat] + first
            count = min(tapers.shape[1] - first, signal.shape[1] - start)
            for row in range(signal.shape[0]):
                add_with_taper(
                    &signal[row, start], &beats[beat, row, first], &tapers[beat, first], -1, count
                )


def project_residual(
    const float[:, ::1] signal, const float[:, ::1] projection, const int32_t[:, ::1] model
):
    """projection @ signal - model / 256, in one pass through memory."""
    result = np.empty((model.shape[0], model.shape[1]), np.float32)
    cdef float[:, ::1] residual = result
    cdef Py_ssize_t block, row, lead, at, first, last
    cdef float gain
    with nogil:
        for block in range((model.shape[1] + BLOCK - 1) // BLOCK):
            first, last = BLOCK * block, min(BLOCK * (block + 1), model.shape[1])
            for row in range(model.shape[0]):
                for at in range(first, last):
                    residual[row, at] = model[row, at] * <float>(-1.0 / 256)
                for lead in range(signal.shape[0]):
                    gain = projection[row, lead]
                    for at in range(first, last):
                        residual[row, at] += gain * signal[lead, at]
    return result


def take_large_columns(float[:, ::1] values, float least):
    """The columns whose sum of squares is over `least`, and those sums. They leave zeros behind."""
    cdef Py_ssize_t row, at, count = 0
    all_squares = np.zeros(values.shape[1], np.float32)
    cdef float[::1] squares = all_squares
    cdef int64_t[::1] places = np.empty(values.shape[1], np.int64)
    with nogil:
        for row in range(values.shape[0]):
            for at in range(values.shape[1]):
                squares[at] += values[row, at] * values[row, at]
        for at in range(values.shape[1]):
            # The next column is written over a small one, since a branch would mispredict.
            places[count], squares[count] = at, squares[at]
            count += squares[count] > least
    result = np.empty((values.shape[0], count), np.float32)
    cdef float[:, ::1] large = result
    with nogil:
        for row in range(values.shape[0]):
            for at in range(count):
                large[row, at] = values[row, places[at]]
                values[row, places[at]] = 0
    return result, all_squares[:count]


def costs_after_atoms(
    float[:, ::1] beats, const float[:, ::1] weights, const float[:, ::1] atoms, float noise
):
    """About the error + price × bits of beats' wavelet coefficients, with 0, 1, 2... atoms out.

    A coefficient of local power p costs p up to `noise`, and noise × (1 + ln(p / noise)) above.
    """
    cdef Py_ssize_t width = beats.shape[1], atom, beat, at
    result = np.zeros(atoms.shape[0] + 1)
    cdef double[::1] costs = result
    cdef float[::1] squares = np.zeros(width + 4, np.float32)
    cdef float power, scale = 1 / (5 * noise)
    cdef int32_t pattern, one = 127 << 23
    cdef int64_t logs, linear
    with nogil:
        for beat in range(beats.shape[0]):
            for atom in range(atoms.shape[0] + 1):
                if atom:
                    for at in range(width):
                        beats[beat, at] -= weights[atom - 1, beat] * atoms[atom - 1, at]
                for at in range(width):
                    squares[at + 2] = beats[beat, at] * beats[beat, at] * scale
                logs = linear = 0
                for at in range(width):
                    power = squares[at] + squares[at + 1] + squares[at + 2] + squares[at + 3]
                    power += squares[at + 4]
                    # A float's bits are close to its logarithm.
                    memcpy(&pattern, &power, 4)
                    logs += max(pattern, one) - one
                    pattern = min(pattern, one)
                    memcpy(&power, &pattern, 4)
                    linear += <int32_t>(power * 65536)
                costs[atom] += noise * (logs * (0.693 / (1 << 23)) + linear / 65536.0)
    return result


def shrink_to_noise(float[:, ::1] values, float noise, float gain):
    """Scales each coefficient by noise / the mean power of the 7 around it, where that is under 1.

    What is left is the slope of error + price × bits, so it is what a model should explain next.
    All of it is multiplied by `gain`.
    """
    cdef Py_ssize_t row
    with nogil:
        for row in range(values.shape[0]):
            shrink_row(&values[row, 0], values.shape[1], noise, gain)


cdef void shrink_row(float *values, Py_ssize_t length, float noise, float gain) noexcept nogil:
    cdef Py_ssize_t block, first, count, at
    cdef float squares[SHRINK_BLOCK + 6]  # from 3 before the block to 3 after it
    cdef float *own
    cdef float power, total, floor = 7 * noise
    squares[0] = squares[1] = squares[2] = 0
    for block in range((length + SHRINK_BLOCK - 1) // SHRINK_BLOCK):
        first = block * SHRINK_BLOCK
        own, count = values + first, min(<Py_ssize_t>SHRINK_BLOCK, length - first)
        squares[count + 3] = squares[count + 4] = squares[count + 5] = 0
        for at in range(min(count + 3, length - first)):
            squares[at + 3] = own[at] * own[at]
        for at in range(count):
            power = squares[at] + squares[at + 1] + squares[at + 2] + squares[at + 3]
            total = power + (squares[at + 4] + squares[at + 5] + squares[at + 6])
            own[at] *= gain * floor / max(total, floor)
        memmove(&squares[0], &squares[count], 3 * sizeof(float))


def count_squares(
    const float[:, :] rows, const double[::1] scales, Py_ssize_t stride, int lowest, int bins
):
    """A histogram for each row, of every `stride`th value's square times the row's scale.

    A bin is the top 12 bits of a float, less `lowest`: an eighth of an octave.
    """
    if scales.shape[0] != rows.shape[0] or stride < 1 or bins < 1:
        raise ValueError("the arrays do not match")
    result = np.zeros((rows.shape[0], bins), np.int32)
    cdef int32_t[:, ::1] counts = result
    cdef Py_ssize_t row, at
    cdef float square, scale
    cdef int32_t pattern
    with nogil:
        for row in range(rows.shape[0]):
            scale = <float>scales[row]
            for at in range((rows.shape[1] + stride - 1) // stride):
                square = rows[row, at * stride] * rows[row, at * stride] * scale
                memcpy(&pattern, &square, 4)
                counts[row, min(max((pattern >> 20) - lowest, 0), bins - 1)] += 1
    return result
