"""Writes any record as a new table: a row of names, then time in seconds and physical values."""

import csv
import io
import math
import re
from collections.abc import Iterable

import numpy as np

from ecgz.core.arrays import Doubles
from ecgz.core.errors import InputError
from ecgz.core.record import Channel, Chunk, RecordInfo
from ecgz.formats.base import Exporter, Keeps, Outputs
from ecgz.formats.csv.lists import pick
from ecgz.formats.csv.names import as_text_cell
from ecgz.formats.csv.number_format import NumberFormat
from ecgz.formats.csv.rows import TableLayout, join_rows

# Cells are Python objects while they are joined, so this many at a time set the memory.
_BATCH_CELLS = 1 << 19
# Times are written to a microsecond, or to a thousandth of the period where that is finer.
_TIME_DECIMALS, _PERIOD_DIGITS = 6, 3
# Enough for any stored integer, and few enough to hide the noise of dividing by the gain.
_VALUE_DIGITS = 15


def write_table(
    info: RecordInfo, chunks: Iterable[Chunk], outputs: Outputs, file_name: str, note: str | None
) -> list[str]:
    if not info.channels:
        raise InputError("the record has no signals to convert")
    delimiter = "\t" if file_name.lower().endswith(".tsv") else ","
    names = io.StringIO()
    header = csv.writer(names, delimiter=delimiter, lineterminator="\n")
    header.writerow(["time", *map(_title, info.channels)])
    outputs.append(file_name, names.getvalue().encode(errors="replace"))
    table = TableLayout(file_name, "", b"", delimiter.encode(), False, len(info.channels) + 1, ())
    clock = NumberFormat("f", max(_TIME_DECIMALS, math.ceil(math.log10(info.fs)) + _PERIOD_DIGITS))
    step = _BATCH_CELLS // table.column_count
    # The time column is elapsed time, so it leaps at each pause.
    pauses, origin = info.context.pauses, None
    resumes = [round(pause.at * info.fs) for pause in pauses]
    delays = np.cumsum([info.context.paused_before, *(pause.seconds for pause in pauses)])
    for chunk in chunks:
        origin = chunk.start if origin is None else origin
        rows = range(len(chunk.channels))
        values = np.column_stack(list(map(chunk.physical, rows)))
        for first in range(0, len(values), step):
            batch = values[first : first + step]
            frames = chunk.start + first + np.arange(len(batch))
            times = frames / info.fs + delays[np.searchsorted(resumes, frames - origin, "right")]
            columns = [
                clock.cells(times, False),
                *map(_cells, batch.T, map(chunk.has_values, rows)),
            ]
            outputs.append(file_name, join_rows(table, columns, [b"\n"] * len(batch), []))
    return []


def _title(channel: Channel) -> str:
    title = f"{channel.name} [{channel.units}]".lstrip() if channel.units else channel.name
    return as_text_cell(re.sub(r"[\0-\x1f\x7f-\x9f]", " ", title))


def _cells(values: Doubles, as_written: bool) -> list[bytes]:
    """Values that are a source's own, `as_written`, get every digit that they need."""
    distinct, indices = np.unique(values + 0.0, return_inverse=True)  # adding zero removes -0.0
    cells = NumberFormat("g", _VALUE_DIGITS).cells(distinct, False)
    if as_written:
        for place in np.flatnonzero(np.array(cells, float) != distinct).tolist():
            cells[place] = repr(float(distinct[place])).encode()
    if np.isnan(distinct[-1]):
        cells[-1] = b""
    return pick(cells, indices)


EXPORTER = Exporter(write_table, Keeps.GAPS | Keeps.SCALE | Keeps.PAUSES, lambda info: ".csv")
