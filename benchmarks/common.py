"""What the benchmarks share: the data, running commands, and printing figures."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

ECGZ = str(Path(sys.executable).with_name("ecgz"))
TRAINING_HALF = (Path(__file__).parents[1] / "tools" / "training-half.txt").read_text().split()
Argument = str | int | float | Path

# A child's peak memory counts its parent's at the fork, so a small process stands between.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss)
sys.exit(bool(status))
"""


class Data(NamedTuple):
    mitdb: Path
    ptbxl: Path
    scratch: Path

    def fresh(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process


def records(folder: Path) -> list[Path]:
    return sorted(path.with_suffix("") for path in folder.rglob("*.hea"))


def stored(record: Path) -> np.ndarray:
    """(frames, channels), as wfdb reads them."""
    return wfdb.rdrecord(str(record), physical=False).d_signal


def run(*command: Argument) -> Cost:
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    seconds, peak = subprocess.run(launcher, check=True, stdout=subprocess.PIPE).stdout.split()
    return Cost(float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def ecgz(*arguments: Argument) -> Cost:
    return run(ECGZ, *arguments, "-q")


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def fastest(works: Sequence[Callable[[], Cost]], rounds: int) -> list[float]:
    """Each one's best time. They take turns, so a slow spell of the machine hits all alike."""
    return np.min([[work().seconds for work in works] for _ in range(rounds)], axis=0).tolist()


def sizes(folder: Path) -> np.ndarray:
    return np.array([path.stat().st_size for path in sorted(folder.rglob("*.ecgz"))])


def table(title: str, *rows: Sequence[object]) -> None:
    """In Markdown. The first row has the headings."""
    cells = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(3, *(len(row[n]) for row in cells)) for n in range(len(cells[0]))]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def figures(title: str, values: Mapping[str, float | None]) -> None:
    """None stands for a figure whose peer or data is absent."""
    rows = ([name, "absent" if value is None else value] for name, value in values.items())
    table(title, ["", "Measured"], *rows)


def main(sections: Mapping[str, Callable[[Data], None]]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path, help="MIT-BIH's folder, or one with mitdb/ and ptbxl/")
    parser.add_argument("only", nargs="*", help=f"some of: {', '.join(sections)}")
    arguments = parser.parse_args()
    root = arguments.data.absolute()
    mitdb = root / "mitdb" if (root / "mitdb").is_dir() else root
    if not (mitdb / "100.hea").is_file():
        parser.error(f"MIT-BIH is not in {root}; `make data` downloads it")
    if unknown := set(arguments.only) - set(sections):
        parser.error(f"there is no section {min(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.only or sections:
        with tempfile.TemporaryDirectory() as scratch:
            sections[name](Data(mitdb, mitdb.parent / "ptbxl", Path(scratch)))
