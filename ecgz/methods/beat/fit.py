"""The encoder's analysis: fits beats and tones to the leads, once for all steps.

It goes in rounds. Each takes the model out of the signal, turns down what the wavelet coder
should have, and fits the templates again to the model plus what is left.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ecgz.core.arrays import Doubles, Floats, median_of
from ecgz.dsp import wavelet
from ecgz.methods.base import Leads, Shape
from ecgz.methods.beat._analysis import shrink_to_noise
from ecgz.methods.beat.bitstream import LONGEST_SPAN, MOST_OVERLAP
from ecgz.methods.beat.model import BeatLayout, whole_rate
from ecgz.methods.beat.quantiser import histograms, rough_bits, steps_for_errors, transformed
from ecgz.methods.beat.templates import ClassFit
from ecgz.methods.beat.tones import ToneFit, find_tones
from ecgz.methods.rhythm import find_rhythm


class Round(Enum):
    """What the beats are fitted to: the rest of the signal, less what wavelets should code."""

    MEANS = "above the baseline"
    ATOMS = "above the baseline, with bursts of noise turned down"
    POLISH = "with everything that wavelets will code turned down"


# Each further round costs about a twentieth of the time, and saves less than the one before.
_ROUNDS = (Round.MEANS, *[Round.ATOMS] * 2, *[Round.POLISH] * 3)
# Where no class is large enough for atoms, there is little for further rounds to improve.
_FEW_ROUNDS = (Round.MEANS, Round.ATOMS, Round.POLISH)
# Tones are sought once the mean beats are out, and the steps once the tones are.
_TONE_ROUND, _FIRST_STEP_ROUND = 1, 2

# Beats of a class correlate by this much. More classes fit better, but each costs its templates.
_LIKENESS = 0.92
_FEWEST_BEATS = 3
# The smallest class grows by a beat with each 100 s of signal, from _FEWEST_BEATS to this.
_SMALLEST_CLASS = 8
_SECONDS_A_MEMBER = 100
# A template's reach before and after the QRS: in seconds, and at most in usual intervals.
_LEAD_IN = 0.28, 0.35
_TAIL = 1.0, 1.1
_FADE = 0.06  # s
_SHORTEST_SPAN = 8  # samples

# Below these frequencies, in Hz, lies baseline wander, which templates should not learn.
_MEAN_BASELINE = 0.35
_ATOM_BASELINE = 1.4
# The local powers, in squared steps, to which ATOMS and POLISH rounds turn coefficients down.
_BURST_POWER = 20.0
_CODED_POWER = 0.55
# A POLISH round goes only part of the way to the best fit, so its move is made this much longer.
# That does the work of a further round. Near 2, the fit swings to and fro instead of settling.
_OVER_RELAXATION = 1.2

_FIRST_STEP = 2.5  # in RMS errors; a guess that serves until there is an estimate
# The search ends about this far above the estimate, since trellis coding beats its model.
_STEP_BIAS = 1.295
_WORTH_RESCALING = 0.08  # a smaller share of the step makes no difference to the fit
_EXCERPT = 30_000  # coefficients a lead that are enough to learn the mixing from

# On the scale of `rough_bits`: what having beats at all costs, and what each one's place does.
_ROUGH_BITS_A_LAYOUT, _ROUGH_BITS_A_BEAT = 100, 6
# The share that beats must get under. It is over 1 because that measure misses what the coder
# gains by knowing where the beats are.
_SURE_SAVING = 1.03


@dataclass
class Fit:
    """Every signal here is in `steps`, which are close to the leads' quantiser steps."""

    shape: Shape
    steps: Doubles
    signal: Floats  # (leads, length)
    layout: BeatLayout | None
    classes: list[ClassFit]
    tones: list[ToneFit]
    coefficients: Floats  # some of what will be coded, (leads, count), to learn the mixing from
    first_steps: Doubles  # the best guess, where a search should start


def fit_wavelets_alone(shape: Shape, signal: Floats, errors: Doubles) -> Fit:
    """`errors` has the mean squared error that each lead is meant to have."""
    coefficients = transformed(signal)
    steps = _steps_for(coefficients, [], errors)
    scales = (1 / steps[:, None]).astype(np.float32)
    excerpt = coefficients[:, :: _excerpt_stride(signal)]
    return Fit(shape, steps, signal * scales, None, [], [], excerpt * scales, steps)


def fit_beats(leads: Leads, signal: Floats, errors: Doubles) -> Fit:
    layout = _lay_out_beats(leads)
    classes = []
    if layout:
        classes = [ClassFit(each, len(signal), layout.template_phases) for each in layout.classes]
    steps: Doubles = np.sqrt(errors) * _FIRST_STEP
    tones: list[ToneFit] = []
    toneless: Floats = _in_steps(signal, steps)
    residual = np.empty_like(toneless)
    stride = _excerpt_stride(signal)
    rounds = _ROUNDS if any(each.may_have_atoms for each in classes) else _FEW_ROUNDS
    for number, kind in enumerate(rounds):
        residual[:] = toneless
        if kind != Round.MEANS:
            for each in classes:
                each.subtract_from(residual)
        if number == _TONE_ROUND:
            tones, hum = find_tones(residual)
            if tones:
                toneless -= hum
                residual -= hum
        wavelet.analyse(residual)
        if number >= _FIRST_STEP_ROUND:
            estimates = _steps_for(residual, classes, errors / steps**2)
            scales = (1 / _STEP_BIAS / estimates).astype(np.float32)
            if np.abs(np.log(scales)).max() > _WORTH_RESCALING:
                steps = steps / scales
                toneless *= scales[:, None]
                residual *= scales[:, None]
                parts: list[ClassFit | ToneFit] = [*classes, *tones]
                for part in parts:
                    part.rescale(scales)
                scales[:] = 1
        if number == len(rounds) - 1:
            excerpt = residual[:, ::stride].copy()
            if not classes:
                break
        _leave_for_beats(residual, kind, leads.shape)
        for each in classes:
            each.absorb(residual)
            if kind == Round.MEANS:
                each.fit_mean()
            else:
                against_wavelets = kind == Round.ATOMS and number >= _FIRST_STEP_ROUND
                each.fit_atoms(against_wavelets, keep_beats=number == len(rounds) - 1)

    of_templates = [_template_coefficients(each)[:, ::stride] for each in classes]
    coefficients = np.concatenate([excerpt, *of_templates], axis=1)
    return Fit(
        leads.shape,
        steps,
        _in_steps(signal, steps),
        layout,
        classes,
        tones,
        coefficients,
        steps / scales,
    )


def beats_surely_pay(fit: Fit) -> bool:
    """Whether its beats save so much that a search with wavelets alone would be a waste of time."""
    stride = _excerpt_stride(fit.signal)
    beats = sum(len(each.beats) for each in fit.classes)
    of_layout = _ROUGH_BITS_A_LAYOUT + _ROUGH_BITS_A_BEAT * beats
    with_beats = rough_bits(fit.coefficients) + of_layout / stride
    return with_beats < _SURE_SAVING * rough_bits(transformed(fit.signal)[:, ::stride])


def _excerpt_stride(signal: Floats) -> int:
    return signal.shape[1] // _EXCERPT + 1


def _in_steps(signal: Floats, steps: Doubles) -> Floats:
    return signal / steps.astype(np.float32)[:, None]


def _leave_for_beats(residual: Floats, kind: Round, shape: Shape) -> None:
    """Turns the residual's coefficients into the signal that the templates should learn from."""
    if kind == Round.MEANS:
        residual[:, : _coefficients_below(_MEAN_BASELINE, shape)] = 0
    elif kind == Round.ATOMS:
        shrink_to_noise(residual, _BURST_POWER, gain=1.0)
        residual[:, : _coefficients_below(_ATOM_BASELINE, shape)] = 0
    else:
        shrink_to_noise(residual, _CODED_POWER, gain=_OVER_RELAXATION)
    wavelet.synthesise(residual)


def _template_coefficients(fit: ClassFit) -> Floats:
    """(leads, count)."""
    return transformed(fit.templates.transpose(1, 0, 2)).reshape(fit.templates.shape[1], -1)


def _steps_for(residual: Floats, classes: list[ClassFit], errors: Doubles) -> Doubles:
    """The error comes from quantising the residual, the templates and the weights alike."""
    counts = histograms(residual, errors)
    for fit in classes:
        counts += histograms(_template_coefficients(fit), errors)
        if len(fit.weights):
            # A weight's error falls on each lead by the atom's share in it.
            powers = (fit.atoms**2).sum(axis=2)
            totals = powers.sum(axis=1, keepdims=True)
            weights = transformed(fit.weights * np.sqrt(totals))
            for lead, error in enumerate(errors):
                own = histograms(weights, np.full(len(weights), error))
                counts[lead] += powers[:, lead] / totals[:, 0] @ own
    return steps_for_errors(counts, residual.shape[1]) * np.sqrt(errors)


def _coefficients_below(cutoff: float, shape: Shape) -> int:
    """The edge between bands that is nearest to a frequency."""
    wanted = 2 * cutoff * shape.length / shape.fs
    return min(wavelet.band_edges(shape.length)[1:], key=lambda edge: abs(np.log(edge / wanted)))


def _lay_out_beats(leads: Leads) -> BeatLayout | None:
    fs, length = leads.shape.fs, leads.shape.length
    smallest_class = min(_SMALLEST_CLASS, _FEWEST_BEATS + int(length / fs / _SECONDS_A_MEMBER))
    rhythm = find_rhythm(leads, _LIKENESS, smallest_class)
    beats = len(rhythm.positions)
    if beats < _FEWEST_BEATS:
        return None
    usual = median_of(np.diff(rhythm.positions))
    lead_in, tail = (
        round(min(seconds * fs, share * usual)) for seconds, share in (_LEAD_IN, _TAIL)
    )
    span = lead_in + tail
    if not _SHORTEST_SPAN <= span <= LONGEST_SPAN or span * beats > MOST_OVERLAP * length:
        return None
    return BeatLayout(rhythm, length, whole_rate(fs), lead_in, span, max(1, round(_FADE * fs)))
