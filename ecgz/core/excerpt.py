"""A selection applied to one record: which samples it means, and what describes them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError
from ecgz.core.record import Channel, Chunk, RecordInfo, in_units, later
from ecgz.core.selection import Selection, format_seconds
from ecgz.core.twelve_leads import TwelveLeads


class Excerpt:
    """Some channels of a record over some time, cut to the sample.

    A record's frame is as long as its slowest channel needs. An excerpt has the shortest frame
    that suits its own channels, so its `info.fs` may be a multiple of the record's. With
    `one_rate`, its frame is one sample of its fastest channel, and slower ones are repeated.
    `whole_steps` is for any leads that are derived; see `TwelveLeads`.
    """

    def __init__(
        self,
        record: RecordInfo,
        selection: Selection,
        one_rate: bool = False,
        whole_steps: bool = False,
    ) -> None:
        self._leads = TwelveLeads(record, whole_steps) if selection.derive_leads else None
        self._is_reordered = bool(
            self._leads and self._leads.info.channels[: len(record.channels)] != record.channels
        )
        record = self._leads.info if self._leads else record
        self._record, self._selection = record, selection
        self.warnings: list[str] = []
        self.rows = selection.rows(record)
        widths = [record.channels[row].samples_per_frame for row in self.rows] or [1]
        # How many of the excerpt's frames one of the record's is.
        if one_rate:
            self._split = max(widths)
        else:
            self._split = 1 if selection.is_whole else math.gcd(*widths)
        fs = _rate_times(record.fs, self._split)

        # The span in samples of the fastest channel, and then in the frames that cover those.
        per_frame = max(widths) // self._split
        first = round(selection.start * fs * per_frame)
        count = limits.MAX_FRAMES * max(widths)
        if selection.duration is not None:
            count = max(round(selection.duration * fs * per_frame), 1)
        self.first, self._stop = first // per_frame, -(-(first + count) // per_frame)
        self._starts_early = first % per_frame > 0
        self._ends_late = selection.duration is not None and (first + count) % per_frame > 0

        start = self.first / fs
        self.info = replace(
            record,
            fs=fs,
            channels=tuple(self._reframed(record.channels[row]) for row in self.rows),
            start_time=later(record.start_time, record.context.elapsed(start)),
            context=record.context.cut(self.rows, start, self._stop / fs),
        )

    def _reframed(self, channel: Channel) -> Channel:
        if self._split == 1:
            return channel
        return replace(channel, samples_per_frame=max(channel.samples_per_frame // self._split, 1))

    @property
    def record_frames(self) -> tuple[int, int]:
        """The first of the record's frames that it touches, and the one after the last."""
        return self.first // self._split, -(-self._stop // self._split)

    @property
    def is_span(self) -> bool:
        """Whether a start or a duration was asked for."""
        return bool(self._selection.start or self._selection.duration)

    @property
    def keeps_frame_numbers(self) -> bool:
        """Whether it has all of the record's frames, under the same numbers."""
        return not self.is_span and self._split == 1

    @property
    def misalignment(self) -> str | None:
        """Why annotation files made for the whole record would not line up with it, if so."""
        if self._selection.start:
            return "their times count from the start of the whole record"
        if self._selection.duration is not None:
            return "they cover the whole record"
        if self._selection.channels is None and not self._is_reordered:
            return None
        if self._split > 1:
            return f"their times count the whole record's frames, at {self._record.fs:g} Hz"
        if self._is_reordered or self.rows != list(range(len(self._record.channels))):
            return "their channel numbers are those of the whole record"
        return None

    def check_start(self, record_frames: int) -> None:
        if self._selection.start and self.record_frames[0] >= record_frames:
            end = format_seconds(record_frames / self._record.fs)
            raise InputError(f"--start is past the end of the record, at {end}")

    def cut(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Its samples, from chunks of the record. Their frames count from the record's start."""
        reached = 0
        for chunk in chunks:
            reached, start = chunk.start + chunk.frames, chunk.start * self._split
            begin = max(self.first - start, 0)
            end = min(self._stop - start, chunk.frames * self._split)
            if begin < end:
                yield self._slice(
                    self._leads.completed(chunk) if self._leads else chunk, begin, end
                )
            if reached * self._split >= self._stop:
                self._note_widening(self._stop, self._ends_late)
                return
        self.check_start(reached)
        self._note_widening(reached * self._split, ends_late=False)

    def _slice(self, chunk: Chunk, begin: int, end: int) -> Chunk:
        """`begin` and `end` are the excerpt's frames, from the chunk's start."""

        def part(values: np.ndarray, row: int) -> np.ndarray:
            width = chunk.channels[row].samples_per_frame
            if width < self._split:
                return values[np.arange(begin, end) * width // self._split]
            return values[begin * width // self._split : end * width // self._split]

        rows = self.rows
        sliced = Chunk(
            chunk.start * self._split + begin,
            end - begin,
            tuple(self._in_record_unit(chunk.channels[row], row) for row in rows),
            [part(chunk.samples[row], row) for row in rows],
            slack=tuple(chunk.slack[row] for row in rows) if chunk.slack else (),
        )
        if chunk.values:
            written = [(chunk.values[row], row) for row in rows]
            sliced.values = [None if each is None else part(each, row) for each, row in written]
        return sliced

    def _in_record_unit(self, channel: Channel, row: int) -> Channel:
        units = self._record.channels[row].units
        if channel.units != units:
            converted = None if self._record.context.legacy else in_units(channel, units)
            if converted is None:
                self._warn(
                    f"{channel.name} is in {channel.units or 'no unit'} for a time, and those "
                    f"numbers are given as they are, under {units or 'no unit'}"
                )
            channel = converted or replace(channel, units=units)
        return self._reframed(channel)

    def _note_widening(self, stop: int, ends_late: bool) -> None:
        if self._starts_early or ends_late:
            first, last = (format_seconds(frame / self.info.fs) for frame in (self.first, stop))
            self._warn(
                f"the channels' rates differ, so the span is widened to whole frames, {first} to "
                f"{last}; --channels of one rate are cut to the sample"
            )

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def _rate_times(fs: float, factor: int) -> float:
    """A rate such as 1/30 Hz is stored to twelve digits, and its multiple should come out round."""
    rounded = float(f"{fs * factor:.10g}")
    return rounded if factor > 1 and abs(rounded / (fs * factor) - 1) < 1e-11 else fs * factor
