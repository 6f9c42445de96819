"""Sets a whole record aside, for writers that must know its length and range before they begin."""

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from types import TracebackType
from typing import Self

import numpy as np

from ecgz.core.errors import InputError
from ecgz.core.record import HIGHEST, MISSING, Channel, Chunk, RecordInfo, Samples
from ecgz.formats.frames import FrameQueue, interleave
from ecgz.formats.rounding import Rounding, is_noise, largest, same_scale

# A record of up to this many bytes is set aside in memory, and a longer one in a temporary file.
_SPOOL_MEMORY = 1 << 26
# Steps that suit all of a channel's segments are looked for down to this fraction of the finest
# segment's. More finds exact ones for odder gains, at the cost of wider samples.
_MOST_SUBDIVISIONS = 100
# A table's numbers are taken for decimals if they have at most this many places.
_MOST_DECIMALS = 12
# A number of steps that is nearer than this to a whole one is whole.
_WHOLE = 1e-9
# Keeps the gain of a channel of zeros, or nearly, within what a channel may have.
_SMALLEST_PEAK = 1e-80


class Extent:
    """What one channel's values are like, over the whole record."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.missing = 0
        # The lowest and highest stored integers on each scale that its chunks have.
        self._extremes: dict[Channel, tuple[int, int]] = {}
        self.lowest, self.highest = math.inf, -math.inf  # physical values
        self._off_steps = False  # whether the source wrote numbers between its steps
        self._decimals = 0

    @property
    def peak(self) -> float:
        return max(-self.lowest, self.highest, 0.0)

    def add(self, chunk: Chunk, row: int) -> None:
        samples, own = chunk.samples[row], chunk.channels[row]
        present = samples if samples.min() > MISSING else samples[samples != MISSING]
        self.missing += len(samples) - len(present)
        if not len(present):
            return
        low, high = self._extremes.get(own, (HIGHEST, MISSING))
        self._extremes[own] = min(low, int(present.min())), max(high, int(present.max()))
        values = own.physical(np.array(self._extremes[own], np.int32))
        if chunk.has_values(row):
            values = chunk.physical(row)[samples != MISSING]
            if not is_noise(largest(own.physical(present) - values), own, largest(values)):
                self._off_steps = True
                self._count_decimals(values)
        self.lowest = min(self.lowest, float(values.min()))
        self.highest = max(self.highest, float(values.max()))

    def _count_decimals(self, values: np.ndarray) -> None:
        while self._decimals <= _MOST_DECIMALS and (values.round(self._decimals) != values).any():
            self._decimals += 1

    def range_on(self, scale: Channel) -> tuple[int, int]:
        """The lowest and highest stored integers on a scale; both 0 if there are no samples."""
        if not self._extremes:
            return 0, 0
        if all(same_scale(own, scale) for own in self._extremes):
            ends = [end for pair in self._extremes.values() for end in pair]
        else:
            ends = [round(end * scale.gain + scale.baseline) for end in (self.lowest, self.highest)]
        return min(ends), max(ends)

    def exact_scale(self) -> Channel:
        """The channel with steps on which all its values lie, or else the finest in 32 bits."""
        for scale in self._exact_scales():
            low, high = self.range_on(scale)
            if low > MISSING and high <= HIGHEST:
                break
        else:
            gain = 10.0 ** math.floor(math.log10((HIGHEST - 1) / max(self.peak, _SMALLEST_PEAK)))
            scale = replace(self.channel, gain=gain, baseline=0.0)
            low, high = self.range_on(scale)
        if same_scale(scale, self.channel):
            return self.channel
        return replace(scale, bits=(high - low).bit_length() or 1, low=MISSING + 1, high=HIGHEST)

    def _exact_scales(self) -> Iterator[Channel]:
        if self._off_steps:
            if self._decimals <= _MOST_DECIMALS:
                yield replace(self.channel, gain=10.0**self._decimals, baseline=0.0)
            return
        if self._holds_all(self.channel):
            yield self.channel
        finest = max(self._extremes, key=lambda own: abs(own.gain), default=self.channel)
        for parts in range(1, _MOST_SUBDIVISIONS + 1):
            scale = replace(finest, gain=finest.gain * parts, baseline=finest.baseline * parts)
            if self._holds_all(scale):
                yield scale

    def _holds_all(self, scale: Channel) -> bool:
        """Whether every step of every chunk's scale is one of this scale's too."""
        for own in self._extremes:
            ratio = scale.gain / own.gain
            offset = scale.baseline - own.baseline * ratio
            if abs(ratio) < 1 - _WHOLE or any(abs(n - round(n)) > _WHOLE for n in (ratio, offset)):
                return False
        return True


class Spool:
    """A context manager. Once entered it has read all the chunks, and can give them back."""

    def __init__(self, info: RecordInfo, chunks: Iterable[Chunk]) -> None:
        if not info.channels:
            raise InputError("the record has no signals to convert")
        self.frames = 0
        self.extents = [Extent(channel) for channel in info.channels]
        self.rounding = Rounding(info.channels)  # complete once the tables have been read
        self._chunks, self._count = chunks, 0

    def __enter__(self) -> Self:
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_MEMORY)
        try:
            for chunk in self._chunks:
                if chunk.frames:
                    self._add(replace(chunk, literals=b"", pieces=[]))
        except BaseException:
            self._file.close()
            raise
        return self

    def _add(self, chunk: Chunk) -> None:
        for row, extent in enumerate(self.extents):
            extent.add(chunk, row)
        # The file has no name and only this object reads it, so pickling is safe.
        pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
        self.frames += chunk.frames
        self._count += 1

    def tables(
        self,
        scales: Sequence[Channel],
        multiple: int = 1,
        runs: Sequence[int] = (),
        clip: bool = False,
    ) -> Iterator[Samples]:
        """The record as stored integers on these scales, in tables of (frames, samples a frame).

        `runs` divides it into so many frames each. No table spans two runs, and all but a run's
        last have a multiple of `multiple` frames.
        """
        lengths = iter(runs)
        left = next(lengths, self.frames)
        waiting = FrameQueue()
        self._file.seek(0)
        for _ in range(self._count):
            chunk = pickle.load(self._file)
            rows = [self.rounding.on_scale(chunk, *each, clip) for each in enumerate(scales)]
            waiting.add(interleave(rows, chunk.frames))
            while count := left if len(waiting) >= left else len(waiting) // multiple * multiple:
                yield waiting.take(count)
                left = left - count or next(lengths, 0)

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._file.close()
