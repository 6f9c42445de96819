"""Tells from the name of an output whether it is a folder or a file."""

import os
from pathlib import Path

from ecgz.core.errors import OptionError
from ecgz.formats import EXPORTS
from ecgz.formats.find import SUFFIX, format_by_ending
from ecgz.jobs.sinks import FolderSink, Sink
from ecgz.jobs.trees import ZIP_SUFFIX, is_url

# Whoever names an output so wants such a file. Any other name, dots and all, may be a folder's.
_FOREIGN_ENDINGS = frozenset(
    [
        ".7z",
        ".arrow",
        ".atr",
        ".bin",
        ".ecgz",
        ".feather",
        ".fif",
        ".flac",
        ".gdf",
        ".h5",
        ".hdf5",
        ".html",
        ".json",
        ".nc",
        ".npz",
        ".parquet",
        ".pdf",
        ".pickle",
        ".pkl",
        ".png",
        ".pt",
        ".raw",
        ".rds",
        ".scp",
        ".svg",
        ".tar",
        ".tgz",
        ".wav",
        ".xls",
        ".xlsx",
        ".zip",
    ]
)
_COMPRESSORS = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}


def _check_folder_name(output: str) -> None:
    stem, ending = os.path.splitext(output)
    if os.path.isdir(output):
        return
    if tool := _COMPRESSORS.get(ending.lower()):
        inner = format_by_ending(stem)
        flag = f" --format {inner.name}" if inner and inner.exporter_at else ""
        raise OptionError(f"use a pipe: ecgz decode FILE{flag} -o - | {tool} > {output}")
    if ending.lower() in _FOREIGN_ENDINGS:
        endings = ", ".join(
            end for each in EXPORTS for end in each.endings or each.ambiguous_endings
        )
        raise OptionError(
            f"decode writes no {ending} file; choose from {endings}, or end a folder's name with /"
        )


def _sink(output: str, names_a_file: bool) -> FolderSink:
    if is_url(output):
        raise OptionError("ecgz reads from URLs, but writes only to the disk")
    path = Path(output)
    is_file = names_a_file and not path.is_dir()
    return FolderSink(path.parent, path.name) if is_file else FolderSink(path)


def encode_sink(output: str) -> Sink:
    if output.lower().endswith(ZIP_SUFFIX) and not is_url(output) and not os.path.isdir(output):
        from ecgz.jobs.zip_sink import ZipSink

        return ZipSink(Path(output))
    return _sink(output, output.lower().endswith(SUFFIX))


def decode_sink(output: str, may_close: bool = False) -> FolderSink:
    """With `may_close`, it may be a .ecgz file: a live one, with the end that it lacked."""
    if may_close and output.lower().endswith(SUFFIX):
        return _sink(output, True)
    if not (known := format_by_ending(output, for_output=True)):
        _check_folder_name(output)
    return _sink(output, known is not None)
