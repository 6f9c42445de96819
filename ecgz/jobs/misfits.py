"""Finds where a mirror of the inputs would mislead, as annotations do beside a cut record."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ecgz.core.names import some_files
from ecgz.core.selection import Selection
from ecgz.formats.find import SUFFIX, VARIABLE_ENDINGS
from ecgz.formats.wfdb.annotations import ANNOTATION_ENDINGS
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Action, Plan
from ecgz.storage.manifest import MANIFEST_NAME

# Where a record's name may end within a file's: 100.atr, 100_beats.csv, 100rr.txt.
_WORD_END = re.compile(r"(?<=.)(?:(?=[-_. ])|(?<=\d)(?=\D)|$)")


def misaligned_annotations(plan: Plan, selection: Selection) -> Iterator[Outcome]:
    """Takes them out of the plan, with a warning. They count samples from the start of a record,
    and name a channel by its place.
    """
    if not selection.start and selection.channels is None:
        return
    done = (key for key, step in plan.steps.items() if step.action is Action.DONE)
    names = [key.removesuffix(SUFFIX) for key in done if not key.endswith(MANIFEST_NAME)]
    stems = {*names, *(os.path.splitext(name)[0] for name in names)}
    others = (key for key, step in plan.steps.items() if step.action is Action.OTHER)
    if taken := plan.take([key for key in others if _is_annotation(key, stems)]):
        withheld = [step.input.label for step in taken]
        flag = "--start" if selection.start else "--channels"
        warning = (
            f"annotations would not line up after {flag}, "
            f"so they are not copied ({some_files(withheld)})"
        )
        where = plan.roots[0].label if plan.roots else withheld[0]
        yield Outcome(
            where, consumed=list(map(Path, withheld)), warnings=[warning], is_record=False
        )


def merged_folders(plan: Plan) -> Iterator[Outcome]:
    """For a run of several inputs. With `db/*`, the folders' names are often the patients'."""
    if roots := [root.label for root in plan.roots]:
        warning = (
            f"the files of each named folder ({some_files(roots)}) go straight into the output, "
            "without that folder's name; to keep it, name the folder above"
        )
        yield Outcome(roots[0], warnings=[warning], is_record=False)


def outdated_indexes(plan: Plan) -> Iterator[Outcome]:
    """A lossy DICOM file is a new instance, with an ID of its own."""
    for step in plan.pending(Action.OTHER):
        if step.file.file_name.upper() == "DICOMDIR":
            warning = "it is copied as it is, but names the original instances and not their copies"
            yield Outcome(step.input.label, warnings=[warning], is_record=False)


def _is_annotation(path: str, stems: set[str]) -> bool:
    folder, name = os.path.split(path)
    if name.lower().endswith(ANNOTATION_ENDINGS):
        return True
    return any(
        os.path.join(folder, name[: end.start()]) in stems for end in _WORD_END.finditer(name)
    )


def uncompressed_arrays(plan: Plan) -> Iterator[Outcome]:
    """Where a folder has no records, such files are probably what the user meant to compress."""
    met = (step.input.label for step in plan.pending(Action.OTHER) if not step.is_named)
    labels = [label for label in met if label.lower().endswith(VARIABLE_ENDINGS)]
    if labels and not plan.records:
        warning = (
            f"MATLAB, HDF5 and .npz files in a folder are only copied ({some_files(labels)}); "
            "to compress their arrays, name the files"
        )
        yield Outcome(plan.roots[0].label, warnings=[warning], is_record=False)
