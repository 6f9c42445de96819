"""Writes a record, or a part of it, in any format, and says what did not survive."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ecgz.core.context import Pause
from ecgz.core.excerpt import Excerpt
from ecgz.core.names import counted, first_few
from ecgz.core.record import Chunk, RecordInfo
from ecgz.core.selection import Selection, format_seconds
from ecgz.formats import TABLE, FormatSpec
from ecgz.formats.base import Keeps, Outputs, Restorer
from ecgz.formats.frames import rate_warnings
from ecgz.formats.generations import marked_if_repeated
from ecgz.formats.wfdb.annotations import ANNOTATION_ENDINGS

# Formats that must state a start time give these where they have none.
_UNKNOWN_START_TIMES = ("", "00:00:00")
_MOST_NAMED_COLUMNS = 8


class AttachmentGate:
    """Notes the names of attached files, and passes them on if there are outputs for them."""

    def __init__(self, outputs: Outputs | None) -> None:
        self.outputs = outputs
        self.names: list[str] = []

    def append(self, name: str, data: bytes) -> None:
        if name not in self.names:
            self.names.append(name)
        if self.outputs is not None:
            self.outputs.append(name, data)

    def path(self, name: str) -> Path:
        raise NotImplementedError("attached files are only ever appended to")


class Conversion:
    """`info` comes with its context. Attached files are to be sent to `attachments`.

    With `in_memory`, the caller asked for an array of samples and nothing else, so only what
    changes their meaning gets a warning.
    """

    def __init__(
        self,
        info: RecordInfo,
        source: FormatSpec,
        target: FormatSpec,
        selection: Selection,
        attachments: Outputs | None,
        in_memory: bool = False,
    ) -> None:
        if target is not source or not selection.is_whole:
            info = replace(info, context=replace(info.context, legacy=False))
        self._source, self._target, self._in_memory = source, target, in_memory
        assert target.exporter is not None
        self._write, self._keeps = target.exporter.write, target.exporter.keeps
        one_rate, whole_steps = (each not in self._keeps for each in (Keeps.RATES, Keeps.SCALE))
        self.excerpt = Excerpt(info, selection, one_rate, whole_steps)
        self._own_rates = Excerpt(info, selection)
        lines_up = self._own_rates.keeps_frame_numbers
        self.attachments = AttachmentGate(attachments if lines_up else None)
        self._late_pauses: list[Pause] = []
        self._lost_columns: list[str] | None = None
        # Whether the events of attached WFDB annotation files are among those of `info`.
        self.holds_annotation_files = False

    def noting_pauses(self, chunks: Iterable[Chunk], restorer: Restorer) -> Iterator[Chunk]:
        """For a record whose context could not be read ahead, so that its pauses get a warning."""
        for chunk in chunks:
            self._late_pauses += restorer.read_context([chunk]).pauses
            yield chunk

    def noting_columns(self, chunks: Iterable[Chunk], restorer: Restorer) -> Iterator[Chunk]:
        """So that a table's notes and flags, which no exporter writes, get a warning."""
        for chunk in chunks:
            if self._lost_columns is None and chunk.frames:
                self._lost_columns = restorer.unconverted_columns(chunk)
            yield chunk

    def write(
        self, chunks: Iterable[Chunk], outputs: Outputs, file_name: str, note: str | None
    ) -> list[str]:
        """From chunks of the whole record. Returns the warnings."""
        excerpt, frames = self.excerpt, 0
        info = marked_if_repeated(excerpt.info, note)

        def counted() -> Iterable[Chunk]:
            nonlocal frames
            for chunk in excerpt.cut(chunks):
                frames += chunk.frames
                yield chunk

        warnings = self._write(info, counted(), outputs, file_name, note)
        warnings += excerpt.warnings
        if Keeps.RATES not in self._keeps:
            warnings += rate_warnings(self._own_rates.info)
        warnings += self._pause_warnings(frames / excerpt.info.fs) + self._scale_warnings()
        if not self._in_memory:
            warnings += self._context_warnings() + self._attachment_warnings()
        return warnings

    def _pause_warnings(self, length: float) -> list[str]:
        pauses = [pause for pause in self.excerpt.info.context.pauses if pause.at < length]
        if not (pauses := self._late_pauses or ([] if Keeps.PAUSES in self._keeps else pauses)):
            return []
        return [
            f"the recording has {counted(len(pauses), 'pause')}, the first of "
            f"{pauses[0].seconds:.10g} s at {format_seconds(pauses[0].at)}; the output leaves no "
            "gap, so later samples seem earlier than they were; EDF keeps pauses"
        ]

    def _scale_warnings(self) -> list[str]:
        info = self.excerpt.info
        if Keeps.SCALE not in self._keeps:
            # A table has no stored integers of its own, so nobody would expect them.
            scaled = [each for each in info.channels if (each.gain, each.baseline) != (1, 0)]
            if not (self._source is TABLE and scaled):
                return []
            return [
                "the array holds stored integers and not the table's numbers: "
                f"{scaled[0].name} is (n - {scaled[0].baseline:.12g}) / {scaled[0].gain:.12g}; "
                "CSV and ecgz.open give the numbers"
            ]
        return [
            f"{channel.name or f'channel {row}'} is uncalibrated; its values assume a gain of "
            f"{channel.gain:g} per {channel.units}"
            for row, channel in enumerate(info.channels)
            if not info.context.acquisition(row).calibrated and self._target is not self._source
        ]

    def _context_warnings(self) -> list[str]:
        info, lost = self.excerpt.info, []
        if info.context.events and Keeps.EVENTS not in self._keeps:
            lost.append(counted(len(info.context.events), "annotation"))
        if Keeps.DESCRIPTION not in self._keeps:
            if info.start_time not in _UNKNOWN_START_TIMES:
                lost.append(f"the start time ({info.start_time})")
            if any(each.prefiltering for each in info.context.acquisitions):
                lost.append("the prefiltering text")
        warning = f"left out, since {self._target.name} output has no place: {'; '.join(lost)}"
        warnings = [warning] if lost else []
        if self._lost_columns:
            names = first_few(self._lost_columns, _MOST_NAMED_COLUMNS)
            warnings.append(f"a conversion has only the signals, so columns are left out: {names}")
        return warnings + info.context.unread_warnings

    def _attachment_warnings(self) -> list[str]:
        files = self.attachments.names
        if self.holds_annotation_files and self.attachments.outputs is None:
            files = [each for each in files if not each.lower().endswith(ANNOTATION_ENDINGS)]
        names, why = ", ".join(files), self._own_rates.misalignment
        if not names:
            return []
        if self.attachments.outputs is None:
            return [f"attached files are not written ({names}): {why or 'give -o a folder'}"]
        return [f"attached files are written as they are ({names}), but {why}"] if why else []
