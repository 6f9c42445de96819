"""Stores the columns that are not signals, exactly: times, counters, flags and notes."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.wire import Reader, Writer
from ecgz.formats.csv import lists
from ecgz.formats.csv.number_format import Arithmetic, NumberFormat, best_arithmetic, best_format
from ecgz.formats.csv.numbers import parse_numbers

# The codings of a column, from the fastest to the slowest.
_COMMON, _DIGITS, _RAMP, _TEXT = range(4)
# The codings are compared on this many rows. More would choose better, and take longer.
_TRIAL_ROWS = 1500
# A slower coding must save this many bytes of the trial for each place that it stands later. In a
# short column no coding is slow.
_BYTES_FOR_SLOWNESS, _SHORT_COLUMN_ROWS = 60, 10_000

_DIGIT_SLOT = 1  # the byte that stands for a digit in a template
_MOST_DIGITS = 18  # what 64 bits always hold
_WIDEST_TEMPLATE = 48
_ZERO = ord("0")

_SHORTEST_RAMP = 8  # rows; fewer do not pay for a number format
_RAMP_TRIAL_CELLS = 100
_RAMP_RANGE = 1e30  # keeps the ramp's products and quotients finite
_LARGEST_COUNT = 2**52  # whole numbers up to this are exact in a double


def write_column(out: Writer, cells: list[bytes], fs: float, decimal_comma: bool) -> None:
    # Each returns None for cells that it cannot hold.
    codings: list[Callable[[list[bytes]], bytes | None]] = [
        _as_common,
        _as_digits,
        lambda some: _as_ramp(some, fs, decimal_comma),
        _as_text,
    ]
    if len(cells) > 2 and cells.count(cells[0]) < len(cells):
        # The first rows are not typical: their numbers are short.
        trial = cells[len(cells) // 3 :][:_TRIAL_ROWS]
        slowness = _BYTES_FOR_SLOWNESS if len(cells) > _SHORT_COLUMN_ROWS else 0
        costs = [
            len(zlib.compress(data)) + slowness * place if data else np.inf
            for place, data in enumerate(coding(trial) for coding in codings)
        ]
        codings = [codings[place] for place in np.argsort(costs, kind="stable")]
    out.raw(next(data for coding in codings if (data := coding(cells))))


def read_column(data: Reader, count: int, decimal_comma: bool) -> Callable[[], list[bytes]]:
    """Reads its fields. Writing the cells is slow, so that waits until the result is called."""
    coding = data.uint(_TEXT)
    if coding == _TEXT:
        return lists.read_cells(data, count).copy
    if coding == _DIGITS:
        runs = lists.read_integers(data, data.uint(count))
        templates = lists.read_cells(data, len(runs))
        return partial(_fill_templates, templates, runs, lists.read_series(data, count))
    if coding == _COMMON:
        usual = partial(lists.pick, [data.blob()], np.zeros(count, int))
    else:
        number_format = NumberFormat.read(data)
        numbers = number_format.numbers(lists.read_series(data, count))
        usual = partial(number_format.cells, numbers, decimal_comma)
    exceptions = lists.read_exceptions(data, count)
    return lambda: lists.apply_exceptions(usual(), *exceptions)


def _as_text(cells: list[bytes]) -> bytes:
    out = Writer().uint(_TEXT)
    lists.write_cells(out, cells)
    return out.bytes()


def _as_common(cells: list[bytes]) -> bytes:
    """One cell, and the rows that have another."""
    candidates = cells[:: len(cells) // 3 + 1]
    usual = max(candidates, key=cells.count, default=b"")
    out = Writer().uint(_COMMON).blob(usual)
    lists.write_differences(out, [usual] * len(cells), cells)
    return out.bytes()


def _as_digits(cells: list[bytes]) -> bytes | None:
    """Each cell as a template and one integer made of its last digits, which rises steadily."""
    if not cells or not 0 < max(map(len, cells)) <= _WIDEST_TEMPLATE or b"\0" in b"".join(cells):
        return None
    templates = np.array(cells, "S")
    codes = templates.view(np.uint8).reshape(len(cells), -1)
    numbers, place_values = np.zeros(len(cells), np.int64), np.ones(len(cells), np.int64)
    for place in reversed(range(codes.shape[1])):
        digits = codes[:, place] - np.uint8(_ZERO)
        taken = (digits < 10) & (place_values < 10**_MOST_DIGITS)
        np.add(numbers, digits * place_values, out=numbers, where=taken)
        np.multiply(place_values, 10, out=place_values, where=taken)
        codes[taken, place] = _DIGIT_SLOT
    run_starts = np.flatnonzero(np.r_[True, templates[1:] != templates[:-1]])
    out = Writer().uint(_DIGITS).uint(len(run_starts))
    lists.write_integers(out, np.diff(run_starts, append=len(cells)))
    lists.write_cells(out, templates[run_starts].tolist())
    lists.write_series(out, numbers)
    return out.bytes()


def _fill_templates(templates: list[bytes], runs: Integers, numbers: Integers) -> list[bytes]:
    count = len(numbers)
    runs_fit = len(runs) and 0 < runs.min() <= runs.max() <= count == runs.sum()
    if not runs_fit or max(map(len, templates)) > _WIDEST_TEMPLATE:
        raise DamagedError("damaged: a column's templates do not fit it")
    cells = np.repeat(np.array(templates, "S"), runs)
    codes = cells.view(np.uint8).reshape(count, -1)
    for place in reversed(range(codes.shape[1])):
        slots = codes[:, place] == _DIGIT_SLOT
        rest = numbers // 10
        codes[:, place] = np.where(slots, _ZERO + numbers - 10 * rest, codes[:, place])
        numbers = np.where(slots, rest, numbers)
    return cells.tolist()


def _as_ramp(cells: list[bytes], fs: float, decimal_comma: bool) -> bytes | None:
    """Times that a program worked out from the row's number, with its floating-point noise."""
    times = parse_numbers(cells, decimal_comma)[0]
    if len(cells) < _SHORTEST_RAMP or not np.abs(times).max() <= _RAMP_RANGE:
        return None
    step = float(np.median(np.diff(times[:_TRIAL_ROWS])))
    if not step > 1 / _RAMP_RANGE:
        return None
    per_second = 10.0 ** round(np.log10(step * fs))  # 1000 if the times are in milliseconds
    last_row = round(times[-1] / step) or 1
    trial = slice(None, None, len(cells) // _RAMP_TRIAL_CELLS + 1)
    plain = best_format(cells[trial], times[trial], decimal_comma)
    number_format, most_matches, counts = plain, -1, times
    for origin in {0.0, float(times[0])}:
        # The program divided by the rate, multiplied by the period, or spread the rows evenly
        # up to the last time.
        from_rate = [Arithmetic(per_second, fs, origin), Arithmetic(per_second / fs, 1.0, origin)]
        from_end = [Arithmetic(times[-1] / last_row, 1.0, origin)]
        for candidates in (from_rate, from_end):
            multiplier, divisor, _ = candidates[0]
            rows = np.rint((times - origin) * divisor / (multiplier or 1))
            rows = rows.clip(-_LARGEST_COUNT, _LARGEST_COUNT)
            found, matches = best_arithmetic(
                plain, candidates, rows[trial], cells[trial], decimal_comma
            )
            if matches > most_matches:
                number_format, most_matches, counts = found, matches, rows
    if 2 * most_matches < len(cells[trial]):
        return None
    out = Writer().uint(_RAMP)
    number_format.write(out)
    lists.write_series(out, counts.astype(np.int64))
    # Adding zero turns -0.0 into the 0.0 that a decoder gets from the integer.
    predicted = number_format.cells(number_format.numbers(counts + 0.0), decimal_comma)
    lists.write_differences(out, predicted, cells)
    return out.bytes()
