"""The `beat` method: sizes, its guarantees as wfdb reads the files back, and speed."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sleepecg
import wfdb

from benchmarks import peers
from benchmarks.common import TRAINING_HALF, Data, ecgz, figures, records, sizes, stored, table
from benchmarks.guarantees import broken_guarantees, limb_disagreement
from ecgz.dsp.matching import match_beats
from ecgz.evaluation.beats import BEAT_SYMBOLS

_SAME_BEAT = 0.05  # s
_WAVE_LIMIT, _WINDOW_FLOOR = 50, 10  # µV


class Database(NamedTuple):
    name: str
    fs: int
    bits: int
    microvolts: int  # in a stored unit

    def folder(self, data: Data) -> Path:
        return data.mitdb if self is _MITDB else data.ptbxl


_MITDB, _PTBXL = Database("MIT-BIH", 360, 11, 5), Database("PTB-XL", 500, 16, 1)


class Target(NamedTuple):
    flags: str
    # The RMS error that it permits a lead's stored integers: relative to them, and in µV.
    relative: Callable[[np.ndarray], float] | None = None
    rms: float = np.inf
    peak: float = np.inf  # µV


def _prdn(percent: float) -> Target:
    return Target(f"--prdn {percent}", lambda lead: percent / 100 * lead.std())


_PRD_RAW = Target("--prd-raw 0.53", lambda lead: 0.0053 * np.sqrt(np.mean(lead**2.0)))
_HIGH = Target("--quality high", rms=5, peak=25)
_MEDIUM = Target("--quality medium", rms=10)
_LOW = Target("--quality low", rms=25)
_PRDN_2, _PRDN_5, _PRDN_9 = map(_prdn, (2, 5, 9))
_BOUND = Target("--max-error 25uV", peak=25)


class Case(NamedTuple):
    database: Database
    target: Target
    first_lead: bool = False
    average_only: bool = False

    @property
    def flags(self) -> list[str]:
        flags = self.target.flags.split()
        if self.first_lead:
            flags += ["--channels", "0"]
        if self.average_only:
            flags.append("--average-only")
        return flags

    @property
    def title(self) -> str:
        return f"{self.database.name} `{' '.join(self.flags)}`"

    def permitted(self, lead: np.ndarray, floor: float = 0) -> float:
        """The RMS error, in stored units. A relative target goes no lower than `floor` µV."""
        target, unit = self.target, self.database.microvolts
        if target.relative:
            return max(target.relative(lead), floor / unit)
        return min(target.rms, target.peak) / unit


_CASES = [
    # For comparing with the literature and with SZ3, neither of which has the guarantees.
    *(Case(_MITDB, target, True, True) for target in (_PRD_RAW, _PRDN_5)),
    *(Case(_MITDB, target, True) for target in (_PRDN_5, _MEDIUM)),
    Case(_MITDB, _BOUND),
    *(
        Case(database, target)
        for database in (_MITDB, _PTBXL)
        for target in (_HIGH, _MEDIUM, _LOW, _PRDN_2, _PRDN_5, _PRDN_9)
    ),
]


class Result(NamedTuple):
    """Each array has an entry for each record."""

    sizes: np.ndarray
    samples: int  # in a record
    reach: np.ndarray  # its worst lead's error, over what the target permits
    broken: np.ndarray  # whether it breaks a guarantee
    sz3: np.ndarray | None
    restored: Path

    def ratios(self, case: Case, of_sizes: np.ndarray | None = None) -> np.ndarray:
        return (
            self.samples * case.database.bits / 8 / (self.sizes if of_sizes is None else of_sizes)
        )


def _reach(case: Case, original: np.ndarray, decoded: np.ndarray) -> float:
    errors, permitted = np.abs(decoded - original), case.permitted(original)
    rms = np.sqrt(np.mean(errors**2.0))
    if errors.max() > 10 * permitted:
        return np.inf
    return max(rms / permitted, errors.max() * case.database.microvolts / case.target.peak)


def _breaks_a_guarantee(case: Case, original: np.ndarray, decoded: np.ndarray) -> bool:
    lead = original * 1.0, decoded * 1.0, case.database.fs, _WAVE_LIMIT / case.database.microvolts
    in_window = partial(case.permitted, floor=_WINDOW_FLOOR)
    return bool(broken_guarantees(*lead, case.permitted, in_window))


def _sz3_size(case: Case, original: np.ndarray) -> int | None:
    if case.target is _BOUND:
        return peers.sz3_size(original, _BOUND.peak / case.database.microvolts)
    return peers.sz3_size(original, None, case.permitted(original))


def _run(data: Data, case: Case) -> Result:
    database, folder = case.database.folder(data), data.fresh()
    ecgz("encode", database, "-o", folder / "packed", "--records-only", *case.flags)
    ecgz("decode", folder / "packed", "-o", folder / "restored")
    against_sz3 = case.first_lead or case in (Case(_MITDB, _BOUND), Case(_PTBXL, _MEDIUM))
    reach, broken, sz3 = [], [], []
    for record in records(database):
        decoded = stored(folder / "restored" / record.relative_to(database)).T
        leads = list(zip(stored(record).T, decoded, strict=False))
        reach.append(max(_reach(case, *lead) for lead in leads))
        disagrees = case.database is _PTBXL and limb_disagreement(stored(record).T, decoded) > 2
        broken.append(disagrees or any(_breaks_a_guarantee(case, *lead) for lead in leads))
        sz3.append([_sz3_size(case, original) if against_sz3 else None for original, _ in leads])
    peer = None if sz3[0][0] is None else np.sum(sz3, axis=1)
    found = np.array(reach), np.array(broken), peer
    return Result(sizes(folder / "packed"), decoded.size, *found, folder / "restored")


def _beats_kept(data: Data, restored: Path) -> np.ndarray:
    """In %: of the original's detections; of those that are labelled beats; and under noise."""
    counts, rng = np.zeros((3, 2)), np.random.default_rng(0)
    for record in records(data.mitdb):
        original, decoded = (stored(each)[:, 0] * 1.0 for each in (record, restored / record.name))
        noisy = original + rng.normal(0, 0.05 * original.std(), len(original))
        before, after, disturbed = (
            sleepecg.detect_heartbeats(each, _MITDB.fs) for each in (original, decoded, noisy)
        )
        labels, reach = wfdb.rdann(str(record), "atr"), _SAME_BEAT * _MITDB.fs
        labelled = labels.sample[np.isin(labels.symbol, list(BEAT_SYMBOLS))]
        real = before[match_beats(before, labelled, reach)[0]]
        pairs = (before, after), (real, after), (before, disturbed)
        counts += [(len(match_beats(one, other, reach)[0]), len(one)) for one, other in pairs]
    return 100 * counts[:, 0] / counts[:, 1]


def _show_sizes(data: Data, results: dict[Case, Result]) -> None:
    rows, names = [], [record.name for record in records(data.mitdb)]
    for case, result in results.items():
        ratios = result.ratios(case)
        # The coefficient network was trained on the other records.
        unseen = ratios[::2] if case.database is _PTBXL else ratios[~np.isin(names, TRAINING_HALF)]
        rows.append([
            case.title,
            *(ratios.mean(), np.median(ratios), 1 / np.mean(1 / ratios), unseen.mean()),
            "" if result.sz3 is None else result.ratios(case, result.sz3).mean(),
            f"{100 * result.reach.min():.1f} to {100 * result.reach.max():.2f}",
            int(result.broken.sum()),
        ])  # fmt: skip
    headings = ["", "Mean CR", "Median", "Total", "Mean, unseen half", "SZ3 mean"]
    headings += ["Error, % of target", "Files that break a guarantee"]
    table("beat: compression ratios, whole files", headings, *rows)


def _stop_if_a_promise_is_broken(results: dict[Case, Result]) -> None:
    faults = []
    for case, result in results.items():
        if over := np.count_nonzero(result.reach > 1):
            faults.append(f"{case.title}: {over} files exceed their target")
        if not case.average_only and (broken := np.count_nonzero(result.broken)):
            faults.append(f"{case.title}: {broken} files break a guarantee")
    if faults:
        sys.exit("\n".join(faults))


def measure(data: Data) -> None:
    results = {case: _run(data, case) for case in _CASES if records(case.database.folder(data))}
    _show_sizes(data, results)
    _stop_if_a_promise_is_broken(results)
    peers.show_times_against_flac(data, "--prdn", "5")
    kept, real_kept, under_noise = _beats_kept(data, results[Case(_MITDB, _PRDN_5)].restored)
    figures(
        "sleepecg's detections in MIT-BIH's first lead that stay within 50 ms, %",
        {
            "At `--prdn 5`": kept,
            "At `--prdn 5`, counting only labelled beats": real_kept,
            "Under white noise of the same size": under_noise,
        },
    )
