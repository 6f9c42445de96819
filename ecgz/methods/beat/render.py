"""Turns a model into samples. It is all integer arithmetic, so every CPU gives the same ones."""

import math

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.record import Samples
from ecgz.dsp.wavelet import band_edges, synthesise
from ecgz.entropy.scaled import POWERS
from ecgz.methods._patcher import add_patches
from ecgz.methods.base import Shape
from ecgz.methods.beat._synthesis import add_beats, add_tone, mix_lead
from ecgz.methods.beat.model import (
    FRACTION_BITS,
    OCTAVE,
    REFINEMENTS_AN_OCTAVE,
    STEP_OCTAVES,
    UNIT,
    BeatClass,
    ClassModel,
    Model,
    segment_bits,
)

# Before a row of weights is brought to norm 1. These keep its sum of squares inside 64 bits.
_MEAN_WEIGHT = 256
_LARGEST_WEIGHT = 1 << 20


def render(model: Model, shape: Shape) -> Samples:
    """The decoded leads. To save a copy, this overwrites the model's residual."""
    steps = residual_steps(model.refinements, shape)
    components = expand(model.residual, steps, out=model.residual)
    add_beats_and_tones(components, model)
    leads = mix(components, model, shape)
    for lead, channel, corrections in zip(leads, shape.channels, model.corrections, strict=True):
        corrections.apply(lead, channel)
    for lead, patches in zip(leads, model.patches, strict=False):
        add_patches(lead, patches)
    return leads


def residual_steps(refinements: Integers | None, shape: Shape) -> Samples | None:
    """Each coefficient's, in 2^-FRACTION_BITS of a lead's step: that of the segment it lies in."""
    if refinements is None:
        return None
    octaves, fractions = np.divmod(-refinements * (OCTAVE // REFINEMENTS_AN_OCTAVE), OCTAVE)
    of_segments = (POWERS[fractions] >> 16 - FRACTION_BITS - octaves).astype(np.int32)
    sizes, bits, bands = np.diff(band_edges(shape.length)), segment_bits(shape.fs), []
    for band, size in enumerate(sizes):
        scale = len(sizes) - max(band, 1)
        if scale <= bits:
            bands.append(np.repeat(of_segments, 1 << bits - scale)[:size])
        else:
            middles = 2 * np.arange(size) + 1 << scale - 1
            bands.append(of_segments.take(middles >> bits, mode="clip"))
    return np.concatenate(bands)


def expand(quantised: Samples, steps: Samples | None = None, out: Samples | None = None) -> Samples:
    """The rows that quantised coefficients stand for, in 2^-FRACTION_BITS steps."""
    rows = np.multiply(quantised, 1 << FRACTION_BITS if steps is None else steps, out=out)
    synthesise(rows.reshape(-1, rows.shape[-1]))
    return rows


def unit_weights(beat_class: BeatClass, timed: tuple[bool, ...], weights: Samples) -> Samples:
    """(templates, beats). Each row has norm 1, so that one step suits every template."""
    of_mean = np.full((1, len(beat_class.starts)), _MEAN_WEIGHT)
    rows = np.concatenate([of_mean, beat_class.timings[list(timed)], expand(weights) >> 4])
    rows = rows.clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    norms = [math.isqrt(int(square)) + 1 for square in (rows * rows).sum(axis=1)]
    # The products have under 53 bits, so division in floating point rounds down just the same.
    return np.floor(rows * float(UNIT) / np.array(norms)[:, None]).astype(np.int32)


def add_beats_and_tones(components: Samples, model: Model) -> None:
    """Adds all but the residual to (components, length)."""
    if model.layout:
        for beat_class, class_model in zip(model.layout.classes, model.classes, strict=True):
            if class_model:
                _add_class(components, beat_class, class_model)
    for tone in model.tones:
        for component, envelope in zip(components, tone.envelopes, strict=True):
            if envelope.any():
                add_tone(component, expand(envelope), tone.frequency)


def _add_class(components: Samples, beat_class: BeatClass, model: ClassModel) -> None:
    weights = np.ascontiguousarray(unit_weights(beat_class, model.timed, model.weights).T)
    add_beats(components, beat_class.starts, beat_class.tapers, weights, expand(model.templates))


def mix(components: Samples, model: Model, shape: Shape) -> Samples:
    """The leads, in stored units, before any corrections."""
    leads = np.empty((len(shape.channels), shape.length), np.int32)
    matrix = model.mixing.matrix
    for row, channel in enumerate(shape.channels):
        octave, fraction = divmod(int(model.log_steps[row]), OCTAVE)
        shift = 16 + FRACTION_BITS + STEP_OCTAVES - octave  # POWERS are in 2^-16
        scaling = POWERS[fraction], shift, model.offsets[row]
        mix_lead(leads[row], components, matrix[row], *scaling, channel.low, channel.high)
    return leads
