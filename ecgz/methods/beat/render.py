"""Turns a model into samples. It is all integer arithmetic, so every CPU gives the same ones."""

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.record import Samples
from ecgz.dsp.wavelet import band_edges, synthesise
from ecgz.entropy.scaled import POWERS
from ecgz.methods._patcher import add_patches
from ecgz.methods.base import Shape
from ecgz.methods.beat._synthesis import add_beats, add_tone, mix_leads, normalise_weights
from ecgz.methods.beat.model import (
    FRACTION_BITS,
    OCTAVE,
    REFINEMENTS_AN_OCTAVE,
    STEP_OCTAVES,
    BeatClass,
    ClassModel,
    Model,
    Tone,
    segment_bits,
)

_MEAN_WEIGHT = 256  # before its row is brought to norm 1


def render(model: Model, shape: Shape) -> Samples:
    """The decoded leads. To save a copy, this overwrites the model's residual."""
    steps = residual_steps(model.refinements, shape)
    components = expand(model.residual, steps, out=model.residual)
    add_beats_and_tones(components, model)
    leads = mix(components, model, shape)
    for lead, channel, corrections in zip(leads, shape.channels, model.corrections, strict=True):
        corrections.apply(lead, channel)
    for lead, patches in zip(leads, model.patches, strict=False):
        if len(patches):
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
    rows = np.full((1 + sum(timed) + len(weights), len(beat_class.starts)), _MEAN_WEIGHT, np.int64)
    if any(timed):
        rows[1 : 1 + sum(timed)] = beat_class.timings[list(timed)]
    if len(weights):
        rows[1 + sum(timed) :] = expand(weights) >> 4
    return normalise_weights(rows)


def add_beats_and_tones(components: Samples, model: Model) -> None:
    """Adds all but the residual to (components, length)."""
    if model.layout:
        for beat_class, class_model in zip(model.layout.classes, model.classes, strict=True):
            if class_model:
                _add_class(components, beat_class, class_model)
    add_tones(components, model.tones)


def add_tones(components: Samples, tones: list[Tone]) -> None:
    for tone in tones:
        rows = np.flatnonzero(tone.envelopes.any(axis=(1, 2)))
        for row, envelope in zip(rows.tolist(), expand(tone.envelopes[rows]), strict=True):
            add_tone(components[row], envelope, tone.frequency)


def _add_class(components: Samples, beat_class: BeatClass, model: ClassModel) -> None:
    weights = np.ascontiguousarray(unit_weights(beat_class, model.timed, model.weights).T)
    add_beats(components, beat_class.starts, beat_class.tapers, weights, expand(model.templates))


def mix(components: Samples, model: Model, shape: Shape) -> Samples:
    """The leads, in stored units, before any corrections."""
    scalings = []
    for log_step, offset, channel in zip(
        model.log_steps.tolist(), model.offsets.tolist(), shape.channels, strict=True
    ):
        octave, fraction = divmod(log_step, OCTAVE)
        shift = 16 + FRACTION_BITS + STEP_OCTAVES - octave  # POWERS are in 2^-16
        scalings.append((POWERS[fraction], shift, offset, channel.low, channel.high))
    return mix_leads(components, model.mixing.matrix, scalings)
