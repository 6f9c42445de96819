"""Writes some channels or some time of every record of a stack, as a smaller stack."""

from collections.abc import Iterable, Iterator

import numpy as np

from ecgz.core.excerpt import Excerpt
from ecgz.core.record import MISSING, Chunk
from ecgz.formats.base import Outputs
from ecgz.formats.frames import stored_integers
from ecgz.formats.npy.layout import ArrayLayout, array_head
from ecgz.formats.npy.output import write_stack


def export_stack(
    whole: ArrayLayout,
    excerpt: Excerpt,
    chunks: Iterable[Chunk],
    outputs: Outputs,
    file_name: str,
    with_gaps: bool,
) -> list[str]:
    excerpt.check_start(whole.frames)
    rows, (first, stop) = excerpt.rows, excerpt.record_frames
    stop = min(stop, whole.frames)
    # An integer type has no spare value for a lost sample, so a wider one is taken.
    is_widened = with_gaps and whole.dtype.kind != "f"
    dtype = np.dtype("<i4") if is_widened else whole.dtype
    part = whole._replace(name=file_name, dtype=dtype, frames=stop - first, fortran_order=False)
    part = part._replace(head=array_head(dtype, part.stack_shape(len(rows))), trailer=b"")

    def table_of(chunk: Chunk) -> np.ndarray:
        if dtype.kind == "f":
            return np.column_stack([chunk.physical(row) for row in rows])
        return np.column_stack([stored_integers(chunk.samples[n], chunk.channels[n]) for n in rows])

    def tables() -> Iterator[np.ndarray]:
        for chunk in chunks:
            table = table_of(chunk)
            # The gap that stands for lost chunks may reach over several records.
            for start in range(-(chunk.start % whole.frames), chunk.frames, whole.frames):
                yield table[max(start + first, 0) : max(start + stop, 0)]

    write_stack(part, len(rows), (table for table in tables() if len(table)), outputs)
    if not is_widened:
        return []
    marks = {max(channel.low - 1, MISSING) for channel in excerpt.info.channels}
    return [f"missing samples are stored as {', '.join(map(str, sorted(marks)))}, in 32 bits"]
