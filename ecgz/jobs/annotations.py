"""Reads the WFDB annotation file that lies beside a record, or beside its .ecgz file."""

from pathlib import Path

from ecgz.core.context import Event
from ecgz.core.errors import InputError
from ecgz.formats import WFDB
from ecgz.formats.wfdb.annotations import read_events
from ecgz.jobs.inputs import Input, NamedFile
from ecgz.pipeline.decode import Archive


def events_beside(record: NamedFile, name: str, fs: float, warnings: list[str]) -> list[Event]:
    """Those of the WFDB annotation file of that name, if it is there and can be read."""
    if not (file := record.beside(name)).is_regular:
        return []
    try:
        return read_events(name, b"".join(file.blocks()), fs)
    except InputError as error:
        warnings.append(str(error))
        return []


def events_beside_archive(
    file: Input, archive: Archive, ending: str, warnings: list[str]
) -> list[Event]:
    """A packed folder has a WFDB record's annotations beside it. They do not describe a part."""
    if not isinstance(file, NamedFile) or archive.format is not WFDB or archive.header.is_part:
        return []
    name = f"{Path(archive.file_names()[0]).stem}.{ending}"
    if name in archive.attachment_names():
        return []
    return events_beside(file, name, archive.info.fs, warnings)
