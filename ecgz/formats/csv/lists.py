"""Lists of integers and of cells, laid out so that a general compressor does well on them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.integer_codes import from_byte_planes, to_byte_planes
from ecgz.core.wire import Reader, Writer
from ecgz.formats.csv.rows import SEPARATOR

_MOST_COLUMN_BYTES = 1 << 27


def write_integers(out: Writer, values: Integers) -> None:
    """The lowest, then each one's offset from it, in byte planes. Arithmetic wraps at 64 bits."""
    lowest = int(values.min()) if len(values) else 0
    offsets = (values - lowest).astype("<u8")
    planes = (int(offsets.max(initial=0)).bit_length() + 7) // 8
    out.sint(lowest).uint(planes).raw(to_byte_planes(offsets)[: planes * len(values)])


def read_integers(data: Reader, count: int) -> Integers:
    lowest, planes = data.sint(), data.uint(8)
    offsets = from_byte_planes(data.raw(planes * count).ljust(8 * count, b"\0"), "<u8")
    return (offsets + np.uint64(lowest % (1 << 64))).astype(np.int64)


def write_series(out: Writer, values: Integers) -> None:
    """For values that rise: the first, then the steps."""
    out.sint(int(values[0]) if len(values) else 0)
    write_integers(out, np.diff(values))


def read_series(data: Reader, count: int) -> Integers:
    first = np.array([data.sint() % (1 << 64)], np.uint64).astype(np.int64)
    return np.cumsum(np.concatenate([first, read_integers(data, max(count - 1, 0))]))[:count]


def write_cells(out: Writer, cells: Sequence[bytes]) -> None:
    out.blob(SEPARATOR.join(cells))


def read_cells(data: Reader, count: int) -> list[bytes]:
    text = data.blob()
    if text.count(SEPARATOR) != max(count - 1, 0):
        raise DamagedError("damaged: a column has the wrong number of cells")
    return text.split(SEPARATOR)[:count]


def write_exceptions(out: Writer, places: Integers, cells: Sequence[bytes]) -> None:
    """The cells that a rule gets wrong, at rising places."""
    out.uint(len(places))
    if len(places):
        write_series(out, places)
        write_cells(out, cells)


def read_exceptions(data: Reader, length: int) -> tuple[Integers, list[bytes]]:
    """Their places in a list of this length, and their cells."""
    if not (count := data.uint(length)):
        return np.empty(0, np.int64), []
    places = read_series(data, count)
    if places.min() < 0 or places.max() >= length:
        raise DamagedError("damaged: a cell lies outside its column")
    return places, read_cells(data, count)


def apply_exceptions(cells: list[bytes], places: Integers, exceptions: list[bytes]) -> list[bytes]:
    for place, cell in zip(places.tolist(), exceptions, strict=True):
        cells[place] = cell
    return cells


def write_differences(out: Writer, expected: Sequence[bytes], actual: Sequence[bytes]) -> None:
    """The exceptions that turn the expected cells into the actual ones."""
    wrong = [] if expected == actual else [n for n, c in enumerate(actual) if c != expected[n]]
    write_exceptions(out, np.array(wrong, np.int64), [actual[place] for place in wrong])


def pick(cells: Sequence[bytes], indices: NDArray[np.integer]) -> list[bytes]:
    """`cells[indices]`, refused if it would be far larger than any real chunk's column."""
    if len(cells) and int(np.array(list(map(len, cells)))[indices].sum()) > _MOST_COLUMN_BYTES:
        raise DamagedError("damaged: a column is past the limit of its size")
    table = np.empty(len(cells), object)
    table[:] = cells
    return table[indices].tolist()
