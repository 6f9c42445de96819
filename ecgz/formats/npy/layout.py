"""What is stored of a .npy file beside its values."""

import io
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.lib import format as npy_format

from ecgz.core import limits
from ecgz.core.wire import Reader, Writer

DTYPES = tuple(
    np.dtype(order + kind)
    for order in "<>"
    for kind in ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8")
)


class Arrangement(IntEnum):
    TABLE = 0  # one record, of one or two dimensions
    STACK = 1  # records of one length, along a first axis
    GROWING = 2  # one record whose length was not known when its layout was stored


class ArrayLayout(NamedTuple):
    name: str
    head: bytes  # the file's bytes before its values
    trailer: bytes
    dtype: np.dtype
    frames: int  # of each record
    by_channel: bool  # in a record, all of one channel comes before the next
    arrangement: Arrangement = Arrangement.TABLE
    records: int = 1
    fortran_order: bool = False  # of a stack's values
    padding: bytes = b""  # in a stack: one value, with which short records are filled up
    is_flat: bool = False  # a growing array has one dimension

    def to_bytes(self) -> bytes:
        out = Writer().text(self.name).blob(self.head).blob(self.trailer)
        out.uint(DTYPES.index(self.dtype)).uint(self.frames).uint(self.by_channel)
        if self.arrangement == Arrangement.STACK:
            out.uint(self.arrangement).uint(self.records).uint(self.fortran_order).raw(self.padding)
        elif self.arrangement == Arrangement.GROWING:
            out.uint(self.arrangement).uint(self.is_flat)
        return out.bytes()

    @classmethod
    def from_bytes(cls, layout: bytes) -> Self:
        data = Reader(layout)
        files = data.text(), data.blob(), data.blob()
        dtype = DTYPES[data.uint(len(DTYPES) - 1)]
        table = cls(*files, dtype, data.uint(limits.MAX_FRAMES), bool(data.uint(1)))
        arrangement = Arrangement(data.uint(max(Arrangement)) if data.remaining else 0)
        if arrangement == Arrangement.STACK:
            return table._replace(
                arrangement=arrangement,
                records=data.uint(limits.MAX_FRAMES // max(table.frames, 1)),
                fortran_order=bool(data.uint(1)),
                padding=data.raw(dtype.itemsize),
            )
        if arrangement == Arrangement.GROWING:
            return table._replace(arrangement=arrangement, is_flat=bool(data.uint(1)))
        return table

    @property
    def padding_value(self) -> np.generic:
        return np.frombuffer(self.padding, self.dtype)[0]

    def stack_shape(self, channels: int) -> tuple[int, int, int]:
        if self.by_channel:
            return self.records, channels, self.frames
        return self.records, self.frames, channels


def array_head(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    head = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(head, fields)
    return head.getvalue()
