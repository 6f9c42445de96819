"""EDF+'s annotation signals: the time of each data record, and any events.

Such a signal holds time-stamped annotation lists (TALs). A TAL is an onset, perhaps a duration, and
texts. The first TAL of a data record has an empty first text, and its onset is the record's own.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from ecgz.core.context import Event, Pause
from ecgz.core.record import Chunk, RecordInfo
from ecgz.core.wire import Reader
from ecgz.formats.base import decoded
from ecgz.formats.edf.header import EdfHeader
from ecgz.formats.edf.restorer import BYTES, LAST_KIND

_NUMBER = rb"(?:\d{1,15}(?:\.\d*)?|\.\d+)"
_TAL = re.compile(rb"(?<![^\0])([-+]%b)(?:\x15(%b)?)?\x14([^\0]*)" % (_NUMBER, _NUMBER))
_END_OF_TEXT = b"\x14"
# Readers keep times to 100 ns.
_TIME_DECIMALS = 7
_SECONDS_A_DAY = 86_400


def record_onset(annotations: bytes) -> float | None:
    """A data record's time in seconds from the header's, given its first annotation signal."""
    tal = _TAL.match(annotations)
    return float(tal[1]) if tal and tal[3].startswith(_END_OF_TEXT) else None


def read_events(
    header: EdfHeader, info: RecordInfo, chunks: Iterable[Chunk]
) -> tuple[tuple[Event, ...], tuple[Pause, ...]]:
    """From the chunks' literals. An event may stand in any data record, so all are read."""
    if not header.annotation_signals:
        return (), ()
    origin = _seconds_between(header.start_time, info.start_time)
    if not header.ordinary_signals:  # such a file is stored as plain bytes
        return tuple(_events_in(b"".join(chunk.literals[1:] for chunk in chunks), origin)), ()
    # A data record that is less than half a sample late follows the one before it.
    tolerance = 0.5 / (info.fs * max(channel.samples_per_frame for channel in info.channels))
    events, pauses, paused = list[Event](), list[Pause](), 0.0
    for frame, signals in _data_records(header, chunks):
        onset = record_onset(signals[0])
        if onset is not None and (header.is_discontinuous or not frame):
            late = round(onset - origin - frame / info.fs - paused, _TIME_DECIMALS)
            if abs(late) > (tolerance if frame else 0):
                pauses.append(Pause(frame / info.fs, late))
                paused += late
        events += _events_in(b"\0".join(signals), origin)
    return tuple(events), tuple(pauses)


def _events_in(data: bytes, origin: float) -> Iterator[Event]:
    for tal in _TAL.finditer(data):
        duration = float(tal[2]) if tal[2] else None
        for text in filter(None, tal[3].split(_END_OF_TEXT)):
            yield Event(float(tal[1]) - origin, duration, decoded(text))


def _data_records(header: EdfHeader, chunks: Iterable[Chunk]) -> Iterator[tuple[int, list[bytes]]]:
    """Each data record's first frame, and the bytes of each of its annotation signals."""
    sizes = [header.record_samples[n] * header.sample_bytes for n in header.annotation_signals]
    for chunk in chunks:
        data = Reader(chunk.literals)
        if data.uint(LAST_KIND) == BYTES:
            continue
        count = chunk.frames // header.record_frames
        signals = [(data.raw(count * size), size) for size in sizes]
        for record in range(count):
            own = [each[record * size : (record + 1) * size] for each, size in signals]
            yield chunk.start + record * header.record_frames, own


def _seconds_between(first: str, second: str) -> float:
    """Of two start times, with dates or both without. It is 0 if either is unknown."""
    try:
        one, other = (
            datetime.fromisoformat(each if "T" in each else f"2000-01-01T{each}")
            for each in (first, second)
        )
        seconds = (other - one).total_seconds()
        return seconds if "T" in first else seconds % _SECONDS_A_DAY
    except (ValueError, TypeError):
        return 0.0


class AnnotationSignal:
    """The annotation signal of a new file. Events are spread evenly over its data records."""

    def __init__(
        self, events: Sequence[Event], origin: float, last_onset: Decimal, records: int
    ) -> None:
        """`origin` is how long after the header's time, in whole seconds, the record starts."""
        tals = [_event_tal(event, origin) for event in events]
        share = -(-len(tals) // max(records, 1)) or 1
        self._events = [b"".join(tals[n : n + share]) for n in range(0, len(tals), share)]
        longest_onset = f"+{last_onset:.{_TIME_DECIMALS}f}\x14\x14\0"
        self.least_bytes = len(longest_onset) + max(map(len, self._events), default=0)

    def bytes_of(self, record: int, onset: Decimal, size: int) -> bytes:
        events = self._events[record] if record < len(self._events) else b""
        return (f"{_seconds(onset, '+')}\x14\x14\0".encode() + events).ljust(size, b"\0")


def _event_tal(event: Event, origin: float) -> bytes:
    duration = "" if event.duration is None else f"\x15{_seconds(event.duration)}"
    text = re.sub("[\0\x14\x15]", " ", event.text)
    return f"{_seconds(event.onset + origin, '+')}{duration}\x14{text}\x14\0".encode(
        errors="replace"
    )


def _seconds(value: float | Decimal, sign: str = "") -> str:
    return f"{value:{sign}z.{_TIME_DECIMALS}f}".rstrip("0").rstrip(".")
