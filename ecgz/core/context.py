"""What a conversion needs to know beyond the samples: events, pauses, and how they were taken.

Two clocks are in use. *Recorded time* counts samples, and is what `--start` means. *Elapsed time*
also counts the pauses. Both are in seconds from the record's start time.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

# Start times are kept to the microsecond, so times that are nearer than this are the same.
_SAME_TIME = 1e-6
# Far beyond any recording, and small enough that no arithmetic on times overflows.
MAX_SECONDS = 1e15


class Event(NamedTuple):
    """An annotation inside the record's own file, as EDF+ has them."""

    onset: float  # in elapsed time
    duration: float | None
    text: str


class Pause(NamedTuple):
    """A time in which nothing was recorded."""

    at: float  # the recorded time of the first sample after it
    seconds: float


class Acquisition(NamedTuple):
    """How one channel was taken."""

    adc_zero: int = 0  # the stored integer in the middle of the converter's range
    calibrated: bool = True  # if not, the channel's gain is only an assumption
    transducer: str = ""
    prefiltering: str = ""


@dataclass(frozen=True)
class Context:
    acquisitions: tuple[Acquisition, ...] = ()  # one for each channel, or none
    events: tuple[Event, ...] = ()
    pauses: tuple[Pause, ...] = ()  # in order
    # True for a part of a record that was stored before parts had a context. Its files are made
    # by a converter, and must stay the same bytes, so the converters keep their first rules for it.
    legacy: bool = False
    # The NumPy type of a source that was an array, which a part of it keeps.
    array_type: str = ""
    # In a cut: the seconds of the pauses that came before it.
    paused_before: float = 0.0
    # True if the source's own file has annotations that are not among `events`.
    has_unread_annotations: bool = False

    @property
    def unread_warnings(self) -> list[str]:
        """For a cut or a conversion."""
        warning = "the source's annotations and measurements are left out; only its own format, "
        return [warning + "whole, keeps them"] if self.has_unread_annotations else []

    def acquisition(self, row: int) -> Acquisition:
        return self.acquisitions[row] if self.acquisitions else Acquisition()

    def elapsed(self, recorded: float) -> float:
        """The elapsed time of the sample at this recorded time."""
        passed = (pause.seconds for pause in self.pauses if pause.at < recorded + _SAME_TIME)
        return round(recorded + sum(passed), 6)

    def recorded(self, elapsed: float) -> float:
        """The reverse of `elapsed`. A time within a pause gives the first sample after it."""
        for pause in self.pauses:
            if elapsed > pause.at:
                elapsed = max(elapsed - pause.seconds, pause.at)
        return elapsed

    def cut(self, rows: list[int], start: float, stop: float) -> Self:
        """For some channels, from one recorded time up to another, with times from the first.

        An event that begins earlier and lasts into the span stays, with a negative onset.
        """
        pauses = tuple(
            Pause(pause.at - start, pause.seconds)
            for pause in self.pauses
            if start + _SAME_TIME < pause.at < stop - _SAME_TIME
        )
        begin = self.elapsed(start)
        length = stop - start + sum(pause.seconds for pause in pauses)
        shifted = (event._replace(onset=round(event.onset - begin, 7)) for event in self.events)
        events = tuple(
            event
            for event in shifted
            if event.onset < length - _SAME_TIME
            and (not start or event.onset > -max(event.duration or 0, _SAME_TIME))
        )
        acquisitions = tuple(self.acquisitions[row] for row in rows) if self.acquisitions else ()
        before = round(self.paused_before + begin - start, 6)
        return replace(
            self, acquisitions=acquisitions, events=events, pauses=pauses, paused_before=before
        )
