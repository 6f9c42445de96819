"""The kinds of failure that a user can cause. Each message is one line: cause, then remedy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class EcgzError(Exception):
    """Base of every error that ecgz raises on purpose."""


class OptionError(EcgzError, ValueError):
    """The options are wrong, whatever the input."""


class InputError(EcgzError):
    """An input cannot be read, or cannot be coded as asked."""


class NotThereError(InputError):
    """Nothing lies at a URL."""


class NotARecordError(InputError):
    """A file holds no recording. A folder run copies it, or passes over it."""


class NotAWaveformError(NotARecordError):
    """A file holds numbers, but not plainly a sampled waveform. `encode` keeps it exactly."""


class NoSuchRecordError(InputError, IndexError):
    """There is no record of that number. Iterating over a dataset ends at an IndexError."""


class NoSuchNameError(InputError, KeyError):
    """A database has no record or file of that name."""

    __str__ = InputError.__str__  # a KeyError would put its message in quotes


class DamagedError(InputError):
    """A .ecgz or codebook file is cut short or corrupt."""


class CutShortError(DamagedError):
    """A .ecgz file ends where more should follow."""


class NewerFormatError(DamagedError):
    """A .ecgz file holds a number that this ecgz does not know, and a later one may."""


class MismatchError(InputError):
    """A .ecgz file is not what its source is now."""


class CodebookError(EcgzError):
    """A codebook is missing, or does not suit the job."""


class OutputError(EcgzError):
    """An output cannot be written."""


class EcgzWarning(UserWarning):
    """Something is odd about an input, but the job was done."""


@contextmanager
def blaming(name: object) -> Iterator[None]:
    """Names a file in any error, and turns the system's errors into ours."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        if error.filename and str(error.filename) != str(name):
            path = Path(os.fsdecode(error.filename))
            cause += f" in {path.parent}" if path.suffix == ".part" else f": {path}"
        raise EcgzError(f"{name}: {cause}") from error
    except MemoryError as error:
        raise EcgzError(f"{name}: out of memory; try a lower -j") from error
    except EcgzError as error:
        if not str(error).startswith(str(name)):
            error.args = (f"{name}: {error}",)
        raise
