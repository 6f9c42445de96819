"""A part of a record: some channels, over some time."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ecgz.core.errors import InputError, OptionError
from ecgz.core.options import Option
from ecgz.core.record import RecordInfo

SELECTION_OPTIONS = (
    Option("channels", "Only these: names or 0-based numbers.", "LIST"),
    Option("start", "From here: seconds or [hh:]mm:ss.", "TIME"),
    Option("duration", "For this long.", "TIME"),
)

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)")
# Far beyond any recording, and small enough that no arithmetic on times overflows.
_MAX_SECONDS = 1e15
# A message about an unknown name lists at most this many of the known ones.
_NAMES_LISTED = 20


def parse_seconds(given: float | str, flag: str) -> float:
    try:
        clock = _CLOCK.fullmatch(str(given).strip())
        parts = [float(part or 0) for part in clock.groups()] if clock else [0, 0, float(given)]
    except ValueError:
        parts = [0, 0, math.nan]
    seconds = 3600 * parts[0] + 60 * parts[1] + parts[2]
    if not 0 <= seconds < _MAX_SECONDS:
        raise OptionError(f"{flag} takes seconds or [hh:]mm:ss, not {given!r}")
    return seconds


def format_seconds(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    clock = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{clock}:{milliseconds / 1000:06.3f}".rstrip("0").rstrip(".")


def split_list(given: str | int | Sequence[str | int]) -> tuple[str, ...]:
    parts = str(given).split(",") if isinstance(given, str | int) else given
    return tuple(str(part).strip() for part in parts)


def find_by_name(wanted: str, names: Sequence[str], what: str) -> int:
    """A 0-based number, a name, or a name in another letter case."""
    if wanted.isdecimal() and len(wanted) < 9 and int(wanted) < len(names):
        return int(wanted)
    for fold in (str, str.casefold):
        found = [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
        if len(found) > 1:
            raise InputError(f"{len(found)} {what}s are named {wanted!r}; give a number instead")
        if found:
            return found[0]
    listed = ", ".join(
        f"{index} {name}".strip() for index, name in enumerate(names[:_NAMES_LISTED])
    )
    raise InputError(f"there is no {what} {wanted!r}; the {what}s are {listed or 'none'}")


@dataclass(frozen=True)
class Selection:
    channels: tuple[str, ...] | None = None
    start: float = 0.0  # seconds
    duration: float | None = None
    # Whether the limb leads that the record lacks are added, before any channels are chosen.
    derive_leads: bool = False

    @classmethod
    def parse(
        cls,
        channels: str | int | Sequence[str | int] | None = None,
        start: float | str | None = None,
        duration: float | str | None = None,
        derive_leads: bool = False,
    ) -> Self:
        selection = cls(
            None if channels is None else split_list(channels),
            0.0 if start is None else parse_seconds(start, "--start"),
            None if duration is None else parse_seconds(duration, "--duration"),
            bool(derive_leads),
        )
        if selection.duration == 0:
            raise OptionError("--duration must be more than 0")
        if selection.channels is not None and not (selection.channels and all(selection.channels)):
            raise OptionError("--channels takes names or numbers, separated by commas")
        return selection

    @property
    def is_whole(self) -> bool:
        return self == Selection()

    def rows(self, info: RecordInfo) -> list[int]:
        names = [channel.name for channel in info.channels]
        if self.channels is None:
            return list(range(len(names)))
        rows = [find_by_name(wanted, names, "channel") for wanted in self.channels]
        if len(set(rows)) < len(rows):
            raise OptionError("--channels names a channel twice")
        return rows
