"""Keeps annotation files out of a mirror in which they would not line up with their records."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ecgz.core.names import some_files
from ecgz.core.selection import Selection
from ecgz.formats.find import SUFFIX
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Plan

# WFDB's usual annotators. Such a file describes some record's samples, wherever it lies.
_ANNOTATION_ENDINGS = (".atr", ".ann", ".qrs", ".qrsc", ".gqrs", ".xqrs", ".wqrs", ".sqrs")
# Where a record's name may end within a file's: 100.atr, 100_beats.csv, 100rr.txt.
_WORD_END = re.compile(r"(?<=.)(?:(?=[-_. ])|(?<=\d)(?=\D)|$)")


def misaligned_annotations(plan: Plan, selection: Selection) -> Iterator[Outcome]:
    """Takes them out of the plan, with a warning. They count samples from the start of a record,
    and name a channel by its place.
    """
    if not selection.start and selection.channels is None:
        return
    names = [path.removesuffix(SUFFIX) for path in plan.records]
    stems = {*names, *(os.path.splitext(name)[0] for name in names)}
    others = (path for path, step in plan.steps.items() if step.action is Action.OTHER)
    if withheld := plan.take([Path(path) for path in others if _is_annotation(path, stems)]):
        flag = "--start" if selection.start else "--channels"
        warning = (
            f"annotations would not line up after {flag}, "
            f"so they are not copied ({some_files(withheld)})"
        )
        yield Outcome(Path(plan.folders[0].root), warnings=[warning], is_record=False)


def _is_annotation(path: str, stems: set[str]) -> bool:
    folder, name = os.path.split(path)
    if name.lower().endswith(_ANNOTATION_ENDINGS):
        return True
    return any(
        os.path.join(folder, name[: end.start()]) in stems for end in _WORD_END.finditer(name)
    )
