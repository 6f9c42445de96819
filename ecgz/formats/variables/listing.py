"""The variables of a file, as scipy, h5py and numpy read them. None of those unpickles here."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgz.core.errors import InputError, NotARecordError

_ZIP_SIGNATURE = b"PK"
# Records of a stack are read this much at a time. One compressed block of an HDF5 file often
# holds parts of many records, and would otherwise be unpacked again for each.
_SLAB_BYTES = 1 << 25
_NOT_NUMBERS_IN_MATLAB = (b"char", b"logical")


class Variable(NamedTuple):
    path: tuple[str, ...]  # from the outermost struct or group
    name: str  # that path, as the file's own tools write it
    array: Any  # sliced as a NumPy array is; None if it is no array, or must not be read
    is_attribute: bool = False


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # each library fails in many ways on a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"it cannot be read as a MATLAB, HDF5 or .npz file ({cause})") from None


def variables_in(path: Path) -> list[Variable]:
    import h5py

    with path.open("rb") as file:
        start = file.read(len(b"MATLAB"))
    with _reading(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if start.startswith(_ZIP_SIGNATURE):
            found = list(_in_npz(path))
        elif h5py.is_hdf5(path):
            found = _in_hdf5(path, is_matlab=start == b"MATLAB")
        else:
            found = list(_in_mat(path))
    if not found:
        raise NotARecordError("it holds no variables")
    return found


def _in_npz(path: Path) -> Iterator[Variable]:
    with np.load(path, allow_pickle=False) as members:
        for name in members:
            try:
                array = members[name]
            except ValueError:  # it holds pickled objects
                array = None
            yield Variable((name,), name, array if isinstance(array, np.ndarray) else None)


def _in_mat(path: Path) -> Iterator[Variable]:
    from scipy.io import loadmat

    def within(names: tuple[str, ...], value: Any) -> Iterator[Variable]:
        is_array = isinstance(value, np.ndarray)
        if is_array and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from within((*names, field), value.flat[0][field])
        else:
            yield Variable(names, ".".join(names), value if is_array else None)

    for name, value in loadmat(str(path), appendmat=False).items():
        if not name.startswith("__"):
            yield from within((name,), value)


def _in_hdf5(path: Path, is_matlab: bool) -> list[Variable]:
    import h5py

    found = []

    def visit(name: str, item: Any) -> None:
        names = tuple(filter(None, name.split("/")))
        if is_matlab and name.startswith("#"):
            return  # the contents of cells and objects
        if isinstance(item, h5py.Dataset):
            is_elsewhere = item.external or item.is_virtual
            is_text = (
                item.attrs.get("MATLAB_class") in _NOT_NUMBERS_IN_MATLAB if is_matlab else False
            )
            is_usable = item.shape is not None and not (is_elsewhere or is_text)
            array = Hdf5Array(path, item, is_matlab) if is_usable else None
            found.append(Variable(names, ("." if is_matlab else "/").join(names), array))
        for key in () if is_matlab else item.attrs:
            value = np.asarray(item.attrs[key])
            found.append(Variable((*names, key), "/".join((*names, key)), value, True))

    with h5py.File(path, "r", locking=False) as file:
        visit("", file)
        # This goes by hard links alone, so it never comes to another file.
        file.visititems(visit)
    return found


class Hdf5Array:
    """A dataset that is read a slice at a time. MATLAB stores its axes in reverse."""

    def __init__(self, path: Path, dataset: Any, is_reversed: bool) -> None:
        self._path, self._name, self._is_reversed = path, dataset.name, is_reversed
        self.shape: tuple[int, ...] = dataset.shape[::-1] if is_reversed else dataset.shape
        self.dtype: np.dtype = dataset.dtype
        record_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        self._slab_records = _SLAB_BYTES // max(record_bytes, 1)
        self._slab: tuple[int, np.ndarray] | None = None

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        if not (key and isinstance(key[0], int) and self._slab_records):
            return self._read(key)
        first, slab = key[0] - key[0] % self._slab_records, self._slab
        if slab is None or slab[0] != first:
            slab = self._slab = first, self._read((slice(first, first + self._slab_records),))
        return slab[1][key[0] - first][key[1:]]

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        import h5py

        key += (slice(None),) * (len(self.shape) - len(key))
        with _reading(), h5py.File(self._path, "r", locking=False) as file:
            values = np.asarray(file[self._name][key[::-1] if self._is_reversed else key])
        return values.T if self._is_reversed else values
