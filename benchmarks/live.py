"""MIT-BIH replayed as rows of text through real pipes, in chunks of two seconds."""

import itertools
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import ecgz as package
from benchmarks.common import ECGZ, Data, records, stored, table

_RATE, _CHUNK_SECONDS = 360, 2
_CHUNK_ROWS = _RATE * _CHUNK_SECONDS
_ENCODE = [ECGZ, "encode", "-", "--live", "--fs", str(_RATE), "--units", "mV", "-q"]
_ENCODE += ["--chunk-duration", str(_CHUNK_SECONDS)]
_SETTINGS = {"Lossless": [], "10 µV": ["--rms-error", "10uV"]}
_TIMED_CHUNKS = 150
# Every record is replayed for this long. Chunks are independent, so the rest would cost the same.
_SIZED_SECONDS = 240
_DAY_SECONDS = 24 * 3600
_GAIN, _BASELINE = 200, 1024


def _rows(record: Path, seconds: int) -> list[bytes]:
    """In millivolts, as a device would print them."""
    values = (stored(record)[: seconds * _RATE] - _BASELINE) / _GAIN
    return [b"%.3f,%.3f\n" % tuple(frame) for frame in values.tolist()]


def _delays(rows: list[bytes], flags: list[str]) -> list[float]:
    """From the moment that a chunk's last row goes in until its last row has come out."""
    pipe = subprocess.PIPE
    with (
        subprocess.Popen([*_ENCODE, *flags], stdin=pipe, stdout=pipe) as near,
        subprocess.Popen([ECGZ, "decode", "-", "-q"], stdin=near.stdout, stdout=pipe) as far,
    ):
        delays = []
        for first in range(0, len(rows), _CHUNK_ROWS):
            *most, last = rows[first : first + _CHUNK_ROWS]
            near.stdin.write(b"".join(most))
            near.stdin.flush()
            # The first chunk takes its real time, as the two commands start. The rest are hurried.
            time.sleep(0.01 if first else _CHUNK_SECONDS)
            began = time.perf_counter()
            near.stdin.write(last)
            near.stdin.flush()
            if not all(far.stdout.readline() for _ in range(_CHUNK_ROWS)):
                sys.exit("the rows did not come out of the pipe")
            delays.append(time.perf_counter() - began)
        near.stdin.close()
    return delays


def _bits_a_sample(paths: list[Path], flags: list[str]) -> float:
    def replay(path: Path) -> tuple[int, int]:
        text = b"".join(_rows(path, _SIZED_SECONDS))
        packed = subprocess.run([*_ENCODE, *flags], input=text, stdout=subprocess.PIPE, check=True)
        original = (stored(path)[: _SIZED_SECONDS * _RATE] - _BASELINE) / _GAIN
        errors = package.open(packed.stdout).read() - original
        if np.sqrt(np.mean(errors**2, axis=0)).max() > (0.01 if flags else 1e-9):
            sys.exit(f"{path.name} broke its target")
        return len(packed.stdout), original.size

    with ThreadPoolExecutor(os.cpu_count()) as executor:
        size, samples = np.sum(list(executor.map(replay, paths)), axis=0)
    return 8 * size / samples


def _peak_megabytes(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def _memory_by_hour(hours: Iterable[bytes]) -> list[tuple[float, float]]:
    """The encoder's and the decoder's peaks so far, after each hour of signal."""
    with (
        subprocess.Popen(_ENCODE, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as near,
        subprocess.Popen(
            [ECGZ, "decode", "-", "-q"], stdin=near.stdout, stdout=subprocess.DEVNULL
        ) as far,
    ):
        peaks = []
        for text in hours:
            near.stdin.write(text)
            near.stdin.flush()
            peaks.append((_peak_megabytes(near.pid), _peak_megabytes(far.pid)))
        near.stdin.close()
    if near.returncode or far.returncode:
        sys.exit("a day through the pipe failed")
    return peaks


def measure(data: Data) -> None:
    paths = records(data.mitdb)
    rows = _rows(paths[0], _TIMED_CHUNKS * _CHUNK_SECONDS)
    delays = {name: _delays(rows, flags) for name, flags in _SETTINGS.items()}
    bits = {name: _bits_a_sample(paths, flags) for name, flags in _SETTINGS.items()}
    table(
        "Live, with 2 s chunks",
        ["", "Delay, s: first chunk", "Median", "Worst", "Bits a sample"],
        *([n, each[0], float(np.median(each)), max(each), bits[n]] for n, each in delays.items()),
    )
    if sys.platform == "linux":
        halves = (b"".join(_rows(path, 1800)) for path in itertools.cycle(paths))
        hours = (next(halves) + next(halves) for _ in range(_DAY_SECONDS // 3600))
        first, *_, last = _memory_by_hour(hours)
        table(
            "Live: peak memory, MB",
            ["", "After 1 hour of signal", "After 24 hours"],
            *zip(("Encoder", "Decoder"), first, last, strict=True),
        )
