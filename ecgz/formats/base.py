"""What a file format provides: a `Source`, a `Restorer`, and perhaps an `Exporter`."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

from ecgz.core import limits
from ecgz.core.context import Context
from ecgz.core.errors import OptionError
from ecgz.core.excerpt import Excerpt
from ecgz.core.names import first_few
from ecgz.core.options import Option
from ecgz.core.record import Channel, Chunk, Piece, RecordInfo, Samples
from ecgz.core.selection import split_list

# How much of a file's start `FormatSpec.recognise` is shown.
SIGNATURE_BYTES = 4096

READ_OPTIONS = (
    Option("fs", "The rate, if a table or an array does not say.", "HZ", float),
    Option("units", "The unit, such as mV, if a table or an array does not say.", "UNIT"),
    Option("variable", "Which array of a .mat, HDF5 or .npz file.", "NAME"),
    Option("signals", "Which of a table's columns are signals.", "LIST"),
    Option("delimiter", "What is between cells; or tab, space, none.", "CHAR"),
    Option("decimal", "The decimal mark: . or ,", "MARK"),
    Option("encoding", "A table's code page, such as cp1251.", "NAME"),
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": ""}
_MOST_NAMED = 16
_LOSSY_MARK = re.compile(r"ecgz: (?:decoded from a )?lossy")


def has_lossy_mark(text: str) -> bool:
    """Whether a comment says that ecgz decoded the samples from a lossy file."""
    return bool(_LOSSY_MARK.search(text))


def _never(channel: Channel, samples: Samples, slack: float) -> bool:
    return False


@dataclass(frozen=True)
class ReadOptions:
    """What the user supplies where a file does not say, and what the reading is for."""

    fs: float | None = None
    units: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    signals: tuple[str, ...] | None = None  # which columns of a table are signals
    variable: str | None = None  # which array of a file that has several
    # True if the very bytes must come back. If False, samples may change on the way, so pieces
    # are not needed, and layout and literals leave out whatever that would make stale.
    exact: bool = True
    # Where `exact` is False: whether the encoder will leave these samples of a chunk, which have
    # this slack, as they are. A source of text or floats then keeps their very numbers.
    stays_exact: Callable[[Channel, Samples, float], bool] = _never
    # How long a chunk should be. None for as long as memory allows.
    chunk_seconds: float | None = None
    # True for a file that was only met in a folder, where it may be anything.
    cautious: bool = False

    def chunk_frames(self, info: RecordInfo) -> int:
        """The frames that a source puts in a chunk, as nearly as its format lets it."""
        if self.chunk_seconds is None:
            return info.chunk_frames
        return max(1, min(round(self.chunk_seconds * info.fs), info.chunk_frames))

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """From the values of READ_OPTIONS."""
        fs, encoding, decimal = options.get("fs"), options.get("encoding"), options.get("decimal")
        if fs is not None and not limits.MIN_RATE <= fs <= limits.MAX_RATE:
            raise OptionError("--fs must be a rate in Hz, more than 0")
        delimiter = _DELIMITER_NAMES.get(options.get("delimiter", ""), options.get("delimiter"))
        if delimiter and (len(delimiter) > 1 or not delimiter.isascii() or delimiter in '\r\n"'):
            raise OptionError("--delimiter takes one character, tab, space or none")
        if decimal not in (None, ".", ","):
            raise OptionError("--decimal takes . or ,")
        try:
            "".encode(encoding or "ascii")
        except (LookupError, UnicodeError):
            raise OptionError(f"--encoding: {encoding!r} is no text encoding") from None
        signals = None if options.get("signals") is None else split_list(options["signals"])
        units, variable = options.get("units"), options.get("variable")
        return cls(fs, units, encoding, delimiter, decimal, signals, variable)


class Account(NamedTuple):
    """What was read from a file that does not state what it holds, for the user to check."""

    signals: tuple[tuple[str, str], ...]  # each one's name and unit
    fs: float
    rate_from: str
    left_out: tuple[tuple[str, str], ...]  # each other column of numbers, and why it is no signal

    def __str__(self) -> str:
        signals = [f"{name} ({units})" if units else name for name, units in self.signals]
        text = f"{first_few(signals, _MOST_NAMED)} at {self.fs:g} Hz, from {self.rate_from}"
        left_out = (f"{name} ({why})" for name, why in self.left_out)
        return f"{text}; kept, but no signal: {', '.join(left_out)}" if self.left_out else text


class Source(ABC):
    """An opened record. It holds no open file between calls."""

    format_name: str
    info: RecordInfo
    # What rebuilds the files and is known before the first chunk. None if nothing can.
    layout: bytes | None
    paths: list[Path]  # every file that the record is made of
    warnings: list[str]  # complete once the chunks have been read
    # In words, what its files hold that is lost by reading them in this way.
    left_out: Sequence[str] = ()
    # Files that travel with it already, as in a .ecgz file that is encoded again.
    attachments: Sequence[Path] = ()
    # A stack has several records, each of so many frames. Their chunks follow each other, and each
    # record's frames count from 0.
    records: int = 1
    record_frames: int | None = None
    what_was_read: Account | None = None
    # A warning for `encode`, where a whole source's file cannot be restored from what is stored.
    not_kept = ""
    # Whether every line of its text counts as a frame, even a garbled one.
    has_live_rows = False
    # What a .ecgz file that is encoded again passes on: where in the first source it began, in
    # seconds, and the modification times of that source's files.
    start: float | None = None
    file_times: tuple[tuple[str, int], ...] = ()

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Every frame in order, in bounded memory, in at least one chunk. Can be called again."""

    def chunks_of(self, record: int) -> Iterator[Chunk]:
        """Those of one record of a stack."""
        return self.chunks()

    def own_part(self, excerpt: Excerpt, exact: bool) -> "Source | None":
        """A part that has a layout of its own, if the format can make one."""
        return None

    @property
    def is_marked_lossy(self) -> bool:
        """Whether it carries the mark that ecgz puts on what it decodes from a lossy file."""
        filters = (each.prefiltering for each in self.info.context.acquisitions)
        return any(map(has_lossy_mark, (*self.info.comments, *filters)))

    @cached_property
    def restorer(self) -> "Restorer | None":
        from ecgz.formats import format_named

        if self.layout is None:
            return None
        return format_named(self.format_name).restorer(self.info, self.layout)

    def read_context(self, stop: int) -> Context:
        """What a part that ends at frame `stop` must carry beside its samples.

        This may read the whole source.
        """

        def chunks() -> Iterator[Chunk]:
            yield from self.chunks()

        return self.restorer.read_context(chunks()) if self.restorer else self.info.context


class Outputs(Protocol):
    """Where a format writes. Nothing appears under its final name until all has gone well."""

    def append(self, name: str, data: bytes) -> None:
        """Add bytes to the named file, which the first call creates."""

    def path(self, name: str) -> Path:
        """The named file's temporary path, for writers that seek."""


class Restorer(ABC):
    """Writes a source's own files again. It is made once for a .ecgz file, from its layout.

    Layouts and literals come from a file that anyone may have written, and are checked like any
    input.
    """

    info: RecordInfo
    file_names: list[str]  # the one that names the record first

    @abstractmethod
    def __init__(self, info: RecordInfo, layout: bytes) -> None: ...

    @abstractmethod
    def rebuild(self, chunk: Chunk) -> list[Piece]:
        """An exact chunk's pieces, from its samples and literals alone."""

    def restore(self, chunks: Iterable[Chunk], outputs: Outputs, note: str | None) -> None:
        """Writes the files from all the chunks. Exact chunks come with their pieces.

        `note` is None for exact samples. Otherwise it is one line that says how they changed, for
        the format to keep as a comment.
        """
        for chunk in chunks:
            for piece in chunk.pieces or self.rebuild(chunk):
                outputs.append(*piece)

    def read_context(self, chunks: Iterable[Chunk]) -> Context:
        """What the files say beside the samples, for a cut or a conversion to keep.

        `chunks` have literals but may lack samples. They are read only if this iterates over them.
        """
        return Context()

    def what_was_read(self, chunks: Iterable[Chunk]) -> Account | None:
        """As its source said it. The decoded `chunks` are read only if this iterates over them."""
        return None

    def unconverted_columns(self, chunk: Chunk) -> list[str]:
        """Those of a table that hold neither signals nor times, as a decoded chunk shows them."""
        return []

    def add_values(self, chunk: Chunk) -> None:  # noqa: B027 - most formats have nothing to add
        """Gives a decoded chunk whatever its literals say of its values."""

    def reading_for(self, options: ReadOptions) -> ReadOptions:
        """The options with which the restored files read as they did when they were encoded."""
        return replace(options, fs=self.info.fs)

    def described_as(self, read: Channel, stored: Channel) -> Channel:
        """A channel of the restored files, with whatever only the user had said of it."""
        return replace(read, units=read.units or stored.units)


@runtime_checkable
class VerbatimRestorer(Protocol):
    """One whose exact chunks may hold their own bytes, compressed, in place of samples."""

    def verbatim_of(self, chunk: Chunk) -> bytes | None:
        """The bytes of an exact chunk's values, if they can be stored so."""

    def from_verbatim(self, chunk: Chunk) -> Chunk:
        """Fills in the samples and pieces of a chunk that has those bytes as its literals."""


@runtime_checkable
class StackRestorer(Protocol):
    """One whose file can hold a stack of records."""

    @property
    def total_frames(self) -> int:
        """Of all the records together."""

    def export_stack(
        self, excerpt: Excerpt, chunks: Iterable[Chunk], outputs: Outputs, name: str, gaps: bool
    ) -> list[str]:
        """Writes that excerpt of each record, from all the chunks, and returns any warnings."""


class Keeps(Flag):
    """What an exported file has a place for. The pipeline warns of whatever else a record has."""

    GAPS = auto()  # a mark for a missing sample
    SCALE = auto()  # physical values, or the gain and baseline that give them
    RATES = auto()  # channels of different rates
    DESCRIPTION = auto()  # the start time and the prefiltering text
    EVENTS = auto()  # annotations
    PAUSES = auto()


class Exporter(NamedTuple):
    """Writes any record as new files of one format."""

    # Takes the record, its chunks, the outputs, the file's name and a note as `restore` does, and
    # returns any warnings. The chunks are consecutive, but the first need not start at frame 0.
    # The record comes with its context, whose times count from the first chunk. Without
    # `Keeps.RATES`, every channel has one sample a frame.
    write: Callable[[RecordInfo, Iterable[Chunk], Outputs, str, str | None], list[str]]
    keeps: Keeps
    ending_for: Callable[[RecordInfo], str]
    # The files that it writes for a name, the main one first.
    file_names: Callable[[str], list[str]] = lambda name: [name]
    # The name itself, or a like one if the format's readers would refuse it.
    usable_name: Callable[[str], str] = lambda name: name


def decoded(text: bytes) -> str:
    """A header's text: UTF-8 if it can be, and otherwise Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
