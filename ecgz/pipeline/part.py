"""A part of a source, as a source of its own, and the context that its first chunk carries."""

from collections.abc import Iterator
from dataclasses import replace

from ecgz.core.context import MAX_SECONDS, Acquisition, Context, Event, Pause
from ecgz.core.errors import DamagedError
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import Channel, Chunk, RecordInfo
from ecgz.core.selection import Selection
from ecgz.core.wire import Reader, Writer
from ecgz.formats.base import Source
from ecgz.formats.rounding import Rounding, largest

# A channel's flags. The usual ADC zeros, 0 and the baseline, need no field of their own.
_ZERO_IS_BASELINE, _HAS_ZERO, _UNCALIBRATED, _HAS_TEXT = 1, 2, 4, 8
_ALL_FLAGS = 15


def selected(source: Source, selection: Selection, exact: bool = False) -> Source:
    """The source itself if all of it is selected and its files can be rebuilt; otherwise a part.

    `exact` says that the part will be coded losslessly, so that any rounding needs a warning.
    """
    if selection.is_whole and source.layout is not None:
        return source
    own = source.own_part(Excerpt(source.info, selection), exact)
    return own or PartSource(source, selection, exact)


class PartSource(Source):
    """It has no layout, since the source's own files cannot be made from a part."""

    def __init__(self, whole: Source, selection: Selection, exact: bool) -> None:
        self._whole, self._exact = whole, exact
        stop = Excerpt(whole.info, selection).record_frames[1]
        context = replace(whole.read_context(stop), legacy=False)
        self._excerpt = Excerpt(replace(whole.info, context=context), selection)
        self.format_name, self.paths, self.layout = whole.format_name, whole.paths, None
        self.info = self._excerpt.info
        self.warnings, self.what_was_read = list(whole.warnings), whole.what_was_read

    @property
    def is_marked_lossy(self) -> bool:
        return self._whole.is_marked_lossy

    def chunks(self) -> Iterator[Chunk]:
        rounding = Rounding(self.info.channels)
        literals = write_context(self.info)
        for chunk in self._excerpt.cut(self._whole.chunks()):
            if self._exact:
                _note_rounding(chunk, rounding)
            start = chunk.start - self._excerpt.first
            yield replace(chunk, start=start, literals=b"" if start else literals)
        moved = rounding.warnings("a part holds whole steps, and not the source's own numbers")
        self.warnings = [*self._whole.warnings, *self._excerpt.warnings, *moved]
        self.warnings += self.info.context.unread_warnings


def _note_rounding(chunk: Chunk, rounding: Rounding) -> None:
    for row, channel in enumerate(chunk.channels):
        if chunk.has_values(row):
            rounding.compare(row, chunk.physical(row), channel, chunk.samples[row])
        elif chunk.slack and chunk.slack[row]:
            peak = largest(chunk.physical(row))
            rounding.add(row, chunk.slack[row] / abs(channel.gain), channel, peak)


def write_context(info: RecordInfo) -> bytes:
    context = info.context
    out = Writer().uint(len(context.acquisitions))
    for acquisition, channel in zip(context.acquisitions, info.channels, strict=False):
        _write_acquisition(out, acquisition, channel)
    if context.events or context.pauses:
        out.uint(len(context.events))
        for event in context.events:
            out.number(event.onset).number(-1 if event.duration is None else event.duration)
            out.text(event.text)
        out.uint(len(context.pauses))
        for pause in context.pauses:
            out.number(pause.at).number(pause.seconds)
    return out.bytes()


def _write_acquisition(out: Writer, acquisition: Acquisition, channel: Channel) -> None:
    flags = 0 if acquisition.calibrated else _UNCALIBRATED
    if acquisition.adc_zero:
        flags |= _ZERO_IS_BASELINE if acquisition.adc_zero == channel.baseline else _HAS_ZERO
    if acquisition.transducer or acquisition.prefiltering:
        flags |= _HAS_TEXT
    out.uint(flags)
    if flags & _HAS_ZERO:
        out.sint(acquisition.adc_zero)
    if flags & _HAS_TEXT:
        out.text(acquisition.transducer).text(acquisition.prefiltering)


def read_context(info: RecordInfo, literals: bytes) -> Context:
    """From the literals of a part's first chunk."""
    if not literals:
        return Context(legacy=True)
    data = Reader(literals)

    def seconds() -> float:
        if abs(value := data.number()) > MAX_SECONDS:
            raise DamagedError("damaged: the time of an event or a pause is impossible")
        return value

    count = data.uint()
    if count not in (0, len(info.channels)):
        raise DamagedError("damaged: a part's context does not match its channels")
    acquisitions = tuple(_read_acquisition(data, channel) for channel in info.channels[:count])
    if not data.remaining:
        return Context(acquisitions)
    events = []
    for _ in range(data.uint(data.remaining)):
        onset, duration = seconds(), seconds()
        events.append(Event(onset, None if duration < 0 else duration, data.text()))
    pauses = [Pause(seconds(), seconds()) for _ in range(data.uint(data.remaining))]
    data.end()
    return Context(acquisitions, tuple(events), tuple(sorted(pauses)))


def _read_acquisition(data: Reader, channel: Channel) -> Acquisition:
    flags = data.uint(_ALL_FLAGS)
    zero = round(channel.baseline) if flags & _ZERO_IS_BASELINE else 0
    if flags & _HAS_ZERO:
        zero = data.sint()
    texts = (data.text(), data.text()) if flags & _HAS_TEXT else ("", "")
    return Acquisition(zero, not flags & _UNCALIBRATED, *texts)
