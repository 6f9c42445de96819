"""Keeps lossy coding away from the channels that are no waveform."""

from typing import NamedTuple

from ecgz.core.measures import ErrorSums
from ecgz.core.record import MISSING, Channel, Chunk, Samples
from ecgz.core.targets import Targets
from ecgz.dsp.waveform import is_trend_rate, is_waveform


class ChannelKinds(NamedTuple):
    """A flat channel is in neither set: it is exact anyway, and says nothing of what it is."""

    waveforms: frozenset[int] = frozenset()
    others: frozenset[int] = frozenset()

    def joined(self, later: "ChannelKinds") -> "ChannelKinds":
        return ChannelKinds(self.waveforms | later.waveforms, self.others | later.others)


def _varying(samples: Samples) -> Samples | None:
    """The samples that are present, unless they are all the same."""
    present = samples[samples != MISSING] if samples.min(initial=0) == MISSING else samples
    if not len(present) or (present[0] == present[-1] and present.min() == present.max()):
        return None
    return present


def judge(chunk: Chunk, fs: float) -> ChannelKinds:
    """Each chunk is judged alone: a trigger may be silent for hours, and a lead may fall off."""
    fastest = fs * max((each.samples_per_frame for each in chunk.channels), default=1)
    waveforms, others = set(), set()
    for row, (samples, channel) in enumerate(zip(chunk.samples, chunk.channels, strict=True)):
        if (present := _varying(samples)) is None:
            continue
        if is_trend_rate(fs * channel.samples_per_frame, fastest) or not is_waveform(
            present, channel
        ):
            others.add(row)
        else:
            waveforms.add(row)
    return ChannelKinds(frozenset(waveforms), frozenset(others))


def stays_exact(targets: Targets, channel: Channel, samples: Samples, slack: float) -> bool:
    """Whether a lossy run will leave these samples of a chunk as they are."""
    if (present := _varying(samples)) is None or not is_waveform(present, channel):
        return True
    return targets.limits_error and targets.allowance(channel, ErrorSums.of(samples), slack).is_none
