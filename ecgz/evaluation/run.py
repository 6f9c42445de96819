"""The operation of `evaluate`: a record against a file, or what each setting makes of it."""

import io
import os
import posixpath
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ecgz.core.errors import InputError, OptionError, blaming
from ecgz.core.selection import Selection
from ecgz.core.targets import Amount
from ecgz.evaluation.beats import Annotations, read_annotations
from ecgz.evaluation.copies import DecodedCopy, resolved
from ecgz.evaluation.pairing import Pairing, Side, array_like
from ecgz.evaluation.score import Row, score, strip_of
from ecgz.evaluation.stacks import check_counts, ecgz_file_sides, record_sizes, source_sides
from ecgz.evaluation.sweep import Setting, expand, swept_options, wave_limits
from ecgz.formats import FORMATS
from ecgz.formats.base import ReadOptions, Source
from ecgz.formats.find import ECGZ_FILE, SUFFIX, VARIABLE_ENDINGS
from ecgz.jobs.describe import size_measures
from ecgz.jobs.inputs import NamedFile
from ecgz.jobs.operation import Operation, Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.plan import Given, record_of
from ecgz.jobs.run import Run
from ecgz.jobs.trees import Tree, is_same_file
from ecgz.jobs.workers import Workers
from ecgz.pipeline.decode import EcgzFile
from ecgz.pipeline.encode import encode_source
from ecgz.pipeline.settings import InputSettings
from ecgz.vq.codebook import fingerprint

_SPOOL_MEMORY = 1 << 25
_NO_SIZE = dict.fromkeys(("bytes", "cr", "bits_per_sample", "bits_per_second"))


@dataclass(frozen=True)
class EvaluateSettings:
    inputs: InputSettings
    sweep: list[Setting]
    codebooks: tuple[Path, ...]
    annotations: str
    strips: bool = False
    strips_at_start: bool = False
    wave_limit: Amount | None = None  # for --against; a sweep's settings have their own

    @property
    def reading(self) -> ReadOptions:
        return replace(self.inputs.reading, exact=False)

    @classmethod
    def parse(cls, options: Mapping[str, Any], against: bool, strips: bool = False) -> Self:
        given = options.get("codebook") or ()
        listed = [given] if isinstance(given, str | os.PathLike) else given
        codebooks = tuple(Path(path).absolute() for path in listed)
        encoding = {option.name for option in swept_options(options)} - {"codebook", "wave_limit"}
        if options.get("method"):
            encoding.add("method")
        limits = wave_limits(options) if against else []
        if len(limits) > 1:
            raise OptionError("--wave-limit takes one size with --against")
        sweep = expand(options) if encoding or not against else []
        ending = (options.get("annotations") or "atr").lstrip(".")
        at_start = options.get("start") is not None
        return cls(
            InputSettings.parse(options), sweep, codebooks, ending, strips, at_start, *limits
        )


class _Evaluation:
    """One record's rows."""

    def __init__(self, source: Source, settings: EvaluateSettings, name: str) -> None:
        self._source, self._settings, self._name = source, settings, name
        self.rows: list[Row] = []
        self.warnings: list[str] = []
        self._annotations: Annotations | None = None
        try:
            if source.paths and settings.annotations != "none":
                self._annotations = read_annotations(
                    source.paths[0], settings.annotations, source.info.fs
                )
        except InputError as error:
            self.warnings.append(f"{error}, so beats are detected instead")

    def add_rows(
        self,
        decoded: list[Side],
        facts: list[Row],
        wave_limit: Amount | None,
        cut_already: bool = False,
    ) -> None:
        """A row for each record: one, unless the source is a stack."""
        originals = source_sides(self._source)
        check_counts(originals, decoded)
        for number, (original, other, own) in enumerate(
            zip(originals, decoded, facts, strict=True)
        ):
            if self._source.record_frames:
                own = {**own, "record": f"{self._name}[{number}]"}
            self._add_row(original, other, own, wave_limit, cut_already)

    def _add_row(
        self,
        original: Side,
        decoded: Side,
        facts: Row,
        wave_limit: Amount | None,
        cut_already: bool,
    ) -> None:
        settings = self._settings
        selection = settings.inputs.selection
        if cut_already:
            pairing = Pairing(original, decoded, selection, Selection(), [])
        else:
            pairing = Pairing.between(original, decoded, selection)
        blank = {
            "method": None,
            "setting": "",
            **_NO_SIZE,
            "encode_speed": None,
            "decode_speed": None,
        }
        row = {"record": self._name, **blank, "filters": [], "trained_on_record": False, **facts}
        row |= score(pairing, self._annotations, row["cr"], wave_limit)
        if settings.sweep and row["cr"] and not cut_already and pairing.leaves_some_of_copy:
            self.warnings.append(
                "a copy's ratio is that of all that it holds, but the other rows' are of the "
                "selected part alone, so the two are not comparable"
            )
        if settings.strips:
            row["strip"] = strip_of(pairing, row, settings.strips_at_start)
        self.rows.append(row)
        flat = [channel["name"] for channel in row["channels"] if channel["flat"]]
        self.warnings += pairing.warnings + [f"{name} is flat, so it has no PRDN" for name in flat]

    def add_ecgz_file(
        self,
        ecgz_file: EcgzFile,
        size: int,
        facts: Row,
        wave_limit: Amount | None,
        cut_already: bool = False,
    ) -> None:
        sides, filters = ecgz_file_sides(ecgz_file), ecgz_file.parameters.get("filters", [])
        span = Selection(duration=None if cut_already else self._settings.inputs.selection.duration)
        began = time.perf_counter()
        seconds = (
            sum(chunk.frames for side in sides for chunk in side.read(span)) / ecgz_file.info.fs
        )
        facts = {
            "method": ecgz_file.method,
            "setting": str(ecgz_file.header.targets),
            "decode_speed": seconds / (time.perf_counter() - began),
            "filters": filters,
            "trained_on_record": self._trained_on(ecgz_file),
            **facts,
        }
        if facts["trained_on_record"]:
            self.warnings.append(
                f"the {ecgz_file.method} codebook was trained on this record, which flatters it"
            )
        if isinstance(filters, list):
            self.warnings += [
                f"a {each} changed the signal, and counts as error" for each in filters
            ]
        sizes = (
            size_measures(ecgz_file.info, ecgz_file.frames, n)
            for n in record_sizes(ecgz_file, size)
        )
        wave_limit = wave_limit or ecgz_file.header.targets.wave_limit
        self.add_rows(sides, [{**facts, **own} for own in sizes], wave_limit, cut_already)

    def _trained_on(self, ecgz_file: EcgzFile) -> bool:
        if ecgz_file.codebook is None:
            return False
        first = next((chunk for chunk in self._source.chunks() if chunk.frames), None)
        prints = {
            fingerprint(each) for each in (first.samples if first else ()) if each[:4096].std() > 0
        }
        return any(
            record.name == self._source.info.name or prints.intersection(record.fingerprints)
            for record in ecgz_file.codebook.trained_on
        )

    def add_setting(self, source: Source, setting: Setting) -> None:
        with tempfile.SpooledTemporaryFile(_SPOOL_MEMORY) as spool:
            began = time.perf_counter()
            encoded = encode_source(source, setting.encoding, spool.write)
            elapsed = time.perf_counter() - began
            spool.seek(0)
            ecgz_file = EcgzFile(spool)  # type: ignore[arg-type]
            ecgz_file.codebook = setting.encoding.codebook
            facts = {
                "setting": setting.label,
                "encode_speed": ecgz_file.end.frames / ecgz_file.info.fs / elapsed,
            }
            self.warnings += encoded.warnings
            self.add_ecgz_file(ecgz_file, encoded.size, facts, setting.wave_limit, cut_already=True)

    def add_copy(self, copy: DecodedCopy, other: NamedFile | bytes | Source, below: str) -> None:
        """`other` is this record's own file or array of that copy."""
        settings, paths = self._settings, self._source.paths
        facts: Row = {"method": copy.label} if copy.label else {}
        with ExitStack() as stack:
            if isinstance(other, NamedFile):
                stack.enter_context(blaming(other.label))
            if isinstance(other, bytes):
                ecgz_file, size = EcgzFile(io.BytesIO(other), settings.codebooks), len(other)
            elif isinstance(other, NamedFile) and other.format_name == ECGZ_FILE:
                ecgz_file, size = (
                    stack.enter_context(other.open_ecgz(settings.codebooks)),
                    other.size,
                )
            else:
                if isinstance(other, NamedFile):
                    reading = replace(settings.reading, fs=self._source.info.fs)
                    other = stack.enter_context(other.sources())(reading)
                names = {self._source.info.name, *(each.name for each in paths)}
                compressed = copy.compressed_size(below, names, paths, other.paths, self.warnings)
                self._add_decoded(other, {**facts, "setting": copy.setting}, compressed)
                return
            facts["setting"] = ", ".join(
                filter(None, [str(ecgz_file.header.targets), copy.setting])
            )
            self.add_ecgz_file(ecgz_file, size, facts, settings.wave_limit)

    def _add_decoded(self, decoded: Source, facts: Row, size: int | None) -> None:
        """The records of a stack share its compressed size evenly."""
        sides, sizes = source_sides(decoded), [dict[str, Any]()] * decoded.records
        if size is not None and sides:
            original, selection = source_sides(self._source)[0], self._settings.inputs.selection
            info, frames = Pairing.between(original, sides[0], selection).held()
            share, left = divmod(size, len(sides))
            sizes = [
                size_measures(info, frames, max(share + (n < left), 1)) for n in range(len(sides))
            ]
        self.add_rows(sides, [{**facts, **own} for own in sizes], self._settings.wave_limit)


@dataclass(frozen=True)
class Evaluate(Operation):
    READS_SOURCES = True

    settings: EvaluateSettings
    copies: Sequence[DecodedCopy] = ()

    def perform(self, task: Task, threads: int) -> Outcome:
        settings, step = self.settings, task.step
        with step.input.sources(settings.codebooks) as open_source:

            def read_for(reading: ReadOptions) -> Source:
                return open_source(replace(reading, cautious=not step.is_named))

            # A file that is no record is passed over before anything is looked for to match it.
            source = read_for(settings.reading)
            outcome = Outcome(task.source, consumed=list(source.paths))
            if not source.info.channels:
                return replace(outcome, warnings=["it has no signals to score"])
            name = (Path(step.below) / source.info.name).as_posix()
            evaluation = _Evaluation(source, settings, name)
            for copy in self.copies:
                evaluation.add_copy(copy, _counterpart(copy.decoded, task, source), step.below)
            # Each setting reads the source as `encode` would, so the sizes are those of its files.
            for setting in settings.sweep:
                evaluation.add_setting(read_for(setting.encoding.reading), setting)
        outcome.warnings = list(dict.fromkeys([*source.warnings, *evaluation.warnings]))
        outcome.consumed += [p.with_suffix(f".{settings.annotations}") for p in source.paths[:1]]
        return replace(outcome, results=evaluation.rows)


def _counterpart(decoded: Any, task: Task, source: Source) -> Source | NamedFile | bytes:
    if not isinstance(decoded, Tree):
        return (
            decoded if isinstance(decoded, NamedFile | bytes) else array_like(decoded, source.info)
        )
    own, name = Path(task.source), task.step.input.name
    stem = Path(name).stem if own.suffix == SUFFIX else own.stem
    endings = [SUFFIX, *(ending for each in FORMATS for ending in each.endings), *VARIABLE_ENDINGS]
    names = [name + SUFFIX, own.name, name, *(stem + ending for ending in endings)]
    for file in (decoded.file(posixpath.join(task.step.below, each)) for each in names):
        if file.is_regular and not any(is_same_file(file.label, path) for path in source.paths):
            return record_of(file)
    folder = posixpath.join(decoded.label, task.step.below).rstrip("/")
    raise InputError(f"{folder} has nothing named {stem} to score it against")


def evaluation_run(
    inputs: Sequence[Given],
    copies: Sequence[DecodedCopy],
    settings: EvaluateSettings,
    workers: Workers,
) -> Run:
    copies = resolved(copies, bool(settings.sweep), is_for_cluster=bool(workers.scheduler))
    run = Run(Evaluate(settings, copies), inputs, workers)
    for copy in copies if run.count > 1 else ():
        if not isinstance(copy.decoded, Tree) or (copy.compressed and not copy.compressed.is_dir()):
            raise OptionError("several records need a folder for --against")
    return run
