"""The byte-level fields that every stored structure is made of.

A short record has a few hundred of them, which in Python would take as long as its samples do.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t

import struct
from decimal import Decimal

import numpy as np

from ecgz.core.errors import DamagedError, NewerFormatError

cdef enum:
    MOST_GROUPS = 10  # of seven bits, which hold any 64-bit number
    GROUPS_A_WORD = 9  # so many always fit in 63 bits

MAX_VARINT_BYTES = MOST_GROUPS
_VARINT_LIMIT = 1 << 70
_PAST_THE_END = "damaged: a field runs past the end of its data"


cdef class Writer:
    """Collects fields. Every method returns the writer, so that calls chain."""

    cdef bytearray data

    def __cinit__(self):
        self.data = bytearray()

    cpdef Writer uint(self, value):
        value = int(value)
        if not 0 <= value < _VARINT_LIMIT:
            raise OverflowError(f"{value} does not fit a varint")
        while value > 0x7F:
            self.data.append(value & 0x7F | 0x80)
            value >>= 7
        self.data.append(value)
        return self

    cpdef Writer sint(self, value):
        value = int(value)
        return self.uint(2 * value if value >= 0 else -2 * value - 1)

    def number(self, value):
        """A finite float, exactly, as its shortest decimal: 200 or 0.53 take two bytes."""
        sign, digits, exponent = Decimal(repr(float(value))).as_tuple()
        if not isinstance(exponent, int):
            raise OverflowError(f"{value} is not finite")
        mantissa = int("".join(map(str, digits)))
        while mantissa and mantissa % 10 == 0:
            mantissa, exponent = mantissa // 10, exponent + 1
        return self.sint(-mantissa if sign else mantissa).sint(exponent if mantissa else 0)

    def u32(self, value):
        return self.raw(struct.pack("<I", value))

    cpdef Writer raw(self, data):
        self.data += data
        return self

    cpdef Writer blob(self, data):
        return self.uint(len(data)).raw(data)

    def text(self, value):
        # File names and old headers can hold bytes that are not UTF-8.
        return self.blob(value.encode("utf-8", "surrogateescape"))

    def bytes(self):
        return bytes(self.data)


cdef class Reader:
    """Reads what a Writer wrote, and raises DamagedError rather than run past the end."""

    cdef bytes data
    cdef Py_ssize_t size
    cdef readonly Py_ssize_t position

    def __cinit__(self, data):
        self.data = bytes(data)
        self.size = len(self.data)

    @property
    def remaining(self):
        return self.size - self.position

    cdef int next_byte(self) except -1:
        cdef const uint8_t *data = self.data
        if self.position == self.size:
            raise DamagedError(_PAST_THE_END)
        self.position += 1
        return data[self.position - 1]

    cdef object varint(self):
        cdef uint64_t low = 0
        cdef int group, byte
        for group in range(GROUPS_A_WORD):
            byte = self.next_byte()
            low |= <uint64_t>(byte & 0x7F) << 7 * group
            if byte < 0x80:
                return low
        last = <object>self.next_byte()
        if last >= 0x80:
            raise DamagedError("damaged: a number is too long")
        return <object>low | last << <object>(7 * GROUPS_A_WORD)

    def uint(self, most=None):
        value = self.varint()
        if most is not None and value > most:
            # Kinds and flags are such fields, and a later release may add to them.
            raise NewerFormatError(
                f"a field holds {value}, past its limit of {most}: "
                "the file is damaged, or a newer ecgz may be needed"
            )
        return value

    def uints(self, Py_ssize_t count, most):
        """Many at once, as an array."""
        if count > self.size - self.position:
            raise DamagedError(_PAST_THE_END)
        values = np.empty(count, np.int64)
        cdef int64_t[::1] filled = values
        cdef Py_ssize_t index
        for index in range(count):
            value = self.varint()
            if value > most:
                raise DamagedError("damaged: an entry of a list is past its limit")
            filled[index] = value
        return values

    cpdef sint(self):
        value = self.varint()
        return -(value >> 1) - 1 if value & 1 else value >> 1

    def number(self):
        mantissa = self.sint()
        value = float(f"{mantissa}e{self.sint()}")
        if abs(value) == float("inf"):
            raise DamagedError("damaged: a number is out of range")
        return value

    def u32(self):
        return int.from_bytes(self.raw(4), "little")

    cpdef bytes raw(self, size):
        if not 0 <= size <= self.size - self.position:
            raise DamagedError(_PAST_THE_END)
        cdef Py_ssize_t start = self.position
        self.position += size
        return self.data[start:self.position]

    cpdef bytes blob(self):
        return self.raw(self.varint())

    def text(self):
        return self.blob().decode("utf-8", "surrogateescape")

    def rest(self):
        return self.raw(self.size - self.position)

    def end(self):
        if self.position < self.size:
            raise DamagedError("damaged: bytes follow the last field")
