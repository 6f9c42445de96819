"""Trains a codebook on records."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgz.core.errors import InputError, NotARecordError, OptionError, blaming
from ecgz.core.excerpt import Excerpt
from ecgz.core.targets import Targets
from ecgz.core.threads import single_threaded_blas
from ecgz.formats.base import ReadOptions, Source
from ecgz.jobs.existing import check_absent
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.outputs import FolderOutputs
from ecgz.jobs.plan import Action, Given, Plan
from ecgz.methods import each_method, load_method
from ecgz.methods.base import Leads, Progress
from ecgz.pipeline.outlines import outline_chunk
from ecgz.pipeline.settings import InputSettings, parse_method_options
from ecgz.pipeline.signals import leads_of
from ecgz.vq.codebook import Codebook, TrainingRecord, fingerprint


def trainable_methods() -> list[str]:
    return [name for name, codec in each_method() if codec.HAS_CODEBOOK]


def _sources_in(given: Sequence[Given], reading: ReadOptions) -> Iterator[Source]:
    """One codebook is made of all the records, so training follows the plan without workers."""
    plan = Plan(given, of_ecgz_files=False)
    for refusal in plan.refusals:
        if refusal.error:
            raise refusal.error
    for step in plan.pending(Action.OTHER):
        if step.fault:
            raise step.fault
    for action in (Action.RECORD, Action.ECGZ_FILE):
        # A folder's .ecgz files are its records only if it has no others.
        for step in [] if plan.records else plan.pending(action):
            outcome = Outcome(step.input.label)
            with ExitStack() as stack:
                try:
                    with blaming(outcome.source):
                        source = stack.enter_context(step.input.sources())(reading)
                except NotARecordError:
                    if step.is_named:
                        raise
                    continue
                plan.settle(step, outcome)
                yield source


def train(
    given: Sequence[Given],
    output: Path,
    method: str,
    options: Mapping[str, Any],
    seed: int,
    force: bool,
    progress: Progress = lambda done, total: None,
) -> Codebook:
    if not load_method(method).HAS_CODEBOOK:
        raise OptionError(
            f"this method has no codebook; train one for {' or '.join(trainable_methods())}"
        )
    method_options = parse_method_options(method, options)
    settings = InputSettings.parse(options)
    if not 0 <= seed < 1 << 63:
        raise OptionError("--seed must be a whole number from 0 up")
    check_absent(output, force)
    trained_on: list[TrainingRecord] = []
    inputs: list[Path] = []

    def examples() -> Iterator[Leads]:
        found = False
        for source in _sources_in(given, replace(settings.reading, exact=False)):
            inputs.extend(source.paths)
            with blaming(source.paths[0] if source.paths else "array"):
                excerpt = Excerpt(source.info, settings.selection)
                for number, chunk in enumerate(excerpt.cut(source.chunks())):
                    if number == 0:
                        prints = tuple(map(fingerprint, chunk.samples))
                        trained_on.append(TrainingRecord(source.info.name, prints))
                    for leads in leads_of(
                        chunk, outline_chunk(chunk, Targets(), excerpt.info.fs), excerpt.info.fs
                    ):
                        found = True
                        yield leads
        if not found:
            raise InputError("there is nothing to train on: every channel is flat or missing")

    with single_threaded_blas():
        preset, tables = load_method(method).train(examples(), method_options, seed, progress)
    codebook = Codebook(method, preset, tables, tuple(trained_on), seed)
    with blaming(output), FolderOutputs(output.parent, output.name, force, inputs) as outputs:
        outputs.append(output.name, codebook.to_bytes())
    return codebook
