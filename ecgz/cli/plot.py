"""`ecgz plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.console import say, say_warning
from ecgz.cli.grouped import GroupedCommand, heading
from ecgz.cli.pictures import picture_kind, save
from ecgz.cli.pipes import inputs_of
from ecgz.core.errors import InputError, blaming
from ecgz.core.names import counted, first_few
from ecgz.core.selection import SELECTION_OPTIONS, format_seconds
from ecgz.drawing.pages import Pages
from ecgz.drawing.subject import Opening
from ecgz.formats.base import READ_OPTIONS
from ecgz.jobs.access import Access
from ecgz.jobs.existing import check_absent
from ecgz.jobs.inputs import FileInput, Input, NamedFile
from ecgz.jobs.plan import Given, source_named
from ecgz.jobs.trees import Tree
from ecgz.pipeline.settings import InputSettings


@click.command("plot", cls=GroupedCommand, method_flags=list)
@click.argument("path", type=flags.PATH, metavar="FILE")
@click.option("-o", "--output", type=flags.PATH, help="A .png, .pdf or .svg.  [default: NAME.png]")
@flags.codebook_search
@flags.force
@flags.quiet
@heading("What to draw")
@flags.declared(SELECTION_OPTIONS)
@click.option("--record", type=click.IntRange(0), metavar="N", help="Of a stack, from 0.")
@click.option(
    "--annotations",
    metavar="ENDING",
    help="Of the beat annotations beside it, or none.  [default: atr]",
)
@heading("Tables and arrays")
@flags.declared(READ_OPTIONS)
def command(
    path: str,
    output: str | None,
    codebooks: tuple[str, ...],
    force: bool,
    quiet: bool,
    record: int | None,
    annotations: str | None,
    **options: Any,
) -> int:
    """Draw a record on ECG paper, at 25 mm/s and 10 mm/mV.

    FILE is a .ecgz file, or any record that `encode` reads. Twelve leads are drawn as three rows of
    four and a rhythm strip, and other records as strips. Without --duration, it draws one page.

    \b
    Examples:
      ecgz plot 00001_hr.ecgz -o sheet.png
      ecgz plot mitdb/100 --start 12:00 --duration 5:00 -o pages.pdf
      ecgz plot export.xml --channels II,V1 -o strips.svg
    """
    kind, inputs = picture_kind(output, "-o") if output else "png", InputSettings.parse(options)
    ending = annotations and annotations.lstrip(".")
    opening = Opening(inputs.reading, flags.absolute(codebooks), record, ending)
    with _file_of(*inputs_of((path,))) as (file, label):
        output = output or f"{file.name}.png"
        check_absent(Path(output), force)
        with blaming(label), opening.subject_in(file) as subject:
            pages = Pages(subject, inputs.selection, inputs.reading.units)
            # The name stored in a .ecgz file is not used: it may have been renamed to hide that.
            title = file.name if record is None else f"{file.name}[{record}]"
            picture, count = _draw(pages, title, subject.loss, kind)
        # Within a ZIP file, the record's other files are no more private than the ZIP file is.
        others = file.other_files() if isinstance(file, FileInput) else []
        save(output, picture, force, Access.of([*file.files, *filter(Path.exists, others)]))

    for warning in subject.warnings:
        say_warning(label, warning)
    if pages.left_out:
        say_warning(label, f"not drawn: {first_few(pages.left_out)}; name them with --channels")
    if not quiet:
        span = f"{format_seconds(pages.start)} to {format_seconds(pages.end)}"
        more = "; the record goes on, and --start or --duration draws more" if pages.goes_on else ""
        say(f"{output}: {span}, on {counted(count, 'page')}{more}")
    return 0


@contextmanager
def _file_of(given: Given) -> Iterator[tuple[NamedFile, str]]:
    """And what messages call it."""
    if isinstance(given, Input):
        with given.on_disk() as located:
            yield FileInput.at(located), given.label
    elif isinstance(found := source_named(given, is_for_cluster=False), Tree):
        raise InputError(f"{found.label}: it holds many files; name one record in it")
    else:
        yield found, found.label


def _draw(pages: Pages, title: str, loss: str, kind: str) -> tuple[bytes, int]:
    """The file, and its number of pages."""
    from matplotlib.figure import Figure

    from ecgz.drawing.sheet import Sheet
    from ecgz.drawing.style import render

    count = 0

    def figures() -> Iterator[Figure]:
        nonlocal count
        for count, page in enumerate(pages, 1):
            if count > 1 and kind != "pdf":
                raise InputError(
                    f"a page holds {pages.seconds} s of it; write a .pdf, or shorten --duration"
                )
            yield Sheet(pages, page, title, loss, count).figure

    return render(figures, kind), count
