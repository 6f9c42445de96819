"""`ecgz.decode`."""

import io
from pathlib import Path
from typing import BinaryIO, overload

import numpy as np

from ecgz.api.common import (
    Channels,
    Contents,
    PathLike,
    Paths,
    as_inputs,
    as_paths,
    as_seekable,
    as_sink,
    finish,
    is_contents,
)
from ecgz.core.errors import InputError, OptionError
from ecgz.core.selection import Selection
from ecgz.formats import EXPORT_NAMES
from ecgz.jobs.decode import Decode
from ecgz.jobs.existing import Policy
from ecgz.jobs.run import Run
from ecgz.jobs.sinks import StreamSink
from ecgz.jobs.workers import Workers


@overload
def decode(
    source: PathLike | Contents,
    *,
    channels: Channels = None,
    start: float | str | None = None,
    duration: float | str | None = None,
    derive_leads: bool = False,
    codebook: Paths | None = None,
    jobs: int | None = 1,
) -> np.ndarray: ...
@overload
def decode(
    source: Paths | Contents,
    output: PathLike | BinaryIO,
    *,
    format: str | None = None,
    channels: Channels = None,
    start: float | str | None = None,
    duration: float | str | None = None,
    derive_leads: bool = False,
    codebook: Paths | None = None,
    salvage: bool = False,
    force: bool = False,
    skip_existing: bool = False,
    records_only: bool = False,
    keep_times: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> list[Path]: ...
def decode(
    source: Paths | Contents,
    output: PathLike | BinaryIO | None = None,
    *,
    format: str | None = None,
    channels: Channels = None,
    start: float | str | None = None,
    duration: float | str | None = None,
    derive_leads: bool = False,
    codebook: Paths | None = None,
    salvage: bool = False,
    force: bool = False,
    skip_existing: bool = False,
    records_only: bool = False,
    keep_times: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> np.ndarray | list[Path]:
    """Restore the original files, convert to another format, or get the samples as an array.

    Args:
        source: A .ecgz file, a folder or a ZIP file of them, a URL, or a list of those; or one
            file's bytes, or a binary file object.
        output: A folder, a file whose ending names a format, or a binary file object. Without
            it, an array is returned.
        format: Convert to this: "wfdb", "csv", "edf", "npy" or "mat".
        channels: Only these: names or 0-based numbers.
        start: From here, in seconds or as "[hh:]mm:ss".
        duration: For this long.
        derive_leads: Add III, aVR, aVL and aVF, from I and II, where the record lacks them, and
            put the standard leads first, in the standard order.
        codebook: Codebook files, or folders of them, for a file that needs its own.
        salvage: Recover what is intact in a damaged file, and warn of what is lost.
        force: Overwrite existing files.
        skip_existing: Pass over what is done already, to resume a batch.
        records_only: Do not copy a folder's other files.
        keep_times: Give the files the modification times that were stored, or else the source's.
        jobs: How many cores to use; None for all.
        scheduler: The address of a Dask cluster to run the batch on.

    Returns:
        The paths written or, with no `output`, an array. If the source was an array, that is the
        one that was encoded; a part of it has the same type, as (frames, channels) or as a smaller
        stack. Otherwise it is the stored integers, as (frames, channels).

    Raises:
        OptionError: The keywords are wrong, whatever the input.
        DamagedError: A file is cut short or corrupt.
        InputError: A channel or a time is not in the record.
        CodebookError: A file's codebook is not found.
        OutputError: An output exists or cannot be written.

    Example:
        >>> packed = ecgz.encode(np.arange(720, dtype=np.int16).reshape(360, 2), fs=360)
        >>> ecgz.decode(packed, channels=1, duration=0.01).tolist()
        [[1], [3], [5], [7]]
    """
    if format not in (None, *EXPORT_NAMES):
        raise OptionError(f"format must be one of {', '.join(EXPORT_NAMES)}")
    codebooks = tuple(path.absolute() for path in as_paths(codebook))
    selection = Selection.parse(channels, start, duration, derive_leads)
    workers = Workers(jobs, scheduler)
    policy, buffer = Policy(force, skip_existing, records_only, keep_times), io.BytesIO()
    inputs = as_inputs(as_seekable(source) if is_contents(source) else source)
    operation = Decode(format, selection, codebooks, salvage, in_memory=output is None)
    sink = as_sink(buffer if output is None else output, operation.sink_for)
    is_stream = isinstance(sink, StreamSink)
    if is_stream and (salvage or len(inputs) != 1 or (format and output is None)):
        raise OptionError("format, salvage and several files need an output")
    outcomes = finish(Run(operation, inputs, workers, sink, policy), name_sources=not is_stream)
    if output is not None:
        return [path for outcome in outcomes for path in outcome.written]
    buffer.seek(0)
    try:
        return np.load(buffer, allow_pickle=False)
    except Exception:  # numpy evaluates the header as Python, which can fail in many ways
        raise InputError("damaged: the stored array has no valid header") from None
