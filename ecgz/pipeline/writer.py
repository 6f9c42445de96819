"""One .ecgz file as it is written: a header, then chunks as they come, then its end."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgz.container.extras import Extras
from ecgz.container.file import ContainerWriter, as_stored
from ecgz.container.header import Header
from ecgz.core.measures import ErrorSums
from ecgz.core.record import Chunk
from ecgz.formats import FORMAT_NAMES
from ecgz.formats.base import Source
from ecgz.methods import METHOD_NAMES
from ecgz.methods.bounded import with_bound
from ecgz.pipeline.attachments import pack_attachment
from ecgz.pipeline.chunks import ChunkCoder, EncodedChunk
from ecgz.pipeline.settings import EncodeSettings
from ecgz.pipeline.surroundings import Surroundings
from ecgz.pipeline.waveforms import ChannelKinds, judge
from ecgz.pipeline.worst_errors import note_errors, with_microvolts


class Coded(NamedTuple):
    chunk: EncodedChunk
    kinds: ChannelKinds


class RecordWriter:
    """`encode` may run on any thread or forked process. Its results go to `add` in order."""

    def __init__(
        self,
        source: Source,
        settings: EncodeSettings,
        write: Callable[[bytes], object],
        extras: Extras,
    ) -> None:
        self._info, self._settings = source.info, settings
        codebook = settings.codebook
        header = Header(
            METHOD_NAMES.index(settings.method),
            settings.codec.parameters(),
            settings.targets,
            settings.exact,
            codebook.id if codebook else None,
            codebook.to_bytes() if codebook and settings.embed_codebook else None,
            FORMAT_NAMES.index(source.format_name),
            source.info,
            source.layout,
            extras,
        )
        codec = with_bound(settings.codec, settings.targets)
        self._coder = ChunkCoder(header, codec, source.restorer)
        self._container = ContainerWriter(write, header)
        self._record_frames = extras.record_frames
        self._kinds = ChannelKinds()
        self._untied: set[int] = set()
        self._errors = [ErrorSums()] * len(source.info.channels)
        # Each channel's squared error and its spread, added up over the records.
        self._losses = np.zeros((len(source.info.channels), 2))
        self.frames = 0
        self._reached: dict[str, float] = {}  # each measure on the worst channel of any record

    @property
    def size(self) -> int:
        return self._container.size

    @property
    def reached(self) -> dict[str, float]:
        """As the file states it."""
        stored = {name: as_stored(value) for name, value in self._reached.items()}
        return with_microvolts(stored, self._info)

    @property
    def _kept_rows(self) -> tuple[int, ...]:
        return tuple(sorted(self._kinds.others - self._kinds.waveforms))

    @property
    def kept_exact(self) -> list[str]:
        return [self._name_of(row) for row in self._kept_rows]

    @property
    def mostly_removed(self) -> list[str]:
        """The channels whose error has more than half the power that they had."""
        rows = np.flatnonzero(2 * self._losses[:, 0] > self._losses[:, 1])
        return [self._name_of(row) for row in rows.tolist()]

    @property
    def limb_warnings(self) -> list[str]:
        if not self._untied:
            return []
        names = ", ".join(map(self._name_of, sorted(self._untied)))
        return [
            f"these leads follow from I and II in only part of a chunk, as when a lead comes off, "
            f"so they have no limb lead guarantee in that chunk: {names}; "
            "a shorter --chunk-duration confines the loss"
        ]

    def _name_of(self, row: int) -> str:
        return self._info.channels[row].name or f"channel {row}"

    def attach(self, path: Path) -> None:
        for piece in pack_attachment(path, self._settings.verify):
            self._container.add(piece)

    def encode(
        self, chunk: Chunk, byte_budget: int | None = None, around: Surroundings | None = None
    ) -> Coded:
        kinds = ChannelKinds() if self._settings.exact else judge(chunk, self._info.fs)
        chunk.kept_exact = kinds.others
        return Coded(self._coder.encode(chunk, self._settings.verify, byte_budget, around), kinds)

    def add(self, coded: Coded) -> None:
        stored, errors = coded.chunk.stored, coded.chunk.errors
        # A stack's records each count their frames from 0, and the file counts through them all.
        self._container.add(stored._replace(start=self.frames))
        self.frames += stored.frames
        self._kinds = self._kinds.joined(coded.kinds)
        self._untied |= coded.chunk.untied
        if errors:
            self._errors = [a + b for a, b in zip(self._errors, errors, strict=True)]
            if self._record_frames and self.frames % self._record_frames == 0:
                self._note_errors()

    def finish(self) -> None:
        self._note_errors()
        self._container.finish(self._reached, self._kept_rows)

    def _note_errors(self) -> None:
        if self._settings.exact:
            return
        note_errors(self._reached, self._info, self._errors)
        self._losses += np.reshape([(e.squared_error, e.spread) for e in self._errors], (-1, 2))
        self._errors = [ErrorSums()] * len(self._errors)
