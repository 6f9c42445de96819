"""`ecgz info`."""

import json
from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.console import say_error, say_warning, show, show_table
from ecgz.cli.pipes import inputs_of
from ecgz.cli.summary import describe_reached
from ecgz.core.selection import format_seconds
from ecgz.jobs.describe import Describe
from ecgz.jobs.run import Run
from ecgz.jobs.totals import Totals
from ecgz.jobs.workers import Workers

_MOST_LISTED = 30


@click.command("info")
@flags.inputs("FILE...")
@click.option("--json", "as_json", is_flag=True, help="An object for one file, a list for more.")
@click.option("--summary", is_flag=True, help="Only sum up all the files.")
@flags.codebook_search
def command(
    paths: tuple[str, ...], as_json: bool, summary: bool, codebooks: tuple[str, ...]
) -> int:
    """Describe .ecgz and codebook files, and sum up an archive. `ecgz test` checks their samples.

    \b
    Examples:
      ecgz info 100.ecgz
      ecgz info packed/ --json
      ecgz info ptb-xl.ecgz.zip --summary
      ecgz info mine.ecgzcb
    """
    run = Run(Describe(flags.absolute(codebooks)), inputs_of(paths), Workers())
    totals, found, failed = Totals(), [], False
    for outcome in run:
        for warning in outcome.warnings:
            say_warning(outcome.source, warning)
        if outcome.error:
            say_error(str(outcome.error))
            failed = True
        for facts in outcome.results:
            if flags.is_stream(paths):
                facts["file"] = flags.STANDARD_STREAM
            if not (summary or as_json):
                if totals.files:
                    show()
                _show_facts(dict(facts))
            elif not summary:
                found.append(facts)
            totals.add(facts)
    is_archive = bool(run.plan.roots)
    if summary and as_json:
        print(json.dumps(totals.facts(run), indent=2))
    elif summary or (is_archive and not as_json):
        if totals.files and not summary:
            show()
        _show_facts(totals.facts(run))
    elif found or (is_archive and as_json):
        print(json.dumps(found if is_archive or len(paths) > 1 else found[0], indent=2))
    return int(failed)


def _text(name: str, value: Any) -> str:
    if name == "duration":
        return format_seconds(value)
    if name.endswith("share"):
        return f"{value:.1%}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(key, each)}" for key, each in value.items())
    if isinstance(value, list):
        shown = ", ".join(_text("", each) for each in value[:_MOST_LISTED])
        return f"{shown}, ..." if len(value) > _MOST_LISTED else shown
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _show_facts(facts: dict[str, Any]) -> None:
    channels, comments = facts.pop("channels", []), facts.pop("comments", [])
    if reached := facts.get("reached"):
        facts["reached"] = describe_reached(reached, reached, facts["targets"])
    if not facts.get("codebook"):
        facts.pop("codebook_embedded", None)
    if (rates := {each["fs"] for each in channels}) - {facts.get("fs")}:
        listed = ", ".join(f"{rate:g}" for rate in sorted(rates, reverse=True))
        facts["fs"] = f"{listed} Hz, in {facts['fs']:g} frames a second"
    rows = [
        [name.replace("_", " "), _text(name, value)]
        for name, value in facts.items()
        if value not in (None, [], {})
    ]
    for number, each in enumerate(channels):
        scale = f"gain {each['gain']:g}, baseline {each['baseline']:g}, {each['bits']} bits"
        if rates != {facts["fs"]}:
            scale = f"{each['fs']:g} Hz, {scale}"
        rows.append(
            [f"channel {number}", f"{each['name']} ({each['units'] or 'no unit'}): {scale}"]
        )
    show_table(rows + [["comment", comment] for comment in comments], 2)
