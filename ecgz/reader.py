"""Reads spans of a .ecgz file as numpy arrays."""

import io
import operator
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from ecgz.container.file import StoredChunk
from ecgz.core.context import Event
from ecgz.core.errors import (
    DamagedError,
    EcgzWarning,
    InputError,
    NoSuchRecordError,
    OptionError,
    blaming,
)
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import Channel, Chunk
from ecgz.core.selection import Selection, format_seconds
from ecgz.core.targets import as_given
from ecgz.formats.base import has_lossy_mark
from ecgz.formats.frames import at_fastest_rate, in_record_units, stored_integers
from ecgz.jobs.inputs import FileInput, NamedFile
from ecgz.pipeline.decode import EcgzFile
from ecgz.storage.borrowed import BorrowedFile

# So many chunks' checksums, spread over a file, tell it from another with the same header.
_SAMPLED_CHUNKS = 8


class _Identity(NamedTuple):
    """What tells the file that was opened from one that has taken its place."""

    blocks: int
    checksums: bytes

    @classmethod
    def of(cls, ecgz_file: EcgzFile, blocks: int) -> Self:
        sampled = range(blocks - 1, -1, -(blocks // _SAMPLED_CHUNKS + 1))
        return cls(blocks, ecgz_file.container.checksums(ecgz_file.end, sampled))


@dataclass(frozen=True)
class RecordedChannel(Channel):
    fs: float = 0.0  # its own samples a second


def _as_time(text: str) -> datetime | time | None:
    try:
        return datetime.fromisoformat(text) if "T" in text else time.fromisoformat(text)
    except ValueError:
        return None


class Recording:
    """A .ecgz file, as `ecgz.open` returns it.

    It holds no file open, so it can be pickled or cross a fork into a data loader's workers. If
    the file is replaced in the meantime, `read` raises an error rather than mix the two.

    Attributes:
        name: The record's name.
        fs: Frames a second. A frame is one instant of every channel.
        frames: How many frames a record has. In a live file, how many it has so far.
        records: How many records it has: 1, unless it is a stack.
        channels: Each has a `name`, `units`, `gain`, `baseline`, `bits`, `low`, `high`,
            `samples_per_frame` and its own `fs`. A physical value is (stored integer - baseline)
            / gain.
        comments: The source's comments.
        method: The method that coded it.
        start_time: A `datetime`, a `time` if the source has no date, or None.
        lossy: Whether its samples may differ from those that were recorded.
        targets: Those that it was coded to, as keywords for `ecgz.encode`.
    """

    name: str
    fs: float
    records: int
    channels: tuple[RecordedChannel, ...]
    comments: tuple[str, ...]
    method: str
    start_time: datetime | time | None
    lossy: bool
    targets: dict[str, float | str]

    def __init__(
        self, source: Path | bytes | NamedFile | BorrowedFile, codebooks: tuple[Path, ...]
    ) -> None:
        # Absolute, so that a later change of folder cannot lead to another file.
        if isinstance(source, FileInput):
            source = Path(source.label)
        self._source = source.absolute() if isinstance(source, Path) else source
        self._codebooks = tuple(path.absolute() for path in codebooks)
        self._identity: _Identity | None = None
        self._version: object = None
        self._frames, self._is_growing = 0, False
        self._forget()
        with self._opened() as ecgz_file:
            info = ecgz_file.info
            self.name, self.fs, self.records = info.name, info.fs, ecgz_file.records
            self.comments, self.method = info.comments, ecgz_file.method
            self.channels = tuple(
                RecordedChannel(**vars(each), fs=info.fs * each.samples_per_frame)
                for each in info.channels
            )
            self.start_time = _as_time(info.start_time)
            self.lossy = not ecgz_file.header.exact or any(map(has_lossy_mark, info.comments))
            self.targets = {
                name: as_given(v) for name, v in ecgz_file.header.targets.given().items()
            }
        if self._is_growing:
            name = source if isinstance(source, Path) else getattr(source, "label", "the file")
            warnings.warn(
                f"{name} has no end: it is still being recorded, or was cut short; "
                f"it holds {format_seconds(self._frames / self.fs)} so far",
                EcgzWarning,
                stacklevel=3,
            )

    def _forget(self) -> None:
        # The header and the index, and the state of the file that they were read from.
        self._known: tuple[EcgzFile, object] | None = None
        # The last chunk read, with its stored bytes: neighbouring windows then decode it once.
        self._recent: tuple[StoredChunk, Chunk] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_known": None, "_recent": None}

    @contextmanager
    def _opened(self) -> Iterator[EcgzFile]:
        source = self._source
        if isinstance(source, bytes | BorrowedFile):
            file = io.BytesIO(source) if isinstance(source, bytes) else source.open()
            yield self._ecgz_file_in(file, None)
        elif isinstance(source, NamedFile):
            with blaming(source.label), source.open_seekable() as file:
                # A file at a URL checks each reply against the state in which it was first seen.
                self._version = self._version or source.version
                if source.version != self._version:
                    raise InputError("it was replaced after it was opened; open it again")
                yield self._ecgz_file_in(file, None)
        else:
            with blaming(source), source.open("rb") as file:
                status = os.fstat(file.fileno())
                state = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
                yield self._ecgz_file_in(file, state)

    def _ecgz_file_in(self, file: BinaryIO, state: object) -> EcgzFile:
        known, source = self._known, self._source
        if known is not None and known[1] == state:
            ecgz_file = known[0].reopened(file)
        else:
            if isinstance(source, NamedFile):
                ecgz_file = source.ecgz_file_in(file, self._codebooks)
            else:
                beside = source.parent if isinstance(source, Path) else None
                ecgz_file = EcgzFile(file, self._codebooks, beside)
            self._read_index(ecgz_file, known[0] if known else None)
        self._known = ecgz_file, state
        return ecgz_file

    def _read_index(self, ecgz_file: EcgzFile, before: EcgzFile | None) -> None:
        """A live file is read on from where it ended before, and may only have grown."""
        identity = self._identity
        is_same_header = before is not None and before.header == ecgz_file.header
        try:
            ecgz_file.end = ecgz_file.container.so_far(
                before.end if before and is_same_header else None
            )
        except DamagedError:
            if identity is None:
                raise
            raise InputError(
                "it was replaced or damaged after it was opened; open it again"
            ) from None
        blocks = len(ecgz_file.end.index)
        if identity is not None:
            is_as_long = blocks == identity.blocks or (
                self._is_growing and blocks > identity.blocks
            )
            if not is_as_long or _Identity.of(ecgz_file, identity.blocks) != identity:
                raise InputError("it was replaced after it was opened; open it again")
        if isinstance(self._source, Path):
            self._identity = _Identity.of(ecgz_file, blocks)
        self._frames, self._is_growing = ecgz_file.frames, not ecgz_file.end.finished

    def _catch_up(self) -> None:
        if self._is_growing:
            with self._opened():
                pass  # opening it counts what has come since

    @property
    def frames(self) -> int:
        self._catch_up()
        return self._frames

    @property
    def finished(self) -> bool:
        """False for a live file that has no end: it is still growing, or its writer was killed."""
        self._catch_up()
        return not self._is_growing

    @cached_property
    def annotations(self) -> tuple[Event, ...]:
        """Those of an EDF+ file, and of attached WFDB annotation files, in the order of time.

        Each has an `onset` in seconds from the start, a `duration` or None, and a `text`.
        """
        with self._opened() as ecgz_file:
            return tuple(ecgz_file.annotations())

    @property
    def duration(self) -> float:
        """Of a record, in seconds."""
        return self.frames / self.fs

    def read(
        self,
        start: float | str | None = None,
        duration: float | str | None = None,
        *,
        channels: str | int | Sequence[str | int] | None = None,
        physical: bool = True,
        record: int | None = None,
        derive_leads: bool = False,
    ) -> np.ndarray:
        """Read a span, decoding only the chunks that it touches.

        Args:
            start: From here, in seconds or as "[hh:]mm:ss". By default, the beginning.
            duration: For this long. By default, to the end.
            channels: Only these: names or 0-based numbers.
            record: Which record of a stack, from 0; a negative number counts from the end.
            physical: Physical values if True, and stored integers if False.
            derive_leads: Add III, aVR, aVL and aVF, from I and II, where the record lacks them.
                The columns are then I, II, III, aVR, aVL, aVF, V1 to V6 as far as it has those,
                and any others. `channels` chooses among these.

        Returns:
            (samples, channels). Physical values are float64, with NaN where a sample is missing.
            Stored integers are int32, and a missing one is its channel's `low` - 1. Channels of
            different rates come at the fastest, with the slower ones' samples repeated.

        Raises:
            InputError: A channel, the start or the record is not there, or the file was replaced.
            OptionError: It is a stack, and `record` is not given.
            DamagedError: A chunk that the span needs is corrupt.

        Example:
            >>> packed = ecgz.encode(np.arange(0, 800, 100), fs=4, gain=200, units="mV")
            >>> ecgz.open(packed).read(start=1, duration=0.5).tolist()
            [[2.0], [2.5]]
        """
        selection = Selection.parse(channels, start, duration, derive_leads)
        notes: list[str] = []
        with self._opened() as ecgz_file:
            excerpt = Excerpt(ecgz_file.info, selection, one_rate=True, whole_steps=not physical)
            info = excerpt.info
            parts = []
            stored = ecgz_file.stored_in(excerpt, self._number_of(record, ecgz_file))
            for chunk in excerpt.cut(self._decoded(ecgz_file, each) for each in stored):
                columns: list[np.ndarray]
                if physical:
                    columns = list(map(chunk.physical, range(len(info.channels))))
                else:
                    samples = in_record_units(chunk, info, notes)
                    columns = list(map(stored_integers, samples, info.channels))
                parts.append(at_fastest_rate(columns, info.channels))
        for note in (*excerpt.warnings, *notes):
            warnings.warn(note, EcgzWarning, stacklevel=2)
        if not parts:
            return np.empty((0, len(info.channels)), np.float64 if physical else np.int32)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _number_of(self, record: int | None, ecgz_file: EcgzFile) -> int:
        if record is None:
            if ecgz_file.record_frames:
                raise OptionError(
                    f"it is a stack of {self.records} records; say which with record="
                )
            return 0
        try:
            return range(self.records)[operator.index(record)]
        except TypeError:
            raise OptionError(f"record takes a whole number, not {record!r}") from None
        except IndexError:
            raise NoSuchRecordError(
                f"there is no record {record} among its {self.records}"
            ) from None

    def _decoded(self, ecgz_file: EcgzFile, stored: StoredChunk) -> Chunk:
        recent = self._recent
        if recent is None or recent[0] != stored:
            self._recent = recent = stored, ecgz_file.decode(stored)
            recent[1].pieces, recent[1].literals = [], b""
        return recent[1]

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._forget()
        if isinstance(self._source, BorrowedFile):
            self._source.is_wanted = False

    def __repr__(self) -> str:
        names = ", ".join(channel.name for channel in self.channels)
        records = "" if self.records == 1 else f"{self.records} records of "
        return (
            f"<Recording {self.name!r}: {records}{self._frames} frames at {self.fs:g} Hz, {names}>"
        )
