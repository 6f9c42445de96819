"""Values that stand for a missing sample in a lossy stack. No other sample may decode to one.

A method knows nothing of them. So a sample that lands on one is moved a step towards its true
value afterwards, as a held sample or in a derived lead's remainder. The payloads do not change.
"""

from dataclasses import replace

import numpy as np

from ecgz.core.record import MISSING, Chunk, Samples
from ecgz.methods.correction import Corrections
from ecgz.pipeline.derivation import without_gaps
from ecgz.pipeline.flats import Held
from ecgz.pipeline.gaps import Mask
from ecgz.pipeline.outlines import Outlines, extreme_of


def _marks_of(chunk: Chunk, row: int) -> list[int]:
    marks = [extreme_of(chunk.channels[row])]
    if chunk.fill is not None:
        samples, mark = chunk.samples[row], chunk.fill.samples[row]
        signal = samples[(samples != MISSING) & (samples != marks[0])]
        is_amid = signal.size and signal.min() <= mark <= signal.max()
        # Zarr fills with 0 unless it is told otherwise, and a lead that crosses 0 rests there.
        if not (chunk.fill.is_zero and is_amid):
            marks.append(mark)
    return marks


def false_marks(original: Chunk, row: int, decoded: Samples) -> Mask:
    """The samples of one channel that have become a mark."""
    found = np.zeros(len(decoded), bool)
    for mark in _marks_of(original, row):
        found |= decoded == mark
    return found & (decoded != original.samples[row])


def _moved_off_marks(original: Chunk, row: int, decoded: Samples) -> Samples:
    moved, samples = decoded.copy(), original.samples[row]
    # A second step is needed where the fill value lies next to the type's extreme.
    while (found := false_marks(original, row, moved)).any():
        moved[found] += np.where(samples[found] > moved[found], 1, -1)
    return moved


def without_false_marks(original: Chunk, decoded: Chunk, outlines: Outlines) -> Outlines | None:
    """Outlines with which the same payloads decode to no false mark, or None if these do."""
    rows = range(len(outlines.channels))
    if not any(false_marks(original, row, decoded.samples[row]).any() for row in rows):
        return None
    channels, final = list(outlines.channels), dict(enumerate(decoded.samples))
    for row in set(rows) - outlines.derived_rows:
        final[row] = _moved_off_marks(original, row, decoded.samples[row])
        if (mask := final[row] != decoded.samples[row]).any():
            held = channels[row].held
            held = Held.of(final[row], mask | held.mask if held else mask)
            channels[row] = replace(channels[row], held=held)
    if derivation := outlines.derivation:
        derivation.fill_in(final, original.channels)
        coded = without_gaps(final[derivation.first]), without_gaps(final[derivation.second])
        leads = {}
        for name, lead in derivation.leads.items():
            samples = np.where(original.samples[lead.row] == MISSING, MISSING, final[lead.row])
            moved = _moved_off_marks(original, lead.row, samples)
            kept = lead.remainder.amounts(len(moved))
            amounts = np.where(moved == samples, kept, moved - lead.sum.of(*coded))
            leads[name] = lead._replace(remainder=Corrections.of(amounts))
        derivation = derivation._replace(leads=leads)
    return replace(outlines, channels=channels, derivation=derivation)
