"""What a run reads: a file, a stream or an array. Each opens as a source, or as a .ecgz file."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.formats import OPAQUE
from ecgz.formats.base import SIGNATURE_BYTES, ReadOptions, Source
from ecgz.formats.find import ECGZ_FILE, Located, by_content, record_name
from ecgz.jobs.access import Access
from ecgz.jobs.existing import BLOCK_BYTES
from ecgz.pipeline.decode import EcgzFile
from ecgz.storage.manifest import Entry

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
    def key(self) -> str:
        """What tells it from every other input."""
        return self.key_of(self.label)

    def key_of(self, path: str | Path) -> str:
        """That of a file that goes with it."""
        return os.path.abspath(path)

    @property
    def files(self) -> list[Path]:
        """Where it lies on the disk. No output replaces one of these, or is more open than it."""
        return []

    @property
    def size(self) -> int:
        """In bytes; 0 if that is not known."""
        return 0

    @property
    def modified_ns(self) -> int | None:
        return None

    def on_disk(self) -> AbstractContextManager[Located]:
        """As a file that a format can read, and read again."""
        raise NotImplementedError

    def open_ecgz(self, codebooks: Codebooks = ()) -> AbstractContextManager[EcgzFile]:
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
                if located.format_name == ECGZ_FILE:
                    from ecgz.pipeline.reencoding import source_in

                    ecgz_file = stack.enter_context(FileInput.at(located).open_ecgz(codebooks))
                    return stack.enter_context(source_in(ecgz_file, located.path, reading))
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
class NamedFile(Input):
    """A file on the disk or in a store. Only such an input can be sent to another process."""

    label: str  # its path, as a string since a database can have a million of these
    format_name: str

    @property
    def file_name(self) -> str:
        return os.path.basename(self.label)

    @property
    def name(self) -> str:
        return record_name(self.file_name, self.format_name)

    @property
    @abstractmethod
    def is_regular(self) -> bool:
        """Whether it is there and can be read as a file. A pipe would block whoever opened it."""

    @property
    @abstractmethod
    def is_link(self) -> bool: ...

    @abstractmethod
    def link_target(self) -> str: ...

    @property
    def version(self) -> object:
        """What tells one state of a file at a URL from another."""
        return None

    @property
    def exists(self) -> bool:
        return self.is_link or self.is_regular

    @property
    def access(self) -> Access:
        """For a copy of it."""
        return Access.of(self.files, executable=True)

    @abstractmethod
    def open(self) -> BinaryIO:
        """For reading from start to end."""

    def open_seekable(self) -> BinaryIO:
        return self.open()

    @contextmanager
    def open_ecgz(self, codebooks: Codebooks = ()) -> Iterator[EcgzFile]:
        with self.open_seekable() as file:
            yield self.ecgz_file_in(file, codebooks)

    def ecgz_file_in(self, file: BinaryIO, codebooks: Codebooks) -> EcgzFile:
        """Given its own bytes, opened."""
        return EcgzFile(file, codebooks, self._codebook_folder)

    @property
    def _codebook_folder(self) -> str | Path | None:
        return self.files[0].parent if self.files else None

    @abstractmethod
    def beside(self, name: str) -> Self:
        """What may lie under that path from its folder."""

    def read_as(self, format_name: str) -> Self:
        return replace(self, format_name=format_name)

    def read_start(self, size: int = SIGNATURE_BYTES) -> bytes:
        with self.open() as file:
            return file.read(size)

    def blocks(self) -> Iterator[bytes]:
        with self.open() as file:
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")

    def entry(self) -> Entry:
        """As a manifest would list it now."""
        if self.is_link:
            return Entry.of_link(self.link_target())
        if not self.is_regular:
            raise InputError("not a regular file or a link")
        return Entry.of_bytes(self.blocks())

    def other_files(self) -> list[Path]:
        """The rest of its record, as far as that can be told if the record is faulty."""
        return []


@dataclass(frozen=True, slots=True)
class FileInput(NamedFile):
    format_name: str = ECGZ_FILE

    @classmethod
    def at(cls, located: Located) -> "FileInput":
        return cls(str(located.path), located.format_name)

    @property
    def files(self) -> list[Path]:
        return [Path(self.label)]

    @property
    def _codebook_folder(self) -> str:
        return os.path.dirname(self.label)

    @property
    def size(self) -> int:
        return os.path.getsize(self.label)

    @property
    def modified_ns(self) -> int:
        return (os.stat if self.is_regular else os.lstat)(self.label).st_mtime_ns

    @property
    def is_regular(self) -> bool:
        return os.path.isfile(self.label)

    @property
    def is_link(self) -> bool:
        return os.path.islink(self.label)

    def link_target(self) -> str:
        return os.readlink(self.label)

    def open(self) -> BinaryIO:
        return open(self.label, "rb")

    def beside(self, name: str) -> Self:
        return replace(self, label=os.path.join(os.path.dirname(self.label), name))

    def other_files(self) -> list[Path]:
        return Located(Path(self.label), self.format_name).other_files()

    def on_disk(self) -> AbstractContextManager[Located]:
        return nullcontext(Located(Path(self.label), self.format_name))


class StreamInput(Input):
    """One file's bytes, which can be read once. Its codebook may lie in the folder `beside`."""

    def __init__(self, stream: BinaryIO, label: str, beside: Path | None = None) -> None:
        self._stream, self.label, self._beside = stream, label, beside
        self._ecgz_file: EcgzFile | None = None

    @cached_property
    def _start(self) -> bytes:
        return self._stream.read(SIGNATURE_BYTES)

    @cached_property
    def _located(self) -> Located:
        format_name, ending = by_content(self._start)
        return Located(Path(f"stdin{ending}"), format_name)

    @property
    def name(self) -> str:
        return Path(self._ecgz_file.info.name).name if self._ecgz_file else self._located.name

    @contextmanager
    def on_disk(self) -> Iterator[Located]:
        import shutil
        import tempfile

        with tempfile.TemporaryDirectory(prefix="ecgz-") as folder:
            path = folder / self._located.path
            with path.open("wb") as file:
                file.write(self._start)
                shutil.copyfileobj(self._stream, file)
            yield self._located._replace(path=path)

    def open_ecgz(self, codebooks: Codebooks = ()) -> AbstractContextManager[EcgzFile]:
        self._ecgz_file = self._ecgz_file or EcgzFile(self._stream, codebooks, self._beside)
        return nullcontext(self._ecgz_file)


class ArrayInput(Input):
    label = "array"

    def __init__(self, array: Any, description: "Description") -> None:
        self.array, self.description = array, description

    @property
    def name(self) -> str:
        return self.label

    @contextmanager
    def sources(self, codebooks: Codebooks = (), or_bytes: bool = False) -> Iterator[OpenSource]:
        from ecgz.formats.npy.source import from_array

        yield cache(lambda reading: from_array(self.array, reading, self.description))
