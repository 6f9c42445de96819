"""Helpers for formats that store a frame's samples side by side."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ecgz.core.record import MISSING, Channel, Chunk, RecordInfo, Samples
from ecgz.formats.rounding import Rounding

# Stored integers mean something only with the one gain and baseline that their channel states.
ONE_SCALE = "a channel's stored integers have one scale"


def interleave(samples: Sequence[Samples], frames: int) -> Samples:
    """The channels side by side, as a table of (frames, samples a frame)."""
    widths = [len(each) // frames for each in samples]
    table = np.empty((frames, sum(widths)), np.int32)
    for each, end, width in zip(samples, np.cumsum(widths).tolist(), widths, strict=True):
        table[:, end - width : end] = each.reshape(frames, width)
    return table


def deinterleave(table: np.ndarray, widths: Sequence[int]) -> list[Samples]:
    """The reverse of `interleave`, for channels with so many samples a frame."""
    if table.shape[1] == len(widths):
        return list(table.T.astype(np.int32, order="C"))
    ends = np.cumsum(widths).tolist()
    return [
        table[:, end - width : end].astype(np.int32, order="C").ravel()
        for end, width in zip(ends, widths, strict=True)
    ]


class FrameQueue:
    """Takes tables with a row for each frame, and gives the frames out in other lengths."""

    def __init__(self) -> None:
        self._tables: list[np.ndarray] = []
        self._frames = 0

    def __len__(self) -> int:
        return self._frames

    def add(self, table: np.ndarray) -> None:
        self._tables.append(table)
        self._frames += len(table)

    def take(self, frames: int) -> np.ndarray:
        """The first so many, or as many as there are."""
        tables = self._tables
        joined = tables[0] if len(tables) == 1 else np.concatenate(tables, dtype=tables[0].dtype)
        self._tables = [joined[frames:]] if frames < len(joined) else []
        self._frames = max(len(joined) - frames, 0)
        return joined[:frames]


def in_lengths(tables: Iterable[np.ndarray], frames: int) -> Iterator[np.ndarray]:
    """The same frames in tables of this length, and then any that are left."""
    waiting = FrameQueue()
    for table in tables:
        waiting.add(table)
        while len(waiting) >= frames:
            yield waiting.take(frames)
    if len(waiting):
        yield waiting.take(frames)


def at_fastest_rate(columns: Sequence[np.ndarray], channels: Sequence[Channel]) -> np.ndarray:
    """(samples, channels), with each slower channel's samples held until its next."""
    fastest = max((channel.samples_per_frame for channel in channels), default=1)
    length = len(columns[0]) // channels[0].samples_per_frame * fastest if len(columns) else 0
    table = np.empty((length, len(columns)), columns[0].dtype if len(columns) else np.int32)
    for index, (column, channel) in enumerate(zip(columns, channels, strict=True)):
        if channel.samples_per_frame != fastest:
            column = column[np.arange(length) * channel.samples_per_frame // fastest]
        table[:, index] = column
    return table


def rate_warnings(info: RecordInfo) -> list[str]:
    if len({channel.samples_per_frame for channel in info.channels}) < 2:
        return []
    return ["the channels have different rates, so the slower ones' samples are repeated"]


def in_record_units(chunk: Chunk, info: RecordInfo, warnings: list[str]) -> list[Samples]:
    """A chunk's samples at the record's gains and baselines, which a segment may not share."""
    rounding = Rounding(info.channels)
    samples = [rounding.on_scale(chunk, row, each) for row, each in enumerate(info.channels)]
    warnings += [each for each in rounding.warnings(ONE_SCALE) if each not in warnings]
    return samples


def stored_integers(samples: Samples, channel: Channel) -> Samples:
    """With a missing sample just under the channel's range, as WFDB files have it."""
    return np.where(samples == MISSING, np.int32(channel.low - 1), samples)


def spelled_in_ascii(text: str) -> str:
    """With the signs that units have spelled out, and accents split off their letters."""
    text = unicodedata.normalize("NFKD", text)
    return text.replace("μ", "u").replace("°", "deg").replace("Ω", "Ohm")
