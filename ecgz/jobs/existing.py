"""Decides what becomes of an output that is there already. Nothing else does."""

import os
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import OutputError

BLOCK_BYTES = 1 << 20


class OutputExistsError(OutputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} exists; use -f to overwrite it")


class Existing(Enum):
    """How what lies under an output's name compares with what would be written there."""

    ABSENT = auto()
    SAME = auto()
    CUT_SHORT = auto()  # it holds only the first bytes, or none
    DIFFERENT = auto()


class Finding(NamedTuple):
    path: Path
    state: Existing
    differences: Sequence[str] = ()  # in words that follow the path, such as "is lossless"
    covered: Sequence[Path] = ()  # the input files that it holds


class Decision(NamedTuple):
    is_done: bool
    may_overwrite: bool = False
    warnings: Sequence[str] = ()
    covered: Sequence[Path] = ()  # the input files that are done with it


class Policy(NamedTuple):
    """How a run treats files, whatever it does to samples."""

    force: bool = False
    skip_existing: bool = False
    records_only: bool = False
    keep_times: bool = False

    def check_free(self, path: Path) -> None:
        check_absent(path, self.force or self.skip_existing)

    def decide(self, findings: Iterable[Finding], verb: str) -> Decision:
        """For the files of one step. `findings` can be costly, and is read only if it matters.

        Where a file is written and may not overwrite, it is an error if the two then differ.
        """
        if not self.skip_existing:
            return Decision(False, self.force)
        by_state: dict[Existing, list[Finding]] = {state: [] for state in Existing}
        for finding in findings:
            by_state[finding.state].append(finding)
        cut_short, different = by_state[Existing.CUT_SHORT], by_state[Existing.DIFFERENT]
        if not (cut_short or by_state[Existing.ABSENT]):
            despite = (f"{each.path} {how}" for each in different for how in each.differences)
            warnings = [f"skipped, but {each}; use -f to redo it" for each in despite]
            covered = [p for each in (*by_state[Existing.SAME], *different) for p in each.covered]
            return Decision(True, False, warnings, covered)
        if different or not cut_short:
            return Decision(False, self.force)  # what differs may be somebody's work
        redone = [f"{each.path} was cut short, so it is {verb} again" for each in cut_short]
        return Decision(False, True, redone)


def check_absent(path: Path, force: bool) -> None:
    if not force and os.path.lexists(path):
        raise OutputExistsError(path)


def blocks_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(BLOCK_BYTES), b"")


def compare(path: Path, wanted: Iterable[bytes]) -> Existing:
    if not os.path.lexists(path):
        return Existing.ABSENT
    if not path.is_file():
        return Existing.DIFFERENT
    with path.open("rb") as file:
        for block in wanted:
            found = file.read(len(block))
            if found != block:
                return Existing.CUT_SHORT if block.startswith(found) else Existing.DIFFERENT
        return Existing.DIFFERENT if file.read(1) else Existing.SAME
