"""What the `beat` method stores about a group of leads. docs/format/beat.md defines the terms.

A field that is called quantised holds rows of wavelet coefficients, in whole quantiser steps.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgz.core.arrays import Doubles, Integers
from ecgz.core.record import Samples
from ecgz.dsp.classify import Rhythm
from ecgz.methods.base import Shape
from ecgz.methods.beat._synthesis import beat_phases, beat_tapers
from ecgz.methods.correction import Corrections
from ecgz.methods.patches import Patches

FRACTION_BITS = 8  # a decoder holds its signals in 2^-8 quantiser steps
UNIT = 1 << 16  # a mixing gain of 1, or a beat's weight of 1
# A lead's quantiser step is 2^(log_step / OCTAVE - STEP_OCTAVES) stored units.
OCTAVE = 256
STEP_OCTAVES = 6
LARGEST_LOG_STEP = 30 * OCTAVE - 1
# The residual's step can be finer in some segments, by so many quarters of an octave.
REFINEMENTS_AN_OCTAVE = 4
DEEPEST_REFINEMENT = 20
HOP_BITS = 6  # a tone's envelope has a knot every 2^6 samples
TIMINGS = 2  # a beat's form may follow the interval before it, and the one after
_TIMING_UNIT = 16  # intervals are held in 1/16 samples, so that their mean is nearly exact

# Each sample's place in its beat, where there are beats.
Phases = NDArray[np.uint8] | None


def whole_rate(fs: float) -> int:
    """The sampling rate as the format uses it."""
    return int(min(max(fs, 4), 1 << 15))


def segment_bits(fs: float) -> int:
    """log2 of the samples in a segment, which lasts from 1 to 2 seconds."""
    return whole_rate(fs).bit_length()


def segment_count(shape: Shape) -> int:
    return ((shape.length - 1) >> segment_bits(shape.fs)) + 1


def knot_count(length: int) -> int:
    return ((length - 1) >> HOP_BITS) + 2


class BeatClass:
    """Where the beats of one class are drawn."""

    def __init__(self, layout: "BeatLayout", label: int) -> None:
        positions, lead_in = layout.rhythm.positions, layout.lead_in
        members = (layout.rhythm.classes == label).nonzero()[0]
        self._positions, self._members, self._span = positions, members, layout.span
        # The sample at which each beat's templates begin.
        self.starts: Integers = positions[members] - lead_in
        # (beats, span): what each is multiplied by, to fade in and out.
        self.tapers: NDArray[np.uint16] = beat_tapers(
            positions, members, layout.length, lead_in, layout.span, layout.fade
        )

    @cached_property
    def timings(self) -> Integers:
        """(TIMINGS, beats): the intervals before and after each beat, less their means.

        The first and last beats of the leads use their one interval on both sides.
        """
        intervals = np.diff(self._positions).clip(0, 2 * self._span)
        if not len(intervals):
            return np.zeros((TIMINGS, len(self._members)), np.int64)
        padded = _TIMING_UNIT * np.concatenate([intervals[:1], intervals, intervals[-1:]])
        timings = np.array([padded[self._members], padded[self._members + 1]])
        return timings - timings.sum(axis=1, keepdims=True) // max(len(self._members), 1)


@dataclass(frozen=True)
class BeatLayout:
    """Where the beats are, and how much of the signal each one covers. Lengths are in samples."""

    rhythm: Rhythm
    length: int  # of the leads
    rate: int
    lead_in: int  # from a template's start to its QRS complex
    span: int  # of a template
    fade: int  # of the cross-fade from one beat to the next

    @cached_property
    def phases(self) -> NDArray[np.uint8]:
        return beat_phases(*self.rhythm, self.length, self.rate)

    @cached_property
    def template_phases(self) -> NDArray[np.uint8]:
        return beat_phases(np.array([self.lead_in]), np.array([0]), self.span, self.rate)

    @cached_property
    def classes(self) -> list[BeatClass]:
        return [BeatClass(self, label) for label in range(self.rhythm.class_count)]


class ClassModel(NamedTuple):
    """A class's beats, as weighted sums of templates: the mean, those for timings, then atoms."""

    timed: tuple[bool, ...]  # which timings have a template
    weights: Samples  # quantised, (atoms, beats)
    templates: Samples  # quantised, (1 + timed + atoms, components, span)


class Tone(NamedTuple):
    """A sinusoid, such as mains hum, whose amplitude and phase drift slowly."""

    frequency: int  # in 2^-32 cycles a sample
    envelopes: Samples  # quantised, (components, 2, knots): of its cosine and its sine


class Mixing(NamedTuple):
    """Each lead is a sum of the components, each times a gain."""

    precisions: Integers  # a component's gains are in 2^-precision
    gains: Integers  # (leads, components)

    @classmethod
    def identity(cls, leads: int) -> "Mixing":
        return cls(np.zeros(leads, np.int64), np.eye(leads, dtype=np.int64))

    @property
    def is_identity(self) -> bool:
        return np.array_equal(self.matrix, np.eye(len(self.gains)) * UNIT)

    @property
    def matrix(self) -> Samples:
        """The gains, in 1 / UNIT."""
        return (self.gains << 16 - self.precisions).astype(np.int32, order="C")


@dataclass
class Model:
    """All that a lossy payload holds."""

    offsets: Integers  # one a lead, in stored units
    log_steps: Integers  # one a lead
    mixing: Mixing
    layout: BeatLayout | None
    classes: list[ClassModel | None]  # None for a class that is left to the residual
    tones: list[Tone]
    residual: Samples  # quantised, (components, length)
    refinements: Integers | None = None  # one a segment
    corrections: list[Corrections] = field(default_factory=list)  # one a lead
    patches: list[Patches] = field(default_factory=list)  # likewise, or none at all

    @property
    def phases(self) -> Phases:
        return self.layout.phases if self.layout else None

    @property
    def is_empty(self) -> bool:
        """Whether it has no beats and no residual. Tones may remain."""
        return not (any(self.classes) or self.residual.any())


def step_sizes(log_steps: Integers | Doubles) -> Doubles:
    return 2 ** (log_steps / OCTAVE - STEP_OCTAVES)
