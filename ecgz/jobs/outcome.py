"""What became of one input."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecgz.jobs.outputs import StagedOutputs
from ecgz.storage.manifest import Entry


@dataclass
class Outcome:
    source: str | Path  # what messages call it
    written: list[Path] = field(default_factory=list)
    consumed: list[Path] = field(default_factory=list)  # the input files that it accounts for
    bytes_in: int = 0
    bytes_out: int = 0
    warnings: list[str] = field(default_factory=list)
    reached: dict[str, float] = field(default_factory=dict)
    kept_exact: list[str] = field(default_factory=list)  # the channels that are no waveform
    results: list[dict[str, Any]] = field(default_factory=list)  # of `evaluate` and `info`
    what_was_read: str = ""  # from a table, which does not state what it holds
    error: Exception | None = None
    skipped: bool = False  # its output was there already
    replaced: bool = False  # --update has put it in the place of an older output
    is_stale: bool = False  # what it skipped is not what was asked for
    entry: tuple[Path, Entry] | None = None  # its output, for the manifest
    incomplete: bool = False  # salvaged, with losses
    is_record: bool = True  # False for a copy, and for a remark on a whole folder
    # Its files, if they still wait to be synced and named. Workers sync them beside the next job.
    uncommitted: StagedOutputs | None = None

    def committed(self) -> "Outcome":
        outputs, self.uncommitted = self.uncommitted, None
        if outputs is not None:
            outputs.commit()
        return self
