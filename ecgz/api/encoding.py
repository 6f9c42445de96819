"""`ecgz.encode`."""

import io
from pathlib import Path
from typing import Any, BinaryIO, overload

from ecgz.api.arrays import ARRAY_OPTIONS, as_sources, split_options
from ecgz.api.common import (
    Array,
    Contents,
    PathLike,
    Paths,
    as_sink,
    finish,
    listing,
)
from ecgz.core.errors import OptionError
from ecgz.core.targets import TARGET_OPTIONS
from ecgz.jobs.encode import Encode
from ecgz.jobs.existing import Policy
from ecgz.jobs.naming import encode_sink
from ecgz.jobs.run import Run
from ecgz.jobs.workers import Workers
from ecgz.methods import method_options
from ecgz.pipeline.settings import (
    CODEBOOK_OPTIONS,
    CONTENT_OPTIONS,
    INPUT_OPTIONS,
    EncodeSettings,
)


@overload
def encode(
    source: PathLike | Contents | Array, *, jobs: int | None = 1, **options: Any
) -> bytes: ...
@overload
def encode(
    source: Paths | Contents | Array,
    output: PathLike | BinaryIO,
    *,
    force: bool = False,
    skip_existing: bool = False,
    update: bool = False,
    records_only: bool = False,
    keep_times: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **options: Any,
) -> list[Path]: ...
@listing(
    (
        *TARGET_OPTIONS,
        *INPUT_OPTIONS,
        *ARRAY_OPTIONS,
        *CONTENT_OPTIONS,
        *CODEBOOK_OPTIONS,
        *method_options(),
    )
)
def encode(
    source: Paths | Contents | Array,
    output: PathLike | BinaryIO | None = None,
    *,
    force: bool = False,
    skip_existing: bool = False,
    update: bool = False,
    records_only: bool = False,
    keep_times: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **options: Any,
) -> bytes | list[Path]:
    """Compress records, folders of them, or an array. With no target, nothing is lost.

    Args:
        source: A path or a list of paths; one file's bytes, or a binary file object; or an array
            or DataFrame. An array is (frames,), (frames, channels), or a stack of records with
            the leads on the shorter of its last two axes. It needs `fs`. Its integers are stored
            units, and its floats physical values, with NaN for a missing one.
        output: A .ecgz file, a folder, a .zip file, or a binary file object. Without it, one
            record is returned as bytes.
        force: Overwrite existing files.
        skip_existing: Pass over what is done already, to resume a batch.
        update: Do again just what is new, has changed, or is asked for differently.
        records_only: Do not copy a folder's other files.
        keep_times: Store the modification times, for `decode` to restore.
        jobs: How many cores to use; None for all.
        scheduler: The address of a Dask cluster to run the batch on.

    Keyword Args:
        method (NAME): By default, the first method that suits the targets.
        verify (bool): Decode and compare before finishing. True by default.
        {options}

    Returns:
        The .ecgz files written, without the copies; or, with no `output`, one file's bytes.

    Raises:
        OptionError: The keywords are wrong, whatever the input.
        InputError: A source cannot be read, or cannot be coded as asked.
        CodebookError: A codebook is missing, or does not suit the method.
        OutputError: An output exists or cannot be written. A batch finishes its other records
            before it raises its first error.

    Example:
        >>> samples = np.rint(200 * np.sin(np.arange(3600) / 20)).astype(np.int16)
        >>> packed = ecgz.encode(samples, fs=360, gain=200, units="mV", max_error="25uV")
        >>> int(np.abs(ecgz.decode(packed) - samples).max()) <= 5
        True
    """
    description, rest = split_options(options, source)
    settings, workers = EncodeSettings.parse(rest), Workers(jobs, scheduler)
    policy = Policy(force, skip_existing, records_only, keep_times, update)
    buffer, inputs = io.BytesIO(), as_sources(source, description)
    if output is None and not inputs:
        raise OptionError("there is no record to encode")
    sink = as_sink(buffer if output is None else output, encode_sink)
    outcomes = finish(Run(Encode(settings), inputs, workers, sink, policy))
    if output is None:
        return buffer.getvalue()
    return [path for each in outcomes if each.is_record for path in each.written]
