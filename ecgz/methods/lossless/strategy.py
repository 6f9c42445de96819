"""Decides how to go about a chunk: which predictor, how large a filter, and how much analysis.

None of it is part of the format.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ecgz.core.record import Samples
from ecgz.dsp.classify import NO_RHYTHM, Rhythm
from ecgz.methods.base import Leads
from ecgz.methods.lossless._lanes import LARGEST_LANE_SHIFT
from ecgz.methods.lossless.abreast import AbreastWriter
from ecgz.methods.lossless.alphabet import find_alphabet
from ecgz.methods.lossless.lead_traits import find_cycle, measure_differences
from ecgz.methods.rhythm import find_rhythm

# Lengths, in samples. Below TINY the taps' own size counts. Below SHORT, so does the time that
# the analysis takes, and the taps can be fitted to the whole lead.
_TINY_LEAD = 2_000
SHORT_LEAD = 30_000
# Each lane starts knowing nothing, which a shorter lead does not win back.
_SHORTEST_FOR_LANES = 10_000
# Lanes have no cheap code for a flat run. A lead with a larger share of them does without.
_FLAT_SHARE = 0.01
_FLAT_RUN, _FLAT_PROBES = 12, 1024  # samples, and places where a run is looked for
# Lanes measure errors in input units, so an ordinary difference must be at least this many.
_FEWEST_UNITS = 6

_FEWEST_ABREAST = 8  # leads: fewer leave lanes idle
_WIDEST_ABREAST = 1 << 16  # from the lowest sample to the highest, since inputs have 16 bits
# An alphabet of all the leads may have this many values for each in a lead's own. With more, the
# leads do not share their values.
_DENSEST_SHARED = 1.1
_FEWEST_DERIVED = 3  # leads: III alone is found without a shared alphabet, and gains little

# Stricter classes have sharper templates, but each has fewer beats to learn from.
_CLASS_CORRELATION, _STRICT_CORRELATION = 0.85, 0.97
_SMALLEST_CLASS = 4  # beats
_SHORTEST_RHYTHM = 4.0  # s: less seldom holds enough beats for a class


@dataclass(frozen=True)
class Strategy:
    rhythm: Rhythm
    cycle: int
    in_lanes: bool = False
    # The filter's size. Each group of taps takes time at every sample, and bytes in the plan.
    own_groups: int = 2
    references: int = 2
    step_shift: int = 3  # small for a lead that changes, large for taps that already fit it
    block: int = 1  # samples between updates: fewer give smaller files, and more give speed
    # How many samples the taps are fitted to. More give slightly better ones, and take longer.
    fit_rows: int = 4096
    # Twice the period catches a hum at half the frequency that is too faint or fitful to be found.
    doubles_hum: bool = False
    thorough: bool = False  # whether to weigh every choice, however little it can save


def abreast_if_suited(samples: Samples) -> AbreastWriter | None:
    """Leads abreast decode several times as fast, but have no templates, which save about 6%.

    So they are used where templates save little, or where they make up for it: by a step at one
    place of a cycle, or by leads that are exact sums in the converter's own units.
    """
    count, length = samples.shape
    if count < _FEWEST_ABREAST or not _TINY_LEAD <= length < _SHORTEST_FOR_LANES:
        return None
    if int(samples.max()) - int(samples.min()) > _WIDEST_ABREAST:
        return None
    cycle, own = find_cycle(samples[0]), find_alphabet(samples[0])
    if own is None:
        return AbreastWriter(samples, cycle, None) if cycle > 1 else None
    shared = find_alphabet(samples.ravel())
    if shared is None:
        return None
    if np.count_nonzero((own[0] <= shared) & (shared <= own[-1])) > _DENSEST_SHARED * len(own):
        return None
    writer = AbreastWriter(samples, cycle, shared)
    return writer if cycle > 1 or len(writer.derivations) >= _FEWEST_DERIVED else None


def default_strategy(leads: Leads) -> Strategy:
    length, cycle = leads.shape.length, find_cycle(leads.samples[0])
    if cycle > 1 and length < SHORT_LEAD:
        # What is left to predict in an interpolated lead is mostly its own rounding. A few beats
        # save under 1% of it, and take a fifth of the time.
        return Strategy(NO_RHYTHM, cycle, own_groups=1, references=1, step_shift=6, fit_rows=2560)
    rhythm = _find_rhythm(leads, _CLASS_CORRELATION, quick=length < SHORT_LEAD)
    if cycle == 1 and _suits_lanes(leads.samples):
        return Strategy(rhythm, cycle, in_lanes=True, own_groups=1, fit_rows=2048)
    strategy = _sample_by_sample(rhythm, cycle, length)
    return replace(strategy, block=5) if cycle == 1 and length >= SHORT_LEAD else strategy


def smallest_payload(leads: Leads, encode: Callable[[Leads, Strategy], bytes]) -> bytes:
    """Tries in full the strategies that may win, when only the size counts."""
    length, cycle = leads.shape.length, find_cycle(leads.samples[0])
    rhythm = _find_rhythm(leads, _CLASS_CORRELATION, quick=False)
    first = replace(_sample_by_sample(rhythm, cycle, length), fit_rows=16_000, thorough=True)
    if cycle > 1 or not _suits_lanes(leads.samples):
        return encode(leads, first)
    in_lanes = replace(first, in_lanes=True, own_groups=1, step_shift=3)
    # Strict classes suit a clean lead, but can leave a noisy one with none.
    strict = _find_rhythm(leads, _STRICT_CORRELATION, quick=False)
    for_clean_leads = replace(in_lanes, rhythm=strict, own_groups=2, doubles_hum=True)
    strategies = (first, in_lanes, for_clean_leads)
    return min((encode(leads, strategy) for strategy in strategies), key=len)


def _sample_by_sample(rhythm: Rhythm, cycle: int, length: int) -> Strategy:
    if cycle > 1:
        # There is a set of taps to store for each place.
        return Strategy(rhythm, cycle, own_groups=1, step_shift=6, fit_rows=16_000)
    if length < _TINY_LEAD:
        return Strategy(rhythm, cycle, own_groups=1, step_shift=4)
    return Strategy(rhythm, cycle, step_shift=6 if length < SHORT_LEAD else 3)


def _find_rhythm(leads: Leads, correlation: float, quick: bool) -> Rhythm:
    if leads.shape.length < _SHORTEST_RHYTHM * leads.shape.fs:
        return NO_RHYTHM
    return find_rhythm(leads, correlation, _SMALLEST_CLASS, quick)


def _suits_lanes(samples: Samples) -> bool:
    length = samples.shape[1]
    if length < _SHORTEST_FOR_LANES:
        return False
    probes = np.arange(0, length - _FLAT_RUN, length // _FLAT_PROBES)
    runs = samples.take(probes + np.arange(0, _FLAT_RUN + 1, 3)[:, None], axis=1)
    if (runs == runs[:, :1]).all(axis=1).mean(axis=1).max() > _FLAT_SHARE:
        return False
    return all(
        found.shift <= LARGEST_LANE_SHIFT and 256 * found.typical >> found.shift >= _FEWEST_UNITS
        for found in map(measure_differences, samples)
    )
