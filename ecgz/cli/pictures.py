"""What the commands that write a picture share."""

from pathlib import Path

import click

from ecgz.core.errors import blaming
from ecgz.jobs.access import Access
from ecgz.jobs.outputs import FolderOutputs


def picture_kind(name: str, flag: str) -> str:
    if not name.lower().endswith((".png", ".svg", ".pdf")):
        raise click.UsageError(f"{flag} takes a file that ends in .png, .svg or .pdf.")
    return name[-3:].lower()


def save(name: str, data: bytes, force: bool, access: Access) -> None:
    """A picture shows the samples themselves, so `access` is to be that of their files."""
    path = Path(name)
    with blaming(path), FolderOutputs(path.parent, path.name, force, access=access) as outputs:
        outputs.append(path.name, data)
