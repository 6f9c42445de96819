"""`ecgz test`."""

from collections import deque

import click

from ecgz.cli import flags
from ecgz.cli.console import say, say_warning
from ecgz.cli.pipes import inputs_of
from ecgz.cli.summary import Tally
from ecgz.core.names import counted
from ecgz.jobs.check import Check
from ecgz.jobs.run import Run
from ecgz.jobs.trees import path_or_url
from ecgz.jobs.workers import Workers

_NO_MANIFEST = (
    "it has no manifest, so only each .ecgz file is checked: a missing file, or a changed copy, "
    "would not be noticed; `encode --update` writes one"
)


@click.command("test")
@flags.inputs("FILE...")
@click.option(
    "--against", type=flags.PATH, help="Compare with this source, to see if it is safe to delete."
)
@flags.codebook_search
@flags.workers
@flags.quiet
def command(
    paths: tuple[str, ...],
    against: str | None,
    codebooks: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
) -> int:
    """Check that .ecgz files decode, and that an archive holds what its manifest lists.

    A FILE is a .ecgz file, or an archive: a folder or a ZIP file. Nothing is written.

    \b
    Examples:
      ecgz test 100.ecgz
      ecgz test packed/ && echo intact
      ecgz test mitdb.ecgz.zip --against mitdb/
    """
    inputs, workers, tally = inputs_of(paths), Workers(jobs, scheduler), Tally(quiet)
    if against is None:
        run = Run(Check(flags.absolute(codebooks)), inputs, workers)
        deque(tally.follow(run, run.count), 0)
        for root in run.audit.unvouched:
            say_warning(root.label, _NO_MANIFEST)
        return tally.finish("tested", run.passed_over, "" if tally.failed else ": OK")
    if flags.STANDARD_STREAM in (*paths, against):
        raise click.UsageError("--against compares files, not pipes.")
    from ecgz.jobs.against import Comparison

    comparison = Comparison(inputs, path_or_url(against), flags.absolute(codebooks), workers)
    deque(tally.follow(comparison, comparison.run.count), 0)
    status = tally.finish("compared", comparison.run.passed_over)
    if comparison.holds_archive:
        say_warning(comparison.label, "the archive lies inside it, and would be deleted with it")
    if not quiet:
        say(_verdict(comparison.label, status == 0, comparison.lossy, comparison.holds_archive))
    return status


def _verdict(source: str, is_held: bool, lossy: int, holds_archive: bool) -> str:
    if not is_held:
        return f"it is NOT safe to delete {source}"
    when = " once the archive is moved out of it" if holds_archive else ""
    if not lossy:
        return f"the archive holds all of {source}, so that is safe to delete{when}"
    return (
        f"the archive holds all of {source}, with {counted(lossy, 'lossy record')} within "
        f"the stated bounds; it is safe to delete{when} if you need no exact samples"
    )
