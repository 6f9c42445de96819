"""What a format's reader finds in a file: the runs of samples, and what they mean."""

import re
from dataclasses import dataclass, field
from datetime import datetime, time
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import InputError
from ecgz.core.record import Channel, Samples
from ecgz.formats.hospital.spellings import Spelling
from ecgz.formats.hospital.template import Instruction

# A file that streams gets a new template once one has this many bytes. It is more than the
# samples of a usual chunk take, so that a short file's last bytes need no chunk of their own.
PIECE_BYTES = 1 << 23
# The room for the lossy mark where its size must be known before its text is.
NOTE_BYTES = 256
_LOSSY_MARK = re.compile(rb"ecgz: decoded from a lossy file(?: \([ -'*-~]{0,200}\))?")


class Role(Enum):
    RHYTHM = auto()  # may be among the record's channels
    OTHER = auto()  # a recording that is not; a comment says that it is there
    SUMMARY = auto()  # a median beat, or a table of measurements


@dataclass(eq=False)
class SampleRun:
    """Consecutive samples of one or more leads."""

    start: int  # in bytes
    stop: int
    spelling: Spelling
    frames: int
    width: int = 1  # how many leads it holds
    turn: int = 1  # how many samples of one lead come before the next lead's
    samples: Samples | None = None  # in the file's order; binary ones are read when wanted
    role: Role = Role.SUMMARY
    # Runs that were recorded together have the same group. It is named in messages, so it holds
    # none of the file's own text, which could name the patient.
    group: str = ""
    # Needed only in the role RHYTHM:
    leads: tuple[Channel, ...] = ()
    fs: float = 0.0
    delay: float = 0.0  # seconds from the document's start time to the first sample
    # For each lead, if the file has them: the lowest and highest sample that it may have, and how
    # many padding values in a row are a gap. Fewer are samples.
    stated_ranges: tuple[tuple[int, int], ...] = ()
    shortest_gaps: tuple[int, ...] = ()


class Place(NamedTuple):
    """Where a run's samples lie among the record's."""

    rows: tuple[int, ...]
    first: int  # frame


class Timeline(NamedTuple):
    """The rhythm leads, as a record's channels."""

    channels: tuple[Channel, ...]
    fs: float
    frames: int
    delay: float  # seconds from the document's start time to frame 0
    places: dict[SampleRun, Place]


class Splice(NamedTuple):
    """Parts that stand for the file's bytes between two offsets."""

    start: int
    stop: int
    instructions: tuple[Instruction, ...]


@dataclass
class Document:
    format_name: str
    content: bytes | Path
    runs: list[SampleRun]
    timeline: Timeline
    start_time: datetime | time | None
    marks: tuple[str, ...]  # from `lossy_marks`
    warnings: list[str]
    lossy_edits: list[Splice]  # what differs in a lossy file, beside the samples
    checksums: list[Splice] = field(default_factory=list)  # those that are right, so need no room
    codec: str = ""  # UTF-16, where `content` is the file's text in UTF-8


def lossy_marks(text: bytes) -> tuple[str, ...]:
    """What ecgz wrote into a file that it decoded from a lossy one."""
    return tuple(dict.fromkeys(found.decode() for found in _LOSSY_MARK.findall(text)))


def read_exactly(content: bytes | Path, start: int, stop: int) -> bytes:
    if isinstance(content, bytes):
        return content[start:stop]
    with content.open("rb") as file:
        file.seek(start)
        data = file.read(stop - start)
    if len(data) < stop - start:
        raise InputError("the file changed while it was being read")
    return data
