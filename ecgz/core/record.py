"""A recording in memory: what describes it, and its samples a chunk at a time."""

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgz.core import limits
from ecgz.core.context import Context
from ecgz.core.errors import InputError

Samples = NDArray[np.int32]

# Marks a missing sample, whatever the source's format used.
MISSING = -(1 << 31)
HIGHEST = (1 << 31) - 1

# The most samples that a source puts in a chunk, of one channel and of all together. Longer chunks
# compress better, since each stores its own model, and take more memory. The first is 36 minutes
# at 360 Hz.
CHUNK_SAMPLES_PER_CHANNEL = 3 << 18
CHUNK_SAMPLES = 3 << 20

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
# Other spellings, by the symbol that they stand for. A short field may have cut a word off.
_SPELLED_VOLTS = {
    "V": "volts?",
    "mV": "(m|mill?i) ?v(o|ol|olts?)?|мв",
    "uV": "(u|μ|mc|mi[ck]ro) ?v(o|ol|olts?)?|мкв",
    "nV": "(n|nano) ?v(o|ol|olts?)?",
}
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
# Only these take a prefix, since "min" is no thousandth of "in".
_BASE_UNITS = ("V", "A", "Ohm", "ohm", "Ω", "S", "Pa", "bar", "s", "Hz", "m", "g", "l", "L", "T")


def volts_in(units: str) -> float | None:
    """How many volts one of these units is, or None if it is no voltage."""
    return _VOLTS.get(units.strip().lower())


def unit_symbol(units: str) -> str:
    """A voltage such as "microV" as `volts_in` knows it, and any other unit as it is.

    Readers apply this. `volts_in` itself must not learn more, since the mark in a decoded lossy
    file depends on which of the stored units it knows.
    """
    text = unicodedata.normalize("NFKC", units).strip().lower()
    symbols = (each for each, pattern in _SPELLED_VOLTS.items() if re.fullmatch(pattern, text))
    return units if volts_in(units) else next(symbols, units)


@dataclass(frozen=True)
class Channel:
    """One signal. Its physical value is (stored integer - baseline) / gain."""

    name: str
    units: str = ""  # empty where the source does not say
    gain: float = 1.0  # never 0; may be negative
    baseline: float = 0.0
    bits: int = 16  # ADC resolution: what a compression ratio counts
    low: int = MISSING + 1  # the range that the source's format can hold in a present sample
    high: int = HIGHEST
    samples_per_frame: int = 1

    def physical(self, samples: Samples) -> NDArray[np.float64]:
        """Physical values, with NaN where a sample is missing."""
        values = samples.astype(np.float64)
        if self.baseline:
            values -= self.baseline
        values /= self.gain
        if samples.min(initial=0) == MISSING:
            values[samples == MISSING] = np.nan
        return values


def in_units(channel: Channel, units: str) -> Channel | None:
    """The channel with the gain that gives its values in `units`, if those measure the same."""
    if channel.units == units:
        return channel
    (own_base, own_size), (base, size) = _split_unit(channel.units), _split_unit(units)
    if own_base != base:
        return None
    # Rounding takes off the noise of dividing one power of ten by another.
    return replace(channel, units=units, gain=float(f"{channel.gain * size / own_size:.15g}"))


def _split_unit(units: str) -> tuple[str, float]:
    """The unit without its prefix, and what the prefix multiplies it by."""
    if volts := volts_in(units):
        return "V", volts
    for prefix, size in _PREFIXES.items():
        if units.startswith(prefix) and units[len(prefix) :] in _BASE_UNITS:
            return units[len(prefix) :], size
    return units, 1.0


def later(start_time: str, seconds: float) -> str:
    """A `RecordInfo.start_time` so many seconds on. One that is not known stays so."""
    if not seconds:
        return start_time
    try:
        if "T" in start_time:
            return (datetime.fromisoformat(start_time) + timedelta(seconds=seconds)).isoformat()
        moment = datetime.combine(date(2000, 1, 1), time.fromisoformat(start_time))
        return (moment + timedelta(seconds=seconds)).time().isoformat()
    except (ValueError, OverflowError):
        return ""


@dataclass(frozen=True)
class RecordInfo:
    """What describes a recording, whatever its format."""

    name: str  # without folder or ending
    fs: float  # frames a second
    channels: tuple[Channel, ...]
    comments: tuple[str, ...] = ()
    start_time: str = ""  # ISO 8601: a date and time, a time alone, or nothing
    # It is not in the header and can take a while to read, so only cuts and conversions fill it.
    context: Context = field(default=Context(), compare=False)

    def __post_init__(self) -> None:
        if not limits.MIN_RATE <= self.fs <= limits.MAX_RATE:
            raise InputError(f"a sampling rate of {self.fs:g} Hz is not possible")
        check_channels(self.channels)

    @property
    def frame_samples(self) -> int:
        return sum(channel.samples_per_frame for channel in self.channels)

    @property
    def chunk_frames(self) -> int:
        """The most frames that a source puts in one chunk."""
        fastest = max((channel.samples_per_frame for channel in self.channels), default=1)
        together = CHUNK_SAMPLES // max(1, self.frame_samples)
        return max(1, min(CHUNK_SAMPLES_PER_CHANNEL // fastest, together))


def check_channels(channels: tuple[Channel, ...]) -> None:
    if len(channels) > limits.MAX_CHANNELS:
        raise InputError(f"{len(channels)} channels are past the limit of {limits.MAX_CHANNELS}")
    if sum(channel.samples_per_frame for channel in channels) > limits.MAX_CHUNK_SAMPLES:
        raise InputError(f"a frame is past the limit of {limits.MAX_CHUNK_SAMPLES} samples")
    for channel in channels:
        if not (
            1e-100 < abs(channel.gain) < 1e100
            and math.isfinite(channel.baseline)
            and abs(channel.baseline) < 1e100
            and MISSING < channel.low <= channel.high <= HIGHEST
            and 1 <= channel.bits <= 64
            and channel.samples_per_frame >= 1
        ):
            raise InputError(f"channel {channel.name!r} has an impossible gain, range or rate")


class Piece(NamedTuple):
    """The next bytes of a named file."""

    name: str
    data: bytes


class Fill(NamedTuple):
    """An array's fill value, which readers take for a missing sample."""

    samples: tuple[int, ...]  # in each channel's stored units
    is_zero: bool


@dataclass
class Chunk:
    """Consecutive frames of every channel. A chunk of no frames can still carry literals."""

    start: int  # in frames from the record's beginning
    frames: int
    # The record's channels, in its order. A segment may give them another gain, baseline, range
    # or resolution, but not another rate; a channel that it lacks is MISSING throughout.
    channels: tuple[Channel, ...]
    # One array a channel, of frames * samples_per_frame values: MISSING or within low..high.
    samples: list[Samples]
    # What the format needs, beyond the samples and its layout, to write these frames again.
    literals: bytes = b""
    # The source's own bytes for these frames. They are hashed and compared, not stored.
    pieces: list[Piece] = field(default_factory=list)
    # For text and float sources: how far, in stored units, writing each channel's numbers as
    # integers and back can move them. An error target leaves that much room.
    slack: tuple[float, ...] = ()
    # The channels that are no waveform, and so must stay exact under any target.
    kept_exact: frozenset[int] = frozenset()
    # Whether the record goes on before and after this chunk. A guarantee must hold across a join.
    joins_before: bool = False
    joins_after: bool = False
    # Whether its gaps stand for padding, which is filled in after decoding.
    fills_gaps: bool = False
    fill: Fill | None = None
    # For a decoded chunk of such a source: each channel's numbers as the source wrote them, with
    # NaN where one is missing. None for a channel, or no list, where the samples say it all.
    values: list[NDArray[np.float64] | None] = field(default_factory=list)

    def slack_of(self, row: int) -> float:
        return self.slack[row] if self.slack else 0.0

    def has_values(self, row: int) -> bool:
        return bool(self.values) and self.values[row] is not None

    def physical(self, row: int) -> NDArray[np.float64]:
        """A channel's true values, with NaN where a sample is missing."""
        written = self.values[row] if self.values else None
        return self.channels[row].physical(self.samples[row]) if written is None else written
