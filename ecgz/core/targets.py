"""Error targets, and the error that they allow each channel."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ecgz.core.errors import OptionError
from ecgz.core.guarantees import (
    WINDOW_FACTOR,
    WINDOW_SECONDS,
    MeanRule,
    Placement,
    WaveRule,
    WindowRule,
)
from ecgz.core.measures import MEASURES, ErrorSums
from ecgz.core.options import Option, flag_of, given_values
from ecgz.core.record import MISSING, Channel, Samples, volts_in

TARGET_NAMES = (*MEASURES, "cr")

# What each `--quality` stands for.
QUALITIES = {
    "high": {"rms_error": "5uV", "max_error": "25uV"},
    "medium": {"rms_error": "10uV"},
    "low": {"rms_error": "25uV"},
}

TARGET_OPTIONS = (
    Option(
        "quality",
        "An RMS error of 5uV (and no sample over 25uV), 10uV or 25uV.",
        "high|medium|low",
        choices=tuple(QUALITIES),
    ),
    Option("rms_error", "The RMS error, as 10uV or in ADC units.", "SIZE"),
    Option("max_error", "The largest error of any sample. It works with every method.", "SIZE"),
    Option("prdn", "The error against the signal less its mean.", "PERCENT", float),
    Option("prd", "The error against the signal less its baseline.", "PERCENT", float),
    Option("prd_raw", "The error against the stored integers.", "PERCENT", float),
    Option("cr", "A size instead: at least this compression ratio.", "RATIO", float),
    Option("wave_limit", "No wave or spike over this is invented. The default is 50uV.", "SIZE"),
    Option("average_only", "Keep only to the target, as the literature does."),
)
# These say how an error target is kept, and are no targets themselves.
GUARANTEE_NAMES = ("wave_limit", "average_only")

# No sample is off by more than this many times the permitted RMS error.
PEAK_GUARD = 10
# A mean beat is nearly free, so the step can grow until it would draw a P wave where there is
# none. The wave guarantee stops that at a size in volts. This guard stops it relative to the
# target, in any unit: no mean over 40 ms is off by more than so many permitted RMS errors.
MEAN_GUARD = 4

_AMOUNT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


@lru_cache(maxsize=64)
def _rounded(size: float) -> float:
    """So that 25 µV at 200 units a millivolt is 5 and not 4.999..."""
    return float(f"{size:.12g}")


@dataclass(frozen=True)
class Amount:
    """An error size, in microvolts or in stored units."""

    value: float
    in_microvolts: bool = False

    @classmethod
    def parse(cls, given: "float | str") -> Self:
        match = _AMOUNT.fullmatch(str(given))
        volts = volts_in(match[2]) if match else None
        if not match or (match[2] and volts is None) or float(match[1]) > 1e30:
            raise OptionError(f"{given!r} is not an error size; give ADC units (5) or volts (25uV)")
        if volts is None:
            return cls(float(match[1]))
        return cls(_rounded(float(match[1]) * volts * 1e6), True)

    def stored_units(self, channel: Channel) -> float:
        """This amount on a channel. Volts allow no error on a channel in other units."""
        if not self.in_microvolts:
            return self.value
        volts = volts_in(channel.units)
        if volts is None:
            return 0.0
        return _rounded(self.value * 1e-6 / volts * abs(channel.gain))

    def __str__(self) -> str:
        return f"{self.value:g}{'uV' if self.in_microvolts else ''}"


DEFAULT_WAVE_LIMIT = Amount(50, True)
# In a window, no relative target goes below this, so that a loose electrode's noise is not kept
# exactly: for a voltage, and for any other unit.
_WINDOW_FLOORS = Amount(10, True), Amount(2)


@dataclass(frozen=True)
class Allowance:
    """The error that one channel of one chunk may have, in stored units."""

    squared_error: float = math.inf
    max_error: float = math.inf  # a whole number
    windows: WindowRule | None = None
    waves: WaveRule | None = None
    spikes: WaveRule | None = None
    means: MeanRule | None = None

    @property
    def is_none(self) -> bool:
        return self.squared_error < 1 or self.max_error < 1

    def bounded_by(self, max_error: float) -> "Allowance":
        if max_error >= self.max_error:
            return self
        return replace(self, max_error=math.floor(max(max_error, 0)))

    def admits(self, sums: ErrorSums) -> bool:
        return sums.squared_error <= self.squared_error and sums.max_error <= self.max_error


@dataclass(frozen=True)
class Targets:
    """What the user asked of a lossy file. Every target holds for every channel."""

    prdn: float | None = None
    prd: float | None = None
    prd_raw: float | None = None
    rms_error: Amount | None = None
    max_error: Amount | None = None
    cr: float | None = None
    wave_limit: Amount | None = None  # None for the default
    average_only: bool = False
    # A file of release 1.1 has no guarantee for spikes, flat stretches or limb leads.
    only_windows_and_waves: bool = False

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if not isinstance(value, Amount) and not 0 <= value <= 1e9:
                raise OptionError(f"{flag_of(name)} must be a number from 0 up")
        if self.cr is not None and self.cr < 1:
            raise OptionError("--cr must be 1 or more")

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """From the values of TARGET_OPTIONS."""
        given = given_values(TARGET_OPTIONS, options)
        if quality := given.pop("quality", None):
            if both := given.keys() & QUALITIES[quality].keys():
                raise OptionError(f"--quality {quality} sets {flag_of(min(both))}; give only one")
            given |= QUALITIES[quality]
        if "average_only" in given:
            given["average_only"] = bool(given["average_only"])
        for name in given.keys() & {"rms_error", "max_error", "wave_limit"}:
            given[name] = Amount.parse(given[name])
        return cls(**given)

    def given(self) -> dict[str, float | Amount]:
        values = {name: getattr(self, name) for name in TARGET_NAMES}
        return {name: value for name, value in values.items() if value is not None}

    @cached_property
    def limits_error(self) -> bool:
        return any(getattr(self, name) is not None for name in MEASURES)

    @property
    def has_guarantees(self) -> bool:
        """Whether the guarantees come with the targets."""
        return self.limits_error and not self.average_only

    @property
    def has_every_guarantee(self) -> bool:
        return self.has_guarantees and not self.only_windows_and_waves

    @property
    def guaranteed_wave(self) -> Amount:
        return self.wave_limit or DEFAULT_WAVE_LIMIT

    @property
    def is_relative(self) -> bool:
        """Whether the error that it permits depends on the signal."""
        return not (self.prdn is None and self.prd is None and self.prd_raw is None)

    @property
    def guarantees(self) -> str:
        """In words; empty if there are none."""
        return self.guarantees_in_words(with_waves=True, with_limbs=True)

    def guarantees_in_words(self, with_waves: bool, with_limbs: bool) -> str:
        if not self.has_guarantees:
            return ""
        named = ["windows", f"waves over {self.guaranteed_wave}"] if with_waves else ["windows"]
        if not self.only_windows_and_waves:
            named += ["spikes"] if with_waves else []
            named += ["flat stretches", "limb leads"] if with_limbs else ["flat stretches"]
        return ", ".join(named)

    def in_finer_units(self, fineness: float) -> "Targets":
        """For a signal that has so many stored units in each of the record's."""
        sizes: dict[str, Any] = {
            name: Amount(size.value * fineness)
            for name in ("rms_error", "max_error", "wave_limit")
            if (size := getattr(self, name)) and not size.in_microvolts
        }
        return replace(self, **sizes) if sizes else self

    def guards_waves_of(self, channel: Channel) -> bool:
        """A limit in volts means nothing on a channel in other units."""
        is_voltage = volts_in(channel.units) is not None
        return self.has_guarantees and (is_voltage or not self.guaranteed_wave.in_microvolts)

    def unguarded(self, channels: Iterable[Channel]) -> list[Channel]:
        """Those that the targets let change, but whose waves the limit cannot apply to."""
        if not self.has_guarantees or self.in_volts:
            return []
        return [channel for channel in channels if not self.guards_waves_of(channel)]

    @property
    def in_volts(self) -> bool:
        return any(amount and amount.in_microvolts for amount in (self.rms_error, self.max_error))

    def relative_rms(self, channel: Channel, sums: ErrorSums, slack: float = 0.0) -> float:
        """The RMS error that the tightest kind of PRD permits; infinite if none is given."""
        count, rms = max(sums.count, 1), math.inf
        if not self.is_relative:
            return rms
        for name, energy in sums.energies(channel.baseline).items():
            if (percent := getattr(self, name)) is not None:
                rms = min(rms, percent / 100 * max(0.0, math.sqrt(energy / count) - slack))
        return rms

    def allowance(self, channel: Channel, sums: ErrorSums, slack: float = 0.0) -> Allowance:
        """The tightest of the targets on a signal, less the `slack` that writing it out can add."""
        rms, peak = self.relative_rms(channel, sums, slack), math.inf
        if self.rms_error is not None:
            rms = min(rms, self.rms_error.stored_units(channel))
        if self.max_error is not None:
            peak = self.max_error.stored_units(channel)
        peak = max(0.0, min(peak, PEAK_GUARD * rms) - slack)
        # A hair under the target, so that it holds however a reader rounds their sums.
        squared_error = max(0.0, rms - slack) ** 2 * max(sums.count, 1) * (1 - 1e-9)
        return Allowance(squared_error, peak if math.isinf(peak) else math.floor(peak))

    def guaranteed_allowance(
        self,
        channel: Channel,
        samples: Samples,
        slack: float,
        placement: Placement,
        held: np.ndarray | None = None,
        record_rms: float = math.inf,
    ) -> Allowance:
        """The allowance of a chunk's channel, with what the guarantees ask for.

        The samples that are `held` will be exact. They count as no signal, so that padding or
        saturation cannot flatter a target. `record_rms` is what the whole record is permitted,
        which bounds single samples and means even in a chunk that is permitted more.
        """
        sums = ErrorSums.of(samples)
        allowance = self.allowance(channel, sums, slack)
        record_rms = max(record_rms - slack, 0.0) * (1 - 1e-9)
        rms = min(math.sqrt(allowance.squared_error / max(sums.count, 1)), record_rms)
        if held is not None:
            samples = np.where(held, MISSING, samples)
            if not (sums := ErrorSums.of(samples)).count:
                return Allowance(0, 0)
            of_rest = self.allowance(channel, sums, slack)
            squared_error = min(allowance.squared_error, of_rest.squared_error)
            allowance = Allowance(squared_error, min(allowance.max_error, of_rest.max_error))
            rms = min(rms, math.sqrt(squared_error / sums.count))
        allowance = allowance.bounded_by(PEAK_GUARD * record_rms)
        if self.has_guarantees and not allowance.is_none:
            allowance = self._with_windows(allowance, channel, samples, slack, placement)
        length, waves, spikes = len(samples), None, None
        means = MeanRule.of(MEAN_GUARD * rms, length, placement) if rms < math.inf else None
        if self.guards_waves_of(channel):
            rule = WaveRule.of(self.guaranteed_wave.stored_units(channel), slack, placement)
            waves, spikes = (
                each if each.span <= length else None
                for each in (rule, rule.for_spikes(placement.rate))
            )
            if waves is None:
                allowance = allowance.bounded_by(_bound_in_short_chunk(rule))
        return replace(allowance, waves=waves, spikes=spikes, means=means)

    def _with_windows(
        self,
        allowance: Allowance,
        channel: Channel,
        samples: Samples,
        slack: float,
        placement: Placement,
    ) -> Allowance:
        percents = (None, self.prdn), (channel.baseline, self.prd), (0.0, self.prd_raw)
        relative = [(level, each / 100) for level, each in percents if each is not None]
        absolute = self.rms_error.stored_units(channel) if self.rms_error else math.inf
        has_joins = placement.joins_before or placement.joins_after
        is_one_window = len(samples) <= WINDOW_SECONDS * placement.rate and not has_joins
        if is_one_window or not (relative or self.rms_error):
            return allowance  # which is then the stricter
        floor = _WINDOW_FLOORS[0 if volts_in(channel.units) else 1].stored_units(channel)
        if placement.rate < 1:
            # A window has so few samples that each may as well keep to its least allowance.
            least = min(absolute, floor) if relative else absolute
            return allowance.bounded_by(WINDOW_FACTOR * least - slack)
        windows = WindowRule.of(samples, placement, relative, floor, absolute, slack)
        return replace(allowance, windows=windows)

    def __str__(self) -> str:
        return ", ".join(
            f"{name} {value if isinstance(value, Amount) else format(value, 'g')}"
            for name, value in self.given().items()
        )


def _bound_in_short_chunk(waves: WaveRule) -> float:
    """No bump fits inside so short a chunk, but those of its neighbours reach into it."""
    if waves.joins_before and waves.joins_after:
        return 0
    if waves.joins_before or waves.joins_after:
        return waves.safe_error / 4  # a bump is at most twice the error
    return math.inf


def as_given(value: float | Amount) -> float | str:
    """A target, as a keyword or JSON has it."""
    if isinstance(value, Amount):
        return str(value) if value.in_microvolts else value.value
    return value
