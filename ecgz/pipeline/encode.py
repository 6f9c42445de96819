"""Writes a source as a .ecgz file."""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ecgz.container.extras import Extras
from ecgz.core.errors import InputError
from ecgz.core.excerpt import Excerpt
from ecgz.core.names import first_few
from ecgz.core.processes import map_on_processes
from ecgz.core.record import Chunk, RecordInfo, volts_in
from ecgz.core.threads import map_on_threads, single_threaded_blas
from ecgz.formats.base import Source
from ecgz.pipeline.attachments import find_attachments
from ecgz.pipeline.part import selected
from ecgz.pipeline.settings import EncodeSettings
from ecgz.pipeline.surroundings import Surroundings, every_surrounded, surrounded
from ecgz.pipeline.writer import Coded, RecordWriter

# At most what a chunk's framing and its entry in the index take, and what the end block does.
_CHUNK_OVERHEAD = 28
_END_OVERHEAD = 34
_MOST_NAMED_CHANNELS = 8


class Encoded(NamedTuple):
    size: int
    reached: dict[str, float]
    kept_exact: list[str]  # the channels that were no waveform
    warnings: list[str]


def encode_source(
    whole: Source,
    settings: EncodeSettings,
    write: Callable[[bytes], object],
    threads: int = 1,
    keep_times: bool = False,
) -> Encoded:
    selection, cr = settings.inputs.selection, settings.targets.cr
    source = selected(whole, selection, settings.exact)
    named, warnings = find_attachments(whole.paths, settings.attach)
    carried = [path for path in whole.attachments if path.name not in {p.name for p in named}]
    if carried and selection.start:
        warnings.append(f"{carried[0].name} would not line up after --start, so it is left out")
        carried = []
    if (carried or named) and (why := Excerpt(whole.info, selection).misalignment):
        warnings.append(f"the attached files are kept as they are, but {why}")
    times = _modification_times([*whole.paths, *named]) if keep_times else ()
    # A file with no layout is known to be a part, so it need not say that it starts at 0.
    is_plain = selection.is_whole or (source.layout is None and not selection.start)
    start = whole.start if is_plain else (whole.start or 0) + selection.start
    extras = Extras(
        whole.file_times or times,
        start,
        record_frames=source.record_frames,
        live_rows=source.has_live_rows,
    )
    writer = RecordWriter(source, settings, write, extras)
    for path in (*carried, *named):
        writer.attach(path)

    budget_of = _no_budget if cr is None else _budgets(source, cr, writer.size)

    with single_threaded_blas():
        for coded in _code_chunks(source, writer, budget_of, settings, threads):
            writer.add(coded)
    writer.finish()
    if (
        cr is not None
        and (possible := writer.frames * _frame_bytes(source.info) / writer.size) < cr
    ):
        raise InputError(f"a CR of {cr:g} is out of reach, at {possible:.3g}; lower --cr")
    warnings += filter(None, [whole.not_kept])
    warnings = [*source.warnings, *warnings, *lossy_warnings(whole, source.info, settings)]
    warnings += writer.limb_warnings
    if settings.targets.in_volts and (removed := writer.mostly_removed):
        warnings.append(
            f"the target removes most of the signal in {first_few(removed, _MOST_NAMED_CHANNELS)}; "
            "choose a finer target, or code such channels apart with --channels"
        )
    return Encoded(writer.size, writer.reached, writer.kept_exact, warnings)


def _code_chunks(
    source: Source,
    writer: RecordWriter,
    budget_of: Callable[[Chunk], int | None],
    settings: EncodeSettings,
    cores: int,
) -> Iterator[Coded]:
    """The cores share a long record by its chunks, and a stack by its records."""

    def encode(placed: tuple[Chunk, Surroundings]) -> Coded:
        chunk, around = placed
        return writer.encode(chunk, budget_of(chunk), around)

    def encode_record(record: int) -> list[Coded]:
        return list(map(encode, surrounded(source, record, settings.targets, settings.exact)))

    records = range(source.records)
    if source.record_frames is None or source.record_frames > source.info.chunk_frames:
        return map_on_threads(
            encode, every_surrounded(source, settings.targets, settings.exact), cores
        )
    return chain.from_iterable(map_on_processes(encode_record, records, cores, len(records)))


def _modification_times(paths: list[Path]) -> tuple[tuple[str, int], ...]:
    """By the names that `decode` gives the files, which start from the main file's folder."""
    inside = [path for path in paths if path.is_relative_to(paths[0].parent)]
    return tuple((p.relative_to(paths[0].parent).as_posix(), p.stat().st_mtime_ns) for p in inside)


def _frame_bytes(info: RecordInfo) -> float:
    """What a compression ratio counts."""
    return sum(each.bits * each.samples_per_frame for each in info.channels) / 8


def _no_budget(chunk: Chunk) -> None:
    return None


def _budgets(source: Source, cr: float, spent: int) -> Callable[[Chunk], int | None]:
    """Each chunk's share of the bytes, for which the record's length must be known first."""
    counts = [chunk.frames for chunk in source.chunks()]
    frames = sum(counts)
    spare = math.floor(frames * _frame_bytes(source.info) / cr) - spent - _END_OVERHEAD
    spare -= _CHUNK_OVERHEAD * len(counts)
    return lambda chunk: spare * chunk.frames // max(frames, 1)


def lossy_warnings(source: Source, info: RecordInfo, settings: EncodeSettings) -> list[str]:
    if settings.exact:
        return []
    warnings = []
    if source.is_marked_lossy:
        warnings.append(
            "it has been coded lossily before, so the errors add up: "
            "a target holds against this copy, not against the original"
        )
    others = [channel for channel in info.channels if volts_in(channel.units) is None]
    if settings.targets.in_volts and others:
        shown = others[:_MOST_NAMED_CHANNELS]
        names = ", ".join(f"{each.name} ({each.units or 'no unit'})" for each in shown)
        hint = "" if all(each.units for each in others) else "; --units gives a table's unit"
        warnings.append(f"the target is in volts, so these channels stay lossless: {names}{hint}")
    if settings.targets.wave_limit and (unguarded := settings.targets.unguarded(others)):
        names = ", ".join(each.name for each in unguarded[:_MOST_NAMED_CHANNELS])
        warnings.append(
            f"--wave-limit is in volts, so these channels have no wave guarantee: {names}; "
            "give it in ADC units"
        )
    return warnings
