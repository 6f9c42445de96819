"""ISHNE Holter files: a fixed header, a block of free text, then frames of 16-bit samples.

See Badilini, "The ISHNE Holter Standard Output File Format".
"""

import struct
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path

from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.core.record import Channel
from ecgz.formats.hospital.document import (
    NOTE_BYTES,
    PIECE_BYTES,
    Document,
    Role,
    SampleRun,
    Splice,
    lossy_marks,
    read_exactly,
)
from ecgz.formats.hospital.fields import lead_name, scaled_channel
from ecgz.formats.hospital.spellings import Binary
from ecgz.formats.hospital.template import Crc16, Note, crc16
from ecgz.formats.hospital.timeline import arrange

# Offsets in the file.
_CRC = 8
_SIZES = 10  # the text's size, the samples' count, the text's offset and the samples' offset
_DATE = 138
_TIME = 150
_LEAD_COUNT = 156
_LEAD_CODES = 158
_RESOLUTIONS = 206  # in nV
_RATE = 272
_TEXT = 522

_SIZE_FIELDS = struct.Struct("<4i")
_MOST_LEADS = 12
_SAMPLE_BYTES = 2
_LEAD_FAULT = -32768
# The header must lie in one template, since its CRC is a part of that.
_LONGEST_HEADER = PIECE_BYTES // 2
# By code. 0 is an unknown lead, and 1 any bipolar one.
_LEAD_NAMES = dict(
    enumerate(["X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF"], 2),
) | dict(enumerate(["V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI"], 11))


def read(path: Path, exact: bool) -> Document:
    size = path.stat().st_size
    if size < _TEXT:
        raise InputError(f"the ISHNE header is cut short, at {size} of {_TEXT} bytes")
    fixed = read_exactly(path, 0, _TEXT)
    (width,), (fs,) = _shorts(fixed, _LEAD_COUNT, 1), _shorts(fixed, _RATE, 1)
    if not 1 <= width <= _MOST_LEADS:
        raise InputError(f"the ISHNE header states {width} leads, but 1 to 12 are possible")
    warnings: list[str] = []
    start = _first_sample(fixed, size, width, warnings)
    header = read_exactly(path, 0, start)
    # The standard does not say which of the CRC's bytes comes first.
    actual = crc16(header[_SIZES:]).to_bytes(2, "little")
    if header[_CRC:_SIZES] not in (actual, actual[::-1]):
        warnings.append("the header's CRC is wrong; the header may be damaged")

    # Many writers state the count of all leads together, or a nominal one, so the size decides.
    frames, spare = divmod(size - start, width * _SAMPLE_BYTES)
    stated = _SIZE_FIELDS.unpack_from(fixed, _SIZES)[1]
    if not frames:
        raise InputError("the ISHNE file has a header but no samples")
    if stated not in (frames, frames * width):
        warnings.append(f"the header states {stated} samples a lead, but the file has {frames}")
    elif spare:
        warnings.append(f"{spare} bytes follow the last frame; they are kept")

    run = SampleRun(start, size - spare, Binary("<i2", _LEAD_FAULT), frames, width)
    run.role, run.fs, run.leads = Role.RHYTHM, float(fs), _leads(fixed, width, warnings)
    timeline = arrange([run])
    marks, edits = lossy_marks(header[_TEXT:]), _lossy_edits(start, stated)
    return Document("ishne", path, [run], timeline, _start_time(fixed), marks, warnings, edits)


def _shorts(header: bytes, offset: int, count: int) -> tuple[int, ...]:
    return struct.unpack_from(f"<{count}h", header, offset)


def _first_sample(fixed: bytes, size: int, width: int, warnings: list[str]) -> int:
    """Two fields give its offset. If they differ, the one that explains the file's size wins."""
    text_size, stated, _, offset = _SIZE_FIELDS.unpack_from(fixed, _SIZES)
    choices = [each for each in (_TEXT + text_size, offset) if _TEXT <= each <= size]
    if not choices:
        raise InputError("the ISHNE header puts the samples outside the file")

    def fit(start: int) -> tuple[bool, bool]:
        samples, odd = divmod(size - start, _SAMPLE_BYTES)
        return not odd and samples in (stated, stated * width), not odd and samples % width == 0

    start = max(choices, key=fit)
    if start > _LONGEST_HEADER:
        raise NotAWaveformError(
            f"the ISHNE header is past the limit of {_LONGEST_HEADER >> 20} MiB"
        )
    if offset != _TEXT + text_size:
        warnings.append(f"the header's sizes disagree; the samples are read from byte {start}")
    return start


def _leads(fixed: bytes, width: int, warnings: list[str]) -> tuple[Channel, ...]:
    codes, resolutions = _shorts(fixed, _LEAD_CODES, width), _shorts(fixed, _RESOLUTIONS, width)
    leads = []
    for number, (code, nanovolts) in enumerate(zip(codes, resolutions, strict=True), 1):
        name = lead_name(_LEAD_NAMES.get(code, ""), number)
        step, unit = (nanovolts, "nV") if nanovolts > 0 else (1, "")
        leads.append(scaled_channel(name, step, unit, (_LEAD_FAULT + 1, -_LEAD_FAULT - 1)))
    if unscaled := [lead.name for lead in leads if not lead.units]:
        warnings.append(f"the header gives no resolution for {', '.join(unscaled)}")
    return tuple(leads)


def _start_time(fixed: bytes) -> datetime | time | None:
    hour, minute, second = _shorts(fixed, _TIME, 3)
    day, month, year = _shorts(fixed, _DATE, 3)
    try:
        clock = time(hour, minute, second)
    except ValueError:
        return None
    with suppress(ValueError):
        return datetime.combine(date(year, month, day), clock)
    return clock


def _lossy_edits(start: int, stated: int) -> list[Splice]:
    """The mark goes at the end of the free text, which moves the samples and changes the CRC."""
    moved = start + NOTE_BYTES
    sizes = _SIZE_FIELDS.pack(moved - _TEXT, stated, _TEXT, moved)
    return [
        Splice(_CRC, _SIZES + len(sizes), (Crc16(moved - _SIZES), sizes)),
        Splice(start, start, (b"\n", Note(NOTE_BYTES - 1))),
    ]
