"""What the API's functions share: their argument types, their help, and how a batch ends."""

import io
import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from ecgz.core.errors import EcgzWarning, OptionError
from ecgz.core.options import Option
from ecgz.core.ranges import Window
from ecgz.jobs.inputs import StreamInput
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Given
from ecgz.jobs.sinks import Sink, StreamSink
from ecgz.jobs.trees import path_or_url

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
# A NumPy array, a DataFrame, nested lists, or an array on disk such as h5py's or Zarr's.
Array = Any
Contents = bytes | bytearray | memoryview | BinaryIO
Channels = str | int | Sequence[str | int] | None
Item = TypeVar("Item")
Function = TypeVar("Function", bound=Callable[..., object])

_HELP_WIDTH = 92


def as_paths(given: Any) -> list[Path]:
    return _each(Path, given)


def _each(convert: Callable[[Any], Item], given: Any) -> list[Item]:
    try:
        return list(map(convert, [given] if isinstance(given, str | os.PathLike) else given or ()))
    except TypeError:
        raise OptionError(
            f"a path or a list of paths is needed, not {type(given).__name__}"
        ) from None


def is_contents(given: object) -> bool:
    """Whether it is a file's bytes, or a file object that has them."""
    return isinstance(given, bytes | bytearray | memoryview) or is_file_object(given)


def is_file_object(given: object) -> bool:
    if isinstance(given, io.TextIOBase):
        raise OptionError('a file object must be binary; open it with "rb" or "wb"')
    is_path_or_array = isinstance(given, os.PathLike) or hasattr(given, "shape")
    return (hasattr(given, "read") or hasattr(given, "write")) and not is_path_or_array


def as_bytes(contents: Any) -> bytes:
    return bytes(contents.read() if hasattr(contents, "read") else contents)


def as_seekable(contents: Any) -> BinaryIO:
    """From where it stands to its end. One that cannot seek is read whole."""
    if not (hasattr(contents, "seekable") and contents.seekable()):
        return io.BytesIO(as_bytes(contents))
    start = contents.tell()
    contents.seek(0, io.SEEK_END)
    return Window(contents, start, contents.tell() - start, owns=False).as_file()


def as_inputs(given: Any) -> Sequence[Given]:
    """From paths, or from one file's bytes or a file object."""
    if not is_contents(given):
        return _each(path_or_url, given)
    return [StreamInput(given if is_file_object(given) else io.BytesIO(given), "bytes")]


def as_sink(output: Any, named: Callable[[str], Sink]) -> Sink:
    return StreamSink(output) if is_file_object(output) else named(os.fspath(output))


def finish(outcomes: Iterable[Outcome], name_sources: bool = True) -> list[Outcome]:
    """Lets every job finish and issues its warnings, then raises the first error."""
    finished = list(outcomes)
    for outcome in finished:
        for warning in outcome.warnings:
            text = f"{outcome.source}: {warning}" if name_sources else warning
            warnings.warn(text, EcgzWarning, stacklevel=3)
    errors = [outcome.error for outcome in finished if outcome.error]
    for other in errors[1:]:
        errors[0].add_note(str(other))
    if errors:
        raise errors[0]
    return finished


def listing(options: Iterable[Option]) -> Callable[[Function], Function]:
    """Puts these keywords in place of {options} in a docstring, so that `help` shows them all."""

    def entry(option: Option) -> str:
        kind = "bool" if option.is_switch else option.metavar
        return textwrap.fill(
            f"{option.name} ({kind}): {option.help}",
            _HELP_WIDTH,
            initial_indent=" " * 8,
            subsequent_indent=" " * 12,
        )

    def apply(function: Function) -> Function:
        text = "\n".join(map(entry, options)).lstrip()
        function.__doc__ = (function.__doc__ or "").replace("{options}", text)
        return function

    return apply
