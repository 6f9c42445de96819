"""wfdb-python, able to read .ecgz files too: `from ecgz import wfdb` in place of `import wfdb`.

`rdrecord`, `rdsamp`, `rdheader` and `rdann` look for NAME.ecgz. They restore just what the call
needs in a private temporary folder, and let wfdb-python read that, so they return what it does.
With no such file they are wfdb-python's own, as every other name here is.
"""

import inspect
import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import wraps
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

import wfdb as _wfdb
from wfdb.io.record import CLOUD_PROTOCOLS

from ecgz.core.errors import EcgzError, EcgzWarning, NotThereError, blaming
from ecgz.core.selection import Selection
from ecgz.formats import WFDB
from ecgz.formats.find import SUFFIX
from ecgz.formats.scratch import ScratchOutputs
from ecgz.formats.wfdb.restorer import WfdbRestorer
from ecgz.formats.wfdb.span import RepeatedSegmentError, SpanRestorer
from ecgz.jobs.inputs import FileInput, NamedFile
from ecgz.jobs.trees import Tree, is_url, label_of, resolve
from ecgz.pipeline.decode import EcgzFile

__all__ = [name for name in dir(_wfdb) if not name.startswith("_")]


class _Call:
    """One call of a wfdb-python function, on a .ecgz file."""

    def __init__(
        self,
        function: Callable[..., Any],
        given: dict[str, Any],
        file: NamedFile,
        ecgz_file: EcgzFile,
    ) -> None:
        self._function, self._given, self._file, self._ecgz_file = function, given, file, ecgz_file
        self._is_wfdb = isinstance(ecgz_file.restorer, WfdbRestorer)
        self._name = os.path.basename(_without_query(os.fspath(given["record_name"]))[0])
        if ecgz_file.header.extras.live:
            ecgz_file.end = ecgz_file.container.so_far()
            if not ecgz_file.end.finished:
                warning = f"{file.label} has no end: it is still being recorded, or was cut short"
                warnings.warn(warning, EcgzWarning, stacklevel=3)

    @property
    def _is_segment(self) -> bool:
        return f"{self._name}.hea" in self._ecgz_file.file_names()[1:]

    def _read(self, folder: Path, header: str, **changes: Any) -> Any:
        record_name = str(folder / os.path.splitext(header)[0])
        return self._function(**{**self._given, "record_name": record_name, **changes})

    def samples(self, folder: Path) -> Any:
        frames = self._ecgz_file.frames
        first, stop = self._given.get("sampfrom", 0), self._given.get("sampto")
        stop = frames if stop is None else stop
        if not (isinstance(first, Integral) and isinstance(stop, Integral)):
            raise TypeError("sampfrom and sampto must be integers")
        if self._is_wfdb:  # wfdb-python itself refuses a span that is not there
            return self._read(folder, self._restore(folder, max(int(first), 0), int(stop)))
        if not 0 <= int(first) < int(stop) <= frames:
            raise ValueError(f"sampfrom and sampto must mark a span of the {frames} samples")
        header = self._convert(folder, int(first), int(stop))
        return self._read(folder, header, sampfrom=0, sampto=None)

    def header(self, folder: Path) -> Any:
        ecgz_file = self._ecgz_file
        if self._is_wfdb:
            # The checksums of a lossy record are those of its decoded samples.
            stop = 0 if ecgz_file.header.exact else ecgz_file.frames
            return self._read(folder, self._restore(folder, 0, stop))
        record = self._read(folder, self._convert(folder, 0, 1))
        record.sig_len, record.checksum = ecgz_file.frames, [None] * record.n_sig
        return record

    def annotation(self, folder: Path) -> Any:
        ecgz_file, ending = self._ecgz_file, f".{self._given['extension']}"
        name = self._name + ending
        attached = ecgz_file.attachments(
            lambda each: each.endswith(ending) and not self._is_segment
        )
        data = next(iter(attached.values()), None)
        with suppress(NotThereError):
            if (beside := self._file.beside(name)).is_regular:
                data = b"".join(beside.blocks())
        if data is None:
            raise _NoSuchFileError(f"there is no {name} beside it or attached to it")
        (folder / name).write_bytes(data)
        found = self._read(folder, name)
        if found.fs is None:  # it would have taken that from the header
            fs = ecgz_file.info.fs
            found.fs = int(fs) if fs == int(fs) else fs
        return found

    def _restore(self, folder: Path, first: int, stop: int) -> str:
        """The record's own files, as far as that span needs them. Returns the header's name."""
        ecgz_file, outputs = self._ecgz_file, ScratchOutputs(folder / "span")
        assert isinstance(ecgz_file.restorer, WfdbRestorer)
        span = SpanRestorer(ecgz_file.restorer, ecgz_file.frames, outputs)
        header = f"{self._name}.hea" if self._is_segment else ecgz_file.file_names()[0]
        wanted = span.frames_of(header)[first : max(stop, first)]
        stored = ecgz_file.container.span(ecgz_file.end, wanted.start, wanted.stop + span.skew)
        try:
            span.restore(map(ecgz_file.decode, stored if wanted else ()), ecgz_file.note)
        except RepeatedSegmentError:
            ecgz_file.restore(ScratchOutputs(folder), None)
            return header
        return f"span/{header}"

    def _convert(self, folder: Path, first: int, stop: int) -> str:
        """That span of a record of another format, as a new WFDB record."""
        ecgz_file, exporter = self._ecgz_file, WFDB.exporter
        assert exporter is not None
        fs, name = ecgz_file.info.fs, exporter.usable_name(f"{Path(ecgz_file.info.name).name}.hea")
        selection = Selection(start=first / fs, duration=(stop - first) / fs)
        for warning in ecgz_file.export(WFDB, selection, ScratchOutputs(folder), name, None, True):
            warnings.warn(f"{self._file.label}: {warning}", EcgzWarning, stacklevel=4)
        return name


class _NoSuchFileError(NotThereError, FileNotFoundError):
    """Programs that were written for wfdb-python catch the second."""


def _without_query(record_name: str) -> tuple[str, str]:
    path, mark, query = record_name.partition("?") if is_url(record_name) else (record_name, "", "")
    return path, mark + query


def _packed_file(record_name: str) -> NamedFile | None:
    """NAME.ecgz, or the file that holds NAME as a segment. None leaves it to wfdb-python."""
    path, query = _without_query(record_name)
    with blaming(label_of(record_name)):
        found = resolve(path + SUFFIX + query, expect_file=True)
        if not isinstance(found, NamedFile):
            return None
        if found.is_regular:
            return found
        header = f"{found.name}.hea"
        if found.beside(header).is_regular:
            return None
        folder = resolve(os.path.dirname(path) + query or os.curdir)
        _, names = (
            next(folder.walk(lambda *_: None, lambda _: False))
            if isinstance(folder, Tree)
            else ("", [])
        )
    for file in (found.beside(name) for name in names if name.endswith(SUFFIX)):
        with suppress(EcgzError), blaming(file.label), file.open_ecgz() as ecgz_file:
            if header in ecgz_file.file_names()[1:]:
                return file
    if isinstance(found, FileInput):
        return None
    raise _NoSuchFileError(f"{found.label}: there is no such record")


def _on_packed_files(
    function: Callable[..., Any], read: Callable[[_Call, Path], Any]
) -> Callable[..., Any]:
    signature = inspect.signature(function)

    @wraps(function)
    def either(*arguments: Any, **keywords: Any) -> Any:
        given = signature.bind(*arguments, **keywords).arguments
        with ExitStack() as stack:
            try:
                file = (
                    None if given.get("pn_dir") else _packed_file(os.fspath(given["record_name"]))
                )
                if file is not None:
                    with blaming(file.label):
                        ecgz_file = stack.enter_context(file.open_ecgz())
            except NotThereError as error:
                # wfdb-python reads plain records from cloud storage, but not from the web.
                if not str(given["record_name"]).startswith(tuple(CLOUD_PROTOCOLS)):
                    raise _NoSuchFileError(str(error)) from None
                file = None
            if file is None:
                return function(*arguments, **keywords)
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ecgz-"))
            try:
                return read(_Call(function, given, file, ecgz_file), Path(folder))
            except EcgzError as error:
                error.args = (f"{file.label}: {error}",)
                raise

    return either


rdrecord = _on_packed_files(_wfdb.rdrecord, _Call.samples)
rdsamp = _on_packed_files(_wfdb.rdsamp, _Call.samples)
rdheader = _on_packed_files(_wfdb.rdheader, _Call.header)
rdann = _on_packed_files(_wfdb.rdann, _Call.annotation)


def __getattr__(name: str) -> Any:
    if name == "processing":  # wfdb-python imports this one only when it is asked for
        return import_module("wfdb.processing")
    if name == "__path__":
        raise AttributeError(name)
    return getattr(_wfdb, name)
