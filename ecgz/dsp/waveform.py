"""Tells a sampled waveform from the other things that are kept in a column or a channel.

This is the one place that asks. Tables, arrays and lossy coding all go by a `Movement`: how the
values move decides, and a name only settles what they leave open.
"""

import re
from enum import Enum
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgz.core.limb_leads import standard_name
from ecgz.core.record import Channel, volts_in

_CODES_NAME = re.compile(
    r"\b(?:annot\w*|button|class|comments?|counter|d[io]|digital|events?|flags?|is \w+|labels?"
    r"|lead ?off|mark(?:er)?s?|mrk|notes?|quality|seq|stage|status|stim?|sync|trig(?:gers?)?|ttl)\b"
)
_ECG_NAME = re.compile(r"\b(?:e[ck]g|lead(?! ?off))\b")

# The steps between so many pairs of neighbours stand for a long channel's.
_PROBED_PAIRS = 2048
# With fewer samples than this, the share of any kind of step says nothing.
_FEWEST_SAMPLES = 16
# No waveform goes one way for the first number of samples, or mostly so for the second. Over fewer,
# a clock's steps are even: they differ by no more than this share of their mean.
_LONGEST_SLOPE, _LONGEST_DRIFT, _EVEN_SPREAD = 50, 500, 0.02
# A counter takes the same step at least this often. It may start again at the others.
_COUNTING_SHARE = 0.7
# An uneven clock turns back at most once in so many steps forward, when it wraps or is set.
_STEPS_A_WRAP = 32
# A held value repeats at least this often. An ECG, even a coarse one with a quiet baseline, repeats
# its last value at up to about three samples in four.
_HELD_SHARE = 7 / 8
# Codes that change at any rate still take few values, each of them several times.
_MOST_LEVELS, _REPEATS_A_LEVEL = 32, 4
# They are sparse if they take under this share of the whole numbers in their range.
_SPARSE_SHARE = 1 / 4
# A digital port's word moves by at least this share of its range, on average. It either rests at
# the second share of samples, or is a byte that fills its range.
_LEAP, _RESTING_SHARE = 0.1, 0.4
# Evenly spread values have a deviation of 0.29 of their range, and noise one of about 0.17, given
# so many of them.
_EVEN_FILL, _FEWEST_TO_FILL = 0.26, 50
# The correlation of near samples that shows a waveform, and that which an ECG still has under
# noise of twice its size. Chance gives one of up to so many standard errors.
SMOOTH_CORRELATION, _FAINT_CORRELATION, _CHANCE = 0.5, 0.2, 3
# QRS complexes last the first number of samples, stand out from the second number around them,
# and come in most stretches of the third.
_PEAK_SAMPLES, _SURROUNDING_SAMPLES, _STRETCH_SAMPLES = 5, 64, 500
_STRETCHES_WITH_PEAKS, _CORRELATION_WITH_PEAKS = 0.7, 0.4
# They stand out by so many usual steps and so many usual deviations. Less would take more lists of
# intervals for recordings, and more would turn away noisier recordings.
_PEAK_STEPS, _PEAK_DEVIATIONS = 3, 6
# A channel this slow, beside one ten times as fast, is a monitor's reading such as a heart rate.
_FASTEST_TREND_HZ, _TREND_RATIO = 4.0, 10


class Motion(Enum):
    """How values move. Each member's value says so, for messages."""

    FLAT = "never changes"
    ONE_WAY = "runs one way, as a clock or a counter does"
    TOO_SHORT = "has too few values to tell"
    HELD = "holds each value for a long time"
    CODES = "jumps between levels, as a flag or a digital input does"
    COARSE = "takes few values"
    SMOOTH = "moves like a waveform"
    ROUGH = "does not follow on from one value to the next"


class Movement:
    """The statistics of a series in which no value is missing."""

    def __init__(self, values: np.ndarray, probed_pairs: int = _PROBED_PAIRS) -> None:
        self.values = values
        # An odd stride does not keep step with values that are held for a power of two.
        self._stride = len(values) // probed_pairs | 1
        self._probe = values[1 :: self._stride].astype(np.float64)
        self.steps = self._probe - values[: -1 : self._stride]
        self.low = float(values.min()) if len(values) else 0.0
        self.high = float(values.max()) if len(values) else 0.0
        self.span = self.high - self.low
        self.rising = np.count_nonzero(self.steps > 0) / max(len(self.steps), 1)
        self.falling = np.count_nonzero(self.steps < 0) / max(len(self.steps), 1)

    @cached_property
    def motion(self) -> Motion:
        if not self.span:
            return Motion.FLAT
        if self._runs_one_way():
            return Motion.ONE_WAY
        if len(self.values) < _FEWEST_SAMPLES:
            return Motion.TOO_SHORT
        if self.rising + self.falling <= 1 - _HELD_SHARE:
            return Motion.HELD
        levels = len(np.unique(self._probe))
        are_few = levels <= min(_MOST_LEVELS, len(self._probe) // _REPEATS_A_LEVEL)
        if (are_few and self._are_codes(levels)) or self._leaps():
            return Motion.CODES
        if are_few:
            return Motion.COARSE
        return Motion.SMOOTH if self.follows_on(SMOOTH_CORRELATION) else Motion.ROUGH

    def _runs_one_way(self) -> bool:
        steps = self.steps
        if len(steps) < 2:
            return False
        if np.ptp(steps) < _EVEN_SPREAD * abs(steps.mean()):
            return True
        ordered = np.sort(steps)
        usual = ordered[len(steps) // 2]
        if len(steps) >= _FEWEST_SAMPLES and usual and (steps == usual).mean() > _COUNTING_SHARE:
            return True
        back, forward = sorted([self.rising, self.falling])
        if len(steps) >= _LONGEST_SLOPE and back * _STEPS_A_WRAP < forward:
            return True
        # Stamps that are out of order go back often, but not far.
        if len(steps) < _LONGEST_DRIFT or forward <= 1 - _HELD_SHARE:
            return False
        # Neither one leap into saturation nor the slow slopes between complexes are a drift, so it
        # must show both with the largest steps and without them.
        usual_steps = ordered[len(steps) // _STEPS_A_WRAP : -len(steps) // _STEPS_A_WRAP]
        return all(2 * abs(each.sum()) > np.abs(each).sum() for each in (steps, usual_steps))

    def _are_codes(self, levels: int) -> bool:
        """A loose electrode's noise has few values too, but skips none, and is rarely extreme.

        A clipped lead is often extreme, but gets there by small steps.
        """
        at_ends = ((self._probe == self.low) | (self._probe == self.high)).mean()
        is_wide = np.abs(self.steps).mean() > _LEAP * self.span * (self.rising + self.falling)
        return bool(levels < _SPARSE_SHARE * self.span or (at_ends * levels >= 1 and is_wide))

    def _leaps(self) -> bool:
        moving = self.rising + self.falling
        if np.abs(self.steps).mean() <= _LEAP * self.span * moving:
            return False
        is_byte = self.low >= 0 and _MOST_LEVELS <= self.high <= 0xFF
        return bool((is_byte and self.fills_range) or moving <= 1 - _RESTING_SHARE)

    @property
    def fills_range(self) -> bool:
        """Whether values far from the middle are as common as any. In noise they are rare."""
        return len(self.steps) >= _FEWEST_TO_FILL and bool(
            self._probe.std() > _EVEN_FILL * self.span
        )

    def correlation(self, lag: int = 1) -> float:
        """Between values so many apart."""
        if len(self.values) <= lag or not self.span:
            return 0.0
        later = self.values[lag :: self._stride].astype(np.float64)
        earlier = self.values[: -lag : self._stride].astype(np.float64)
        middle = (later.mean() + earlier.mean()) / 2
        later, earlier = (later - middle) / self.span, (earlier - middle) / self.span
        return float(2 * (later * earlier).sum() / ((later**2 + earlier**2).sum() or 1.0))

    def follows_on(self, least: float = _FAINT_CORRELATION) -> bool:
        """Whether each value depends on those before it, by more than chance would have it."""
        if len(self.values) < _FEWEST_SAMPLES:
            return (
                2 * len(self.values) >= _FEWEST_SAMPLES and self.correlation() > SMOOTH_CORRELATION
            )
        chance = min(_CHANCE / np.sqrt(len(self.steps) + 1), SMOOTH_CORRELATION)
        # Mains hum at a low rate can cancel the correlation of neighbours, but not at both lags.
        return any(abs(self.correlation(lag)) > max(least, chance) for lag in (1, 2))

    def has_complexes(self) -> bool:
        """Peaks that last several samples and recur, which a noisy ECG still has."""
        if self.correlation() <= _CORRELATION_WITH_PEAKS or len(self.values) < _PEAK_SAMPLES:
            return False
        smooth = np.median(sliding_window_view(self.values, _PEAK_SAMPLES), axis=1)
        parts = np.array_split(smooth, len(smooth) // _SURROUNDING_SAMPLES + 1)
        deviations = np.concatenate([np.abs(part - np.median(part)) for part in parts])
        least = _PEAK_STEPS * np.median(np.abs(self.steps))
        have_one = [
            each.max() > max(least, _PEAK_DEVIATIONS * np.median(each))
            for each in np.array_split(deviations, len(deviations) // _STRETCH_SAMPLES + 1)
        ]
        return bool(np.mean(have_one) > _STRETCHES_WITH_PEAKS)


def words_of(name: str) -> str:
    """`TriggerIn_2` as `trigger in`."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_named_as_codes(name: str) -> bool:
    """DI is a digital input to some, and lead I to others, so there only the values tell."""
    return bool(_CODES_NAME.search(words_of(name))) and not standard_name(name)


def is_named_as_ecg(name: str) -> bool:
    return bool(_ECG_NAME.search(words_of(name)))


def is_trend_rate(rate: float, fastest_rate: float) -> bool:
    return rate <= _FASTEST_TREND_HZ and rate * _TREND_RATIO <= fastest_rate


def is_waveform(samples: np.ndarray, channel: Channel) -> bool:
    """Whether stored integers, of which none is missing, may be coded lossily.

    A code means something else when it is off by one, while taking a waveform for one only costs
    bytes. So here a name is enough: a trigger that was wired to an analogue input is smooth.
    """
    if is_named_as_codes(channel.name) and not is_named_as_ecg(channel.name):
        return False
    motion = Movement(samples).motion
    if motion is Motion.COARSE:
        return volts_in(channel.units) is not None
    return motion in (Motion.SMOOTH, Motion.ROUGH, Motion.TOO_SHORT)
