"""Runs `ecgz encode`, and sums it up."""

from collections.abc import Iterable
from typing import Any

from ecgz.cli import flags
from ecgz.cli.console import say
from ecgz.cli.pipes import inputs_of, sink_of
from ecgz.cli.summary import Tally, describe_reached
from ecgz.core.names import first_few
from ecgz.jobs.encode import Encode
from ecgz.jobs.existing import Policy
from ecgz.jobs.naming import encode_sink
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.run import Run
from ecgz.jobs.workers import Workers
from ecgz.pipeline.settings import EncodeSettings

_MOST_CHANNELS = 12


def run_encode(
    paths: tuple[str, ...],
    output: str | None,
    force: bool,
    skip_existing: bool,
    update: bool,
    records_only: bool,
    keep_times: bool,
    live: bool,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
    **options: Any,
) -> int:
    settings, workers = EncodeSettings.parse(options), Workers(jobs, scheduler)
    outcomes: Iterable[Outcome]
    run = None
    if live:
        from ecgz.cli.live import encode_live

        outcomes = [encode_live(paths, output or flags.STANDARD_STREAM, options, force)]
    else:
        policy = Policy(force, skip_existing, records_only, keep_times, update)
        sink = sink_of(output, paths, encode_sink)
        outcomes = run = Run(Encode(settings), inputs_of(paths), workers, sink, policy)

    tally, worst, kept_exact = Tally(quiet), dict[str, float](), dict[str, None]()
    with_exact = 0  # the records that have any such channel
    for outcome in tally.follow(outcomes, run.count if run else 1):
        if outcome.what_was_read and not quiet and (run is None or run.count == 1):
            say(f"read {outcome.what_was_read}")
        kept_exact.update(dict.fromkeys(outcome.kept_exact))
        with_exact += bool(outcome.kept_exact)
        worst = {**worst, **{n: max(v, worst.get(n, v)) for n, v in outcome.reached.items()}}
    detail = tally.sizes + f" ({tally.bytes_in / max(tally.bytes_out, 1):.2f} to 1)"
    if not settings.inputs.selection.is_whole:
        detail = f": the selected part, to {tally.bytes_out:,} bytes"
    targets = settings.targets.given()
    shown = [name for name in worst if name in ("prdn", "max_error", *targets)]
    if shown:
        detail += f", at worst {describe_reached(worst, shown, targets)}"
    if kept_exact:
        detail += f"; kept exact, as no waveform: {first_few(list(kept_exact), _MOST_CHANNELS)}"
        if with_exact < tally.done:
            detail += f" (in {with_exact:,} of the records)"
    return tally.finish("encoded", run.passed_over if run else [], detail)
