"""The stream behind the rows that rans.pxd codes, and the tables of their distributions."""

from libc.stdint cimport int16_t, int64_t, uint8_t, uint32_t
from libc.stdlib cimport free, realloc

from ecgz.core.vector cimport LANES
from ecgz.entropy.scaled cimport Distribution

from ecgz.core.errors import DamagedError
from ecgz.entropy.scaled import student_t

cdef enum:
    TAILS = 4
    LOWEST_STATE = 1 << 16  # a writer starts from it, and so a reader ends at it
    STATE_BYTES = 4 * LANES

cdef Tables all_tables[TAILS]
cdef bint built[TAILS]


cdef const Tables *tables_for(int tails) except NULL:
    """The distribution that `student_t` gives, with fewer slots."""
    if not 0 <= tails < TAILS:
        raise ValueError("there is no such distribution")
    cdef Tables *tables = &all_tables[tails]
    if built[tails]:
        return tables
    cdef Distribution exact = student_t(tails)
    cdef int64_t shared_slots = SLOTS - (2 * FURTHEST + 1)
    cdef int point, index, slot
    for point in range(TABLE_POINTS + 1):
        tables.cumulative[point] = <int16_t>(
            exact.cumulative[point] * shared_slots // exact.cumulative[TABLE_POINTS]
        )
    point = 0
    for index in range(QUANTILE_COUNT):
        slot = index * SLOTS_PER_QUANTILE + SLOTS_PER_QUANTILE // 2
        while point < TABLE_POINTS and tables.cumulative[point + 1] + FURTHEST <= slot:
            point += 1
        tables.quantiles[index] = point - TABLE_POINTS // 2
    built[tails] = True
    return tables


cdef uint8_t *write_backwards(const uint32_t *shares, size_t count, uint8_t *end) noexcept nogil:
    """Codes the listed symbols, the last first, into the bytes before `end`. Returns the first.

    A symbol gives at most one word, so the bytes may overwrite the list as it is used up.
    """
    cdef uint32_t states[LANES]
    cdef uint32_t state, frequency, share
    cdef int lane, byte
    cdef uint8_t *word
    cdef bint full
    for lane in range(LANES):
        states[lane] = LOWEST_STATE
    while count:
        count -= 1
        share, state = shares[count], states[count % LANES]
        frequency = share >> 16
        # The word is written either way, and kept only if the state would overflow. A branch
        # here could not be predicted.
        full = state >> (32 - SLOT_BITS) >= frequency
        word = end - 2
        word[0], word[1] = <uint8_t>state, <uint8_t>(state >> 8)
        end -= full << 1
        state >>= full << 4
        states[count % LANES] = (
            (state // frequency << SLOT_BITS) + state % frequency + (share & 0xFFFF)
        )
    end -= STATE_BYTES
    for byte in range(STATE_BYTES):
        end[byte] = <uint8_t>(states[byte // 4] >> 8 * (byte % 4))
    return end


cdef class RansCoder:
    """Writes, or reads if it is given a stream."""

    def __cinit__(self, bytes stream=None):
        cdef const uint8_t *data
        cdef int byte
        if stream is None:
            return
        if len(stream) < STATE_BYTES:
            raise DamagedError("damaged: the payload is cut short")
        self.padded = stream + bytes(MOST_BYTES_A_ROW)
        data = self.padded
        self.state.reading = True
        self.state.next_word, self.state.last_word = data + STATE_BYTES, data + len(stream)
        for byte in range(STATE_BYTES):
            self.state.states[byte // 4] |= <uint32_t>data[byte] << 8 * (byte % 4)

    def __dealloc__(self):
        free(self.state.shares)

    cdef int reserve(self, size_t rows) except -1:
        """Makes room to write so many more rows, each with its raw bits, and then the states."""
        cdef size_t needed = self.state.share_count + (2 * rows + 1) * LANES
        cdef uint32_t *grown
        if self.state.reading or needed <= self.capacity:
            return 0
        grown = <uint32_t *>realloc(self.state.shares, needed * sizeof(uint32_t))
        if grown == NULL:
            raise MemoryError
        self.state.shares, self.capacity = grown, needed
        return 0

    def finish(self):
        """A writer's stream. A reader checks that its own made sense and was all used."""
        cdef uint8_t *first
        cdef uint8_t *end
        cdef int lane
        if self.state.reading:
            for lane in range(LANES):
                self.state.failed |= self.state.states[lane] != LOWEST_STATE
            if self.state.failed or self.state.next_word != self.state.last_word:
                raise DamagedError("damaged: the payload does not decode")
            return b""
        self.reserve(0)
        end = <uint8_t *>(self.state.shares + self.state.share_count + LANES)
        with nogil:
            first = write_backwards(self.state.shares, self.state.share_count, end)
        self.state.share_count = 0
        return first[:end - first]
