"""Reads a .ecgz file: as its source's files, as another format, or as samples."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import tee
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

from ecgz.container.file import ContainerReader, End, Stored, StoredAttachment, StoredChunk
from ecgz.core.context import Context, Event
from ecgz.core.errors import CutShortError, DamagedError, InputError, NewerFormatError
from ecgz.core.excerpt import Excerpt
from ecgz.core.processes import map_on_processes
from ecgz.core.record import Chunk, Piece
from ecgz.core.selection import Selection, format_seconds
from ecgz.core.threads import map_on_threads
from ecgz.formats import ARRAY, FORMATS, TABLE, FormatSpec
from ecgz.formats.base import Account, Keeps, Outputs, Restorer, StackRestorer
from ecgz.formats.wfdb.annotations import ANNOTATION_ENDINGS, read_events
from ecgz.methods import METHOD_NAMES, load_method
from ecgz.methods.bounded import with_bound
from ecgz.pipeline.attachments import unpack_attachment
from ecgz.pipeline.chunks import ChunkCoder

if TYPE_CHECKING:
    from ecgz.vq.codebook import Codebook

# In frames. Decoding a longer record is mostly the work of kernels, which threads can share.
_LONGEST_SHORT_RECORD = 1 << 14


class EcgzFile:
    """An open .ecgz file. Its codebook is looked for only when samples are wanted."""

    def __init__(
        self,
        file: BinaryIO,
        codebooks: Sequence[Path] = (),
        beside: str | Path | None = None,
    ) -> None:
        self.container = ContainerReader(file)
        self.header = self.container.header
        self.info = self.header.info
        self._seekable = file.seekable()
        self._codebooks, self._beside = codebooks, beside
        self._threads = 1
        self.record_frames = self.header.extras.record_frames  # None unless it is a stack
        self._unread: Iterator[Stored] | None = None  # of a stream, once `context` has looked ahead
        if self.header.method >= len(METHOD_NAMES) or self.header.source_format >= len(FORMATS):
            raise NewerFormatError("its method or source format is from a newer ecgz; upgrade ecgz")
        self.method = METHOD_NAMES[self.header.method]
        self.format = FORMATS[self.header.source_format]

    def use_threads(self, count: int) -> None:
        # More threads would wait for a live stream's next chunk before they gave out this one.
        self._threads = 1 if self.header.extras.live and not self._seekable else count

    @cached_property
    def end(self) -> End:
        return self.container.end()

    @property
    def records(self) -> int:
        return self.end.frames // self.record_frames if self.record_frames else 1

    @property
    def frames(self) -> int:
        """Of each record."""
        return self.record_frames or self.end.frames

    def reopened(self, file: BinaryIO) -> Self:
        """For the same file, opened again. What has been read or set up is not done again."""
        ecgz_file = copy.copy(self)
        ecgz_file.container = self.container.reopened(file)
        return ecgz_file

    @cached_property
    def codebook(self) -> "Codebook | None":
        wanted, embedded = self.header.codebook_id, self.header.embedded_codebook
        if wanted is None:
            return None
        from ecgz.vq.codebook import Codebook
        from ecgz.vq.lookup import find_codebook

        if embedded:
            found = Codebook.from_bytes(embedded)
        else:
            beside = None if self._beside is None else Path(self._beside)
            found = find_codebook(wanted, self._codebooks, beside)
        if found.id != wanted or found.method != self.method:
            raise DamagedError(f"damaged: codebook {wanted} does not suit the file")
        return found

    @cached_property
    def restorer(self) -> Restorer | None:
        """None for a part whose source's files cannot be made from it."""
        layout = self.header.layout
        return None if layout is None else self.format.restorer(self.info, layout)

    @cached_property
    def coder(self) -> ChunkCoder:
        codec = load_method(self.method).from_parameters(self.header.parameters, self.codebook)
        return ChunkCoder(self.header, with_bound(codec, self.header.targets), self.restorer)

    @property
    def parameters(self) -> dict[str, object]:
        return load_method(self.method).describe(self.header.parameters)

    @property
    def note(self) -> str | None:
        """The comment that a lossy file's output carries."""
        if self.header.exact:
            return None
        targets = self.header.targets
        how = ", ".join(filter(None, [f"method {self.method}", str(targets)]))
        note = f"ecgz: decoded from a lossy file ({how})"
        if not targets.has_guarantees:
            return note
        with_waves = any(map(targets.guards_waves_of, self.info.channels))
        # Only the chunks show whether limb leads were tied, and the note comes before them.
        return f"{note}, guaranteeing {targets.guarantees_in_words(with_waves, with_limbs=False)}"

    def statistics(self) -> dict[str, float]:
        counts: Counter[str] = Counter()
        if self.header.codebook_id:
            for stored in self.container.span(self.end, 0, self.end.frames):
                for payload, shape in self.coder.payloads(stored):
                    counts += self.coder.codec.count(payload, shape)
        return load_method(self.method).summarise(counts)

    @cached_property
    def context(self) -> Context:
        """Its events, pauses and so on. For EDF+, this reads the literals of every chunk."""
        items = self._items()
        if self._seekable and self.header.extras.live:
            items = self.container.span(end := self.container.so_far(), 0, end.frames)
        if not self._seekable:
            self._unread, items = tee(items)
        return self.context_from(items)

    def context_from(self, items: Iterable[Stored | End]) -> Context:
        """From these blocks alone, of which it reads no more than it needs."""
        chunks = (
            Chunk(item.start, item.frames, self.info.channels, [], self.coder.literals(item))
            for item in items
            if isinstance(item, StoredChunk)
        )
        if self.restorer:
            return self.restorer.read_context(chunks)
        from ecgz.pipeline.part import read_context

        first = next(chunks, None)
        return read_context(self.info, first.literals) if first and not first.start else Context()

    def what_was_read(self) -> Account | None:
        """For a table, this decodes its first rows."""

        def chunks() -> Iterator[Chunk]:
            yield from map(self.coder.decode, self.container.span(self.end, 0, self.end.frames))

        return self.restorer.what_was_read(chunks()) if self.restorer else None

    def _items(self) -> Iterator[Stored]:
        return self._unread or self.container.items()

    def decode(self, stored: StoredChunk) -> Chunk:
        """A chunk, with the numbers as its source wrote them."""
        return self._with_values(self.coder.decode(stored))

    def _with_values(self, chunk: Chunk) -> Chunk:
        if self.restorer and chunk.frames:
            self.restorer.add_values(chunk)
        return chunk

    def contents(self) -> Iterator[Chunk | Piece]:
        """Every chunk and every piece of an attached file, with all checks made."""
        coder, sizes = self.coder, Counter[str]()

        def decode(item: Stored) -> tuple[Stored, Chunk | Piece]:
            if isinstance(item, StoredChunk):
                return item, coder.decode(item)
            return item, unpack_attachment(item)

        # Only chunks as short as a stack's are worth sending to other processes.
        is_short = self.record_frames and self.record_frames <= _LONGEST_SHORT_RECORD
        count = self.records if is_short and self._seekable else 0
        for item, decoded in map_on_processes(decode, self._items(), self._threads, count):
            if isinstance(item, StoredAttachment) and isinstance(decoded, Piece):
                if item.offset != sizes[item.name]:
                    raise DamagedError("damaged: a piece of an attached file is out of order")
                sizes[item.name] += len(decoded.data)
            yield decoded

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        """The selected samples, as `Excerpt.cut` gives them; or every chunk, as it is."""
        excerpt = Excerpt(self.info, selection)
        chunks = self._covering(excerpt, None)
        return chunks if selection.is_whole else excerpt.cut(chunks)

    def stored_in(self, excerpt: Excerpt, record: int) -> Iterator[StoredChunk]:
        """The chunks that hold an excerpt of one record, with frames that count from its start."""
        excerpt.check_start(self.frames)
        first, stop = excerpt.record_frames
        offset = record * self.frames
        for stored in self.container.span(
            self.end, offset + first, offset + min(stop, self.frames)
        ):
            yield stored._replace(start=stored.start - offset)

    def _covering(self, excerpt: Excerpt, attachments: Outputs | None) -> Iterator[Chunk]:
        """Chunks that hold an excerpt. Where the file can seek, a span reads only its own."""
        if not (self._seekable and excerpt.is_span):
            return map(self._with_values, self._whole(attachments))
        return map_on_threads(self.decode, self.stored_in(excerpt, 0), self._threads)

    def export(
        self,
        target: FormatSpec,
        selection: Selection,
        outputs: Outputs,
        file_name: str,
        attachments: Outputs | None,
        in_memory: bool = False,
        events_beside: Callable[[list[str]], list[Event]] = lambda warnings: [],
    ) -> list[str]:
        """Writes the selection as new files, and returns the warnings. See `Conversion`.

        `events_beside` reads any annotations that lie beside the file, and may add warnings.
        """
        from ecgz.pipeline.conversion import Conversion

        if self.record_frames:
            records = map(self._with_values, self._whole(None))
            return self.export_stack(target, selection, records, outputs, file_name)
        # The pauses of a live stream cannot be read ahead without holding its rows back.
        is_flowing = self.header.extras.live and not self._seekable and self.format is TABLE
        is_flowing &= bool(self.restorer) and target in (TABLE, ARRAY)
        info = replace(self.info, context=Context() if is_flowing else self.context)
        warnings: list[str] = []
        has_place = target.exporter and Keeps.EVENTS in target.exporter.keeps
        if carries := bool(has_place and self._seekable and target is not self.format):
            events = self.readable_annotations(warnings) or events_beside(warnings)
            info = replace(info, context=replace(info.context, events=tuple(events)))
        conversion = Conversion(info, self.format, target, selection, attachments, in_memory)
        conversion.holds_annotation_files = carries and not warnings
        if self._seekable and conversion.excerpt.is_span:
            conversion.attachments.names += self.attachment_names()
        chunks = self._covering(conversion.excerpt, conversion.attachments)
        if is_flowing and self.restorer:
            chunks = conversion.noting_pauses(chunks, self.restorer)
        if self.restorer and not in_memory:
            chunks = conversion.noting_columns(chunks, self.restorer)
        return warnings + conversion.write(chunks, outputs, file_name, self.note)

    def export_stack(
        self,
        target: FormatSpec,
        selection: Selection,
        chunks: Iterable[Chunk],
        outputs: Outputs,
        file_name: str,
        with_gaps: bool = False,
    ) -> list[str]:
        if target is not self.format or not isinstance(self.restorer, StackRestorer):
            raise InputError(
                f"a stack of records cannot be written as {target.name}; decode it to .npy, "
                "or read one record with ecgz.open"
            )
        if selection.derive_leads:
            raise InputError("leads are derived for one record of a stack; read it with ecgz.open")
        excerpt = Excerpt(self.info, selection)
        return self.restorer.export_stack(excerpt, chunks, outputs, file_name, with_gaps)

    def _whole(self, outputs: Outputs | None) -> Iterator[Chunk]:
        for item in self.contents():
            if isinstance(item, Chunk):
                yield item
            elif outputs is not None:
                outputs.append(*item)

    def file_names(self) -> list[str]:
        """The source's files, if they can be written again."""
        return self.restorer.file_names if self.restorer else []

    def attachment_names(self) -> list[str]:
        items = self.container.frameless(self.end)
        return [item.name for item in items if isinstance(item, StoredAttachment) and item.last]

    def write_attachments(self, outputs: Outputs) -> None:
        for item in self.container.frameless(self.end):
            if isinstance(item, StoredAttachment):
                outputs.append(*unpack_attachment(item))

    def attachments(self, wanted: Callable[[str], bool]) -> dict[str, bytes]:
        """The attached files whose names are wanted."""
        files: dict[str, bytes] = {}
        for item in self.container.frameless(self.end):
            if isinstance(item, StoredAttachment) and wanted(item.name):
                files[item.name] = files.get(item.name, b"") + unpack_attachment(item).data
        return files

    def annotations(self) -> list[Event]:
        """Those of its own file, as EDF+ has them, and those of attached WFDB files."""
        events = list(self.context.events)
        for name, data in self.attachments(
            lambda n: n.lower().endswith(ANNOTATION_ENDINGS)
        ).items():
            events += read_events(name, data, self.info.fs)
        return sorted(events, key=lambda event: event.onset)

    def readable_annotations(self, warnings: list[str]) -> list[Event]:
        """As `annotations`, but an attached file that cannot be read only adds a warning."""
        try:
            return self.annotations()
        except DamagedError:
            raise
        except InputError as error:
            warnings.append(str(error))
            return list(self.context.events)

    def allow_unfinished(self, selection: Selection) -> None:
        """Lets a span be read from a live file that has no end yet, if all of the span is there."""
        if not (self.header.extras.live and self._seekable and selection.duration is not None):
            return
        self.end = self.container.so_far()
        if not self.end.finished and Excerpt(self.info, selection).record_frames[1] > self.frames:
            held = format_seconds(self.frames / self.info.fs)
            raise CutShortError(f"the file has no end yet, and holds only {held} so far")

    def restore(self, outputs: Outputs, attachments: Outputs | None) -> None:
        assert self.restorer is not None
        self.restorer.restore(self._whole(attachments), outputs, self.note)
