"""`ecgz test`."""

import click

from ecgz.cli import flags
from ecgz.cli.pipes import inputs_of
from ecgz.cli.summary import Tally
from ecgz.jobs.check import Check
from ecgz.jobs.run import Run
from ecgz.jobs.workers import Workers


@click.command("test")
@flags.inputs("FILE...")
@flags.codebook_search
@flags.workers
@flags.quiet
def command(
    paths: tuple[str, ...],
    codebooks: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
) -> int:
    """Check that .ecgz files decode, and match their checksums and hashes. Nothing is written.

    \b
    Examples:
      ecgz test 100.ecgz
      ecgz test packed/ && echo intact
    """
    run = Run(Check(flags.absolute(codebooks)), inputs_of(paths), Workers(jobs, scheduler))
    tally = Tally(quiet)
    for _ in tally.follow(run, run.count):
        pass
    return tally.finish("tested", run.passed_over, ": OK")
