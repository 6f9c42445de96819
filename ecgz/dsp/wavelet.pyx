"""The 9/7 wavelet by lifting, over rows of any length, mirrored at their ends.

Coefficients lie band after band, the coarsest first. The transform is close to orthonormal.
"""

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from ecgz.core.simd cimport add_pairs, add_scaled

import numpy as np

ctypedef fused value_t:
    float
    int32_t

# In 2^-16. The floating-point transform uses the same rounded values, so the two are inverses.
cdef int32_t LIFTS[4]
LIFTS = [-103949, -3472, 57862, 29066]
cdef enum:
    LOW_GAIN = 57007
    HIGH_GAIN = 75341
    # A level is done a tile at a time, so that its four lifting steps stay in the cache. A tile has
    # so many pairs of samples, and a halo of those on either side that the steps reach.
    TILE = 1024
    HALO = 2
    TILE_ROOM = TILE + 2 * HALO


cdef struct Job:
    void *rows
    void *scratch  # half a row
    Py_ssize_t count
    Py_ssize_t length


cdef inline void lift(
    value_t *low, value_t *high, Py_ssize_t pairs, int step, int sign
) noexcept nogil:
    """Even steps change the odd samples, and odd steps the even ones. Each spoils some halo."""
    cdef value_t *to = low + 1 if step % 2 else high
    cdef value_t *source = high if step % 2 else low
    cdef Py_ssize_t at
    cdef float factor
    if value_t is float:
        factor = sign * LIFTS[step] / <float>65536
        for at in range(pairs - 1):
            to[at] += factor * (source[at] + source[at + 1])
    else:
        add_pairs(to, source, sign * LIFTS[step], pairs - 1)


cdef inline void scale(
    value_t *to, const value_t *source, Py_ssize_t count, int gain, bint undo
) noexcept nogil:
    cdef Py_ssize_t at
    cdef float factor = <float>65536 / gain if undo else gain / <float>65536
    if value_t is float:
        for at in range(count):
            to[at] = factor * source[at]
    else:
        memset(to, 0, 4 * count)
        add_scaled(to, source, gain, count)


cdef inline Py_ssize_t mirrored(Py_ssize_t at, Py_ssize_t length) noexcept nogil:
    if at < 0:
        return -at
    return at if at < length else 2 * (length - 1) - at


cdef inline void analyse_level(float *values, float *details, Py_ssize_t length) noexcept nogil:
    cdef float low[TILE_ROOM]
    cdef float high[TILE_ROOM]
    cdef Py_ssize_t lows = (length + 1) // 2, highs = length // 2, tile, first, count, inside, at
    cdef int step
    for tile in range((lows + TILE - 1) // TILE):
        first = tile * TILE
        count, inside = min(<Py_ssize_t>TILE, lows - first), min(<Py_ssize_t>TILE, highs - first)
        for at in range(inside):
            low[HALO + at] = values[2 * (first + at)]
            high[HALO + at] = values[2 * (first + at) + 1]
        for at in range(-HALO, 0):
            fetch_pair(&low[HALO + at], &high[HALO + at], values, first + at, length)
        for at in range(inside, count + HALO):
            fetch_pair(&low[HALO + at], &high[HALO + at], values, first + at, length)
        for step in range(4):
            lift(&low[0], &high[0], count + 2 * HALO, step, 1)
        # The approximation goes where this tile and those before it have been read already.
        scale(values + first, &low[HALO], count, LOW_GAIN, True)
        scale(details + first, &high[HALO], inside, HIGH_GAIN, True)
    memcpy(values + lows, details, 4 * highs)


cdef inline void fetch_pair(
    float *low, float *high, const float *values, Py_ssize_t pair, Py_ssize_t length
) noexcept nogil:
    low[0], high[0] = values[mirrored(2 * pair, length)], values[mirrored(2 * pair + 1, length)]


cdef inline void load_tile(
    value_t *tile, const value_t *band, Py_ssize_t first, Py_ssize_t count, Py_ssize_t length,
    int parity, int gain,
) noexcept nogil:
    """Scales some of the band that stands for the even or the odd samples, with their halo."""
    cdef Py_ssize_t size = (length + 1 - parity) // 2, at
    cdef Py_ssize_t start = max(first - HALO, 0), stop = min(first + count + HALO, size)
    tile += HALO - first
    scale(tile + start, band + start, stop - start, gain, False)
    for at in range(first - HALO, start):
        tile[at] = tile[mirrored(2 * at + parity, length) // 2]
    for at in range(stop, first + count + HALO):
        scale(tile + at, band + mirrored(2 * at + parity, length) // 2, 1, gain, False)


cdef inline void synthesise_level(
    value_t *values, value_t *details, Py_ssize_t length
) noexcept nogil:
    cdef value_t low[TILE_ROOM]
    cdef value_t high[TILE_ROOM]
    cdef Py_ssize_t lows = (length + 1) // 2, highs = length // 2, tile, first, count, inside, at
    cdef int step
    memcpy(details, values + lows, 4 * highs)
    # Backwards, so that samples overwrite only coefficients that have been used.
    for tile in range((lows - 1) // TILE, -1, -1):
        first = tile * TILE
        count, inside = min(<Py_ssize_t>TILE, lows - first), min(<Py_ssize_t>TILE, highs - first)
        load_tile(&low[0], values, first, count, length, 0, LOW_GAIN)
        load_tile(&high[0], details, first, count, length, 1, HIGH_GAIN)
        for step in range(3, -1, -1):
            lift(&low[0], &high[0], count + 2 * HALO, step, -1)
        for at in range(inside):
            values[2 * (first + at)] = low[HALO + at]
            values[2 * (first + at) + 1] = high[HALO + at]
        if inside < count:
            values[length - 1] = low[HALO + inside]


cdef void analyse_floats(const Job *job) noexcept nogil:
    cdef Py_ssize_t edges[MOST_LEVELS + 2]
    cdef int bands = find_bands(job.length, edges), band
    cdef Py_ssize_t row
    for row in range(job.count):
        for band in range(bands - 1, 0, -1):
            analyse_level(
                <float *>job.rows + row * job.length, <float *>job.scratch, edges[band + 1]
            )


cdef inline void synthesise_rows(value_t *rows, const Job *job) noexcept nogil:
    cdef Py_ssize_t edges[MOST_LEVELS + 2]
    cdef int bands = find_bands(job.length, edges), band
    cdef Py_ssize_t row
    for row in range(job.count):
        for band in range(1, bands):
            synthesise_level(rows + row * job.length, <value_t *>job.scratch, edges[band + 1])


cdef void synthesise_floats(const Job *job) noexcept nogil:
    synthesise_rows(<float *>job.rows, job)


cdef void synthesise_integers(const Job *job) noexcept nogil:
    synthesise_rows(<int32_t *>job.rows, job)


def band_edges(Py_ssize_t length):
    cdef Py_ssize_t edges[MOST_LEVELS + 2]
    return [edges[band] for band in range(find_bands(length, edges) + 1)]


cdef void transform(value_t[:, ::1] rows, void (*run)(const Job *) noexcept nogil) except *:
    cdef float[::1] scratch = np.empty(rows.shape[1] // 2 + 1, np.float32)
    cdef Job job
    job.rows, job.scratch = &rows[0, 0], &scratch[0]
    job.count, job.length = rows.shape[0], rows.shape[1]
    with nogil:
        run(&job)


def analyse(float[:, ::1] rows):
    """Turns rows into their coefficients, in place."""
    transform(rows, analyse_floats)


def synthesise(rows):
    """Turns float32 or int32 coefficients into rows, in place."""
    cdef float[:, ::1] floats
    cdef int32_t[:, ::1] integers
    if rows.dtype == np.float32:
        floats = rows
        transform(floats, synthesise_floats)
    else:
        integers = rows
        transform(integers, synthesise_integers)
