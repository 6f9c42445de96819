"""Finds steady tones, such as mains hum, which wavelets and beats both describe badly.

Signals are in quantiser steps, and frequencies in cycles a sample.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgz.core.arrays import Floats
from ecgz.dsp import wavelet
from ecgz.dsp._peaks import running_median
from ecgz.methods.beat.bitstream import MOST_TONES, storable_frequency
from ecgz.methods.beat.model import FRACTION_BITS, HOP_BITS, Tone, knot_count
from ecgz.methods.beat.quantiser import BIT_PRICE, transformed, try_coding
from ecgz.methods.beat.render import add_tones

_HOP = 1 << HOP_BITS
_GAIN = 181 / 128 / 2 ** (HOP_BITS // 2)  # what `add_tone` multiplies an envelope by
_RAMPS = np.array([np.arange(_HOP, 0, -1), np.arange(_HOP)]).T.copy() / _HOP  # out, and in
_FEWEST_HOPS = 8  # in a signal that is worth searching
_LOWEST = 0.025  # below this frequency lie the heartbeat's own harmonics

# The spectrum is the mean of about so many segments. More would find fainter tones, slowly.
_SEGMENT = 4096
_SEGMENTS = 24
_TONE_BINS = _SEGMENT // _HOP  # how far either side of its frequency one tone's envelope reaches
# The noise floor is the median over so many bins either side, of which one in so many is enough.
_FLOOR_BINS, _FLOOR_STRIDE = 40, 4
# A peak must be this many times the floor, and more where few segments leave the spectrum rough.
_PROMINENCE = 4.0
_PROMINENCE_OF_ONE_SEGMENT = 20
_FAINTEST = 1.0  # squared steps in a segment, above that

_ABOVE_NOISE = 8.0  # an envelope keeps the bands with this many times its finest band's power
_TONE_BITS = 60  # about what a tone costs before any coefficient


class ToneFit(NamedTuple):
    frequency: int  # as in `Tone`
    envelopes: Floats  # (leads, 2, knots)

    def rescale(self, scales: Floats) -> None:
        self.envelopes[:] *= scales[:, None, None]


def find_tones(residual: Floats) -> tuple[list[ToneFit], Floats]:
    """The tones in (leads, length) that save more than they cost; and their sum."""
    kept, coded = [], []
    for frequency in _narrow_peaks(residual):
        tone = _fit_tone(residual, frequency)
        quantised, savings = try_coding(tone.envelopes)
        if savings.sum() > BIT_PRICE * _TONE_BITS:
            kept.append(tone)
            coded.append(Tone(tone.frequency, quantised))
    if not kept:
        return kept, residual[:, :0]
    hum = np.zeros(residual.shape, np.int32)
    add_tones(hum, coded)
    return kept, np.divide(hum, 1 << FRACTION_BITS, dtype=np.float32)


def _narrow_peaks(residual: Floats) -> list[float]:
    """The frequencies that stand out of the spectrum, the strongest first."""
    length = residual.shape[1]
    if length < _FEWEST_HOPS * _HOP:
        return []
    size = min(_SEGMENT, length)
    starts = range(0, length - size + 1, max(size, length // _SEGMENTS))
    segments = np.stack([residual[:, start : start + size] for start in starts], axis=1)
    spectra = np.fft.rfft(segments * _hann_window(size), _SEGMENT).view(np.float32)
    squares = np.einsum("lsf,lsf->f", spectra, spectra).astype(np.float64)
    # Doubled for the negative frequencies; the Hann window halves a tone's amplitude.
    power = (squares[::2] + squares[1::2]) * (2 / 0.5**2 / size / segments.shape[1])
    floor = running_median(power[::_FLOOR_STRIDE].copy(), _FLOOR_BINS // _FLOOR_STRIDE)
    floor = floor.repeat(_FLOOR_STRIDE)[: len(power)]
    excess = power - (_PROMINENCE + _PROMINENCE_OF_ONE_SEGMENT / segments.shape[1]) * floor
    excess[: int(_LOWEST * _SEGMENT)] = excess[-_TONE_BINS:] = 0
    peaks: list[float] = []
    while len(peaks) < MOST_TONES and excess.max() > _FAINTEST:
        peak = int(excess.argmax())
        excess[max(0, peak - _TONE_BINS) : peak + _TONE_BINS] = 0
        peaks.append(peak / _SEGMENT)
    return peaks


@lru_cache(maxsize=4)
def _hann_window(size: int) -> Floats:
    return np.hanning(size).astype(np.float32)


def _fit_tone(residual: Floats, guess: float) -> ToneFit:
    # The envelope's own spectrum shows how far off the guess was.
    envelopes = _demodulate(residual, guess)
    size = 1 << (4 * envelopes.shape[1]).bit_length()
    spectrum = (np.abs(np.fft.fft(envelopes, size)) ** 2).sum(axis=0)
    offsets = np.fft.fftfreq(size) / _HOP
    weights = np.where(np.abs(offsets) < 2 / _SEGMENT, spectrum**2, 0)
    offset = float(weights @ offsets / (weights.sum() + 1e-30))
    frequency = storable_frequency(guess + offset, residual.shape[1])
    envelopes = _demodulate(residual, frequency / 2**32)
    parts = np.stack([envelopes.real, -envelopes.imag], 1, dtype=np.float32)
    return ToneFit(frequency, _steady_part(parts))


def _steady_part(envelopes: Floats) -> Floats:
    """An envelope also picks up broadband noise, which is the wavelet coder's business."""
    values = transformed(envelopes)
    edges = wavelet.band_edges(values.shape[-1])
    powers = np.add.reduceat((values**2).sum(axis=(0, 1)), edges[:-1]) / np.diff(edges)
    values[..., np.repeat(powers <= _ABOVE_NOISE * powers[-1], np.diff(edges))] = 0
    wavelet.synthesise(values.reshape(-1, values.shape[-1]))
    return values


def _demodulate(signal: Floats, frequency: float) -> np.ndarray:
    """(leads, knots) complex amplitudes, under the triangles that interpolate between knots."""
    knots = knot_count(signal.shape[1])
    whole = signal.shape[1] >> HOP_BITS
    carrier = np.exp(-2j * np.pi * frequency * np.arange(_HOP))
    probes = (carrier[:, None] * _RAMPS).astype(np.complex64)
    blocks = signal[:, : whole << HOP_BITS].reshape(len(signal), whole, _HOP)
    halves = (blocks @ probes.view(np.float32)).view(np.complex64)
    halves = halves * np.exp(-2j * np.pi * frequency * _HOP * np.arange(whole))[:, None]
    envelopes = np.zeros((len(signal), knots), complex)
    envelopes[:, :whole] = halves[..., 0]
    envelopes[:, 1 : whole + 1] += halves[..., 1]
    envelopes[:, : whole + 1 : whole] *= 2
    envelopes[:, whole + 1 :] = envelopes[:, whole : whole + 1]
    return envelopes * (2 / _HOP / _GAIN)
