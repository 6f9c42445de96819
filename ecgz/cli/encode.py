"""The flags and the help of `ecgz encode`."""

from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.grouped import GroupedCommand, heading
from ecgz.core.selection import SELECTION_OPTIONS
from ecgz.core.targets import TARGET_OPTIONS
from ecgz.formats.base import READ_OPTIONS
from ecgz.methods import METHOD_NAMES
from ecgz.pipeline.settings import CODEBOOK_OPTIONS, CONTENT_OPTIONS


@click.command("encode", cls=GroupedCommand, method_flags=flags.method_flags)
@flags.inputs("RECORD...")
@click.option("-o", "--output", type=flags.PATH, help="A .ecgz file, a folder, a .zip file, or -.")
@flags.force
@flags.quiet
@heading("Lossy targets (with none, nothing is lost)")
@flags.declared(TARGET_OPTIONS)
@heading("What to encode")
@flags.declared((*SELECTION_OPTIONS, *CONTENT_OPTIONS))
@click.option("--live", is_flag=True, help="Write each chunk of rows from - as soon as it is full.")
@heading("Tables and arrays")
@flags.declared(READ_OPTIONS)
@heading("Batches")
@flags.skip_existing
@click.option("--update", is_flag=True, help="Do again just what is new, changed or asked anew.")
@flags.mirroring
@flags.workers
@click.option("--verify/--no-verify", default=True, help="Decode and compare before finishing.")
@heading("Methods")
@click.option(
    "-m",
    "--method",
    type=click.Choice(METHOD_NAMES),
    metavar="NAME",
    help=f"One of {', '.join(METHOD_NAMES)}.  [default: the first that suits the targets]",
)
@flags.declared(CODEBOOK_OPTIONS)
def command(**given: Any) -> int:
    """Compress records, losslessly or within a guaranteed error.

    A RECORD is WFDB (100, 100.hea or 100.dat), CSV, EDF, .npy, a hospital's export or a .ecgz file;
    a folder or a ZIP file, whose other files are copied; or - for standard input. Sources are never
    deleted.

    \b
    Examples:
      ecgz encode mitdb/100
      ecgz encode mitdb/100 --quality medium -o 100.ecgz
      ecgz encode mitdb/ -o packed/ --attach atr
      ecgz encode ptb-xl/ -o ptb-xl.ecgz.zip --update
      ecgz encode strip.csv --fs 250 --units mV --max-error 25uV
      ecgz encode mitdb/100 -m pmsb --preset cr18
      device | ecgz encode - --live --fs 360 -o night.ecgz
    """
    # `--help` imports every method for its flags, and is spared the rest of ecgz in return.
    from ecgz.cli.encode_run import run_encode

    return run_encode(**given)
