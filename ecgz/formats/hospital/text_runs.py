"""Reads the samples in an XML element's text, and how they are spelt."""

import binascii
import re
from collections import Counter

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.core.record import HIGHEST
from ecgz.formats.hospital.document import SampleRun
from ecgz.formats.hospital.spellings import Base64, Binary, DecimalText, OddNumber, Spacing

# What XML allows between tokens beside white space: comments, the marks around a CDATA section,
# and references to a tab, a line break or a space.
_MARKUP = re.compile(
    rb"<!--.*?(?:-->|$)|<!\[CDATA\[|\]\]>|&#0*(?:9|10|13|32);|&#x0*(?:[9aAdD]|20);", re.DOTALL
)
_WHITE_SPACE = b" \t\r\n"
_ALL_TO_SPACES = bytes.maketrans(_WHITE_SPACE + b",", b" " * 5)
_LONGEST_NUMBER = 18  # characters; a longer one may not fit in 64 bits
_POWERS_OF_TEN = 10 ** np.arange(1, _LONGEST_NUMBER, dtype=np.int64)
# The commonest separator among the first so many is taken to be the usual one.
_SURVEYED_SEPARATORS = 200


def base64_run(content: bytes, start: int, stop: int, binary: Binary) -> SampleRun | None:
    """The one lead between two offsets; None if there is only white space."""
    text = content[start:stop]
    plain = _without_markup(text).rstrip(_WHITE_SPACE + b"=")
    starts, stops = _edges(plain, _WHITE_SPACE)
    if not len(starts):
        return None
    characters = plain.translate(None, _WHITE_SPACE)
    try:
        data = binascii.a2b_base64(characters + b"=" * (-len(characters) % 4))
    except binascii.Error:
        data = b""
    # Decoding skips what it does not know, so only encoding again shows that all was read.
    if binascii.b2a_base64(data, newline=False).rstrip(b"=") != characters:
        raise InputError("its samples are not valid base64")
    if len(data) % binary.sample_bytes:
        raise InputError("its last sample is cut short")
    separators = _slices(text, stops[:-1], starts[1:])
    spacing = Spacing.of(b"", np.cumsum(stops - starts)[:-1], separators)
    samples = binary.read(data)
    first, end = start + int(starts[0]), start + int(stops[-1])
    return SampleRun(first, end, Base64(binary, spacing), len(samples), samples=samples)


def decimal_run(content: bytes, start: int, stop: int, multiple: int = 1) -> SampleRun | None:
    """The numbers between two offsets, as one lead; None if there are none.

    The run ends early if it must, to hold a whole `multiple` of numbers.
    """
    text = content[start:stop]
    plain = _without_markup(text)
    starts, stops = _edges(plain, _WHITE_SPACE + b",")
    count = len(starts) - len(starts) % multiple
    if not count:
        return None
    values = _whole_numbers(plain, starts, stops)[:count]
    starts, stops = starts[:count], stops[:count]
    shortest = np.searchsorted(_POWERS_OF_TEN, np.abs(values), "right") + np.where(values < 0, 2, 1)
    odd = np.flatnonzero(stops - starts != shortest)
    odd_numbers = tuple(map(OddNumber, odd.tolist(), _slices(text, starts[odd], stops[odd])))
    spelling = DecimalText(_decimal_spacing(text, stops[:-1], starts[1:]), odd_numbers)
    first, end = start + int(starts[0]), start + int(stops[-1])
    return SampleRun(first, end, spelling, count, samples=values.astype(np.int32))


def _without_markup(text: bytes) -> bytes:
    """Of the same length, so that offsets hold for both."""
    if b"<" not in text and b"&" not in text:
        return text
    return _MARKUP.sub(lambda found: b" " * len(found[0]), text)


def _edges(text: bytes, between: bytes) -> tuple[Integers, Integers]:
    """Where each stretch that has none of the `between` characters starts, and where it stops."""
    is_inside = np.ones(256, bool)
    is_inside[list(between)] = False
    inside = is_inside[np.frombuffer(text, np.uint8)]
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return edges[0::2], edges[1::2]


def _slices(text: bytes, starts: Integers, stops: Integers) -> list[bytes]:
    return [text[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]


def _whole_numbers(plain: bytes, starts: Integers, stops: Integers) -> Integers:
    spaced = plain.translate(_ALL_TO_SPACES)
    signed = np.isin(np.frombuffer(spaced, np.uint8)[starts], list(b"+-"))
    # Beside digits there may be only signs, each at the start of a number and not the whole of it.
    others = spaced.translate(None, b" 0123456789")
    if len(others) != signed.sum() or (stops - starts)[signed].min(initial=2) < 2:
        raise NotAWaveformError("its samples are not all whole numbers")
    if (stops - starts).max() <= _LONGEST_NUMBER:
        values = np.fromstring(spaced, np.int64, sep=" ")
        if np.abs(values).max() <= HIGHEST:
            return values
    raise NotAWaveformError("a sample does not fit in 32 bits")


def _decimal_spacing(text: bytes, starts: Integers, stops: Integers) -> Spacing:
    """From where each separator starts and stops."""
    if not len(starts):
        return Spacing(b"", ())
    surveyed = _slices(text, starts[:_SURVEYED_SEPARATORS], stops[:_SURVEYED_SEPARATORS])
    usual = Counter(surveyed).most_common(1)[0][0]
    codes = np.frombuffer(text, np.uint8)
    matching = np.flatnonzero(stops - starts == len(usual))
    for offset, code in enumerate(usual):
        matching = matching[codes[starts[matching] + offset] == code]
    others = np.delete(np.arange(len(starts)), matching)
    separators = _slices(text, starts[others], stops[others])
    _check_commas({_without_markup(each) for each in {usual, *separators}})
    return Spacing.of(usual, others + 1, separators)


def _check_commas(separators: set[bytes]) -> None:
    """An empty place, as in 1,,2, or a decimal comma, as in 1,5 2,5, would be misread."""
    commas = {each.count(b",") for each in separators if b"," in each or b"\n" not in each}
    if commas - {0} and commas != {1}:
        raise NotAWaveformError("its samples are not all whole numbers")
