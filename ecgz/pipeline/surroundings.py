"""What the encoder of one chunk must know of the rest of its record."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, islice, pairwise
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ecgz.core.measures import ErrorSums
from ecgz.core.record import MISSING, Channel, Chunk, Samples
from ecgz.core.targets import Targets
from ecgz.formats.base import Source
from ecgz.pipeline.limbs import find_ties

# A channel's row, or the name of a lead that readers derive.
LeadKey = int | str


class Surroundings(NamedTuple):
    """A live recording knows none of it."""

    before: Chunk | None = None
    after: Chunk | None = None
    # The RMS error that relative targets permit each lead of the whole record, in physical units.
    record_rms: Mapping[LeadKey, float] = MappingProxyType({})

    def with_margins(self, chunk: Chunk, row: int, width: int) -> Samples:
        """A channel's samples, with so many more at each end that joins another chunk.

        Where those are not known, the last known sample is repeated, since it may go on.
        """
        samples = chunk.samples[row]

        def beside(neighbour: Chunk | None, part: slice, joins: bool) -> Samples:
            if neighbour and joins and neighbour.channels[row] == chunk.channels[row]:
                return neighbour.samples[row][part]
            return samples[:0]

        if not (chunk.joins_before or chunk.joins_after):
            return samples
        before = beside(self.before, slice(-width, None), chunk.joins_before)
        after = beside(self.after, slice(width), chunk.joins_after)
        known = np.concatenate([before, samples, after])
        unknown = width * chunk.joins_before - len(before), width * chunk.joins_after - len(after)
        return np.pad(known, unknown, "edge")


def every_surrounded(
    source: Source, targets: Targets, exact: bool
) -> Iterator[tuple[Chunk, Surroundings]]:
    for record in range(source.records):
        yield from surrounded(source, record, targets, exact)


def surrounded(
    source: Source, record: int, targets: Targets, exact: bool
) -> Iterator[tuple[Chunk, Surroundings]]:
    """One record's chunks. With a relative target, a record of several is read twice."""
    read = source.chunks if source.record_frames is None else partial(source.chunks_of, record)
    if exact:
        yield from ((chunk, Surroundings()) for chunk in read())
        return
    chunks, record_rms = read(), {}
    if targets.is_relative:
        leading = list(islice(chunks, 2))
        if len(leading) > 1:
            record_rms = _record_rms(chain(leading, chunks), targets)
            chunks = read()
        else:
            chunks = iter(leading)
        del leading
    before = None
    for chunk, after in pairwise(chain(chunks, [None])):
        assert chunk is not None
        chunk.joins_before, chunk.joins_after = chunk.start > 0, after is not None
        yield chunk, Surroundings(before, after, record_rms)
        before = chunk


def _record_rms(chunks: Iterable[Chunk], targets: Targets) -> dict[LeadKey, float]:
    totals: dict[LeadKey, tuple[Channel, ErrorSums]] = {}
    for chunk in chunks:
        for key, channel, samples in _leads_of(chunk, targets) if chunk.frames else ():
            if samples.max() > MISSING:
                scale, sums = totals.get(key, (channel, ErrorSums()))
                totals[key] = scale, sums + ErrorSums.of(samples).rescaled(channel, scale)
    return {
        key: targets.relative_rms(scale, sums) / abs(scale.gain)
        for key, (scale, sums) in totals.items()
    }


def _leads_of(chunk: Chunk, targets: Targets) -> Iterator[tuple[LeadKey, Channel, Samples]]:
    yield from zip(range(len(chunk.channels)), chunk.channels, chunk.samples, strict=True)
    if targets.has_every_guarantee and (ties := find_ties(chunk)):
        coded = chunk.samples[ties.first], chunk.samples[ties.second]
        for tie in ties.leads:
            if tie.row is None:
                yield tie.name, tie.channel, tie.derive(*coded)
