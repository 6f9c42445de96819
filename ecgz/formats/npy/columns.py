"""One column of an array as samples and literals, and back."""

import numpy as np

from ecgz.core.errors import DamagedError, InputError
from ecgz.core.integer_codes import from_byte_planes, to_byte_planes
from ecgz.core.record import HIGHEST, MISSING, Channel, Chunk, Samples
from ecgz.core.wire import Reader, Writer
from ecgz.formats.base import ReadOptions
from ecgz.formats.byte_diff import apply_diff, make_diff
from ecgz.formats.grid import keeps_numbers, quantise, without_noise

# How a float came from its integer: by dividing by the gain, or multiplying by the step.
# Where neither gives it, it is looked up in a table with one float for each distinct integer.
DIVIDED, MULTIPLIED, _LOOKED_UP = range(3)
# The literals of a column that is DIVIDED and needs no diff.
_PLAIN = bytes(2)


def values_of(samples: Samples, channel: Channel, dtype: np.dtype, arithmetic: int) -> np.ndarray:
    if dtype.kind != "f":
        return samples.astype(dtype)
    counts = samples - float(channel.baseline)
    values = counts / channel.gain if arithmetic == DIVIDED else counts * (1 / channel.gain)
    largest = float(np.finfo(dtype).max)
    return np.where(samples == MISSING, np.nan, values.clip(-largest, largest)).astype(dtype)


def columns_of(dtype: np.dtype, chunk: Chunk) -> list[np.ndarray]:
    """The array's own values, from a chunk's samples and literals."""
    if not chunk.channels or any(each.samples_per_frame != 1 for each in chunk.channels):
        raise DamagedError("damaged: the channels are not an array's")
    data, columns = Reader(chunk.literals or _PLAIN * len(chunk.channels)), []
    for samples, channel in zip(chunk.samples, chunk.channels, strict=True):
        arithmetic = data.uint(_LOOKED_UP)
        if arithmetic == _LOOKED_UP:
            distinct, ranks = np.unique(samples, return_inverse=True)
            values = _with_diff(values_of(distinct, channel, dtype, DIVIDED), data.blob())[ranks]
        else:
            values = values_of(samples, channel, dtype, arithmetic)
        columns.append(_with_diff(values, data.blob()))
    data.end()
    return columns


def _diff(expected: np.ndarray, actual: np.ndarray) -> bytes:
    return make_diff(to_byte_planes(expected), to_byte_planes(actual))


def _with_diff(values: np.ndarray, diff: bytes) -> np.ndarray:
    if not diff:
        return values
    planes = apply_diff(to_byte_planes(values), diff)
    if len(planes) != values.nbytes:
        raise DamagedError("damaged: a diff does not fit its column")
    return from_byte_planes(planes, values.dtype)


def check_values(values: np.ndarray, name: str, exact: bool) -> None:
    if values.dtype.kind == "f":
        if not exact and np.isinf(values).any():
            raise InputError(f"{name} has infinite values; only lossless keeps them")
        return
    always_fits = not values.size or np.can_cast(values.dtype, np.int32)
    if not (always_fits or MISSING <= int(values.min()) <= int(values.max()) <= HIGHEST):
        raise InputError(f"{name} has integers that do not fit 32 bits with a sign")


def code_column(
    values: np.ndarray, channel: Channel, options: ReadOptions
) -> tuple[Channel, Samples, float, bytes]:
    """The column's channel in this chunk, its samples, their slack, and its literals."""
    check_values(values, channel.name, options.exact)
    if values.dtype.kind != "f":
        return channel, values.astype(np.int32), 0.0, _PLAIN
    with np.errstate(invalid="ignore"):
        doubles = values.astype(np.float64)
    channel, samples, slack = quantise(channel, doubles, options)
    if not options.exact:
        # What is decoded must be rounded to the array's type as well.
        peak = np.abs(doubles[samples != MISSING]).max(initial=0)
        slack += without_noise(float(peak * np.finfo(values.dtype).eps * channel.gain))
    if not keeps_numbers(channel, samples, slack, options):
        return channel, samples, slack, _PLAIN
    return channel, samples, slack, _exact_literals(values, samples, channel)


def _exact_literals(values: np.ndarray, samples: Samples, channel: Channel) -> bytes:
    predictions = [
        values_of(samples, channel, values.dtype, each) for each in (DIVIDED, MULTIPLIED)
    ]
    arithmetic = int(np.argmax([(each == values).sum() for each in predictions]))
    diff = _diff(predictions[arithmetic], values)
    computed = Writer().uint(arithmetic).blob(diff).bytes()
    if not diff:
        return computed
    # However the floats were scaled, centred or normalised, equal integers gave equal floats.
    _, firsts, ranks = np.unique(samples, return_index=True, return_inverse=True)
    table = _diff(predictions[DIVIDED][firsts], values[firsts])
    diff = _diff(values[firsts][ranks], values)
    looked_up = Writer().uint(_LOOKED_UP).blob(table).blob(diff).bytes()
    # Zeros cost next to nothing once the literals are compressed.
    return min(computed, looked_up, key=lambda literals: len(literals) - literals.count(0))
