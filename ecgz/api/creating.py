"""`ecgz.create`."""

import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self, cast

import numpy as np

from ecgz.api.arrays import ARRAY_OPTIONS, as_array, frame_names, split_options
from ecgz.api.common import Array, PathLike, is_file_object, listing
from ecgz.core.errors import EcgzWarning, OptionError, OutputError, blaming
from ecgz.core.record import Chunk
from ecgz.core.targets import TARGET_OPTIONS
from ecgz.formats.npy.growing import GrowingArray
from ecgz.jobs.growing import GrowingFile, GrowingStream
from ecgz.methods import method_options
from ecgz.pipeline.encode import lossy_warnings
from ecgz.pipeline.live import LiveWriter, live_settings
from ecgz.pipeline.settings import CODEBOOK_OPTIONS


class Recorder:
    """A .ecgz file that is being written, as `ecgz.create` returns it."""

    def __init__(self, output: PathLike | BinaryIO, force: bool, options: dict[str, Any]) -> None:
        self._description, rest = split_options(options, np.empty(0))
        self._settings = live_settings(rest)
        if not self._settings.inputs.selection.is_whole:
            raise OptionError(
                "create takes no channels, start or duration; write only what you want"
            )
        self._array: GrowingArray | None = None
        self._writer: LiveWriter | None = None
        self._is_closed = False
        self._open = ExitStack()
        if is_file_object(output):
            self._label: object = "output"
            self._write = GrowingStream(cast(BinaryIO, output)).write
        else:
            self._label = path = Path(cast(PathLike, output))
            with blaming(path):
                self._write = self._open.enter_context(GrowingFile(path, force)).write

    def write(self, samples: Array) -> None:
        """Add a block of any length: (frames, channels), or (frames,) for one channel.

        Every chunk that it fills is coded and on the disk when this returns. A block that is
        refused with an InputError leaves the recording as it was.
        """
        if self._is_closed:
            raise OutputError(f"{self._label} is closed")
        with blaming(self._label):
            block = np.asarray(as_array(samples))
            if self._array is None and block.ndim == 1 and not block.size:
                return  # an empty list says nothing of the type or the channels
            if self._description.names is None:
                self._description = self._description._replace(names=frame_names(samples))
            array = self._array or GrowingArray(block, self._settings.reading, self._description)
            table, self._array = array.checked(block), array
            self._append(array, array.add(table))

    def _append(self, array: GrowingArray, chunks: Iterable[Chunk]) -> None:
        try:
            for chunk in chunks:
                if self._writer is None:
                    writer = LiveWriter(array.source, self._settings, self._write)
                    self._writer = self._open.enter_context(writer)
                    for note in lossy_warnings(array.source, array.source.info, self._settings):
                        warnings.warn(note, EcgzWarning, stacklevel=3)
                self._writer.append(chunk)
        except BaseException:
            # A chunk has been lost, so anything written after it would have the wrong time.
            self._is_closed = True
            with self._open:
                raise

    def close(self) -> None:
        """Write what is left, and end the file."""
        if self._is_closed:
            return
        self._is_closed = True
        with blaming(self._label), self._open:
            array = self._array or GrowingArray(
                np.empty(0), self._settings.reading, self._description._replace(gain=None)
            )
            self._append(array, array.rest())
        for note in self._writer.limb_warnings if self._writer else ():
            warnings.warn(note, EcgzWarning, stacklevel=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        # What was recorded is kept, whatever has gone wrong in the caller.
        if kind is None or self._array is not None:
            self.close()
        else:
            self._is_closed = True
            self._open.close()


@listing((*TARGET_OPTIONS, *ARRAY_OPTIONS, *CODEBOOK_OPTIONS, *method_options()))
def create(
    output: PathLike | BinaryIO, *, fs: float, force: bool = False, **options: Any
) -> Recorder:
    """Start a .ecgz file to which samples are written as they come, in blocks of any length.

    It is also the way to write an array that does not fit in memory. Each chunk is written under
    the file's final name and synced as soon as it is full. `open` reads the file while it grows,
    and after a crash `decode(..., salvage=True)` gives every finished chunk.

    Args:
        output: A .ecgz file, or a binary file object.
        fs: The rate, in frames a second.
        force: Overwrite an existing file.

    Keyword Args:
        chunk_duration (TIME): The delay, and the most that a crash can cost. By default 10 s; a few
            minutes compress better.
        units (UNIT): Such as "mV".
        method (NAME): By default, the first method that suits the targets. `cr` does not apply.
        {options}

    Returns:
        An object with `write(samples)` and `close()`, to be used in a `with` statement. Blocks are
        (frames, channels), or (frames,) for one channel. The first one sets the type: integers
        are stored units, and floats physical values, with NaN for a missing one.

    Raises:
        OptionError: The keywords are wrong.
        OutputError: The output exists or cannot be written.
        InputError: From `write`: a block has another width, or values that the type cannot hold.

    Example:
        >>> with ecgz.create("night.ecgz", fs=360, gain=200, units="mV", names="II") as out:
        ...     for second in range(25):
        ...         out.write(np.arange(360) % 90)
        >>> ecgz.open("night.ecgz").duration
        25.0
    """
    if fs is None:
        raise OptionError("fs must be a rate in Hz, more than 0")
    return Recorder(output, force, {**options, "fs": fs})
