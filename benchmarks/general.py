"""Lossless files against xz: real recordings, as published and as programs save them again."""

import filecmp
import lzma
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import edfio
import numpy as np
import wfdb
from scipy.signal import butter, sosfiltfilt

import ecgz
from benchmarks.common import Data, records, table

# The lossless and hospital sections compare MIT-BIH, PTB-XL and the exports with xz.
_OTHER_DATABASES = ("chapman", "cinc2021", "cpsc2021", "paced", "ptbdb")
# For the tables and arrays that state no rate.
_RATE = 360
_RESAVED_RECORDS, _RESAVED_FRAMES = 5, 100_000
_PASSBAND = 0.5, 40  # Hz


def _z_scored(record: wfdb.Record) -> np.ndarray:
    return (record.p_signal - record.p_signal.mean(axis=0)) / record.p_signal.std(axis=0)


def _filtered(record: wfdb.Record) -> np.ndarray:
    sections = butter(2, _PASSBAND, "bandpass", fs=record.fs, output="sos")
    return sosfiltfilt(sections, record.p_signal, axis=0)


def _resaved(
    data: Data, change: Callable[[wfdb.Record], np.ndarray], ending: str
) -> Iterator[Path]:
    """The start of the first few records of MIT-BIH and of PTB-XL."""
    folder = data.fresh()
    for database in (data.mitdb, data.ptbxl):
        for name in records(database)[:_RESAVED_RECORDS]:
            values = change(wfdb.rdrecord(str(name)))[:_RESAVED_FRAMES]
            path = folder / f"{name.name}{ending}"
            if ending == ".npy":
                np.save(path, np.ascontiguousarray(values))
            else:
                np.savetxt(path, values, "%.17g", ",")
            yield path


def _has_signals(path: Path) -> bool:
    """An EDF+ file may hold annotations alone."""
    return edfio.read_edf(path).num_signals > 0


def _inputs(data: Data) -> dict[str, list[Path]]:
    root = data.mitdb.parent
    return {
        "WFDB records of other databases": [
            path for name in _OTHER_DATABASES for path in sorted((root / name).rglob("*.hea"))
        ],
        "EDF files": [path for path in sorted(root.glob("edf/*.edf")) if _has_signals(path)],
        "Tables from devices and programs": sorted(root.glob("csv/*")),
        "Z-scored floats, as `.npy`": list(_resaved(data, _z_scored, ".npy")),
        "Band-passed floats, as `.npy`": list(_resaved(data, _filtered, ".npy")),
        "Z-scored floats, as tables of 17 digits": list(_resaved(data, _z_scored, ".csv")),
        "Band-passed floats, as tables of 17 digits": list(_resaved(data, _filtered, ".csv")),
    }


def _share_of_xz(data: Data, path: Path) -> float:
    """Over all of a record's files. Stops unless their very bytes come back."""
    packed = ecgz.encode(path, fs=_RATE)
    restored = ecgz.decode(packed, data.fresh())
    if not all(filecmp.cmp(each, path.with_name(each.name), shallow=False) for each in restored):
        sys.exit(f"{path} did not come back")
    return len(packed) / sum(len(lzma.compress(each.read_bytes())) for each in restored)


def measure(data: Data) -> None:
    rows = []
    for kind, paths in _inputs(data).items():
        with warnings.catch_warnings(action="ignore", category=ecgz.EcgzWarning):
            shares = [_share_of_xz(data, path) for path in paths]
        found = [f"{np.median(shares):.2f}", f"{max(shares):.2f}"] if shares else ["absent"] * 2
        rows.append([kind, len(paths), *found])
    table("Lossless size, as a share of `xz -6`'s", ["", "Inputs", "Median", "Largest"], *rows)
