"""What a run reads: a file, a stream or an array. Each opens as a source, or as a .ecgz file."""

import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from ecgz.core.errors import NotAWaveformError
from ecgz.formats import OPAQUE
from ecgz.formats.base import SIGNATURE_BYTES, ReadOptions, Source
from ecgz.formats.find import ARCHIVE, Located, by_content
from ecgz.pipeline.decode import Archive

if TYPE_CHECKING:
    from ecgz.formats.npy.channels import Description

Codebooks = tuple[Path, ...]
OpenSource = Callable[[ReadOptions], Source]


class Input(ABC):
    __slots__ = ()

    label: str  # what messages call it

    @property
    @abstractmethod
    def name(self) -> str:
        """What its .ecgz file is named after."""

    @property
    def files(self) -> list[Path]:
        """Where it lies on the disk. No output replaces one of these, or is more open than it."""
        return []

    def on_disk(self) -> AbstractContextManager[Located]:
        """As a file that a format can read, and read again."""
        raise NotImplementedError

    def archive(self, codebooks: Codebooks = ()) -> AbstractContextManager[Archive]:
        raise NotImplementedError

    @contextmanager
    def sources(self, codebooks: Codebooks = (), or_bytes: bool = False) -> Iterator[OpenSource]:
        """Opens it once for each way of reading. With `or_bytes`, a file of numbers that are no
        waveform is opened as plain bytes.
        """
        with ExitStack() as stack:
            located = stack.enter_context(self.on_disk())

            @cache
            def open_source(reading: ReadOptions) -> Source:
                if located.format_name == ARCHIVE:
                    from ecgz.pipeline.reencoding import source_in

                    archive = stack.enter_context(FileInput.at(located).archive(codebooks))
                    return stack.enter_context(source_in(archive, located.path, reading))
                try:
                    return located.open(reading)
                except NotAWaveformError as error:
                    if not or_bytes:
                        raise
                    source = OPAQUE.open(located.path, reading)
                    source.warnings.append(f"kept exactly, as plain bytes: {error}")
                    return source

            yield open_source


@dataclass(frozen=True, slots=True)
class FileInput(Input):
    """The only kind that can be sent to another process."""

    label: str  # its path, as a string since a database can have a million of these
    format_name: str = ARCHIVE

    @classmethod
    def at(cls, located: Located) -> "FileInput":
        return cls(str(located.path), located.format_name)

    @property
    def located(self) -> Located:
        return Located(Path(self.label), self.format_name)

    @property
    def name(self) -> str:
        return self.located.name

    @property
    def files(self) -> list[Path]:
        return [Path(self.label)]

    def on_disk(self) -> AbstractContextManager[Located]:
        return nullcontext(self.located)

    @contextmanager
    def archive(self, codebooks: Codebooks = ()) -> Iterator[Archive]:
        path = Path(self.label)
        with path.open("rb") as file:
            yield Archive(file, codebooks, path.parent)


class StreamInput(Input):
    """One file's bytes, which can be read once. Its codebook may lie in the folder `beside`."""

    def __init__(self, stream: BinaryIO, label: str, beside: Path | None = None) -> None:
        self._stream, self.label, self._beside = stream, label, beside
        self._archive: Archive | None = None

    @cached_property
    def _start(self) -> bytes:
        return self._stream.read(SIGNATURE_BYTES)

    @cached_property
    def _located(self) -> Located:
        format_name, ending = by_content(self._start)
        return Located(Path(f"stdin{ending}"), format_name)

    @property
    def name(self) -> str:
        return Path(self._archive.info.name).name if self._archive else self._located.name

    @contextmanager
    def on_disk(self) -> Iterator[Located]:
        with tempfile.TemporaryDirectory(prefix="ecgz-") as folder:
            path = folder / self._located.path
            with path.open("wb") as file:
                file.write(self._start)
                shutil.copyfileobj(self._stream, file)
            yield self._located._replace(path=path)

    def archive(self, codebooks: Codebooks = ()) -> AbstractContextManager[Archive]:
        self._archive = self._archive or Archive(self._stream, codebooks, self._beside)
        return nullcontext(self._archive)


@dataclass(frozen=True)
class ArrayInput(Input):
    array: Any
    description: "Description"
    label: str = "array"

    @property
    def name(self) -> str:
        return self.label

    @contextmanager
    def sources(self, codebooks: Codebooks = (), or_bytes: bool = False) -> Iterator[OpenSource]:
        from ecgz.formats.npy.source import from_array

        yield cache(lambda reading: from_array(self.array, reading, self.description))
