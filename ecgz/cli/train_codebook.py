"""`ecgz train-codebook`."""

from pathlib import Path
from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.console import progress_bar, say, show
from ecgz.core.names import counted
from ecgz.jobs.train import train, trainable_methods
from ecgz.methods import method_options
from ecgz.pipeline.settings import INPUT_OPTIONS

_BAR_STEPS = 100
_METHODS = trainable_methods()


@click.command("train-codebook")
@flags.inputs("RECORD...")
@click.option("-o", "--output", type=flags.PATH, help="[default: METHOD.ecgzcb]")
@click.option("-m", "--method", type=click.Choice(_METHODS), default=_METHODS[0])
@flags.declared(method_options(for_training=True))
@click.option("--seed", type=int, default=0, help="The same seed gives the same codebook.")
@flags.declared(INPUT_OPTIONS)
@flags.force
@flags.quiet
def command(
    paths: tuple[str, ...],
    output: str | None,
    method: str,
    seed: int,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Train a codebook for a method that uses one, and print its ID.

    \b
    Examples:
      ecgz train-codebook mitdb/ -m pmsb --preset cr12 -o mine.ecgzcb
      ecgz encode mitdb/100 -m pmsb --codebook mine.ecgzcb
    """
    if flags.STANDARD_STREAM in (*paths, output):
        raise click.UsageError("train-codebook reads and writes files, not pipes.")
    path = Path(output or f"{method}.ecgzcb")
    with progress_bar(_BAR_STEPS, "%", quiet) as bar:

        def progress(done: int, total: int) -> None:
            if bar is not None:
                bar.update(_BAR_STEPS * done // total - bar.n)

        codebook = train(list(map(Path, paths)), path, method, options, seed, force, progress)
    show(codebook.id)
    if not quiet:
        say(f"trained {path} on {counted(len(codebook.trained_on), 'record')}")
