"""The header's optional facts. A file that has none of them does not store this at all."""

from typing import NamedTuple, Self

from ecgz.core import limits
from ecgz.core.errors import DamagedError
from ecgz.core.wire import Reader, Writer

_TIMES, _START, _LIVE, _STACK, _LIVE_ROWS = 1, 2, 4, 8, 16
_KNOWN = _TIMES | _START | _LIVE | _STACK | _LIVE_ROWS
# What `os.utime` takes on every system: 64 bits of nanoseconds.
_LATEST_TIME = 1 << 63


class Extras(NamedTuple):
    # The source's files and their modification times, in nanoseconds since 1970.
    times: tuple[tuple[str, int], ...] = ()
    # Where in its source a part began, in seconds. A part with no layout leaves out a start of 0.
    start: float | None = None
    # Written as it was recorded, so a file that has no end yet may still be growing.
    live: bool = False
    # In a stack of records, which follow each other in time: the frames of each.
    record_frames: int | None = None
    # A live table that was encoded again. Its garbled lines are still frames.
    live_rows: bool = False

    def write(self, out: Writer) -> None:
        present = {
            _TIMES: bool(self.times),
            _START: self.start is not None,
            _LIVE: self.live,
            _STACK: self.record_frames is not None,
            _LIVE_ROWS: self.live_rows,
        }
        out.uint(sum(flag for flag, is_present in present.items() if is_present))
        if self.times:
            out.uint(len(self.times))
            for name, time in self.times:
                out.text(name).sint(time)
        if self.start is not None:
            out.number(self.start)
        if self.record_frames is not None:
            out.uint(self.record_frames)

    @classmethod
    def read(cls, data: Reader) -> Self:
        flags = data.uint(_KNOWN)
        count = data.uint(data.remaining) if flags & _TIMES else 0
        times = tuple((data.text(), data.sint()) for _ in range(count))
        start = data.number() if flags & _START else None
        record_frames = data.uint(limits.MAX_FRAMES) if flags & _STACK else None
        if (
            record_frames == 0
            or (start or 0) < 0
            or any(abs(time) >= _LATEST_TIME for _, time in times)
        ):
            raise DamagedError("damaged: a time or a length in the header is out of range")
        return cls(times, start, bool(flags & _LIVE), record_frames, bool(flags & _LIVE_ROWS))
