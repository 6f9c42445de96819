"""One array of a file of variables, as a source."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError, NotARecordError
from ecgz.core.names import first_few
from ecgz.core.record import unit_symbol
from ecgz.core.twelve_leads import DERIVED_MARK
from ecgz.formats.base import ReadOptions, has_lossy_mark
from ecgz.formats.npy.channels import Description
from ecgz.formats.npy.layout import DTYPES, ArrayLayout, array_head
from ecgz.formats.npy.source import WIDEST, ArraySource, check_array, read_stack, stack_layout
from ecgz.formats.variables.listing import Variable, variables_in

# An array this many times smaller than the largest holds labels or beat times, not a recording.
_PLAINLY_SMALLER = 100
_MOST_LISTED = 12
_PROBED_FRAMES = 4096
# What a WFDB signal file calls its samples when it is read as a MATLAB file.
_WFDB_VARIABLE = "val"
# Names that say that integers need scaling. Some multiply and some divide, so none is applied.
_FACTORS = ("gain", "adc_gain", "scale", "scale_factor", "lsb")
_OFFSETS = ("baseline", "add_offset")


def open_file(path: Path, options: ReadOptions) -> ArraySource:
    variables = variables_in(path)
    chosen = _named(variables, options.variable) if options.variable else _plain_one(variables)
    array, shape = chosen.array, tuple(chosen.array.shape)
    check_array(array.dtype, shape)
    beside, warnings = _Neighbours(variables, chosen), []

    if (stated := beside.rate()) is None and options.fs is None:
        if chosen.name == _WFDB_VARIABLE:
            raise InputError(
                f"its WFDB header, {path.stem}.hea, is not there; to read it as a bare array, "
                "give its rate with --fs"
            )
        raise InputError(f"there is no number named fs beside {chosen.name}; give it with --fs")
    if stated and options.fs not in (None, stated):
        warnings.append(f"it is read at {options.fs:g} Hz, though its own fs is {stated:g}")

    head = array_head(array.dtype, shape)
    layout = ArrayLayout(f"{path.stem}.npy", head, b"", array.dtype, shape[0], False)
    count = math.prod(shape[1:])
    in_rows = len(shape) == 2 and (count > max(shape[0], WIDEST) or shape[0] == 1)
    if len(shape) == 3:
        layout, count = stack_layout(layout, shape), min(shape[1:])
    elif in_rows:
        layout, count = layout._replace(frames=count, by_channel=shape[0] > 1), shape[0]
    if count > limits.MAX_CHANNELS:
        raise InputError(f"{count} channels are past the limit of {limits.MAX_CHANNELS}")

    def read(record: int, first: int, stop: int) -> np.ndarray:
        if len(shape) == 3:
            return read_stack(array, layout, record, first, stop)
        table = array[:, first:stop].T if in_rows else array[first:stop,]
        return table.reshape(len(table), count)

    scaling = beside.scaling()
    # MATLAB holds an ADC's counts as doubles, like any other numbers.
    if scaling and not _are_whole(read(0, 0, min(layout.frames, _PROBED_FRAMES))):
        scaling = []
    units = beside.texts("units", (1, count), is_kept=not (scaling or options.units))
    if options.units and units and {unit_symbol(e) for e in units} != {unit_symbol(options.units)}:
        own = first_few(sorted(set(units)))
        warnings.append(f"it is read in {options.units}, though its own units are {own}")
    units = None if options.units else units
    if scaling and (units or options.units):
        unit = options.units or first_few(sorted(set(units or ())))
        outcome = "it is stored with no unit" if units else "--units is used all the same"
        warnings.append(
            f"{chosen.name} holds whole numbers, and its {' and '.join(scaling)} cannot be "
            f"applied, so they are probably not in {unit}; {outcome}"
        )
        units = None
    description = Description(beside.texts("names", (count,)), units)
    source = ArraySource(layout, read, replace(options, fs=options.fs or stated), description)
    comments = beside.texts("comments", is_kept=False) or ()
    marks = (each for each in comments if has_lossy_mark(each) or each.startswith(DERIVED_MARK))
    source.info = replace(source.info, comments=(f"ecgz: {chosen.name} of {path.name}", *marks))
    # A start marks the result as a part, which never stands for the whole of its source.
    source.paths, source.warnings, source.start = [path], warnings, 0.0

    records = f"{layout.records} records of " if len(shape) == 3 else ""
    left_out = [each.name for each in variables if each.name not in beside.used]
    source.not_kept = (
        f"this holds the values of {chosen.name} ({records}{layout.frames} frames by {count} "
        "channels), but not the file, and decodes to a .npy file"
        + (f"; left out: {first_few(left_out, _MOST_LISTED)}" if left_out else "")
    )
    return source


def _are_whole(values: np.ndarray) -> bool:
    """Zeros and gaps alone say nothing."""
    finite = values[np.isfinite(values)]
    return values.dtype.kind in "iu" or bool(finite.any() and (finite == np.rint(finite)).all())


def _size(variable: Variable) -> int:
    return math.prod(variable.array.shape)


def _candidates(variables: list[Variable]) -> list[Variable]:
    arrays = (each for each in variables if each.array is not None and not each.is_attribute)
    return [each for each in arrays if each.array.dtype in DTYPES and _size(each) > 1]


def _listed(candidates: list[Variable]) -> str:
    largest_first = sorted(candidates, key=_size, reverse=True)
    shown = [f"{each.name} ({' x '.join(map(str, each.array.shape))})" for each in largest_first]
    return first_few(shown, _MOST_LISTED) or "none"


def _plain_one(variables: list[Variable]) -> Variable:
    if not (candidates := _candidates(variables)):
        names = first_few([each.name for each in variables], _MOST_LISTED)
        raise NotARecordError(f"it holds no array of numbers of its own, only {names}")
    largest = max(candidates, key=_size)
    if sum(_size(each) * _PLAINLY_SMALLER > _size(largest) for each in candidates) > 1:
        raise InputError(f"it holds several arrays; choose with --variable: {_listed(candidates)}")
    return largest


def _named(variables: list[Variable], name: str) -> Variable:
    candidates = _candidates(variables)
    for each in candidates:
        if name.lstrip("/") in (each.name, "/".join(each.path)):
            return each
    raise InputError(f"it holds no array of numbers named {name!r}; it has {_listed(candidates)}")


class _Neighbours:
    """The small variables that describe an array: its own attributes, or else the nearest."""

    def __init__(self, variables: list[Variable], array: Variable) -> None:
        around = [each for each in variables if each.path[:-1] == array.path[: len(each.path) - 1]]
        small = (e for e in around if e.array is not None and _size(e) <= limits.MAX_CHANNELS)
        by_nearness = sorted(small, key=lambda each: len(each.path))
        self._by_name = {each.path[-1].lower(): each for each in by_nearness}
        self.used = {array.name}

    def rate(self) -> float | None:
        found = self._by_name.get("fs")
        if found is None or found.array.dtype not in DTYPES or _size(found) != 1:
            return None
        rate = float(found.array[()].item())
        if not limits.MIN_RATE <= rate <= limits.MAX_RATE:
            return None
        self.used.add(found.name)
        return rate

    def scaling(self) -> list[str]:
        """The names of any numbers by which the array seems meant to be scaled or shifted."""
        neutral = dict.fromkeys(_FACTORS, 1) | dict.fromkeys(_OFFSETS, 0)
        return [
            found.name
            for name, value in neutral.items()
            if (found := self._by_name.get(name)) is not None
            and found.name not in self.used
            and found.array.dtype in DTYPES
            and np.any(found.array[()] != value)
        ]

    def texts(
        self, name: str, counts: tuple[int, ...] = (), is_kept: bool = True
    ) -> list[str] | None:
        """None unless it is there, is text, and has one of those lengths."""
        if (found := self._by_name.get(name)) is None:
            return None
        # In a MATLAB cell, each text is an array of its own, which is empty for an empty text.
        cells = (np.ravel(each).tolist() or [""] for each in np.ravel(found.array[()]))
        items = [item for cell in cells for item in cell]
        if not all(isinstance(each, str | bytes) for each in items):
            return None
        if counts and len(items) not in counts:
            return None
        self.used |= {found.name} if is_kept else set()
        return [(e.decode(errors="replace") if isinstance(e, bytes) else e).strip() for e in items]
