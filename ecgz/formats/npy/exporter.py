"""Writes any record's stored integers as a new .npy file, or an array's values in its own type."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from ecgz.core.record import MISSING, Chunk, RecordInfo
from ecgz.formats.base import Exporter, Keeps, Outputs
from ecgz.formats.frames import (
    ONE_SCALE,
    stored_integers,
)
from ecgz.formats.npy.layout import array_head
from ecgz.formats.npy.output import write_growing
from ecgz.formats.spool import Spool


def write_array(
    info: RecordInfo, chunks: Iterable[Chunk], outputs: Outputs, file_name: str, note: str | None
) -> list[str]:
    own_type = np.dtype(info.context.array_type) if info.context.array_type else None
    if own_type is not None and own_type.kind == "f":
        rows = range(len(info.channels))
        tables = (np.column_stack([chunk.physical(row) for row in rows]) for chunk in chunks)
        write_growing(own_type, (len(rows),), tables, outputs, file_name)
        return []
    outputs.append(file_name, b"")
    with Spool(info, chunks) as spool:
        ranges = [extent.range_on(extent.channel) for extent in spool.extents]
        # A missing sample is just under its channel's range, which a segment may have widened.
        channels = [
            replace(channel, low=max(min(channel.low, lowest), MISSING + 1))
            for channel, (lowest, _) in zip(info.channels, ranges, strict=True)
        ]
        marks = [
            each.low - 1 for each, seen in zip(channels, spool.extents, strict=True) if seen.missing
        ]
        limits = np.iinfo(np.int16)
        narrow = all(limits.min <= value <= limits.max for value in chain(marks, *ranges))
        dtype = np.dtype("<i2" if narrow else "<i4")
        if own_type is not None and all(mark >= np.iinfo(own_type).min for mark in marks):
            dtype = own_type
        outputs.append(file_name, array_head(dtype, (spool.frames, len(channels))))
        for table in spool.tables(info.channels):
            columns = list(map(stored_integers, table.T, channels))
            outputs.append(file_name, np.column_stack(columns).astype(dtype).tobytes())
    warnings = spool.rounding.warnings(ONE_SCALE)
    if marks:
        warnings.append(f"missing samples are stored as {', '.join(map(str, sorted(set(marks))))}")
    return warnings


EXPORTER = Exporter(write_array, Keeps.GAPS, lambda info: ".npy")
