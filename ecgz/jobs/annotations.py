"""Reads the WFDB annotation file that lies beside a record, or beside its .ecgz file."""

from pathlib import Path

from ecgz.core.context import Event
from ecgz.core.errors import InputError
from ecgz.core.selection import format_seconds
from ecgz.formats import WFDB
from ecgz.formats.wfdb.annotations import read_events, states_its_rate
from ecgz.jobs.inputs import Input, NamedFile
from ecgz.pipeline.decode import EcgzFile


def events_beside(record: NamedFile, name: str, fs: float, warnings: list[str]) -> list[Event]:
    """Those of the WFDB annotation file of that name, if it is there and can be read."""
    if not (file := record.beside(name)).is_regular:
        return []
    try:
        return read_events(name, b"".join(file.blocks()), fs)
    except InputError as error:
        warnings.append(str(error))
        return []


def events_beside_ecgz_file(
    file: Input, ecgz_file: EcgzFile, ending: str, warnings: list[str]
) -> list[Event]:
    """A packed folder has a WFDB record's annotations beside it. They are those of all of it."""
    if not isinstance(file, NamedFile) or ecgz_file.format is not WFDB:
        return []
    name, fs = annotation_file_of(ecgz_file, ending), ecgz_file.info.fs
    if name in ecgz_file.attachment_names():
        return []
    if not ecgz_file.header.is_part:
        return events_beside(file, name, fs, warnings)
    if not (beside := file.beside(name)).is_regular:
        return []
    if ecgz_file.header.start:
        start = format_seconds(ecgz_file.header.start)
        warnings.append(f"{name} is not used, since this is a part that starts at {start}")
        return []
    events = events_beside(file, name, fs, warnings)
    # A part of a record with several rates may have shorter frames, and does not say so.
    if events and not states_its_rate(b"".join(beside.blocks())):
        warnings.append(
            f"{name} is taken to count frames at {fs:g} Hz, as this part does; that may be wrong "
            "if the whole record had channels of several rates"
        )
    return [each for each in events if each.onset < ecgz_file.frames / fs]


def annotation_file_of(ecgz_file: EcgzFile, ending: str) -> str:
    files = ecgz_file.file_names()
    return f"{Path(files[0]).stem if files else ecgz_file.info.name}.{ending}"
