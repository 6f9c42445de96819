"""What `info` says of a .ecgz or codebook file."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ecgz.container.blocks import VERSION
from ecgz.core.errors import CodebookError, DamagedError
from ecgz.core.record import RecordInfo
from ecgz.core.targets import as_given
from ecgz.formats import OPAQUE
from ecgz.jobs.inputs import Codebooks, FileInput, NamedFile
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.pipeline.decode import EcgzFile
from ecgz.pipeline.limbs import may_have_ties
from ecgz.pipeline.worst_errors import with_microvolts
from ecgz.vq import codebook as codebooks
from ecgz.vq.lookup import load_codebook

# In bytes. `info` should answer at once, even of a file that is far away.
_LARGEST_SEARCHED_FILE = 16 << 20


def size_measures(info: RecordInfo, frames: int, size: int) -> dict[str, Any]:
    samples = frames * info.frame_samples
    bits = frames * sum(channel.bits * channel.samples_per_frame for channel in info.channels)
    return {
        "bytes": size,
        "cr": bits / (8 * size),
        "bits_per_sample": 8 * size / samples if samples else None,
        "bits_per_second": 8 * size * info.fs / frames if frames else None,
    }


@dataclass(frozen=True)
class Describe(Operation):
    OF_ECGZ_FILES = True

    READS_WHOLE = False

    codebooks: Codebooks = ()

    def perform(self, task: Task, threads: int) -> Outcome:
        with ExitStack() as stack:
            file = task.step.input
            if not isinstance(file, NamedFile):
                file = FileInput.at(stack.enter_context(file.on_disk()))
            with file.open_seekable() as opened:
                is_codebook = opened.read(len(codebooks.MAGIC)) == codebooks.MAGIC
            if is_codebook:
                facts = _describe_codebook(
                    stack.enter_context(file.read_as(OPAQUE.name).on_disk()).path
                )
            else:
                ecgz_file = stack.enter_context(file.open_ecgz(self.codebooks))
                facts = describe_ecgz_file(ecgz_file, file.size)
        return Outcome(task.source, results=[{"file": task.source, **facts}])


def _describe_codebook(path: Path) -> dict[str, Any]:
    codebook = load_codebook(path)
    return {
        "codebook": codebook.id,
        "method": codebook.method,
        "preset": codebook.preset,
        "seed": codebook.seed,
        "trained_on": [record.name for record in codebook.trained_on],
        "tables": {name: list(table.shape) for name, table in codebook.tables.items()},
    }


def _limb_leads(ecgz_file: EcgzFile, size: int) -> bool | str:
    """The header says only that the guarantee was asked for. The chunks say where it holds."""
    if not may_have_ties(ecgz_file.info.channels):
        return False
    if size > _LARGEST_SEARCHED_FILE:
        return "unknown"
    verdicts: set[bool] = set()
    try:
        for stored in ecgz_file.container.span(ecgz_file.end, 0, ecgz_file.end.frames):
            verdicts |= ecgz_file.coder.limb_verdicts(stored) if stored.frames else set()
            if verdicts == {True, False}:
                return "partly"
    except (CodebookError, DamagedError):
        return "unknown"
    return True in verdicts


def _guarantees(ecgz_file: EcgzFile, size: int) -> dict[str, Any]:
    targets, info = ecgz_file.header.targets, ecgz_file.info
    if not targets.has_guarantees:
        return {}
    found: dict[str, Any] = {"windows": True, "wave_limit": as_given(targets.guaranteed_wave)}
    if not targets.only_windows_and_waves:
        found |= {
            "spikes": True,
            "flat_stretches": True,
            "limb_leads": _limb_leads(ecgz_file, size),
        }
    if unguarded := targets.unguarded(info.channels):
        found["no_wave_limit_on"] = [channel.name for channel in unguarded]
    return found


def describe_ecgz_file(ecgz_file: EcgzFile, size: int) -> dict[str, Any]:
    ecgz_file.end = ecgz_file.container.so_far()
    header, info, end = ecgz_file.header, ecgz_file.info, ecgz_file.end
    attached = ecgz_file.attachment_names()
    try:
        statistics = ecgz_file.statistics()
    except CodebookError:
        statistics = {}  # the rest, the codebook's ID above all, is still worth showing
    try:
        account = ecgz_file.what_was_read()
    except (CodebookError, DamagedError):
        account = None  # it is for `test` to check the samples
    parameters = ecgz_file.parameters
    return {
        "record": info.name,
        "format_version": VERSION,
        "method": ecgz_file.method,
        "lossless": header.exact,
        "filters": parameters.pop("filters", []),
        "parameters": parameters,
        "targets": {name: as_given(value) for name, value in header.targets.given().items()},
        "guarantees": _guarantees(ecgz_file, size),
        "reached": with_microvolts(end.reached, info),
        "kept_exact": [
            each.name or f"channel {row}"
            for row, each in enumerate(info.channels)
            if row in end.kept_exact
        ],
        "codebook": header.codebook_id,
        "codebook_embedded": header.embedded_codebook is not None,
        **statistics,
        "source_format": ecgz_file.format.name,
        "files": ecgz_file.file_names(),
        "attached": attached,
        **({"read": str(account)} if account else {}),
        "fs": info.fs,
        **({"records": ecgz_file.records} if ecgz_file.record_frames else {}),
        **({} if end.finished else {"finished": False}),
        "frames": ecgz_file.frames,
        "duration": ecgz_file.frames / info.fs,
        "start_time": info.start_time or None,
        "chunks": int((end.index.frames > 0).sum()),
        **size_measures(info, end.frames, size),
        "channels": [
            {**asdict(each), "fs": info.fs * each.samples_per_frame} for each in info.channels
        ],
        "comments": list(info.comments),
    }
