"""Writes a model as a payload, and reads it back.

A function whose name starts with `_code` does both, as the range coder does: it writes the value
that it is given, or reads one if it is given none.
"""

from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.record import Samples
from ecgz.entropy.range_coder import RangeCoder
from ecgz.entropy.scaled import code_short_list
from ecgz.methods.base import Shape
from ecgz.methods.beat._coefficients import CoefficientCoder
from ecgz.methods.beat.model import (
    DEEPEST_REFINEMENT,
    LARGEST_LOG_STEP,
    TIMINGS,
    BeatLayout,
    ClassModel,
    Mixing,
    Model,
    Tone,
    knot_count,
    segment_count,
    whole_rate,
)
from ecgz.methods.correction import read_corrections, write_corrections
from ecgz.methods.patches import read_patches, write_patches
from ecgz.methods.rhythm import read_rhythm, write_rhythm

NETWORK_PATH = Path(__file__).with_name("network.txt")
# Version 1 adds refinements and patches to version 0, which is now only read.
VERSION = 1

# What a reader accepts. These bound its memory and time.
MOST_ATOMS = 48
MOST_TONES = 6
LONGEST_SPAN = 1 << 13
FINEST_PRECISION = 14
MOST_OVERLAP = 8  # how many times over the beats' templates may cover the signal

# Steps that all differ by multiples of 2^4 from the first are stored in fewer bits.
COARSE_STEP_BITS = 4


class RowKind(IntEnum):
    """What a row of coefficients describes. The coefficient coder takes it as a context."""

    RESIDUAL = 0
    TEMPLATE = 1
    WEIGHTS = 2
    ENVELOPE = 3


@cache
def network() -> NDArray[np.int16]:
    lines = [line for line in NETWORK_PATH.read_text().splitlines() if not line.startswith("#")]
    return np.array([line.split() for line in lines], np.int16)


def write_model(model: Model, shape: Shape) -> bytes:
    coder = RangeCoder()
    _write(coder, CoefficientCoder(coder, network()), model, shape)
    return coder.finish()


def training_examples(model: Model, shape: Shape, room: NDArray[np.int16]) -> NDArray[np.int16]:
    """The rows of `room` that writing the model fills: an output, its outcome and its inputs."""
    coder = RangeCoder()
    coefficients = CoefficientCoder(coder, network(), room)
    _write(coder, coefficients, model, shape)
    return room[: coefficients.example_count]


def _write(coder: RangeCoder, coefficients: CoefficientCoder, model: Model, shape: Shape) -> None:
    leads = len(shape.channels)
    _code_offsets(coder, leads, model.offsets)
    _code_steps(coder, leads, model.log_steps)
    _code_mixing(coder, leads, model.mixing)
    coder.flag(model.layout is not None)
    if model.layout:
        _write_layout(coder, model.layout)
        for class_model in model.classes:
            _write_class(coder, coefficients, model.layout, class_model)
    coder.uint(MOST_TONES, len(model.tones))
    for tone in model.tones:
        bits = _frequency_bits(shape.length)
        coder.bits(bits, tone.frequency >> 32 - bits)
        coefficients.code(_rows(tone.envelopes), RowKind.ENVELOPE, 0)
    _code_refinements(coder, shape, model.refinements)
    coefficients.code(model.residual, RowKind.RESIDUAL, whole_rate(shape.fs), model.phases)
    for corrections in model.corrections:
        write_corrections(coder, corrections, shape.length)
    write_patches(coder, model.patches, shape.length)


def read_model(payload: bytes, shape: Shape, version: int = VERSION) -> Model:
    coder = RangeCoder(payload)
    coefficients = CoefficientCoder(coder, network())
    leads, rate = len(shape.channels), whole_rate(shape.fs)
    offsets = _code_offsets(coder, leads)
    log_steps = _code_steps(coder, leads)
    mixing = _code_mixing(coder, leads)
    components = len(mixing.precisions)
    layout, classes = None, []
    if coder.flag():
        layout = _read_layout(coder, shape.length, rate)
        for beat_class in layout.classes:
            beats = len(beat_class.starts)
            classes.append(_read_class(coder, coefficients, layout, beats, components))
    tones = [
        _read_tone(coder, coefficients, shape.length, components)
        for _ in range(coder.uint(MOST_TONES))
    ]
    residual = np.zeros((components, shape.length), np.int32)
    model = Model(offsets, log_steps, mixing, layout, classes, tones, residual)
    if version >= 1:
        model.refinements = _code_refinements(coder, shape)
    coefficients.code(residual, RowKind.RESIDUAL, rate, model.phases)
    model.corrections = [read_corrections(coder, shape.length) for _ in shape.channels]
    if version >= 1:
        model.patches = read_patches(coder, leads, shape.length)
    coder.finish()
    return model


def storable_frequency(cycles_a_sample: float, length: int) -> int:
    """The nearest `Tone.frequency` that a payload can hold."""
    bits = _frequency_bits(length)
    return round(cycles_a_sample * 2**bits) << 32 - bits


def _frequency_bits(length: int) -> int:
    """Enough that a tone drifts by at most 1/16 of a cycle over the leads."""
    return min(length.bit_length() + 3, 32)


def _rows(quantised: Samples) -> Samples:
    return quantised.reshape(-1, quantised.shape[-1])


def _code_offsets(coder: RangeCoder, leads: int, given: Integers | None = None) -> Integers:
    offsets = [0] * leads if given is None else given.tolist()
    if coder.flag(any(offsets)):
        offsets = [coder.sint(1 << 31, offset, 10) for offset in offsets]
    return np.array(offsets, np.int64)


def _code_steps(coder: RangeCoder, leads: int, given: Integers | None = None) -> Integers:
    first, *others = [0] * leads if given is None else given.tolist()
    differences = [each - first for each in others]
    log_steps = [coder.bits(13, first)]
    if leads > 1:
        coarse = coder.flag(not any(each % (1 << COARSE_STEP_BITS) for each in differences))
        shift = COARSE_STEP_BITS if coarse else 0
        coded = code_short_list(coder, leads - 1, 64 >> shift, [d >> shift for d in differences])
        log_steps += [log_steps[0] + (each << shift) for each in coded.tolist()]
    if min(log_steps) < 0 or max(log_steps) > LARGEST_LOG_STEP:
        raise DamagedError("damaged: a quantiser step is out of range")
    return np.array(log_steps, np.int64)


def _code_mixing(coder: RangeCoder, leads: int, given: Mixing | None = None) -> Mixing:
    if coder.flag(given is not None and given.is_identity):
        return Mixing.identity(leads)
    components = leads - coder.uint(leads - 1, leads - len(given.precisions) if given else 0, 1)
    precisions = given.precisions.tolist() if given else [0] * components
    columns = list(given.gains.T) if given else [None] * components
    for number in range(components):
        precisions[number] = coder.uint(FINEST_PRECISION, precisions[number], 2)
        columns[number] = code_short_list(
            coder, leads, (1 << precisions[number]) // 5, columns[number]
        )
    mixing = given or Mixing(np.array(precisions), np.array(columns).T)
    largest = 2 << mixing.precisions
    np.maximum(np.minimum(mixing.gains, largest), -largest, out=mixing.gains)
    return mixing


def _code_refinements(
    coder: RangeCoder, shape: Shape, given: Integers | None = None
) -> Integers | None:
    """As runs of segments that have the same one."""
    if not coder.flag(given is not None):
        return None
    segments = segment_count(shape)
    runs, changes, count = None, None, 1
    if given is not None:
        starts = np.flatnonzero(np.diff(given, prepend=-1))
        runs, count = np.diff(starts) - 1, len(starts)
        changes = np.diff(given[starts], prepend=-1)
        changes = np.where(changes > 0, 2 * changes - 2, -2 * changes - 1)
    count = coder.uint(segments - 1, count - 1, 3) + 1
    runs = coder.naturals(count - 1, runs).clip(0, segments) + 1
    changes = coder.naturals(count, changes).clip(0, 4 * DEEPEST_REFINEMENT)
    values = np.cumsum(np.where(changes % 2, -1, 1) * (changes // 2 + 1)) - 1
    if runs.sum() >= segments or values.min() < 0 or values.max() > DEEPEST_REFINEMENT:
        raise DamagedError("damaged: a refinement of the step is out of range")
    return np.repeat(values, np.append(runs, segments - runs.sum()))


def _write_layout(coder: RangeCoder, layout: BeatLayout) -> None:
    write_rhythm(coder, layout.rhythm, layout.length)
    coder.uint(LONGEST_SPAN, layout.lead_in, 7)
    coder.uint(LONGEST_SPAN - 1, layout.span - 1, 8)
    coder.uint(LONGEST_SPAN - 1, layout.fade - 1, 5)


def _read_layout(coder: RangeCoder, length: int, rate: int) -> BeatLayout:
    rhythm = read_rhythm(coder, length)
    lead_in = coder.uint(LONGEST_SPAN, order=7)
    span = coder.uint(LONGEST_SPAN - 1, order=8) + 1
    fade = coder.uint(LONGEST_SPAN - 1, order=5) + 1
    if not 0 < len(rhythm.positions) * span <= MOST_OVERLAP * length:
        raise DamagedError("damaged: the beats' templates do not fit the chunk")
    return BeatLayout(rhythm, length, rate, lead_in, span, fade)


def _write_class(
    coder: RangeCoder, coefficients: CoefficientCoder, layout: BeatLayout, model: ClassModel | None
) -> None:
    coder.flag(model is not None)
    if model:
        for timed in model.timed:
            coder.flag(timed)
        coder.uint(MOST_ATOMS, len(model.weights))
        _code_class_rows(coefficients, model, layout)


def _read_class(
    coder: RangeCoder,
    coefficients: CoefficientCoder,
    layout: BeatLayout,
    beats: int,
    components: int,
) -> ClassModel | None:
    if not coder.flag():
        return None
    if not beats:
        raise DamagedError("damaged: a class has a model but no beats")
    timed = tuple(coder.flag() for _ in range(TIMINGS))
    atoms = coder.uint(min(MOST_ATOMS, beats))
    templates = np.zeros((1 + sum(timed) + atoms, components, layout.span), np.int32)
    model = ClassModel(timed, np.zeros((atoms, beats), np.int32), templates)
    _code_class_rows(coefficients, model, layout)
    return model


def _code_class_rows(coefficients: CoefficientCoder, model: ClassModel, layout: BeatLayout) -> None:
    if len(model.weights):
        coefficients.code(model.weights, RowKind.WEIGHTS, 0)
    coefficients.code(_rows(model.templates), RowKind.TEMPLATE, layout.rate, layout.template_phases)


def _read_tone(
    coder: RangeCoder, coefficients: CoefficientCoder, length: int, components: int
) -> Tone:
    bits = _frequency_bits(length)
    frequency = coder.bits(bits) << 32 - bits
    envelopes = np.zeros((components, 2, knot_count(length)), np.int32)
    coefficients.code(_rows(envelopes), RowKind.ENVELOPE, 0)
    return Tone(frequency, envelopes)
