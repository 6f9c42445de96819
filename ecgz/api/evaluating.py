"""`ecgz.evaluate`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgz.api.arrays import ARRAY_OPTIONS, as_array, as_sources, is_array, split_options
from ecgz.api.common import (
    Array,
    Contents,
    Paths,
    as_bytes,
    as_paths,
    finish,
    is_contents,
    listing,
)
from ecgz.core.targets import TARGET_OPTIONS
from ecgz.evaluation.copies import DecodedCopy
from ecgz.evaluation.run import EvaluateSettings, evaluation_run
from ecgz.evaluation.sweep import sweepable_options
from ecgz.jobs.workers import Workers
from ecgz.methods import method_options
from ecgz.pipeline.settings import INPUT_OPTIONS, check_names


@listing((*TARGET_OPTIONS, *INPUT_OPTIONS, *ARRAY_OPTIONS, *method_options()))
def evaluate(
    source: Paths | Array,
    against: Paths | Contents | Array | Mapping[str, Any] | None = None,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Measure what compression does to records: the size, the errors, and the beats.

    Args:
        source: The originals: a path, a list of paths, or an array as for `encode`.
        against: What to score: a .ecgz file or its bytes, a decoded record, a folder of either,
            or an array; a list of paths; or a dict of labels, each with one such copy, a tuple of
            it and the path of its compressed files, or a list of those, which make a curve.
            Without it, or with a method or a target, each record is encoded and decoded under
            every setting.
        jobs: How many cores to use; None for all.
        scheduler: The address of a Dask cluster to run the batch on.

    Keyword Args:
        method (LIST): By default, those that the other keywords suit. A list here, for a target
            or for a method's keyword makes a sweep of every combination.
        codebook (LIST): Codebook files to use in place of the shipped ones.
        annotations (ENDING): Of the beat annotations beside a record, or "none". By default "atr".
        {options}

    Returns:
        What `ecgz evaluate --json` prints: one dict for each record and setting.

    Raises:
        OptionError: The keywords are wrong, whatever the input.
        InputError: A source cannot be read, or does not line up with `against`.

    Example:
        >>> samples = np.rint(200 * np.sin(np.arange(3600) / 40) ** 31).astype(np.int16)
        >>> rows = ecgz.evaluate(samples, fs=360, prdn=[2, 5])
        >>> [(row["setting"], row["prdn"] <= 5) for row in rows]
        [('prdn 2', True), ('prdn 5', True)]
    """
    description, rest = split_options(options, source)
    check_names(
        rest,
        ["method", "annotations", *(each.name for each in (*INPUT_OPTIONS, *sweepable_options()))],
    )
    copies = _copies_in(against)
    settings = EvaluateSettings.parse(rest, bool(copies))
    inputs, workers = as_sources(source, description), Workers(jobs, scheduler)
    outcomes = finish(evaluation_run(inputs, copies, settings, workers))
    return [row for outcome in outcomes for row in outcome.results]


def _copies_in(against: Any, label: str | None = None) -> list[DecodedCopy]:
    if against is None:
        return []
    if isinstance(against, Mapping):
        return [copy for name, each in against.items() for copy in _copies_in(each, str(name))]
    is_pair = label is not None and isinstance(against, tuple) and len(against) == 2
    if is_pair and isinstance(against[1], str | os.PathLike):
        return [
            each._replace(compressed=Path(against[1])) for each in _copies_in(against[0], label)
        ]
    # Under a label a list is always a curve, although a list of arrays could be one array too.
    if label is not None and isinstance(against, list):
        return [copy for each in against for copy in _copies_in(each, label)]
    if is_array(against):
        return [DecodedCopy(as_array(against), label)]
    if is_contents(against):
        return [DecodedCopy(as_bytes(against), label)]
    return [DecodedCopy(path, label) for path in as_paths(against)]
