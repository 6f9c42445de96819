"""Tells a sampled waveform from the other things that are kept in a column or a channel.

This is the one place that asks. Tables, arrays and lossy coding all go by a `Movement`: how the
values move decides, and a name only settles what they leave open.
"""

import re
from collections import Counter
from enum import Enum
from functools import cached_property, lru_cache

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
_GLANCE = 4 * _MOST_LEVELS  # values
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
# A row that is put between two others leaves a step of at most half of theirs, give or take
# rounding. So many such steps, or steps back, are no accident.
_CROWDED_STEP, _FEWEST_ODD_STEPS = 0.51, 3
# Events come at uneven times: the steps between them have at least this many sizes, and their
# quartiles lie this share of their median apart.
_UNEVEN_SIZES, _UNEVEN_SPREAD = 5, 0.01
_STEP_DIGITS = 9  # of the span; finer differences are floating-point noise
# Nearly all intervals between beats lie in the first range, in seconds, and their median in the
# second. As shares of that, they spread and step by more than an ADC's noise mostly does.
_INTERVAL_RANGE, _MEDIAN_INTERVAL_RANGE = (0.2, 3.0), (0.35, 1.6)
_INTERVAL_SPREAD, _INTERVAL_STEP = 0.02, 0.005
# The steps of a clean ECG are correlated by at least this.
_STEP_CORRELATION = 0.2
# A signal steps by less than this share of its size, on average. Decimals do not.
_SMOOTH_STEP = 0.1
# So few rows may rise, or look like intervals, by chance.
FEW_ROWS = 8
# Notes beside a table take at most so many rows, and at most one row in so many.
_MOST_NOTES = 32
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
        return self.oddity() or (
            Motion.SMOOTH if self.follows_on(SMOOTH_CORRELATION) else Motion.ROUGH
        )

    def oddity(self) -> Motion | None:
        """Its motion, unless it moves freely among many values, as a waveform and noise both do."""
        if not self.span:
            return Motion.FLAT
        if self._runs_one_way():
            return Motion.ONE_WAY
        if len(self.values) < _FEWEST_SAMPLES:
            return Motion.TOO_SHORT
        if self.rising + self.falling <= 1 - _HELD_SHARE:
            return Motion.HELD
        levels = self._levels_if_few()
        if (levels and self._are_codes(levels)) or self._leaps():
            return Motion.CODES
        return Motion.COARSE if levels else None

    def _levels_if_few(self) -> int | None:
        most = min(_MOST_LEVELS, len(self._probe) // _REPEATS_A_LEVEL)
        # A waveform shows more than that in a glance, which spares sorting all of it.
        if len(set(self._probe[:: len(self._probe) // _GLANCE + 1].tolist())) > most:
            return None
        levels = len(np.unique(self._probe))
        return levels if levels <= most else None

    def _runs_one_way(self) -> bool:
        steps = self.steps
        back, forward = sorted([self.rising, self.falling])
        if len(steps) < 2:
            return False
        if forward > _COUNTING_SHARE and self._steps_evenly():
            return True
        if len(steps) >= _LONGEST_SLOPE and back * _STEPS_A_WRAP < forward:
            return True
        # Stamps that are out of order go back often, but not far.
        if len(steps) < _LONGEST_DRIFT or forward <= 1 - _HELD_SHARE or not _drifts(steps):
            return False
        # Neither one leap into saturation nor the slow slopes between complexes are a drift, so it
        # must show both with the largest steps and without them.
        return _drifts(np.sort(steps)[len(steps) // _STEPS_A_WRAP : -len(steps) // _STEPS_A_WRAP])

    def _steps_evenly(self) -> bool:
        """As a clock does, or a counter that may start again."""
        steps = self.steps
        if np.ptp(steps) < _EVEN_SPREAD * abs(steps.mean()):
            return True
        usual = np.sort(steps)[len(steps) // 2]
        is_counting = usual and (steps == usual).mean() > _COUNTING_SHARE
        return len(steps) >= _FEWEST_SAMPLES and bool(is_counting)

    def _are_codes(self, levels: int) -> bool:
        """A loose electrode's noise has few values too, but skips none, and is rarely extreme.

        A clipped lead is often extreme, but gets there by small steps.
        """
        at_ends = ((self._probe == self.low) | (self._probe == self.high)).mean()
        is_wide = np.abs(self.steps).mean() > _LEAP * self.span * (self.rising + self.falling)
        return bool(levels < _SPARSE_SHARE * self.span or (at_ends * levels >= 1 and is_wide))

    def _leaps(self) -> bool:
        moving = self.rising + self.falling
        if np.abs(self.steps).sum() <= _LEAP * self.span * moving * len(self.steps):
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

    def are_intervals(self) -> bool:
        """In seconds or milliseconds. A 10-bit ADC's counts, or volts, may have that size too."""
        low, median, high = np.percentile(self.values, [1, 50, 99])
        second = 1000 if median > _INTERVAL_RANGE[1] else 1
        return bool(
            _INTERVAL_RANGE[0] < low / second < high / second < _INTERVAL_RANGE[1]
            and _MEDIAN_INTERVAL_RANGE[0] < median / second < _MEDIAN_INTERVAL_RANGE[1]
            and self.values.clip(low, high).std() > _INTERVAL_SPREAD * median
            and np.median(np.abs(self.steps)) > _INTERVAL_STEP * median
            # A waveform's steps follow on too, but a short interval is followed by a long one.
            and Movement(self.steps).correlation() < _STEP_CORRELATION
            and not self.has_complexes()
        )

    def is_uneven(self) -> bool:
        """Whether it rises at every row, by steps that are unlike each other."""
        steps = self.steps
        if len(np.unique(np.round(steps / (self.span or 1), _STEP_DIGITS))) < _UNEVEN_SIZES:
            return False
        lower, median, upper = np.percentile(steps, [25, 50, 75])
        return bool(lower > 0 and upper - lower > _UNEVEN_SPREAD * median)

    def jumps_like_decimals(self) -> bool:
        """Whether whole numbers could be the digits after a decimal mark. A few always could."""
        is_few = self.motion is Motion.TOO_SHORT or len(self.steps) < FEW_ROWS
        return is_few or bool(np.abs(self.steps).mean() > _SMOOTH_STEP * self.high)


def _drifts(steps: np.ndarray) -> bool:
    return bool(2 * abs(steps.sum()) > np.abs(steps).sum())


def is_occasional(present: np.ndarray) -> bool:
    """Whether most values stand alone, as a rate at each beat does, or are as few as notes."""
    count, pairs = present.sum(), (present[1:] & present[:-1]).sum()
    are_few = 0 < count <= min(_MOST_NOTES, len(present) / _MOST_NOTES)
    return bool(are_few or 4 * pairs < 2 * count <= len(present))


def runs_backwards(times: np.ndarray) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    return bool((steps < 0).sum() >= _FEWEST_ODD_STEPS + _STEPS_A_WRAP * (steps > 0).sum())


def are_interleaved(times: np.ndarray, chosen: np.ndarray) -> bool:
    """Whether the chosen rows keep a pace of their own, and other rows crowd in between them."""
    own = np.abs(np.diff(times[chosen]))
    if len(own) < _FEWEST_SAMPLES or not np.isfinite(own).all():
        return False
    crowded = _CROWDED_STEP * np.median(own)
    at_changes = np.abs(np.diff(times))[chosen[1:] != chosen[:-1]]
    return bool(own.min() > crowded and (at_changes <= crowded).sum() >= _FEWEST_ODD_STEPS)


def tells_kinds(labels: list[bytes], times: np.ndarray, signals: list[np.ndarray] | None) -> bool:
    """Whether the rows with the commonest label are a series of their own among the others.

    A label that is a number may only count a packet's rows. So `signals` are given with it, and one
    of them must move less between that label's rows than between neighbours.
    """
    usual = Counter(labels).most_common(1)[0][0]
    chosen = np.array([label == usual for label in labels])
    return are_interleaved(times, chosen) and (
        signals is None or any(_mean_step(each[chosen]) < _mean_step(each) for each in signals)
    )


def _mean_step(values: np.ndarray) -> float:
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return float(steps.mean()) if len(steps) else np.inf


def runs_along_rows(columns: np.ndarray) -> bool:
    """Whether a table is smooth from column to column, and more so than from row to row."""
    down = Movement((columns - columns.mean(axis=1, keepdims=True)).ravel()).correlation()
    along = Movement((columns - columns.mean(axis=0)).T.ravel()).correlation()
    return along > max(down, SMOOTH_CORRELATION)


@lru_cache(maxsize=256)
def words_of(name: str) -> str:
    """`TriggerIn_2` as `trigger in`."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_named_as_codes(name: str, is_flat: bool = False) -> bool:
    """DI is a digital input to some, and lead I to others, so there only the values tell."""
    return bool(_CODES_NAME.search(words_of(name))) and (is_flat or not standard_name(name))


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
    oddity = Movement(samples).oddity()
    if oddity is Motion.COARSE:
        return volts_in(channel.units) is not None
    return oddity in (None, Motion.TOO_SHORT)
