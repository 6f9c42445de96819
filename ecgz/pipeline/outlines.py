"""Decides how each channel of a chunk is coded, and what error it may have."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ecgz.core.guarantees import Placement
from ecgz.core.record import HIGHEST, MISSING, Channel, Chunk, Samples
from ecgz.core.targets import Allowance, Targets
from ecgz.methods.base import DerivedLead, Limbs
from ecgz.methods.correction import Corrections
from ecgz.pipeline.derivation import Derivation, Derived, without_gaps
from ecgz.pipeline.flats import Held, find_flats, shortest_flat
from ecgz.pipeline.gaps import Mask
from ecgz.pipeline.limbs import Tie, Ties, find_ties, following_in_part, remainder_to_keep
from ecgz.pipeline.surroundings import LeadKey, Surroundings


class Mode(IntEnum):
    METHOD = 0
    LOSSLESS = 1  # it is no waveform, or the targets allow it no error
    FLAT = 2


@dataclass
class Outline:
    """What is known of one channel before any method's payload."""

    mode: Mode = Mode.METHOD
    flat_value: int = 0  # of every sample, in a flat channel
    present: Mask | None = None
    held: Held | None = None
    allowance: Allowance | None = None  # for the encoder

    @property
    def free(self) -> Mask | None:
        """The samples that are left to the method, or None if all are."""
        if self.held is None:
            return self.present
        return ~self.held.mask if self.present is None else self.present & ~self.held.mask


@dataclass
class Outlines:
    channels: list[Outline]
    derivation: Derivation | None = None
    # For the encoder: what the derived leads ask of I and II, by the chunk's rows; and the leads
    # that the record lacks and readers derive, each with its samples and outline.
    limbs: Limbs | None = None
    implied: list[tuple[Tie, Samples, Outline]] = field(default_factory=list)
    # The rows of limb leads that follow in much of the chunk, and yet have no guarantee of it.
    untied: frozenset[int] = frozenset()

    @property
    def exact_rows(self) -> set[int]:
        return {row for row, each in enumerate(self.channels) if each.mode != Mode.METHOD}

    @property
    def derived_rows(self) -> set[int]:
        return {each.row for each in self.derivation.leads.values()} if self.derivation else set()


def outline_chunk(
    chunk: Chunk,
    targets: Targets,
    fs: float,
    surroundings: Surroundings | None = None,
    is_lossy_stack: bool = False,
) -> Outlines:
    """A stack is padded, so it keeps its flat stretches under any lossy method."""
    if not chunk.frames:
        return Outlines([])
    return _Outliner(chunk, targets, fs, surroundings or Surroundings(), is_lossy_stack).outlines()


class _Outliner:
    def __init__(
        self, chunk: Chunk, targets: Targets, fs: float, around: Surroundings, is_lossy_stack: bool
    ) -> None:
        self._chunk, self._targets, self._fs, self._around = chunk, targets, fs, around
        self._is_lossy_stack = is_lossy_stack

    def outlines(self) -> Outlines:
        chunk = self._chunk
        outlines = Outlines([self._outline_channel(row) for row in range(len(chunk.channels))])
        ties = find_ties(chunk) if self._targets.has_every_guarantee else None
        if ties:
            outlines.implied = [self._imply(ties, tie) for tie in ties.leads if tie.row is None]
            self._hold_with_derived(outlines, ties)
        for row, outline in enumerate(outlines.channels):
            lead = chunk.channels[row], chunk.samples[row], chunk.slack_of(row)
            self._allow(outline, row, self._targets, *lead)
        for tie, samples, outline in outlines.implied:
            targets = self._targets.in_finer_units(tie.fineness)
            self._allow(outline, tie.name, targets, tie.channel, samples, tie.slack)
        if ties:
            self._derive(outlines, ties)
        for outline in outlines.channels:
            if outline.mode != Mode.METHOD:
                outline.held = None
        if self._targets.has_every_guarantee and len(outlines.exact_rows) < len(chunk.channels):
            outlines.untied = following_in_part(chunk, [t.row for t in ties.leads] if ties else ())
        return outlines

    def _outline_channel(self, row: int) -> Outline:
        channel, samples = self._chunk.channels[row], self._chunk.samples[row]
        outline = _with_gaps(samples)
        if outline.mode == Mode.METHOD and row in self._chunk.kept_exact:
            outline.mode = Mode.LOSSLESS
        if outline.mode == Mode.METHOD and (
            self._targets.has_every_guarantee or self._is_lossy_stack
        ):
            _hold(outline, samples, self._flats(channel, self._with_margins(row)))
            if self._is_lossy_stack:
                _hold(outline, samples, self._marks(channel, samples))
        return outline

    def _marks(self, channel: Channel, samples: Samples) -> Mask:
        """What stands for no signal in a stack, however short it is: the type's extreme, which
        marks a missing sample, and the zeros that pad a record."""
        marks = samples == extreme_of(channel)
        if not samples[0] and not self._chunk.joins_before:
            marks[: np.argmax(samples != 0)] = True
        if not samples[-1] and not self._chunk.joins_after:
            marks[::-1][: np.argmax(samples[::-1] != 0)] = True
        return marks

    def _shortest_flat(self, channel: Channel) -> int:
        return shortest_flat(self._fs * channel.samples_per_frame)

    def _with_margins(self, row: int) -> Samples:
        width = self._shortest_flat(self._chunk.channels[row])
        return self._around.with_margins(self._chunk, row, width)

    def _flats(self, channel: Channel, with_margins: Samples) -> Mask | None:
        width = self._shortest_flat(channel)
        if (flats := find_flats(with_margins, width)) is None:
            return None
        start = width if self._chunk.joins_before else 0
        return flats[start : start + self._chunk.frames * channel.samples_per_frame]

    def _signal_of(self, row: int) -> Samples:
        """With margins, and with a stack's marks as the gaps that a reader takes them for."""
        samples = self._with_margins(row)
        if not self._is_lossy_stack:
            return samples
        return np.where(samples == extreme_of(self._chunk.channels[row]), MISSING, samples)

    def _imply(self, ties: Ties, tie: Tie) -> tuple[Tie, Samples, Outline]:
        with_margins = tie.derive(self._signal_of(ties.first), self._signal_of(ties.second))
        start = self._shortest_flat(tie.channel) if self._chunk.joins_before else 0
        samples = with_margins[start : start + len(self._chunk.samples[ties.first])]
        outline = _with_gaps(samples)
        if samples.max() == HIGHEST or (samples == -HIGHEST).any():
            outline.mode = Mode.LOSSLESS  # its finer units do not fit 32 bits
        _hold(outline, samples, self._flats(tie.channel, with_margins))
        return tie, samples, outline

    def _derived(self, outlines: Outlines, ties: Ties) -> list[tuple[Tie, Samples, Outline]]:
        stored = [
            (tie, self._chunk.samples[tie.row], outlines.channels[tie.row])
            for tie in ties.leads
            if tie.row is not None
        ]
        return stored + outlines.implied

    def _hold_with_derived(self, outlines: Outlines, ties: Ties) -> None:
        """A derived lead can be exact, and still agree with I and II, only where they are exact."""
        for tie, _, derived in self._derived(outlines, ties):
            exact = derived.held.mask if derived.held else None
            if self._chunk.fills_gaps and tie.row is not None and derived.present is not None:
                # A gap that stands for padding comes back exactly, too.
                exact = ~derived.present if exact is None else exact | ~derived.present
            if exact is None:
                continue
            for row in (ties.first, ties.second):
                samples = self._chunk.samples[row]
                _hold(outlines.channels[row], samples, exact & (samples != MISSING))

    def _allow(
        self,
        outline: Outline,
        key: LeadKey,
        targets: Targets,
        channel: Channel,
        samples: Samples,
        slack: float,
    ) -> None:
        if outline.mode != Mode.METHOD:
            return
        if (free := outline.free) is not None and not free.any():
            outline.mode = Mode.LOSSLESS
        elif targets.limits_error:
            chunk, per_frame = self._chunk, channel.samples_per_frame
            placement = Placement(
                self._fs * per_frame, chunk.start * per_frame, chunk.joins_before, chunk.joins_after
            )
            held = outline.held.mask if outline.held else None
            record_rms = self._around.record_rms.get(key, math.inf) * abs(channel.gain)
            outline.allowance = allowance = targets.guaranteed_allowance(
                channel, samples, slack, placement, held, record_rms
            )
            if allowance.is_none:
                outline.mode = Mode.LOSSLESS

    def _derive(self, outlines: Outlines, ties: Ties) -> None:
        derived, rows = self._derived(outlines, ties), (ties.first, ties.second)
        members = [outlines.channels[row] for row in rows] + [each for _, _, each in derived]
        if any(each.mode != Mode.METHOD for each in members):
            # One limb lead is exact throughout, so the others agree with it only if they are too.
            for each in members:
                each.mode = Mode.LOSSLESS if each.mode == Mode.METHOD else each.mode
            outlines.implied = []
            return
        first, second = (np.ascontiguousarray(without_gaps(self._chunk.samples[r])) for r in rows)
        stored, leads = {}, []
        for tie, samples, outline in derived:
            assert outline.allowance
            kept = None
            if tie.row is not None:
                held = outline.held.mask if outline.held else None
                sums = tie.sum.of(first, second)
                amounts = remainder_to_keep(tie, samples, sums, outline.allowance, held)
                stored[tie.name] = Derived(tie.row, tie.sum, Corrections.of(amounts))
                kept = amounts if len(stored[tie.name].remainder.places) else None
            samples = np.ascontiguousarray(samples)
            leads.append(
                DerivedLead(tie.channel, tie.sum, kept, samples, outline.free, outline.allowance)
            )
        outlines.limbs = Limbs(rows, (first, second), tuple(leads))
        outlines.derivation = Derivation(*rows, stored) if stored else None


def extreme_of(channel: Channel) -> int:
    """What marks a missing sample in a stack of integers, by the custom of xarray and WFDB."""
    return channel.low if channel.low < 0 else channel.high


def _with_gaps(samples: Samples) -> Outline:
    outline = Outline()
    lowest, highest = int(samples.min()), int(samples.max())
    if lowest == MISSING < highest:
        outline.present = samples != MISSING
        lowest = int(samples[outline.present].min())
    if lowest == highest:
        outline.mode, outline.flat_value = Mode.FLAT, highest
    return outline


def _hold(outline: Outline, samples: Samples, mask: Mask | None) -> None:
    if mask is not None and mask.any():
        outline.held = Held.of(samples, mask | outline.held.mask if outline.held else mask)
