"""Finds the beats of an ECG: any polarity, any gain, 100 to 2000 Hz.

Each lead is filtered to the band of the QRS complex, and its energy is measured against that of
the beats nearby. The leads are then averaged into one strength, whose peaks are the candidates.
The rhythm decides the doubtful ones.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Floats, Integers
from ecgz.core.record import Samples
from ecgz.dsp._peaks import band_energy, dominant_peaks, running_median, section_levels

_WORKING_RATE = 90.0  # Hz at least; a QRS complex has little energy above a quarter of it
_LOWEST_RATE = 40.0  # Hz: below it the QRS band is lost
_MOST_LEADS = 12  # more take time, and find no more beats

# The band-pass filter is a cosine under a Gaussian. A lower centre favours wide ventricular
# beats, but lets in T waves; a higher one lets in muscle noise.
_QRS_CENTRE = 13.0  # Hz
_QRS_SPREAD = 0.022  # s
_ENERGY_WINDOW = 0.14  # s: merges the lobes of a wide complex into one peak

# A beat's usual energy is the median of the highest in each of a few sections around it.
_SECTION = 1.5  # s: nearly always holds a beat
_NEARBY_SECTIONS = 3  # on either side: more resist artefacts, and fewer follow a change of gain
_PAUSE_FLOOR = 0.02  # of the lead's usual beat energy, so that a pause's noise is not beats
_NOISE_FLOOR = 0.01  # of the local beat energy, so that no clean lead outweighs all the others

# Lower thresholds miss fewer beats and find more false ones.
_SURE = 0.58  # of the local beat strength
_POSSIBLE = 0.3  # likewise; enough where the rhythm lacks a beat
_REFRACTORY = 0.2  # s: no two beats are closer
_NEARBY_INTERVALS = 6  # on either side, whose median is the usual interval
# A peak is noise if its neighbours are under this many usual intervals apart, and it has under
# this share of their strength.
_EXTRA_PEAK_SPAN, _EXTRA_PEAK_STRENGTH = 1.2, 0.75
# A peak is a T wave if it comes this soon after a beat, with under this share of its strength.
_T_WAVE_REACH, _T_WAVE_STRENGTH = 0.38, 0.5  # s
_LONG_INTERVAL = 1.5  # usual intervals: a longer one is searched for a weak beat
# That beat must be this far from both neighbours: in usual intervals, and in seconds.
_WEAK_BEAT_ROOM, _WEAK_BEAT_SECONDS = 0.5, 0.3
_SEARCH_ROUNDS = 3  # each finds one more beat in an interval


def detect_beats(samples: Samples, fs: float) -> Integers:
    """The sample numbers of the QRS complexes in (leads, length) samples."""
    if fs < _LOWEST_RATE or samples.shape[1] < fs / 2:
        return np.empty(0, np.int64)
    width = max(1, int(fs // _WORKING_RATE))
    rate = fs / width
    strength = _qrs_strength(samples[:_MOST_LEADS], width, rate)
    peaks = dominant_peaks(strength, round(_REFRACTORY * rate))
    beats = _choose_beats(peaks, strength[peaks], rate)
    return beats * width + width // 2


@lru_cache(maxsize=8)
def _filters(rate: float) -> tuple[Floats, Floats]:
    """The taps that pass the QRS band, and those that smooth its energy."""
    reach = round(3 * _QRS_SPREAD * rate)
    time = np.arange(-reach, reach + 1) / rate
    envelope = np.exp(-0.5 * (time / _QRS_SPREAD) ** 2)
    band_pass = envelope * np.cos(2 * np.pi * _QRS_CENTRE * time)
    # Taps that add up to zero pass nothing of the baseline.
    band_pass -= envelope * band_pass.sum() / envelope.sum()
    smoothing = np.hanning(2 * round(_ENERGY_WINDOW * rate / 2) + 3)[1:-1]
    return band_pass.astype(np.float32), smoothing.astype(np.float32)


def _qrs_strength(samples: Samples, width: int, rate: float) -> Floats:
    """QRS-band amplitude, about 1 at a beat. Each lead counts as much as it is clean just there."""
    length, section = samples.shape[1] // width, round(_SECTION * rate)
    sections = -(-length // section)
    taps = _filters(rate)
    energy = np.array([band_energy(lead, width, *taps, sections * section) for lead in samples])
    highest, noise = np.reshape(section_levels(energy.reshape(-1, section)), (2, -1, sections))
    in_order = np.sort(highest)
    usual = (in_order[:, sections // 2] + in_order[:, (sections - 1) // 2]) / 2
    nearby = np.array([running_median(each, _NEARBY_SECTIONS) for each in highest])
    beat_energy = np.maximum(nearby, _PAUSE_FLOOR * usual[:, None]) + 1
    weights = np.minimum(highest, beat_energy) / (noise + _NOISE_FLOOR * beat_energy)
    energy = energy.reshape(-1, sections, section)
    energy *= (weights / beat_energy).astype(np.float32)[..., None]
    total = energy.sum(axis=0) / (weights.sum(axis=0) + 1e-20).astype(np.float32)[:, None]
    return np.sqrt(total.ravel()[:length])


def _choose_beats(peaks: Integers, heights: Floats, rate: float) -> Integers:
    """Strong peaks that are no noise or T waves, and weak ones where the rhythm lacks a beat."""
    possible = heights > _POSSIBLE
    peaks, heights = peaks[possible], heights[possible]
    is_beat = heights > _SURE
    strong = np.flatnonzero(is_beat)
    if len(strong) < 3:
        return peaks[strong]
    intervals = np.diff(peaks[strong])
    usual = running_median(intervals.astype(np.float64), _NEARBY_INTERVALS)
    is_beat[strong[_false_beats(intervals, heights[strong], usual, rate)]] = False
    usual_at_peaks = np.interp(peaks, peaks[strong[1:]], usual)
    for _ in range(_SEARCH_ROUNDS):
        missed = _missed_beats(peaks, heights, is_beat, usual_at_peaks, rate)
        if not missed:
            break
        is_beat[missed] = True
    return peaks[is_beat]


def _false_beats(
    intervals: Integers, heights: Floats, usual: NDArray[np.floating], rate: float
) -> NDArray[np.bool_]:
    """Which strong peaks are T waves, or are extra ones inside an ordinary interval."""
    false = np.zeros(len(heights), bool)
    false[1:] = (intervals < _T_WAVE_REACH * rate) & (heights[1:] < _T_WAVE_STRENGTH * heights[:-1])
    inside = intervals[:-1] + intervals[1:] < _EXTRA_PEAK_SPAN * usual[1:]
    weaker = heights[1:-1] < _EXTRA_PEAK_STRENGTH * np.minimum(heights[:-2], heights[2:])
    false[1:-1] |= inside & weaker
    return false


def _missed_beats(
    peaks: Integers,
    heights: Floats,
    is_beat: NDArray[np.bool_],
    usual: NDArray[np.floating],
    rate: float,
) -> list[int]:
    """The highest peak in each long interval that has room for a beat."""
    beats = np.flatnonzero(is_beat)
    is_long = np.diff(peaks[beats]) > _LONG_INTERVAL * usual[beats[1:]]
    missed = []
    for interval in np.flatnonzero(is_long & (np.diff(beats) > 1)):
        left, right = beats[interval], beats[interval + 1]
        inside = np.arange(left + 1, right)
        room = np.minimum(peaks[inside] - peaks[left], peaks[right] - peaks[inside])
        inside = inside[room > max(_WEAK_BEAT_ROOM * usual[right], _WEAK_BEAT_SECONDS * rate)]
        if len(inside):
            missed.append(inside[heights[inside].argmax()])
    return missed
