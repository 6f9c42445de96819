"""Stores how a signal's samples are written as text.

Throughout, `stored` has the stored integer for each of a column's distinct texts.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Doubles
from ecgz.core.record import MISSING, Channel, Samples
from ecgz.core.wire import Reader, Writer
from ecgz.formats.csv import lists
from ecgz.formats.csv.number_format import (
    LARGEST_NUMBER,
    MOST_DIGITS,
    Arithmetic,
    NumberFormat,
    best_arithmetic,
    best_format,
)
from ecgz.formats.csv.rows import SignalCells
from ecgz.formats.grid import without_noise

# The codings of a column. By sample: each stored integer has one usual text. By row: each row's
# value is so many doubles away from what its stored integer stands for. By distance: both, with one
# such distance for each stored integer.
_BY_SAMPLE, _BY_ROW, _BY_DISTANCE = range(3)
# A format is chosen on about this many texts. More would cost time, and seldom change the choice.
_TRIAL_TEXTS = 150
# With this many digits, a text names one double or nearly so, and the double is cheaper to store.
_FULL_PRECISION_DIGITS = 15
# A text costs about twenty times a distance, so distances pay once this share of texts are missed.
_MOST_MISSES = 0.05
# A lossy column gains digits until writing moves a sample by no more than this many steps. Less
# would lengthen the decoded text, and more would use up the error target.
_MOST_ROUNDING = 0.01
# Decoded samples may overshoot, so the digits must suit values this many times the source's peak.
_OVERSHOOT = 4
_LONGEST_KEPT_PREFIX = 20


def _find_format(
    cells: SignalCells, stored: Samples, channel: Channel, comma: bool, exact: bool
) -> NumberFormat:
    trial = np.flatnonzero(stored != MISSING)
    trial = trial[:: len(trial) // _TRIAL_TEXTS + 1]
    texts = [cells.texts[place] for place in trial.tolist()]
    number_format = best_format(texts, cells.values[trial], comma)
    # The source's program divided by the gain, or multiplied by a step that someone had typed.
    step = float(f"{1 / channel.gain:.13g}")
    candidates = [Arithmetic(divisor=channel.gain), Arithmetic(multiplier=step)]
    counts = stored[trial] - channel.baseline
    # Or its step has more digits than the gain was found to, and only the values show them. Such a
    # step may be a little off the channel's, which only exact literals put right.
    if exact and counts.any():
        steps = np.sort(cells.values[trial][counts != 0] / counts[counts != 0])
        candidates.append(Arithmetic(multiplier=float(steps[len(steps) // 2])))
    return best_arithmetic(number_format, candidates, counts, texts, comma)[0]


def _numbers_of(samples: Samples, number_format: NumberFormat, channel: Channel) -> Doubles:
    return number_format.numbers(samples - float(channel.baseline))


def write_exact(
    out: Writer, cells: SignalCells, stored: Samples, channel: Channel, off_grid: bool, comma: bool
) -> None:
    """Writes what turns the samples back into the very same cells."""
    number_format = _find_format(cells, stored, channel, comma, exact=True)
    precise = number_format.notation == "r" or number_format.digits >= _FULL_PRECISION_DIGITS
    near = _numbers_of(stored, number_format, channel)
    written = np.where(stored == MISSING, near, cells.values)
    if precise and off_grid and 2 * len(cells.texts) > len(cells.indices):
        number_format.write(out.uint(_BY_ROW))
        _write_distances(out, near[cells.indices], written[cells.indices])
        predicted = number_format.cells(written, comma)
        right = np.fromiter(map(bytes.__eq__, predicted, cells.texts), bool)
    else:
        # Each stored integer's usual text is its most frequent.
        order = np.lexsort((-np.bincount(cells.indices, minlength=len(stored)), stored))
        usual = order[np.unique(stored[order], return_index=True)[1]]
        texts = [cells.texts[place] for place in usual.tolist()]
        predicted = number_format.cells(near[usual], comma)
        if precise and sum(map(bytes.__ne__, predicted, texts)) > _MOST_MISSES * len(texts) + 1:
            number_format.write(out.uint(_BY_DISTANCE))
            _write_distances(out, near[usual], written[usual])
            predicted = number_format.cells(written[usual], comma)
        else:
            number_format.write(out.uint(_BY_SAMPLE))
        lists.write_differences(out, predicted, texts)
        right = np.zeros(len(stored), bool)
        right[usual] = True
    rows = np.flatnonzero(~right[cells.indices])
    lists.write_exceptions(out, rows, lists.pick(cells.texts, cells.indices[rows]))


def _write_distances(out: Writer, near: Doubles, written: Doubles) -> None:
    """How many doubles lie between the two, in zigzag order: 0, -1, 1, -2..."""
    distances = written.view(np.int64) - near.view(np.int64)
    lists.write_integers(out, distances << 1 ^ distances >> 63)


def _add_distances(data: Reader, near: Doubles) -> Doubles:
    zigzag = lists.read_integers(data, len(near))
    distances = (zigzag.view(np.uint64) >> 1).view(np.int64) ^ -(zigzag & 1)
    written = np.nan_to_num((near.view(np.int64) + distances).view(np.float64))
    return written.clip(-LARGEST_NUMBER, LARGEST_NUMBER)


def write_approximate(
    out: Writer, cells: SignalCells, stored: Samples, channel: Channel, comma: bool, spaced: bool
) -> float:
    """For samples that will change. Returns how far, in steps, writing one can move it.

    `spaced` says that only spaces part this column from the one before, so a cell that has grown
    past its width must still start with one.
    """
    number_format = _find_format(cells, stored, channel, comma, exact=False)
    if spaced and not number_format.prefix[:1].isspace():
        prefix = b" " + number_format.prefix[:_LONGEST_KEPT_PREFIX]
        number_format = replace(number_format, prefix=prefix)
    present = stored[stored != MISSING]
    largest = _OVERSHOOT * float(np.abs(present - channel.baseline).max(initial=1))
    while (slack := _rounding(number_format, channel, largest)) > _MOST_ROUNDING:
        if number_format.digits < MOST_DIGITS:
            number_format = replace(number_format, digits=number_format.digits + 1)
        else:
            number_format = NumberFormat()
    number_format.write(out.uint(_BY_SAMPLE))

    # Missing samples keep their texts. MISSING is the lowest sample, so its usual text is first.
    rows = np.flatnonzero((stored == MISSING)[cells.indices])
    usual = np.bincount(cells.indices[rows]).argmax() if len(rows) else None
    texts = [] if usual is None else [cells.texts[usual]]
    lists.write_exceptions(out, np.zeros(len(texts), np.int64), texts)
    rows = rows[cells.indices[rows] != usual]
    lists.write_exceptions(out, rows, lists.pick(cells.texts, cells.indices[rows]))
    return without_noise(slack)


def _rounding(number_format: NumberFormat, channel: Channel, largest: float) -> float:
    """How far, in steps, the format can move a sample within `largest` steps of the baseline."""
    if number_format.notation == "r":
        return 0.0
    exponent = 0
    if number_format.notation in "eEg":
        exponent = np.floor(np.log10(largest / channel.gain))
    if number_format.notation == "g":
        exponent += 1  # its digits include the one before the point
    last_digit = 10.0 ** (exponent - number_format.digits) * channel.gain  # its worth in steps
    # If the step and the baseline are whole numbers of last digits, nothing is rounded.
    in_last_digits = (1 / last_digit, channel.baseline / last_digit)
    if last_digit <= 1 + 1e-9 and all(abs(each - round(each)) < 1e-9 for each in in_last_digits):
        return 0.0
    return float(last_digit / 2)


def read_texts(
    data: Reader, samples: Samples, channel: Channel, comma: bool
) -> tuple[list[bytes], NDArray[np.intp]]:
    """A list of texts, and the index of each row's text in it."""
    coding, number_format = data.uint(_BY_DISTANCE), NumberFormat.read(data)
    if coding == _BY_ROW:
        listed, indices = samples, np.arange(len(samples))
    else:
        listed, indices = np.unique(samples, return_inverse=True)
    numbers = _numbers_of(listed, number_format, channel)
    if coding != _BY_SAMPLE:
        numbers = _add_distances(data, numbers)
    texts = number_format.cells(numbers, comma)
    if coding != _BY_ROW:
        texts = lists.apply_exceptions(texts, *lists.read_exceptions(data, len(texts)))
    rows, exceptions = lists.read_exceptions(data, len(samples))
    indices[rows] = len(texts) + np.arange(len(rows))
    return texts + exceptions, indices
