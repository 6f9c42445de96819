"""What `info` says of an archive as a whole."""

from collections import Counter
from typing import Any

from ecgz.jobs.plan import Action
from ecgz.jobs.run import Run


class Totals:
    def __init__(self) -> None:
        self.files = 0
        self._records = self._bytes = self._samples = 0
        self._seconds = 0.0
        self._codings, self._formats = Counter[str](), Counter[str]()

    def add(self, facts: dict[str, Any]) -> None:
        """Takes what `info` says of one file."""
        self.files += 1
        if "record" not in facts:  # a codebook
            return
        records = facts.get("records", 1)
        self._records += records
        self._bytes += facts["bytes"]
        self._seconds += records * facts["duration"]
        per_frame = sum(channel["samples_per_frame"] for channel in facts["channels"])
        self._samples += records * facts["frames"] * per_frame
        targets = " ".join(f"{name} {value}" for name, value in facts["targets"].items())
        self._codings[f"{facts['method']} ({targets})" if targets else facts["method"]] += records
        self._formats[facts["source_format"]] += records

    def facts(self, run: Run) -> dict[str, Any]:
        """Once the run is over."""
        others = [step.file for step in run.plan.pending(Action.OTHER)]
        audit, is_archive = run.audit, bool(run.plan.roots)
        found: dict[str, Any] = {
            "archive": ", ".join(root.label for root in run.plan.roots) or None,
            "records": self._records,
            "duration": self._seconds,
            "methods": dict(self._codings.most_common()),
            "source_formats": dict(self._formats.most_common()),
            "bytes": self._bytes,
            "bits_per_sample": 8 * self._bytes / self._samples if self._samples else None,
            "other_files": len(others),
            "other_bytes": sum(file.size for file in others if file.is_regular),
        }
        if is_archive:
            found["manifest"] = not audit.unvouched
        if is_archive and not audit.unvouched:
            found |= {
                "finished": not audit.awaited,
                "missing_files": audit.missing,
                "unlisted_files": audit.unlisted,
            }
        return found
