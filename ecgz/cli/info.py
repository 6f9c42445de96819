"""`ecgz info`."""

import json
from pathlib import Path
from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.console import say_error, show, show_table
from ecgz.cli.pipes import inputs_of
from ecgz.cli.summary import describe_reached
from ecgz.core.selection import format_seconds
from ecgz.jobs.describe import Describe
from ecgz.jobs.run import Run
from ecgz.jobs.workers import Workers

_MOST_LISTED = 30


@click.command("info")
@flags.inputs("FILE...")
@click.option("--json", "as_json", is_flag=True, help="An object for one file, a list for more.")
@flags.codebook_search
def command(paths: tuple[str, ...], as_json: bool, codebooks: tuple[str, ...]) -> int:
    """Describe .ecgz and codebook files. `ecgz test` checks their samples.

    \b
    Examples:
      ecgz info 100.ecgz
      ecgz info packed/ --json
      ecgz info mine.ecgzcb
    """
    outcomes = list(Run(Describe(flags.absolute(codebooks)), inputs_of(paths), Workers()))
    found = [facts for outcome in outcomes for facts in outcome.results]
    if flags.is_stream(paths):
        found[0]["file"] = flags.STANDARD_STREAM
    errors = [outcome.error for outcome in outcomes if outcome.error]
    for failure in errors:
        say_error(str(failure))
    if not as_json:
        for number, facts in enumerate(found):
            if number:
                show()
            _show_facts(facts)
    elif found:
        alone = len(paths) == 1 and not Path(paths[0]).is_dir()
        print(json.dumps(found[0] if alone else found, indent=2))
    return int(bool(errors))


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
        facts.pop("codebook_embedded")
    rows = [
        [name.replace("_", " "), _text(name, value)]
        for name, value in facts.items()
        if value not in (None, [], {})
    ]
    for number, each in enumerate(channels):
        scale = f"gain {each['gain']:g}, baseline {each['baseline']:g}, {each['bits']} bits"
        if each["samples_per_frame"] > 1:
            scale += f", {each['samples_per_frame']} samples a frame"
        rows.append(
            [f"channel {number}", f"{each['name']} ({each['units'] or 'no unit'}): {scale}"]
        )
    show_table(rows + [["comment", comment] for comment in comments], 2)
