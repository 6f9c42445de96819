"""Scores one decoded record against its original, as one row of results."""

from typing import Any, NamedTuple

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.record import Channel
from ecgz.core.targets import DEFAULT_WAVE_LIMIT, Amount
from ecgz.evaluation.beats import Annotations, BeatScore, worst_of
from ecgz.evaluation.measures import WINDOW_SECONDS, ChannelScore
from ecgz.evaluation.pairing import Pairing
from ecgz.evaluation.waves import BUMP_KINDS, BumpKind, WaveScore, wave_severity, waves_of_record

# One record's results under one setting, as `--json` prints them.
Row = dict[str, Any]

# A strip shows the worst channels only, since more than this many do not fit a page.
_MAX_STRIP_CHANNELS = 3
# A close-up is long enough to hold a beat on either side of the wave, to compare it with.
CLOSE_UP_SECONDS = 2.5


class StripChannel(NamedTuple):
    channel: Channel
    rate: float
    start: float  # seconds into the record
    original: Doubles  # stored units
    decoded: Doubles


class Strip(NamedTuple):
    """The parts of a record that are drawn."""

    start: float  # seconds into the record
    channels: list[StripChannel]
    # Of the worst wave and the worst spike that appeared or vanished, if any did.
    close_ups: dict[BumpKind, StripChannel]


class WorstBump(NamedTuple):
    """The record that has a setting's worst wave, or its worst spike."""

    kind: BumpKind
    row: Row
    close_up: StripChannel

    def fact(self, what: str) -> Any:
        return self.row[self.kind.worst_key(what)]

    @property
    def severity(self) -> float:
        return wave_severity(self.row, self.kind)


def score(
    pairing: Pairing,
    annotations: Annotations | None,
    cr: float | None,
    wave_limit: Amount | None = None,
) -> Row:
    """The record's errors are its worst channel's, and `channels` has each one's own."""
    info, wave_limit = pairing.info, wave_limit or DEFAULT_WAVE_LIMIT
    scores = [ChannelScore(channel, info.fs) for channel in info.channels]
    waves = [
        [WaveScore(channel, info.fs, wave_limit, kind) for kind in BUMP_KINDS]
        for channel in info.channels
    ]
    beats, frames = BeatScore(info, annotations), 0
    for pair in pairing.pairs():
        for n, (original, decoded) in enumerate(zip(pair.original, pair.decoded, strict=True)):
            scores[n].add(original, decoded)
            for of_kind in waves[n]:
                of_kind.add(original, decoded)
        beats.add(pair.start / info.fs, pair.frames / info.fs, pair.original, pair.decoded)
        frames += pair.frames

    measured: list[Row] = [
        {**each.result(), **morphology.result()}
        for each, morphology in zip(scores, beats.channels, strict=True)
    ]
    row = worst_of(measured)
    for scored in (row, *measured):
        scored["qs"] = cr / scored["prd"] if cr and scored["prd"] else None
    row["snr"] = min((each["snr"] for each in measured if each["snr"] is not None), default=None)
    channels, start = [], pairing.start
    for n, (channel, own) in enumerate(zip(info.channels, measured, strict=True)):
        if own["worst_start"] is not None:
            own["worst_start"] += start
        flat = own["prdn"] is None and own["max_error"] is not None
        channels.append(
            {
                "name": channel.name,
                "units": channel.units,
                "flat": flat,
                **own,
                **{key: value for each in waves[n] for key, value in each.finish(start).items()},
                "beat_types": beats.channels[n].by_type(),
            }
        )
    worst = max(channels, key=severity)
    row |= {name: worst[name] for name in ("worst_start", "worst_rms_error", "worst_prdn")}
    return {
        "frames": frames,
        **row,
        "worst_channel": worst["name"],
        **beats.result(),
        "wave_limit": str(wave_limit),
        **waves_of_record(channels),
        "channels": channels,
    }


def severity(measures: Row) -> tuple[float, float]:
    """A sort key for channels or rows: the larger, the worse their worst window."""
    return measures["worst_prdn"] or 0.0, measures["worst_rms_error"] or 0.0


def strip_of(pairing: Pairing, row: Row, at_start: bool) -> Strip:
    """The worst channels, over the worst window or else the selection's first."""
    offset = 0.0
    if not at_start and row["worst_start"]:
        offset = row["worst_start"] - pairing.start
    window = _read(pairing, offset, WINDOW_SECONDS)
    ranked = sorted(range(len(window)), key=lambda n: severity(row["channels"][n]), reverse=True)
    channels = [window[n] for n in sorted(ranked[:_MAX_STRIP_CHANNELS])]
    kinds = [kind for kind in BUMP_KINDS if row[kind.worst_key("time")] is not None]
    close_ups = {kind: _close_up(pairing, row, kind) for kind in kinds}
    return Strip(pairing.start + offset, channels, close_ups)


def _close_up(pairing: Pairing, row: Row, kind: BumpKind) -> StripChannel:
    worst = max(range(len(row["channels"])), key=lambda n: wave_severity(row["channels"][n], kind))
    offset = row[kind.worst_key("time")] - CLOSE_UP_SECONDS / 2 - pairing.start
    return _read(pairing, max(0.0, offset), CLOSE_UP_SECONDS)[worst]


def _read(pairing: Pairing, offset: float, seconds: float) -> list[StripChannel]:
    window = pairing.window(offset, seconds)
    info, pairs = window.info, list(window.pairs())
    return [
        StripChannel(
            channel,
            info.fs * channel.samples_per_frame,
            window.start,
            np.concatenate([np.empty(0), *(pair.original[n] for pair in pairs)]),
            np.concatenate([np.empty(0), *(pair.decoded[n] for pair in pairs)]),
        )
        for n, channel in enumerate(info.channels)
    ]
