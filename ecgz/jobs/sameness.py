"""Compares a .ecgz file with the files of its source."""

import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from ecgz.core.errors import MismatchError
from ecgz.jobs.existing import blocks_of
from ecgz.jobs.inputs import NamedFile
from ecgz.pipeline.decode import EcgzFile
from ecgz.storage.manifest import SOURCE_DIGITS, Entry

_FLAC_SIGNATURE = b"fLaC"


def by_stored_name(paths: list[Path]) -> dict[str, Path]:
    """By the names that a .ecgz file gives them, which start from the main file's folder."""
    depth = len(paths[0].parts) - 1 if paths else 0
    return {"/".join(path.parts[depth:]): path for path in paths}


def source_digest(paths: list[Path]) -> str:
    """Of a record's files and their names, the main one first."""
    digest = hashlib.sha256()
    for name, path in sorted(by_stored_name(paths).items()):
        digest.update(os.fsencode(f"{Entry.of_bytes(blocks_of(path)).digest} {name}\0"))
    return digest.hexdigest()[:SOURCE_DIGITS] if paths else ""


def compare_files(
    ecgz_file: EcgzFile,
    files: Mapping[str, NamedFile],
    by_bytes: bool,
    check_samples: Callable[[], None],
) -> list[str]:
    """Raises `MismatchError`, or returns any warnings. What is not among `files` is not compared.

    Attached files are always compared by their bytes, and the record's own files if `by_bytes`.
    """
    from ecgz.pipeline.comparing import restored_digests

    digests = restored_digests(ecgz_file, by_bytes)
    differing = [
        name
        for name, digest in digests.items()
        if name in files and Entry.of_bytes(files[name].blocks()).digest != digest
    ]
    for name in differing:
        is_own = name in ecgz_file.file_names()
        if not (is_own and files[name].read_start(len(_FLAC_SIGNATURE)) == _FLAC_SIGNATURE):
            raise MismatchError(f"its {name} is not the source's")
    if differing or not by_bytes:
        check_samples()
    return [
        f"{name} is FLAC, and comes back with the same samples in other bytes" for name in differing
    ]
