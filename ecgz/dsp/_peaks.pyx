"""The beat detector's loops."""

from libc.stdint cimport int32_t, int64_t

import numpy as np

cdef enum:
    PIECE = 64  # samples


cdef inline Py_ssize_t mirrored(Py_ssize_t at, Py_ssize_t length) noexcept nogil:
    """Where an index lands if the values are mirrored at both ends, again and again."""
    if 0 <= at < length:
        return at
    at = (at if at >= 0 else -1 - at) % (2 * length)
    return at if at < length else 2 * length - 1 - at


cdef struct Filtering:
    float *filtered
    const float *earliest  # the sample that the first tap meets first
    Py_ssize_t length
    const float *taps
    Py_ssize_t tap_count


cdef void convolve(Filtering job) noexcept nogil:
    """A piece at a time, whose sums stay in the CPU's registers while each tap is added."""
    cdef float sums[PIECE]
    cdef Py_ssize_t piece, tap, at, first
    for piece in range((job.length + PIECE - 1) // PIECE):
        first = piece * PIECE
        for at in range(PIECE):
            sums[at] = 0
        for tap in range(job.tap_count):
            for at in range(PIECE):
                sums[at] += job.taps[tap] * job.earliest[first + tap + at]
        for at in range(min(<Py_ssize_t>PIECE, job.length - first)):
            job.filtered[first + at] = sums[at]


cdef void apply_filter(
    float *filtered, float *signal, Py_ssize_t length, const float[::1] taps
) noexcept nogil:
    """Centred taps. The signal has room on either side, where its end values are repeated."""
    cdef Py_ssize_t reach = taps.shape[0] // 2, at
    for at in range(1, reach + 1):
        signal[-at] = signal[0]
    for at in range(reach + PIECE):
        signal[length + at] = signal[length - 1]
    convolve(Filtering(filtered, signal - reach, length, &taps[0], taps.shape[0]))


def band_energy(
    const int32_t[::1] samples,
    Py_ssize_t width,
    const float[::1] band_pass,
    const float[::1] smoothing,
    Py_ssize_t size,
):
    """Sums `width` samples at a time, filters, squares and smooths. Mirrors that to `size`."""
    cdef Py_ssize_t length = samples.shape[0] // width, at, index
    cdef Py_ssize_t room = max(band_pass.shape[0], smoothing.shape[0])
    if not 0 < length <= size:
        raise ValueError("the size does not fit the samples")
    result = np.empty(size, np.float32)
    cdef float[::1] energy = result
    cdef float[::1] padded = np.empty(length + 2 * room + PIECE, np.float32)
    cdef float *signal = &padded[room]
    cdef int64_t total
    with nogil:
        for at in range(length):
            # Measured from the first sample, so that a large offset costs no precision.
            total = -<int64_t>samples[0] * width
            for index in range(at * width, (at + 1) * width):
                total += samples[index]
            signal[at] = <float>total
        apply_filter(&energy[0], signal, length, band_pass)
        for at in range(length):
            signal[at] = energy[at] * energy[at]
        apply_filter(&energy[0], signal, length, smoothing)
        for at in range(length, size):
            energy[at] = energy[mirrored(at, length)]
    return result


cdef float ranked(const float *values, int count, int rank) noexcept nogil:
    """The value with `rank` others before it in order. Counting needs no branch, unlike sorting."""
    cdef float found = values[0]
    cdef int candidate, other, smaller, best = -1
    for candidate in range(count):
        smaller = 0
        for other in range(count):
            smaller += values[other] < values[candidate]
        if best < smaller <= rank:
            best, found = smaller, values[candidate]
            if smaller == rank:
                break
    return found


def section_levels(const float[:, ::1] energy):
    """Each section's highest value, and the median of every third, most of which are noise."""
    highest, noise = np.zeros(energy.shape[0]), np.empty(energy.shape[0])
    cdef double[::1] tops = highest, medians = noise
    cdef float[::1] thirds = np.zeros(energy.shape[1] // 3 + 1, np.float32)
    cdef Py_ssize_t section, at
    cdef int count = (energy.shape[1] + 2) // 3
    cdef float top
    with nogil:
        for section in range(energy.shape[0]):
            top = 0
            for at in range(energy.shape[1]):
                top = max(top, energy[section, at])
            for at in range(count):
                thirds[at] = energy[section, 3 * at]
            tops[section], medians[section] = top, ranked(&thirds[0], count, energy.shape[1] // 6)
    return highest, noise


def running_median(const double[::1] values, int reach):
    """Of each value and `reach` more on either side, with the ends mirrored."""
    result = np.empty(values.shape[0])
    cdef double[::1] medians = result
    cdef float[::1] window = np.empty(2 * reach + 1, np.float32)
    cdef Py_ssize_t at, index
    with nogil:
        for at in range(values.shape[0]):
            for index in range(2 * reach + 1):
                window[index] = <float>values[mirrored(at + index - reach, values.shape[0])]
            medians[at] = ranked(&window[0], 2 * reach + 1, reach)
    return result


def dominant_peaks(const float[::1] strength, Py_ssize_t reach):
    """The places that are higher than everything within `reach` of them."""
    result = np.empty(strength.shape[0] // reach + 1, np.int64)
    cdef int64_t[::1] peaks = result
    cdef Py_ssize_t length = strength.shape[0], count = 0, at = 0, other, end
    with nogil:
        while at < length:
            end = min(at + reach + 1, length)
            other = at + 1
            while other < end and strength[other] <= strength[at]:
                other += 1
            if other == end:
                other = max(at - reach, 0)
                while other < at and strength[other] < strength[at]:
                    other += 1
                if other == at:
                    peaks[count] = at
                    count += 1
                other = end
            at = other
    return result[:count]
