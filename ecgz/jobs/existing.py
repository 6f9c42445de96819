"""Decides what becomes of an output that is there already. Nothing else does."""

import os
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ecgz.core.errors import OutputError
from ecgz.core.names import first_few

BLOCK_BYTES = 1 << 20


class OutputExistsError(OutputError):
    """An output is left as it is, since the run may not replace it."""


def exists_error(path: Path) -> OutputExistsError:
    return OutputExistsError(f"{path} exists; use -f to overwrite it")


class Existing(Enum):
    """How what lies under an output's name compares with what would be written there."""

    ABSENT = auto()
    SAME = auto()
    CUT_SHORT = auto()  # it holds only the first bytes, or none
    DAMAGED = auto()  # it is plainly ours, and fails its own checks
    DIFFERENT = auto()


class Finding(NamedTuple):
    path: Path
    state: Existing
    differences: Sequence[str] = ()  # in words that follow the path, such as "is lossless"
    covered: Sequence[Path] = ()  # the input files that it holds
    orphans: Sequence[str] = ()  # the files that it holds, and that are no longer among the inputs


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
    update: bool = False

    @property
    def resumes(self) -> bool:
        """Whether an output that is there may count as done."""
        return self.skip_existing or self.update

    @property
    def replaces(self) -> bool:
        """Whether an output that differs gives way."""
        return self.update or (self.force and not self.skip_existing)

    def check_free(self, path: Path) -> None:
        check_absent(path, self.force or self.resumes)

    def decide(self, findings: Iterable[Finding], verb: str) -> Decision:
        """For the files of one step. `findings` can be costly, and is read only if it matters.

        Where a file is written and may not overwrite, it is an error if the two then differ.
        """
        if not self.resumes:
            return Decision(False, self.force)
        by_state: dict[Existing, list[Finding]] = {state: [] for state in Existing}
        for finding in findings:
            by_state[finding.state].append(finding)
        cut_short = by_state[Existing.CUT_SHORT] + by_state[Existing.DAMAGED]
        different = by_state[Existing.DIFFERENT]
        if self.update and different:
            for each in (each for each in different if each.orphans and not self.force):
                raise orphans_error(each.path, each.orphans)
            return Decision(False, True)
        if not (cut_short or by_state[Existing.ABSENT]):
            despite = (f"{each.path} {how}" for each in different for how in each.differences)
            warnings = [f"skipped, but {each}; use -f to redo it" for each in despite]
            covered = [p for each in (*by_state[Existing.SAME], *different) for p in each.covered]
            return Decision(True, False, warnings, covered)
        if different or not cut_short:
            return Decision(False, self.force)  # what differs may be somebody's work
        redone = [f"{each.path} {_fault_of(each)}, so it is {verb} again" for each in cut_short]
        return Decision(False, True, redone)


def _fault_of(finding: Finding) -> str:
    return finding.differences[0] if finding.state is Existing.DAMAGED else "was cut short"


def orphans_error(path: Path, orphans: Sequence[str], may_force: bool = True) -> OutputExistsError:
    cause = f"{path} is kept as it is, since the source no longer has its {first_few([*orphans])}"
    return OutputExistsError(cause + ("; -f replaces it" if may_force else ""))


def check_absent(path: Path, force: bool) -> None:
    if not force and os.path.lexists(path):
        raise exists_error(path)


def blocks_of(path: str | Path) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as file:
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
