"""`ecgz evaluate`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.console import show, show_table
from ecgz.cli.grouped import GroupedCommand, heading
from ecgz.cli.pictures import picture_kind, save
from ecgz.cli.pipes import inputs_of
from ecgz.cli.summary import Tally
from ecgz.core.selection import SELECTION_OPTIONS
from ecgz.core.targets import TARGET_OPTIONS
from ecgz.evaluation.copies import DecodedCopy
from ecgz.evaluation.run import EvaluateSettings, evaluation_run
from ecgz.evaluation.score import Row, Strip, WorstBump, severity
from ecgz.evaluation.table import setting_of, tables_of, write_csv
from ecgz.evaluation.waves import BUMP_KINDS, BumpKind
from ecgz.formats.base import READ_OPTIONS
from ecgz.jobs.access import Access
from ecgz.jobs.existing import check_absent
from ecgz.jobs.workers import Workers

# A report shares about this many strips among its settings, and gives each at least one. More
# would show more records, and make the page larger and slower to draw.
_REPORT_STRIPS = 4


class _Worst:
    """One setting's worst strips. It keeps only a few, so memory does not grow with the records."""

    def __init__(self) -> None:
        self.windows: list[tuple[Row, Strip]] = []  # the worst first
        self._bumps: dict[BumpKind, WorstBump] = {}

    def add(self, row: Row, strip: Strip) -> None:
        self.windows.append((row, strip))
        self.windows.sort(key=lambda each: severity(each[0]), reverse=True)
        del self.windows[_REPORT_STRIPS:]
        for kind, close_up in strip.close_ups.items():
            new = WorstBump(kind, row, close_up)
            self._bumps[kind] = max(self._bumps.get(kind, new), new, key=lambda each: each.severity)

    @property
    def waves(self) -> list[WorstBump]:
        return [self._bumps[kind] for kind in BUMP_KINDS if kind in self._bumps]


@click.command("evaluate", cls=GroupedCommand, method_flags=lambda: flags.method_flags(swept=True))
@flags.inputs("RECORD...")
@click.option(
    "--against",
    multiple=True,
    type=flags.PATH,
    metavar="[LABEL=]DECODED[,COMPRESSED]",
    help="Score this .ecgz file, decoded record or folder. The files in COMPRESSED give it a size. "
    "Can be repeated, and those with one label make a curve.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option(
    "--plot",
    type=flags.PATH,
    help="Draw the worst strip, wave and spike, or a sweep's curves: PNG, SVG, PDF.",
)
@click.option("--report", type=flags.PATH, help="Write one HTML page with everything.")
@flags.force
@flags.quiet
@heading("Targets to sweep")
@flags.declared(TARGET_OPTIONS, swept=True)
@heading("What to score")
@flags.declared(SELECTION_OPTIONS)
@click.option(
    "--annotations", metavar="ENDING", help="Of beat annotations, or none.  [default: atr]"
)
@heading("Tables and arrays")
@flags.declared(READ_OPTIONS)
@heading("Batches")
@flags.workers
@heading("Methods")
@click.option(
    "-m",
    "--method",
    metavar="LIST",
    help="Methods, or all.  [default: all but the baselines, or those that the flags suit]",
)
@click.option("--codebook", multiple=True, type=flags.PATH, help="Use this one. Can be repeated.")
def command(
    paths: tuple[str, ...],
    against: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    plot: str | None,
    report: str | None,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
    **options: Any,
) -> int:
    """Measure what compression does to records.

    Each record is encoded and decoded under every setting, unless there is only --against. Flags
    take lists, separated by commas; sets of --thresholds are separated by /.

    \b
    Examples:
      ecgz evaluate mitdb/100
      ecgz evaluate mitdb/100 --against 100.ecgz --plot 100.png
      ecgz evaluate mitdb/ -m beat --prdn 2,5,9 --json
      ecgz evaluate mitdb/ -m dct,walsh --ratio 2,3,10 --report sweep.html
      ecgz evaluate mitdb/ --against mine=decoded/,packed/ --prdn 2,5 --plot curves.png
    """
    if as_json and as_csv:
        raise click.UsageError("Choose one of --json and --csv.")
    kind = picture_kind(plot, "--plot") if plot else ""
    settings = EvaluateSettings.parse(options, bool(against), bool(plot or report))
    for path in filter(None, (plot, report)):
        check_absent(Path(path), force)

    tally, rows, warnings = Tally(quiet), list[Row](), list[str]()
    worst: dict[str, _Worst] = {}  # by setting
    scored: list[Path] = []
    copies, workers = list(map(DecodedCopy.parse, against)), Workers(jobs, scheduler)
    run = evaluation_run(inputs_of(paths), copies, settings, workers)
    for outcome in tally.follow(run, run.count):
        rows += outcome.results
        scored += outcome.consumed
        warnings += [f"{Path(outcome.source).name}: {warning}" for warning in outcome.warnings]
        for row in (row for row in outcome.results if "strip" in row):
            worst.setdefault(setting_of(row), _Worst()).add(row, row.pop("strip"))

    if as_json:
        print(json.dumps(rows, indent=2))
    elif as_csv:
        write_csv(rows, sys.stdout)
    elif rows:
        _show_tables(rows)
    access = Access.of(scored) if plot or report else Access()
    if rows and plot:
        save(plot, _picture(rows, worst, kind), force, access)
    if rows and report:
        save(report, _report(rows, worst, warnings), force, access)
    return tally.finish("evaluated", run.passed_over)


def _show_tables(rows: list[Row]) -> None:
    for number, table in enumerate(tables_of(rows)):
        if number:
            show()
        show(table.title)
        show_table(table.rows, table.text_columns)


def _picture(rows: list[Row], worst: dict[str, _Worst], kind: str) -> bytes:
    """The curves of several settings, or the worst strip and the worst wave of one."""
    from ecgz.evaluation.plots import draw_curves, draw_strips

    if len(worst) > 1:
        return draw_curves(rows, kind)
    (only,) = worst.values()
    return draw_strips(only.windows[0], only.waves, kind)


def _report(rows: list[Row], worst: dict[str, _Worst], warnings: list[str]) -> bytes:
    from ecgz.evaluation.report import write_report

    share = max(_REPORT_STRIPS // len(worst), 1)
    strips = [pair for each in worst.values() for pair in each.windows[:share]]
    waves = [wave for each in worst.values() for wave in each.waves]
    return write_report(rows, strips, waves, warnings)
