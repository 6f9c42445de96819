"""Arrays, data frames and their like as sources."""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ecgz.api.common import as_inputs
from ecgz.core.errors import InputError, OptionError
from ecgz.core.options import Option
from ecgz.formats.npy.channels import Description
from ecgz.jobs.inputs import ArrayInput
from ecgz.jobs.plan import Given

ARRAY_OPTIONS = (
    Option("names", "An array's channel names. By default, a DataFrame's own.", "LIST"),
    Option(
        "gain",
        "An integer array's stored units for each physical unit. Like `baseline` and `units`, "
        "it is one value, or a list with one for each channel.",
        "NUMBER",
        float,
    ),
    Option("baseline", "The stored integer that is physical zero.", "NUMBER", float),
)


def is_array(source: object) -> bool:
    if isinstance(source, str | bytes | bytearray | memoryview | os.PathLike):
        return False
    if isinstance(source, list | tuple):
        return bool(source) and isinstance(source[0], Real | list | tuple | np.ndarray)
    return hasattr(source, "shape")


def as_array(source: Any) -> Any:
    """Something that is sliced as a NumPy array is. One on disk, such as HDF5's, stays there."""
    if hasattr(source, "iloc"):
        return _from_pandas(source)
    if np.ma.is_masked(source):
        if source.dtype.kind != "f":
            raise InputError("integers cannot mark what is masked; give floats, with NaN there")
        return source.filled(np.nan)
    if isinstance(getattr(source, "dtype", None), np.dtype) and not isinstance(source, np.generic):
        return source
    try:
        return np.asarray(source)
    except (ValueError, TypeError):
        raise InputError("the rows of the array are not all of one length") from None


def _from_pandas(source: Any) -> np.ndarray:
    types = source.dtypes.items() if source.ndim == 2 else [(source.name, source.dtype)]
    for name, dtype in types:
        if getattr(dtype, "kind", "O") not in "iuf":
            raise InputError(f"column {name!r} holds {dtype}, not samples; leave it out")
    array = source.to_numpy()
    # Columns that can hold pandas' own missing value come out as objects.
    return source.to_numpy(np.float64, na_value=np.nan) if array.dtype == object else array


def as_sources(given: Any, description: Description) -> Sequence[Given]:
    return [ArrayInput(as_array(given), description)] if is_array(given) else as_inputs(given)


def split_options(options: Mapping[str, Any], source: Any) -> tuple[Description, dict[str, Any]]:
    """What describes an array, and the rest of the options."""
    rest = dict(options)
    given = {each.name: rest.pop(each.name) for each in ARRAY_OPTIONS if each.name in rest}
    if not isinstance(rest.get("units"), str | None):
        given["units"] = rest.pop("units")
    if given and not is_array(source):
        what = min(given) if min(given) != "units" else "a list of units"
        raise OptionError(f"{what} describes an array; a file describes itself")
    if given.get("names") is None:
        given["names"] = frame_names(source)
    return Description(**given), rest


def frame_names(source: Any) -> list[str] | None:
    """A DataFrame's or a Series' own, unless they are only numbers."""
    if not hasattr(source, "iloc"):
        return None
    labels = list(source.columns) if source.ndim == 2 else [source.name]
    return labels if all(isinstance(label, str) for label in labels) else None
