"""`ecgz decode`."""

import click

from ecgz.cli import flags
from ecgz.cli.pipes import inputs_of, sink_of
from ecgz.cli.summary import Tally
from ecgz.core.selection import SELECTION_OPTIONS, Selection
from ecgz.formats import EXPORT_NAMES
from ecgz.jobs.decode import Decode
from ecgz.jobs.existing import Policy
from ecgz.jobs.run import Run
from ecgz.jobs.workers import Workers


@click.command("decode")
@flags.inputs("FILE...")
@click.option("-o", "--output", type=flags.PATH, help="A folder, a file to convert to, or -.")
@click.option("--format", "format_name", type=click.Choice(EXPORT_NAMES), help="Convert to this.")
@flags.declared(SELECTION_OPTIONS)
@click.option("--derive-leads", is_flag=True, help="Add III, aVR, aVL and aVF, from I and II.")
@flags.codebook_search
@click.option("--salvage", is_flag=True, help="Recover what is intact in a damaged file.")
@flags.force
@flags.skip_existing
@flags.mirroring
@flags.workers
@flags.quiet
def command(
    paths: tuple[str, ...],
    output: str | None,
    format_name: str | None,
    channels: str | None,
    start: str | None,
    duration: str | None,
    derive_leads: bool,
    codebooks: tuple[str, ...],
    salvage: bool,
    force: bool,
    skip_existing: bool,
    records_only: bool,
    keep_times: bool,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
) -> int:
    """Restore the original files, or convert to another format.

    A FILE is a .ecgz file, a folder of them, whose other files are copied, or - for standard input.
    It may also be a ZIP file, a path through one, or a URL.

    \b
    Examples:
      ecgz decode 100.ecgz
      ecgz decode packed/ -o restored/
      ecgz decode 100.ecgz --start 12:00 --duration 10 -o strip.csv
      ecgz decode packed/ --format edf -o edf/
      ecgz decode muse.xml.ecgz --derive-leads -o twelve.mat
    """
    selection = Selection.parse(channels, start, duration, derive_leads)
    workers = Workers(jobs, scheduler)
    operation = Decode(format_name, selection, flags.absolute(codebooks), salvage)
    if salvage and flags.STANDARD_STREAM in (*paths, output):
        raise click.UsageError("--salvage reads and writes files, not pipes.")
    policy, tally = Policy(force, skip_existing, records_only, keep_times), Tally(quiet)
    run = Run(
        operation, inputs_of(paths), workers, sink_of(output, paths, operation.sink_for), policy
    )
    for _ in tally.follow(run, run.count):
        pass
    return tally.finish("decoded", run.passed_over, "" if flags.is_stream(paths) else tally.sizes)
