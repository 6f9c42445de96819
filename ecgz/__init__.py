"""Compress electrocardiograms, losslessly or within a guaranteed error.

The names in `__all__` are the public API. Submodules are private, but for `ecgz.wfdb` and
`ecgz.zarr`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecgz.core.errors import (
    CodebookError,
    DamagedError,
    EcgzError,
    EcgzWarning,
    InputError,
    OptionError,
    OutputError,
)

if TYPE_CHECKING:
    from ecgz.api.creating import create
    from ecgz.api.decoding import decode
    from ecgz.api.encoding import encode
    from ecgz.api.evaluating import evaluate
    from ecgz.api.reading import open, open_database
    from ecgz.api.training import train_codebook
    from ecgz.database import Database
    from ecgz.reader import Recording

__version__ = "1.2.0"
__all__ = [
    "CodebookError",
    "DamagedError",
    "Database",
    "EcgzError",
    "EcgzWarning",
    "InputError",
    "OptionError",
    "OutputError",
    "Recording",
    "create",
    "decode",
    "encode",
    "evaluate",
    "open",
    "open_database",
    "train_codebook",
]
_MODULES = {
    "Database": "database",
    "Recording": "reader",
    "create": "api.creating",
    "decode": "api.decoding",
    "encode": "api.encoding",
    "evaluate": "api.evaluating",
    "open": "api.reading",
    "open_database": "api.reading",
    "train_codebook": "api.training",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can set numpy up before it is imported.
    if name in _MODULES:
        return getattr(import_module(f"ecgz.{_MODULES[name]}"), name)
    if name in ("wfdb", "zarr"):
        return import_module(f"ecgz.{name}")
    raise AttributeError(f"module 'ecgz' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
