"""A hospital's file as chunks: the rhythm leads as samples, and everything else as templates."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import EcgzError, NotARecordError, NotAWaveformError
from ecgz.core.record import MISSING, Chunk, Piece, RecordInfo, Samples, later
from ecgz.formats.base import SIGNATURE_BYTES, ReadOptions, Source
from ecgz.formats.hospital.document import (
    PIECE_BYTES,
    Document,
    Role,
    SampleRun,
    Splice,
    read_exactly,
)
from ecgz.formats.hospital.restorer import HospitalLayout, file_digest, pieces_of
from ecgz.formats.hospital.signature import identify
from ecgz.formats.hospital.spellings import Binary
from ecgz.formats.hospital.template import RHYTHM_TABLE, Edit, Instruction, Slice, Template, Uid
from ecgz.formats.wide_text import widen

# A long side run is coded this many samples at a time, which bounds the predictor's memory.
_SIDE_SAMPLES = 1 << 20
_LISTED_GROUPS = 8


def read_document(path: Path, exact: bool) -> Document:
    with path.open("rb") as file:
        identity = identify(file.read(SIGNATURE_BYTES))
    if identity is None:
        raise NotARecordError("it is neither XML nor DICOM, whatever its name says")
    if identity.refusal:
        raise NotAWaveformError(identity.refusal)
    if identity.ending != ".xml":
        return import_module(f"{__package__}.{identity.format_name}").read(path, exact)
    from ecgz.formats.hospital.markup import parse

    xml = parse(path)
    return import_module(f"{__package__}.{xml.format_name}").read(xml)


@dataclass
class _Draft:
    """A template in the making, for the file's bytes from `start` to `stop`."""

    start: int
    stop: int
    instructions: list[Instruction] = field(default_factory=list)
    side: list[list[Samples]] = field(default_factory=list)  # each side table's rows
    side_key: tuple[str, int] | None = None  # the group and length of the last, if it can grow
    rhythm: Samples | None = None

    def add(self, stop: int, *instructions: Instruction) -> None:
        self.instructions += instructions
        self.stop = stop

    def add_side(self, stop: int, run: SampleRun, leads: Samples) -> None:
        """Runs of one lead each share a table while their group and length stay the same."""
        frames = leads.shape[1]
        key = (run.group, frames) if run.width == 1 else None
        if key is None or key != self.side_key or len(self.side[-1]) == limits.MAX_CHANNELS:
            self.side.append([])
        self.side_key, rows = key, self.side[-1]
        own = tuple(range(len(rows), len(rows) + len(leads)))
        rows.extend(leads)
        self.add(stop, Slice(len(self.side), own, 0, frames, run.turn, run.spelling))

    @property
    def stored_instructions(self) -> list[Instruction]:
        """What an edit replaces serves only to verify, and so takes no room."""
        return [each for each in self.instructions if not isinstance(each, Edit)]

    def literals(self) -> bytes:
        return Template(self.stored_instructions, [np.array(rows) for rows in self.side]).to_bytes()


class HospitalSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._document = document = read_document(path, options.exact)
        self._exact = options.exact
        content, timeline = document.content, document.timeline
        self._size = len(content) if isinstance(content, bytes) else content.stat().st_size
        self.format_name, self.paths = document.format_name, [path]

        left_out = [run for run in document.runs if run not in timeline.places]
        comments = [*document.marks]
        if others := _groups([run for run in left_out if run.role is not Role.SUMMARY]):
            comments.append(f"the source also has samples in {others}")
        self.warnings = [*document.warnings]
        if misfits := _groups([run for run in left_out if run.role is Role.RHYTHM]):
            self.warnings.append(
                f"samples in {misfits} do not fit beside the rhythm leads;"
                " they are kept exactly, but conversions leave them out"
            )
        # A DICOM file is often named by its UID, whose last number is no ending.
        name = path.name if path.suffix[1:].isdigit() else path.stem
        self.info = RecordInfo(
            name, timeline.fs, timeline.channels, tuple(comments), _start_time(document)
        )
        self._chunk_frames = options.chunk_frames(self.info)

        # One binary run holds whole frames in order, so the file can be cut between any two.
        self._streams = [type(run.spelling) for run in timeline.places] == [Binary]
        gathered = not self._streams and timeline.frames > self._chunk_frames
        self._edits = [] if options.exact else document.lossy_edits
        new_uid = any(
            isinstance(instruction, Uid)
            for edit in self._edits
            for instruction in edit.instructions
        )
        self._layout = HospitalLayout(path.name, document.codec, gathered, new_uid)
        if gathered and options.exact:
            digest = file_digest(widen(self._read(0, self._size), document.codec))
            self._layout = self._layout._replace(digest=digest)
        self.layout = self._layout.to_bytes()

    def chunks(self) -> Iterator[Chunk]:
        channels, start = self.info.channels, 0
        for draft in self._drafts():
            table = np.empty((len(channels), 0), np.int32) if draft.rhythm is None else draft.rhythm
            literals = draft.literals()
            # The pipeline compares an exact chunk's bytes. The others are proved here.
            if self._layout.gathered or not self._exact:
                self._verify(draft, literals, table)
            for first in range(0, max(table.shape[1], 1), self._chunk_frames):
                samples = table[:, first : first + self._chunk_frames]
                chunk = Chunk(start, samples.shape[1], channels, list(samples), literals)
                if self._exact:
                    chunk.pieces = self._pieces(draft, chunk)
                yield chunk
                start, literals = start + chunk.frames, b""

    def _pieces(self, draft: _Draft, chunk: Chunk) -> list[Piece]:
        if self._layout.gathered:
            return pieces_of(self._layout, chunk)
        return [
            Piece(self._layout.name, widen(self._read(draft.start, draft.stop), self._layout.codec))
        ]

    def _verify(self, draft: _Draft, literals: bytes, table: Samples) -> None:
        stored = Template.from_bytes(literals)
        rendered = Template(draft.instructions, stored.side_tables).render(list(table), None)
        is_stored = stored.instructions == draft.stored_instructions
        if not is_stored or rendered.data != self._read(draft.start, draft.stop):
            raise EcgzError(
                "the decoded bytes differ from the source's, so nothing was written;"
                " this is a fault in ecgz"
            )

    def _drafts(self) -> Iterator[_Draft]:
        """The file in order: whole, or if it streams, a chunk's worth at a time."""
        places = self._document.timeline.places
        draft = _Draft(0, 0)
        for item, first, frames in self._stretches():
            is_rhythm = isinstance(item, SampleRun) and item in places
            is_full = draft.stop - draft.start >= PIECE_BYTES
            if self._streams and (is_full or (is_rhythm and draft.rhythm is not None)):
                yield draft
                draft = _Draft(draft.stop, draft.stop)
            if isinstance(item, Splice):
                draft.add(item.stop, *item.instructions)
                continue
            stop, leads = self._leads(item, first, frames)
            if is_rhythm:
                self._add_rhythm(draft, stop, item, leads)
            else:
                draft.add_side(stop, item, leads)
        yield draft

    def _add_rhythm(self, draft: _Draft, stop: int, run: SampleRun, leads: Samples) -> None:
        timeline, frames = self._document.timeline, leads.shape[1]
        rows, first = timeline.places[run]
        if self._streams:
            draft.rhythm = leads
        else:
            if draft.rhythm is None:
                draft.rhythm = np.full((len(timeline.channels), timeline.frames), MISSING, np.int32)
            draft.rhythm[rows, first : first + frames] = leads
        draft.add(stop, Slice(RHYTHM_TABLE, rows, first, frames, run.turn, run.spelling))

    def _stretches(self) -> Iterator[tuple[SampleRun | Splice, int, int]]:
        """Every byte once, in order. With a run come the first frame and how many to take."""
        document = self._document
        edits = [
            Splice(start, stop, (Edit(self._read(start, stop), len(instructions)), *instructions))
            for start, stop, instructions in self._edits
        ]
        items: list[SampleRun | Splice] = [*document.runs, *document.checksums, *edits]
        items.sort(key=lambda item: (item.start, item.stop))
        position = 0
        for item in [*items, Splice(self._size, self._size, ())]:
            for start in range(position, item.start, PIECE_BYTES):
                stop = min(start + PIECE_BYTES, item.start)
                yield Splice(start, stop, (self._read(start, stop),)), 0, 0
            position = item.stop
            if isinstance(item, SampleRun):
                step = self._frames_at_once(item)
                for first in range(0, item.frames, step):
                    yield item, first, min(step, item.frames - first)
            elif item.instructions:
                yield item, 0, 0

    def _frames_at_once(self, run: SampleRun) -> int:
        if not self._streams:
            return run.frames
        if run in self._document.timeline.places:
            return self._chunk_frames
        return max(_SIDE_SAMPLES // run.width, 1)

    def _leads(self, run: SampleRun, first: int, frames: int) -> tuple[int, Samples]:
        """Where these frames' bytes stop, and their samples with a row for each lead."""
        if not isinstance(run.spelling, Binary):
            assert run.samples is not None
            turns = run.samples.reshape(-1, run.width, run.turn)
            return run.stop, np.ascontiguousarray(turns.transpose(1, 0, 2)).reshape(run.width, -1)
        # Whether padding lasts long enough to be a gap can depend on the frames on either side.
        margin = max(run.shortest_gaps, default=1) - 1
        begin, end = max(first - margin, 0), min(first + frames + margin, run.frames)
        frame_bytes = run.width * run.spelling.sample_bytes
        data = self._read(run.start + begin * frame_bytes, run.start + end * frame_bytes)
        leads = run.spelling.read(data).reshape(-1, run.width).T
        for lead, shortest in zip(leads, run.shortest_gaps, strict=False):
            is_padding = lead == MISSING
            edges = np.flatnonzero(np.diff(is_padding, prepend=False, append=False))
            lengths = edges[1::2] - edges[0::2]
            short = np.flatnonzero(is_padding)[np.repeat(lengths < shortest, lengths)]
            lead[short] = run.spelling.missing or 0
        stop = run.start + (first + frames) * frame_bytes
        return stop, np.ascontiguousarray(leads[:, first - begin : first - begin + frames])

    def _read(self, start: int, stop: int) -> bytes:
        return read_exactly(self._document.content, start, stop)


def _groups(runs: list[SampleRun]) -> str:
    names = list(dict.fromkeys(run.group for run in runs))
    more = f" and {len(names) - _LISTED_GROUPS} more" if len(names) > _LISTED_GROUPS else ""
    return ", ".join(names[:_LISTED_GROUPS]) + more


def _start_time(document: Document) -> str:
    moment = document.start_time
    if moment is None:
        return ""
    return later(moment.replace(tzinfo=None).isoformat(), document.timeline.delay)
