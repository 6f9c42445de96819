"""The byte-level fields that every stored structure is made of."""

import struct
from decimal import Decimal

from ecgz.core.errors import DamagedError, NewerFormatError

# Ten groups of seven bits hold any 64-bit number.
MAX_VARINT_BYTES = 10
_PAST_THE_END = "damaged: a field runs past the end of its data"


class Writer:
    """Collects fields. Every method returns the writer, so that calls chain."""

    def __init__(self) -> None:
        self._data = bytearray()

    def uint(self, value: int) -> "Writer":
        value = int(value)
        if not 0 <= value < 1 << 7 * MAX_VARINT_BYTES:
            raise OverflowError(f"{value} does not fit a varint")
        while value > 0x7F:
            self._data.append(value & 0x7F | 0x80)
            value >>= 7
        self._data.append(value)
        return self

    def sint(self, value: int) -> "Writer":
        value = int(value)
        return self.uint(2 * value if value >= 0 else -2 * value - 1)

    def number(self, value: float) -> "Writer":
        """A finite float, exactly, as its shortest decimal: 200 or 0.53 take two bytes."""
        sign, digits, exponent = Decimal(repr(float(value))).as_tuple()
        if not isinstance(exponent, int):
            raise OverflowError(f"{value} is not finite")
        mantissa = int("".join(map(str, digits)))
        while mantissa and mantissa % 10 == 0:
            mantissa, exponent = mantissa // 10, exponent + 1
        return self.sint(-mantissa if sign else mantissa).sint(exponent if mantissa else 0)

    def u32(self, value: int) -> "Writer":
        return self.raw(struct.pack("<I", value))

    def raw(self, data: bytes) -> "Writer":
        self._data += data
        return self

    def blob(self, data: bytes) -> "Writer":
        return self.uint(len(data)).raw(data)

    def text(self, value: str) -> "Writer":
        # File names and old headers can hold bytes that are not UTF-8.
        return self.blob(value.encode("utf-8", "surrogateescape"))

    def bytes(self) -> bytes:
        return bytes(self._data)


class Reader:
    """Reads what a Writer wrote, and raises DamagedError rather than run past the end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def uint(self, most: int | None = None) -> int:
        value = shift = 0
        for byte in self._data[self.position : self.position + MAX_VARINT_BYTES]:
            self.position += 1
            value |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80:
                if most is not None and value > most:
                    # Kinds and flags are such fields, and a later release may add to them.
                    raise NewerFormatError(
                        f"a field holds {value}, past its limit of {most}: "
                        "the file is damaged, or a newer ecgz may be needed"
                    )
                return value
        is_cut_short = shift < 7 * MAX_VARINT_BYTES
        raise DamagedError(_PAST_THE_END if is_cut_short else "damaged: a number is too long")

    def sint(self) -> int:
        value = self.uint()
        return -(value >> 1) - 1 if value & 1 else value >> 1

    def number(self) -> float:
        value = float(f"{self.sint()}e{self.sint()}")
        if abs(value) == float("inf"):
            raise DamagedError("damaged: a number is out of range")
        return value

    def u32(self) -> int:
        return int.from_bytes(self.raw(4), "little")

    def raw(self, size: int) -> bytes:
        if size > self.remaining:
            raise DamagedError(_PAST_THE_END)
        self.position += size
        return self._data[self.position - size : self.position]

    def blob(self) -> bytes:
        return self.raw(self.uint())

    def text(self) -> str:
        return self.blob().decode("utf-8", "surrogateescape")

    def rest(self) -> bytes:
        return self.raw(self.remaining)

    def end(self) -> None:
        if self.remaining:
            raise DamagedError("damaged: bytes follow the last field")
