"""Parses a WFDB header, and notes where the fields that depend on the samples lie."""

import os
import re
from codecs import BOM_UTF8
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

from ecgz.core import limits
from ecgz.core.context import Acquisition
from ecgz.core.errors import InputError
from ecgz.core.record import HIGHEST, Channel
from ecgz.formats.base import decoded
from ecgz.formats.packing import DIFFERENCES, PACKINGS

# In place of a name, this says that a segment is a gap or that a signal has no file.
NULL_NAME = "~"
# What header(5) assumes where a header gives no rate, gain or resolution.
_DEFAULT_RATE = 250.0
_DEFAULT_GAIN = 200.0
_DEFAULT_BITS, _DEFAULT_BITS_OF_DIFFERENCES = 12, 10
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RATE_FIELD = re.compile(rf"({_NUMBER})(?:/\S*)?")
_FORMAT_FIELD = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN_FIELD = re.compile(rf"({_NUMBER})?(?:\(({_NUMBER})\))?(?:/(.*))?")
_INTEGER = re.compile(r"[-+]?\d{1,20}")
_CLOCK = re.compile(r"(?:(?:(\d\d?):)?(\d\d?):)?(\d\d?)(?:\.(\d+))?")
_DATE_PATTERNS = ("%d/%m/%Y", "%d-%b-%Y", "%Y-%m-%d")


class Line(NamedTuple):
    """A line that is no comment."""

    text: bytes
    start: int  # in the header's bytes
    fields: list[bytes]

    @property
    def words(self) -> list[str]:
        """The fields, as text."""
        return list(map(decoded, self.fields))

    def spans(self) -> list[slice]:
        """Where each field lies in the header's bytes."""
        spans, end = [], 0
        for each in self.fields:
            begin = self.text.index(each, end)
            end = begin + len(each)
            spans.append(slice(self.start + begin, self.start + end))
        return spans


class Signal(NamedTuple):
    """One signal line."""

    file_name: str
    sample_format: int
    skew: int  # in frames
    offset: int  # the bytes before the file's first sample
    channel: Channel
    acquisition: Acquisition
    first_value: int
    checksum: int | None
    line: Line
    name_place: int  # the field at which its name starts, since those before it are optional


@dataclass
class WfdbHeader:
    path: Path
    text: bytes
    record_line: Line
    fs: float = _DEFAULT_RATE
    frames: int = 0  # 0 where it does not say
    start_time: str = ""
    comments: list[str] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    segments: list[tuple[str, int]] | None = None


def _fields(line: bytes, stem: bytes) -> list[bytes]:
    """They are split at white space, except within the record's own name."""
    if len(stem.split()) > 1:
        return re.findall(re.escape(stem) + rb"\S*|\S+", line)
    return line.split()


def read_header(path: Path) -> WfdbHeader:
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > limits.MAX_HEADER_BYTES // 2:
            raise InputError(
                f"the header is past the limit of {limits.MAX_HEADER_BYTES // 2} bytes"
            )
        return parse_header(path, file.read())


def parse_header(path: Path, text: bytes) -> WfdbHeader:
    lines, comments, stem = [], [], os.fsencode(path.stem)
    position = len(BOM_UTF8) if text.startswith(BOM_UTF8) else 0
    for number, line in enumerate(text[position:].rstrip(b"\0\x1a").splitlines(True), 1):
        if line.lstrip().startswith(b"#"):
            comments.append(decoded(line.strip().lstrip(b"#").strip()))
        elif line.strip():
            lines.append((number, Line(line, position, _fields(line, stem))))
        position += len(line)
    if not lines:
        raise InputError(f"{path.name} has no record line, so it is no WFDB header")

    header = WfdbHeader(path, text, lines[0][1], comments=comments)
    number = lines[0][0]
    try:
        count = _parse_record_line(header)
        if len(lines) <= count:
            kind = "signals" if header.segments is None else "segments"
            raise ValueError(f"it promises {count} {kind}, but {len(lines) - 1} follow")
        for numbered in lines[1 : 1 + count]:
            number, listed = numbered
            if header.segments is None:
                header.signals.append(_parse_signal(listed, text))
            else:
                words = listed.words
                header.segments.append((words[0], _count(words, 1, "segment length")))
    except ValueError as error:
        raise InputError(f"{path.name} line {number} is not valid WFDB: {error}") from None
    return header


def _count(words: list[str], place: int, what: str) -> int:
    if place >= len(words) or not _INTEGER.fullmatch(words[place]):
        raise ValueError(f"the {what} is missing or no whole number")
    if not 0 <= int(words[place]) <= limits.MAX_FRAMES:
        raise ValueError(f"the {what} is negative or past the limit of {limits.MAX_FRAMES}")
    return int(words[place])


def _parse_record_line(header: WfdbHeader) -> int:
    """Returns how many lines should follow."""
    words = header.record_line.words
    count = _count(words, 1, "number of signals")
    if count > limits.MAX_CHANNELS:
        raise ValueError(f"{count} signals are past the limit of {limits.MAX_CHANNELS}")
    if len(words) > 2:
        if not (rate := _RATE_FIELD.fullmatch(words[2])):
            raise ValueError(f"{words[2]!r} is no sampling rate")
        header.fs = float(rate[1]) or _DEFAULT_RATE
    if len(words) > 3:
        header.frames = _count(words, 3, "length")
    header.start_time = _start_time(words[4:6])
    segments = re.search(r"([^/]*)/(\d+)$", words[0])
    # In "out/100", for a header named 100.hea, the number is the record's name after a folder.
    if segments and (segments[2] != header.path.stem or segments[1] == segments[2]):
        header.segments = []
        return int(segments[2])
    return count


def _start_time(fields: list[str]) -> str:
    """Some databases put the date first. What cannot be read is left out, not refused."""
    clock = day = None
    for text in fields:
        if match := _CLOCK.fullmatch(text):
            hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
            if hours < 24 and minutes < 60 and seconds < 60:
                clock = time(hours, minutes, seconds, int((match[4] or "").ljust(6, "0")[:6]))
        for pattern in _DATE_PATTERNS if not match else ():
            try:
                day = datetime.strptime(text, pattern)
            except ValueError:
                continue
    if day:
        return datetime.combine(day, clock or time()).isoformat()
    return clock.isoformat() if clock else ""


def _parse_signal(line: Line, text: bytes) -> Signal:
    words = line.words
    if len(words) < 2 or not (storage := _FORMAT_FIELD.fullmatch(words[1])):
        raise ValueError("a file name and a sample format are expected")
    number = int(storage[1])
    if number and number not in PACKINGS:
        raise ValueError(f"there is no sample format {number}")
    scale = _GAIN_FIELD.fullmatch(words[2]) if len(words) > 2 else _GAIN_FIELD.fullmatch("")
    if not scale:
        raise ValueError(f"{words[2]!r} is no gain")
    # Resolution, ADC zero, first value, checksum and block size; the rest is the name.
    numbers = []
    for word in words[3:8]:
        if not _INTEGER.fullmatch(word):
            break
        numbers.append(int(word))
    name_place = 3 + len(numbers)
    rest = words[name_place:]
    if rest and len(numbers) < 2 and re.fullmatch(_NUMBER, rest[0]):
        raise ValueError(f"{rest[0]!r} is no whole number")
    name = rest[0] if rest else ""
    if len(rest) > 1:
        spans = line.spans()
        name = decoded(text[spans[name_place].start : spans[-1].stop])
    zero = numbers[1] if len(numbers) > 1 else 0
    width = PACKINGS[number].bits if number else 16
    highest = (1 << width - 1) - 1
    resolution = numbers[0] if numbers and 0 < numbers[0] <= 64 else 0
    default_bits = _DEFAULT_BITS_OF_DIFFERENCES if number == DIFFERENCES else _DEFAULT_BITS
    gain = float(scale[1] or 0)
    channel = Channel(
        name,
        scale[3] or "mV",
        gain or _DEFAULT_GAIN,
        float(scale[2] or zero),
        resolution or min(width, default_bits),
        -highest,
        min(highest, HIGHEST),
        int(storage[2] or 1) or 1,
    )
    # The header counts the skew in samples, and the C library rounds that to the nearest frame.
    skew = (2 * int(storage[3] or 0) + channel.samples_per_frame) // (2 * channel.samples_per_frame)
    if skew > limits.MAX_CHUNK_SAMPLES // channel.samples_per_frame:
        raise ValueError("the skew is past the limit of one chunk")
    return Signal(
        words[0],
        number,
        skew,
        int(storage[4] or 0),
        channel,
        Acquisition(zero, calibrated=gain != 0),
        numbers[2] if len(numbers) > 2 else zero,
        numbers[3] if len(numbers) > 3 else None,
        line,
        name_place,
    )
