"""Chooses a signal's digital and physical extremes, which EDF states in eight characters each."""

from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

from ecgz.core.record import Channel
from ecgz.formats.rounding import is_noise
from ecgz.formats.spool import Extent

_FIELD_WIDTH = 8
# How many digital extremes are tried for one whose physical value fits the field. More finds an
# exact one more often, and takes longer.
_EXTREMES_TRIED = 300
# Extremes that are off by more than this many steps would round samples to the wrong step.
_WORST_MISS = 0.25
# A miss is rounded to this many decimals of a step, so that float noise does not pick the winner.
_MISS_DECIMALS = 6


class Extreme(NamedTuple):
    digital: int
    physical: str


class EdfScale(NamedTuple):
    low: Extreme
    high: Extreme

    def applied_to(self, channel: Channel, missing: bool) -> Channel:
        """The channel as a reader of the header sees it. The lowest value may mark missing ones."""
        low, high = self
        gain = (high.digital - low.digital) / (float(high.physical) - float(low.physical))
        baseline = low.digital - float(low.physical) * gain
        lowest = low.digital + 1 if missing else low.digital
        return replace(channel, gain=gain, baseline=baseline, low=lowest, high=high.digital)


def field_number(value: float) -> str:
    """The nearest number that fits a field."""
    plain = (f"{value:.{digits}f}" for digits in range(_FIELD_WIDTH - 1, -1, -1))
    choices = [text.rstrip("0").rstrip(".") if "." in text else text for text in plain]
    choices += [f"{value:.{digits}e}" for digits in range(2, -1, -1)]
    fitting = (text for text in choices if len(text) <= _FIELD_WIDTH)
    return min(fitting, key=lambda text: abs(float(text) - value))


def _field_number_beyond(value: float, rounding: str) -> str:
    """The nearest number that fits a field, on one side of the value."""
    for digits in range(_FIELD_WIDTH, 0, -1):
        rounded = float(Context(digits, rounding).create_decimal(Decimal(repr(value))))
        if float(text := field_number(rounded)) == rounded:
            break
    return text


def steps_needed(extent: Extent, channel: Channel) -> int:
    """How many digital values the channel takes, with one for its missing samples."""
    lowest, highest = extent.range_on(channel)
    return highest - lowest + (2 if extent.missing else 1)


def choose_scale(extent: Extent, channel: Channel, bits: int, legacy: bool) -> EdfScale:
    """The channel's own steps if they fit and print well enough; otherwise the finest that fit."""
    if steps_needed(extent, channel) > 1 << bits:
        return _finest_scale(extent, bits)
    scale, miss = _own_steps(extent, channel, bits, legacy)
    move = miss / abs(channel.gain)
    if legacy or is_noise(move, channel, extent.peak):
        return scale
    finest = _finest_scale(extent, bits)
    half_step = 0.5 / finest.applied_to(channel, missing=False).gain
    return scale if miss < _WORST_MISS and move <= half_step else finest


def _own_steps(extent: Extent, channel: Channel, bits: int, legacy: bool) -> tuple[EdfScale, float]:
    """A scale with the channel's steps, and by how many of them its printed extremes are off."""
    lowest, highest = extent.range_on(channel)
    if extent.missing:
        lowest -= 1
    limit = 1 << bits - 1
    shift = 0 if -limit <= lowest and highest < limit else (lowest + highest + 1) // 2

    def printed(digital: int) -> str:
        return field_number((digital + shift - channel.baseline) / channel.gain)

    def miss(digital: int) -> float:
        stored = float(printed(digital)) * channel.gain + channel.baseline
        return round(abs(stored - digital - shift), _MISS_DECIMALS)

    def best(inwards: range, declared: int) -> int:
        """`inwards` runs from the format's limit to the samples' own."""
        tried = list(inwards[:_EXTREMES_TRIED])
        if not legacy:
            # The source's own extreme says what its converter's range was, so it comes first.
            # Those near the samples are small numbers, which print with more decimals.
            own = [declared - shift] if declared - shift in inwards else []
            tried = [*own, *tried, *inwards[::-1][:_EXTREMES_TRIED]]
        exact = next((each for each in tried if not miss(each)), None)
        return min(tried, key=miss) if exact is None else exact

    top = min(max(highest, lowest + 1) - shift, limit - 1)
    low = best(range(-limit, min(lowest - shift, top - 1) + 1), channel.low)
    high = best(range(limit - 1, top - 1, -1), channel.high)
    scale = EdfScale(Extreme(low, printed(low)), Extreme(high, printed(high)))
    if printed(low) == printed(high):
        return _finest_scale(extent, bits), 0.0
    return scale, max(miss(low), miss(high))


def _finest_scale(extent: Extent, bits: int) -> EdfScale:
    lowest, highest = (extent.lowest, extent.highest) if extent.peak else (0.0, 0.0)
    if highest <= lowest:
        highest = lowest + max(abs(lowest), 1.0)
    if extent.missing:
        lowest -= 2 * (highest - lowest) / (1 << bits)  # leaves the lowest digital value free
    limit = 1 << bits - 1
    return EdfScale(
        Extreme(-limit, _field_number_beyond(lowest, ROUND_FLOOR)),
        Extreme(limit - 1, _field_number_beyond(highest, ROUND_CEILING)),
    )
