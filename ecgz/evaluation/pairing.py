"""Lines a decoded record up with its original: the same channels, frames and units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.errors import InputError
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import MISSING, Channel, Chunk, RecordInfo, Samples, volts_in
from ecgz.core.selection import Selection
from ecgz.formats.base import ReadOptions, Source

# Rates that differ by less than this share are the same, since a table's rate is worked out from
# rounded times. More would pair records that drift apart.
_RATE_TOLERANCE = 1e-4
# A value this near to a whole stored unit is that unit: the rest is floating-point error from
# converting units, and would make an exact copy look lossy.
_ROUNDING_TOLERANCE = 1e-6
# A codec that works in blocks may pad the last one. So many extra frames are forgiven, or a second
# of them if that is more; beyond that, the decoded record is probably the wrong one.
_MAX_PADDING_FRAMES = 2048
# A copy that follows the original this closely, but is this many times its size or more, or as many
# times smaller, is in other units. No codec's error looks like that.
_SAME_SHAPE, _OTHER_SIZE = 0.9, 3


class Side(NamedTuple):
    """The original or the decoded record, which can be read more than once."""

    info: RecordInfo
    read: Callable[[Selection], Iterator[Chunk]]
    frames: int | None = None

    @classmethod
    def of(cls, source: Source) -> "Side":
        def read(selection: Selection) -> Iterator[Chunk]:
            return Excerpt(source.info, selection).cut(source.chunks())

        return cls(source.info, read)

    def start(self, selection: Selection) -> float:
        """The second at which a selection truly begins, since it is rounded to a frame."""
        excerpt = Excerpt(self.info, selection)
        return excerpt.first / excerpt.info.fs

    def rate(self, row: int) -> float:
        return self.info.fs * self.info.channels[row].samples_per_frame

    def samples(self, row: int) -> int:
        """How many a channel has in the whole record."""
        frames = self.frames
        if frames is None:
            frames = sum(chunk.frames for chunk in self.read(Selection()))
        return frames * self.info.channels[row].samples_per_frame


class Pair(NamedTuple):
    """A chunk of both records, in the original's stored units, with NaN where either has none."""

    start: int
    frames: int
    original: list[Doubles]
    decoded: list[Doubles]


def array_like(array: np.ndarray, info: RecordInfo) -> Source:
    from ecgz.formats.npy.source import from_array

    return from_array(array, ReadOptions(fs=info.fs))


def _in_units_of(wanted: Channel, samples: Samples, own: Channel) -> Doubles:
    if (own.gain, own.baseline, own.units) == (wanted.gain, wanted.baseline, wanted.units):
        return np.where(samples == MISSING, np.nan, samples)
    own_volts, wanted_volts = volts_in(own.units), volts_in(wanted.units)
    scale = own_volts / wanted_volts if own_volts and wanted_volts else 1.0
    values = own.physical(samples) * scale * wanted.gain + wanted.baseline
    whole = np.rint(values)
    return np.where(np.abs(values - whole) < _ROUNDING_TOLERANCE, whole, values)


@dataclass
class Pairing:
    """Two records, and the part of each that is compared."""

    original: Side
    decoded: Side
    selection: Selection  # of the original
    decoded_selection: Selection
    warnings: list[str]
    checks_units: bool = False  # of a copy that ecgz has not just made itself

    @classmethod
    def between(cls, original: Side, decoded: Side, selection: Selection) -> "Pairing":
        """The decoded record may hold all of the original, or only the part that is selected."""
        rows, own_rows = _match_channels(original.info, decoded.info, selection)
        for row, own in zip(rows, own_rows, strict=True):
            # Rates are compared, and not frames, which two formats may lay out differently.
            wanted, rate = original.rate(row), decoded.rate(own)
            if abs(rate / wanted - 1) > _RATE_TOLERANCE:
                raise InputError(
                    f"the decoded {decoded.info.channels[own].name} is at {rate:g} Hz "
                    f"and the original at {wanted:g} Hz"
                )
        part = replace(selection, channels=tuple(map(str, own_rows)))
        if selection.start and decoded.samples(own_rows[0]) < original.samples(rows[0]):
            part = replace(part, start=0.0)
        chosen = replace(selection, channels=tuple(map(str, rows)))
        return cls(original, decoded, chosen, part, [], checks_units=True)

    @property
    def info(self) -> RecordInfo:
        return Excerpt(self.original.info, self.selection).info

    def held(self) -> tuple[RecordInfo, int]:
        """The original's channels and frames that the whole copy holds, as a ratio counts them."""
        whole, own = self.original.info, self.decoded.info
        try:
            rows = _match_channels(whole, own, Selection())[0]
        except InputError:  # only the selection says which channels it has
            rows = self.selection.rows(whole)
        first, own_first = self.selection.rows(whole)[0], self.decoded_selection.rows(own)[0]
        samples = min(self.original.samples(first), self.decoded.samples(own_first))
        info = replace(whole, channels=tuple(whole.channels[row] for row in rows))
        return info, samples // whole.channels[first].samples_per_frame

    @property
    def leaves_some_of_copy(self) -> bool:
        """Whether the copy holds channels or time of the original that are not compared."""
        if self.selection.start and self.decoded_selection.start:
            return True
        held, frames = self.held()
        is_longer = self.selection.duration is not None and (
            frames > (self.selection.duration + 1) * held.fs
        )
        return is_longer or len(held.channels) > len(self.info.channels)

    @property
    def start(self) -> float:
        """Seconds into the original."""
        return self.original.start(self.selection)

    def window(self, offset: float, seconds: float) -> "Pairing":
        """A part of this pairing, which begins `offset` seconds into it."""
        # On a frame, so that the two sides cannot round it to different samples.
        fs = self.info.fs
        early = offset - math.floor(round(offset * fs, 6)) / fs
        offset, seconds = offset - early, seconds + early
        end = self.selection.start + (self.selection.duration or np.inf)
        seconds = min(seconds, end - self.start - offset)
        first, second = (
            replace(whole, start=side.start(whole) + offset, duration=seconds)
            for side, whole in (
                (self.original, self.selection),
                (self.decoded, self.decoded_selection),
            )
        )
        return Pairing(self.original, self.decoded, first, second, [])

    def pairs(self) -> Iterator[Pair]:
        """Follows the original's chunks. `warnings` is complete once the last has been read."""
        channels = self.info.channels
        decoded_chunks = self.decoded.read(self.decoded_selection)
        # The decoded record's chunks may end elsewhere, so its samples wait here for their turn.
        waiting = [np.empty(0) for _ in channels]
        in_stored_units: list[bool] | None = None
        frames = unmatched = 0
        for chunk in self.original.read(self.selection):
            original = list(map(_in_units_of, channels, chunk.samples, chunk.channels))
            while len(waiting[0]) < len(original[0]):
                if (other := next(decoded_chunks, None)) is None:
                    raise InputError("the decoded record is shorter than the original")
                if in_stored_units is None:
                    in_stored_units = list(
                        map(_holds_stored_units, channels, original, other.samples, other.channels)
                    )
                for row, stored in enumerate(in_stored_units):
                    own = other.channels[row]
                    own = _as_stored(channels[row], own) if stored else own
                    waiting[row] = np.concatenate(
                        [waiting[row], _in_units_of(channels[row], other.samples[row], own)]
                    )
            decoded = [values[: len(like)] for values, like in zip(waiting, original, strict=True)]
            waiting = [values[len(like) :] for values, like in zip(waiting, original, strict=True)]
            unmatched += sum(map(_share_gaps, original, decoded))
            if self.checks_units and not frames and in_stored_units:
                _check_units(channels, original, decoded, in_stored_units)
            yield Pair(chunk.start, chunk.frames, original, decoded)
            frames += chunk.frames

        extra_samples = len(waiting[0]) + sum(len(chunk.samples[0]) for chunk in decoded_chunks)
        extra = extra_samples // channels[0].samples_per_frame
        if extra > max(_MAX_PADDING_FRAMES, self.info.fs):
            raise InputError(
                f"the decoded record has {frames + extra} frames, and the original {frames}"
            )
        self.warnings.clear()
        if extra:
            self.warnings.append(f"the decoded record's last {extra} frames are taken as padding")
        if unmatched:
            self.warnings.append(
                f"{unmatched} samples are missing on one side only, and are not scored"
            )


def _share_gaps(original: Doubles, decoded: Doubles) -> int:
    """Blanks on both sides each sample that only one side lacks, and returns how many there are."""
    one_sided = np.isnan(original) != np.isnan(decoded)
    original[one_sided] = decoded[one_sided] = np.nan
    return int(one_sided.sum())


def _check_units(
    channels: tuple[Channel, ...],
    originals: list[Doubles],
    copies: list[Doubles],
    stored: list[bool],
) -> None:
    """Refuses a copy of which some channels are in other units, and none is in the right ones."""
    factors = {}
    for row, pair in enumerate(zip(originals, copies, strict=True)):
        original, copy = (each[~np.isnan(each)] for each in pair)
        varies = len(original) > 1 and original.std() and copy.std()
        if varies and np.corrcoef(original, copy)[0, 1] > _SAME_SHAPE:
            factors[row] = copy.std() / original.std()
    if not factors or any(1 / _OTHER_SIZE < each < _OTHER_SIZE for each in factors.values()):
        return
    row = min(factors)
    channel = channels[row]
    factor = float(f"{factors[row] * (abs(channel.gain) if stored[row] else 1):.2g}")
    unit = f" in {channel.units}" if channel.units else ""
    raise InputError(
        f"the decoded record seems to be in other units: its values are about {factor:,g} times "
        f"the original's{unit}; give its unit with --units, or scale it"
    )


def _as_stored(wanted: Channel, own: Channel) -> Channel:
    """The scale of a decoded channel whose numbers are in the original's stored units.

    Floats have a scale of their own, which was found from their values when they were read.
    """
    baseline = own.baseline + own.gain * wanted.baseline
    return replace(own, gain=own.gain * wanted.gain, baseline=baseline, units=wanted.units)


def _holds_stored_units(wanted: Channel, original: Doubles, samples: Samples, own: Channel) -> bool:
    """Whether a decoded channel holds the original's stored integers, and not physical values.

    Numbers with no unit could be either, so the reading that is nearer the original wins.
    """
    if own.units:
        return False
    count = min(len(original), len(samples))
    error_if_stored, error_if_physical = (
        np.nansum(np.abs(_in_units_of(wanted, samples[:count], reading) - original[:count]))
        for reading in (_as_stored(wanted, own), own)
    )
    if error_if_stored == error_if_physical:  # as for a channel that starts flat or missing
        return (own.gain, own.baseline) == (1, 0)
    return bool(error_if_stored < error_if_physical)


def _match_channels(
    original: RecordInfo, decoded: RecordInfo, selection: Selection
) -> tuple[list[int], list[int]]:
    """The rows to compare, in the original and in the decoded record.

    Channels are matched by name where the names say which is which, and otherwise by position.
    """
    rows = selection.rows(original)
    names, own = (
        [channel.name.casefold() for channel in info.channels] for info in (original, decoded)
    )
    if not rows or not own:
        raise InputError("there are no signals to score")
    shared = {name for name in own if names.count(name) == own.count(name) == 1}
    # It may hold only some of the original's channels, or more, as when leads were derived.
    if names != own and (shared >= set(own) or shared >= {names[row] for row in rows}):
        lacking = [row for row in rows if names[row] not in own]
        if lacking and selection.channels is not None:
            raise InputError(
                f"the decoded record has no channel {original.channels[lacking[0]].name}"
            )
        rows = [row for row in rows if row not in lacking]
        return rows, [own.index(names[row]) for row in rows]
    if len(own) == len(names):
        return rows, rows
    if len(own) == len(rows):
        return rows, list(range(len(rows)))
    raise InputError(
        f"the decoded record has {len(own)} channels and the original {len(names)}; "
        "say which with --channels"
    )
