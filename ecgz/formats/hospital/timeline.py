"""Lays the rhythm runs on one time axis, as a record's channels."""

import math
from bisect import bisect, insort
from dataclasses import dataclass, field, replace

from ecgz.core import limits
from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.core.record import Channel
from ecgz.formats.hospital.document import Place, Role, SampleRun, Timeline
from ecgz.formats.hospital.template import MAX_HELD

# A run is left out if fewer than one sample in so many would then be present. A page of twelve
# leads in four columns has one in four; strips that are minutes apart are no single recording.
_SPARSEST = 16


@dataclass(eq=False)
class _Row:
    channel: Channel
    group: str  # of its first run
    ranges: list[tuple[int, int]] = field(default_factory=list)  # that its runs state
    spans: list[tuple[int, int]] = field(default_factory=list)  # of frames, in order

    def is_free(self, span: tuple[int, int]) -> bool:
        after = bisect(self.spans, span)
        neighbours = self.spans[max(after - 1, 0) : after + 1]
        return all(stop <= span[0] or span[1] <= first for first, stop in neighbours)

    def within_ranges(self) -> Channel:
        """Its channel, whose samples lossy coding may not take beyond what the runs state."""
        low, high = self.channel.low, self.channel.high
        lows, highs = zip(*self.ranges or [(low, high)], strict=True)
        return replace(self.channel, low=max(low, min(lows)), high=min(high, max(highs)))


def arrange(runs: list[SampleRun], may_join: bool = True) -> Timeline:
    """Takes the largest rhythm run and, with `may_join`, the others that add to it."""
    candidates = [run for run in runs if run.role is Role.RHYTHM]
    if not candidates:
        raise NotAWaveformError("it holds no rhythm strip, so there is no recording to compress")
    by_size = sorted(candidates, key=lambda run: -run.width * run.frames)
    main = by_size[0]
    if not limits.MIN_RATE <= main.fs <= limits.MAX_RATE:
        raise InputError(f"a sampling rate of {main.fs:g} Hz is not possible")

    rows: list[_Row] = []
    placed: dict[SampleRun, tuple[list[_Row], int]] = {}
    begin = end = present = 0
    for run in by_size if may_join else [main]:
        shift = (run.delay - main.delay) * main.fs
        if not math.isclose(run.fs, main.fs) or not abs(shift) < MAX_HELD:
            continue
        span = round(shift), round(shift) + run.frames
        if all(_is_repeat(lead, run, span, rows) for lead in run.leads):
            continue
        chosen = _rows_for(run, span, rows)
        new = [row for row in chosen if not row.spans]
        size = (len(rows) + len(new)) * (max(end, span[1]) - min(begin, span[0]))
        allowed = min(_SPARSEST * (present + run.width * run.frames), MAX_HELD)
        if placed and (size > allowed or len(rows) + len(new) > limits.MAX_CHANNELS):
            continue
        rows += new
        for number, row in enumerate(chosen):
            insort(row.spans, span)
            row.ranges += run.stated_ranges[number : number + 1]
        placed[run] = chosen, span[0]
        begin, end = min(begin, span[0]), max(end, span[1])
        present += run.width * run.frames

    # Channels come in the order in which the file first names them.
    names = list(dict.fromkeys(lead.name for run in candidates for lead in run.leads))
    if len(placed) > 1:
        rows.sort(key=lambda row: names.index(row.channel.name))
    numbers = {row: number for number, row in enumerate(rows)}
    places = {
        run: Place(tuple(numbers[row] for row in chosen), first - begin)
        for run, (chosen, first) in placed.items()
    }
    channels = _named_apart([row.within_ranges() for row in rows])
    return Timeline(channels, main.fs, end - begin, main.delay + begin / main.fs, places)


def _is_repeat(lead: Channel, run: SampleRun, span: tuple[int, int], rows: list[_Row]) -> bool:
    """Whether another group has given this lead for some of this time."""
    return any(
        row.channel.name == lead.name and row.group != run.group and not row.is_free(span)
        for row in rows
    )


def _rows_for(run: SampleRun, span: tuple[int, int], rows: list[_Row]) -> list[_Row]:
    """For each lead, the row that it continues, or else a new one."""
    free = [row for row in rows if row.is_free(span)]
    chosen = []
    for lead in run.leads:
        row = next((row for row in free if row.channel == lead), None)
        if row is not None:
            free.remove(row)
        chosen.append(row or _Row(lead, run.group))
    return chosen


def _named_apart(channels: list[Channel]) -> tuple[Channel, ...]:
    """A second II becomes "II (2)", so that --channels can tell them apart."""
    seen: dict[str, int] = {}
    result = []
    for channel in channels:
        seen[channel.name] = count = seen.get(channel.name, 0) + 1
        result.append(replace(channel, name=f"{channel.name} ({count})") if count > 1 else channel)
    return tuple(result)
