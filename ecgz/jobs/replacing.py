"""Sees that an archive holds each source file once: in a record, or as a copy, but not as both.

A table of labels can become a recording, a damaged record can be mended, and so on. The old output
then has another name than the new one, and would be decoded in its place.
"""

import os
import posixpath
from pathlib import Path

from ecgz.core.errors import EcgzError
from ecgz.formats.find import SUFFIX
from ecgz.jobs.existing import OutputExistsError, Policy, orphans_error
from ecgz.jobs.inputs import FileInput
from ecgz.jobs.ledger import Ledger
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Plan, Step
from ecgz.jobs.sameness import by_stored_name


class Replacements:
    def __init__(self, plan: Plan, base: Path, policy: Policy, ledger: Ledger | None) -> None:
        self._plan, self._base, self._policy, self._ledger = plan, base, policy, ledger
        self._current: set[str] = set()  # the .ecgz files that this run has made or confirmed
        self._replaced: dict[Path, set[str]] = {}  # old .ecgz files, with their sources' keys
        self._uncopied: set[str] = set()  # those of the keys whose files are still to be copied

    def after_record(self, step: Step, outcome: Outcome) -> None:
        """Removes old copies of its files. Only a manifest can tell that they are the archive's."""
        self._current.add(posixpath.join(step.below, step.input.name + SUFFIX))
        if self._ledger is None or outcome.is_stale:
            return
        for name in by_stored_name(outcome.consumed):
            path = posixpath.join(step.below, name)
            if name.endswith(SUFFIX) or (listed := self._ledger.listed(path)) is None:
                continue
            copy = self._base / path
            old, new = FileInput(str(copy)), step.file.beside(name)
            if old.exists and old.key not in self._plan.steps:
                is_untouched = listed.matches(found := old.entry())
                if not (self._policy.replaces or (is_untouched and found.matches(new.entry()))):
                    cause = f"{copy} is a copy of an older {name}; --update removes it"
                    outcome.error = EcgzError(f"{step.input.label}: {cause}")
                    continue
                copy.unlink()
            self._ledger.strike_out(path)

    def withdraw(self, withheld: Outcome) -> None:
        """Old copies of annotations would no more line up with a part than new ones."""
        for step in filter(
            None, map(self._plan.steps.get, map(os.path.abspath, withheld.consumed))
        ):
            copy = self._base / step.path
            if not (self._ledger and self._ledger.listed(step.path)):
                continue
            if self._policy.replaces and os.path.abspath(copy) not in self._plan.steps:
                copy.unlink(missing_ok=True)
                self._ledger.strike_out(step.path)
            else:
                withheld.warnings.append(f"an older copy is still there: {copy}")

    def before_copy(self, step: Step) -> Outcome | None:
        """What takes the place of copying, if an old .ecgz file that must stay holds the file."""
        name = step.file.file_name
        for stem in dict.fromkeys([name, os.path.splitext(name)[0]]):
            path = posixpath.join(step.below, stem + SUFFIX)
            if path in self._current or name not in (held := self._held_by(path)):
                continue
            holder, sources = self._base / path, {each: step.file.beside(each) for each in held}
            orphans = [each for each, source in sources.items() if not source.exists]
            if not self._policy.replaces:
                cause = f"{holder} holds an older {name}; --update replaces it"
                if self._policy.skip_existing:
                    warnings = [f"skipped, but {cause}"]
                    return Outcome(
                        step.input.label, warnings=warnings, is_record=False, is_stale=True
                    )
                return Outcome(
                    step.input.label, error=OutputExistsError(f"{step.input.label}: {cause}")
                )
            # Even -f drops no samples that are nowhere else, since no record takes their place.
            if orphans:
                return Outcome(
                    step.input.label, error=orphans_error(holder, orphans, may_force=False)
                )
            self._replaced[holder] = {source.key for source in sources.values()}
            self._uncopied |= self._replaced[holder]
        return None

    def _held_by(self, name: str) -> list[str]:
        path, is_listed = self._base / name, self._ledger and self._ledger.listed(name)
        if not (is_listed or path.is_file()) or os.path.abspath(path) in self._plan.steps:
            return []
        try:
            with FileInput(str(path)).open_ecgz() as ecgz_file:
                return [*ecgz_file.file_names(), *ecgz_file.attachment_names()]
        except (OSError, EcgzError):
            # Its name says what it held, and only one that the manifest lists is surely ours.
            return [path.name.removesuffix(SUFFIX)] if is_listed else []

    def after_copy(self, step: Step) -> None:
        self._uncopied.discard(step.input.key)

    def remove_replaced_records(self) -> list[Outcome]:
        """Each goes only once all its files have been copied."""
        outcomes = []
        for holder, sources in self._replaced.items():
            if sources & self._uncopied:
                cause = "it is out of date, but is kept, since this run did not store all its files"
                outcomes.append(Outcome(holder, error=EcgzError(f"{holder}: {cause}")))
                continue
            holder.unlink(missing_ok=True)
            if self._ledger:
                self._ledger.strike_out(holder.relative_to(self._base).as_posix())
            warning = "it is removed, since its source is no longer read as a recording"
            outcomes.append(Outcome(holder, warnings=[warning], is_record=False))
        return outcomes
