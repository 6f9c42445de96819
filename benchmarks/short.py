"""Ten-second twelve-lead records against FLAC: many in one command, and one at random."""

import itertools
import resource
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
import wfdb

import ecgz as library
from benchmarks.common import ECGZ, Argument, Data, records, sizes, stored, table, timed

_RECORDS, _ROUNDS = 300, 3
_FLAC_CHANNELS = 6  # it holds eight at most, so a record is two files
_RAW = ["--force-raw-format", "--endian=little", "--sign=signed"]


def _cpu_seconds(*command: Argument) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _copies(data: Data, database: Path) -> tuple[Path, list[Path]]:
    """A folder of the records, over and over, and the same as raw files for FLAC."""
    folder, originals, halves = data.fresh(), records(database), []
    for number, record in zip(range(_RECORDS), itertools.cycle(originals)):
        below = folder / "wfdb" / str(number // len(originals))
        below.mkdir(parents=True, exist_ok=True)
        for path in record.parent.glob(f"{record.name}.*"):
            shutil.copyfile(path, below / path.name)
        samples = stored(record).astype("<i2")
        for first in range(0, samples.shape[1], _FLAC_CHANNELS):
            halves.append(folder / f"{number}-{first}.raw")
            halves[-1].write_bytes(samples[:, first : first + _FLAC_CHANNELS].tobytes())
    return folder / "wfdb", halves


def _against_flac(data: Data, database: Path) -> tuple[list[float], Path]:
    """The four ratios, and a lossless archive of the records."""
    source, halves = _copies(data, database)
    flacs = [path.with_suffix(".flac") for path in halves]
    described = [f"--channels={_FLAC_CHANNELS}", "--bps=16", "--sample-rate=500"]
    rounds = []
    for _ in range(_ROUNDS):
        out = data.fresh()

        def ours(*arguments: Argument) -> float:
            return _cpu_seconds(ECGZ, *arguments, "-q", "-j", 1)

        for path in flacs:
            path.unlink(missing_ok=True)
        times = [_cpu_seconds("flac", "-8", "-V", "-s", *_RAW, *described, *halves)]
        for path in halves:
            path.unlink()
        times.append(_cpu_seconds("flac", "-d", "-s", *_RAW, *flacs))
        for name, flags in (("lossless", []), ("medium", ["--quality", "medium"])):
            times.append(ours("encode", source, "-o", out / name, *flags))
            times.append(ours("decode", out / name, "-o", out / f"{name}-restored"))
        rounds.append(times)
    encode, decode, *own = np.min(rounds, axis=0).tolist()
    return [
        time / peer for time, peer in zip(own, (encode, decode) * 2, strict=True)
    ], out / "lossless"


def _reading(database: Path, packed: Path) -> float:
    """A record at random as physical values, over wfdb's time for the source's own files."""
    archive, originals = library.open_database(packed / "0"), records(database)
    order = np.random.default_rng(0).permutation(len(originals)).tolist()
    works: list[Callable[[], object]] = [
        lambda: [archive[originals[n].name].read() for n in order],
        lambda: [wfdb.rdrecord(str(originals[n])) for n in order],
    ]
    ours, theirs = np.min([[timed(work) for work in works] for _ in range(_ROUNDS)], axis=0)
    return float(ours / theirs)


def measure(data: Data) -> None:
    rows = []
    for name, database in (("PTB-XL", data.ptbxl), ("Chapman", data.mitdb.parent / "chapman")):
        if not (records(database) and shutil.which("flac")):
            rows.append([name, *["absent"] * 6])
            continue
        ratios, packed = _against_flac(data, database)
        bits = 8 * sizes(packed / "0").sum() / sum(stored(each).size for each in records(database))
        rows.append([name, *(round(r, 1) for r in ratios), _reading(database, packed), float(bits)])
    headings = ["Lossless: encode", "Decode", "`medium`: encode", "Decode"]
    headings += ["One record, times wfdb's time", "Lossless bits a sample"]
    table(f"{_RECORDS} ten-second records: CPU time, times FLAC's", ["", *headings], *rows)
