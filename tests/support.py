"""Files to test on, and ways to run the command."""

import contextlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from ecgz import cli

COMMAND = [sys.executable, "-m", "ecgz"]
METHODS = ["lossless", "beat", "pmsb", "dct", "walsh", "ifs", "msvq"]
MISSING = -(2**31)
MANIFEST = "ecgz-manifest.sha256"


class Result(NamedTuple):
    status: int
    out: str
    err: str


def attempt(*arguments):
    """The command, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        result = Result(cli.run(list(map(str, arguments))), out.getvalue(), err.getvalue())
    assert "fault in ecgz" not in result.err, result.err
    return result


def run(*arguments, status=0):
    result = attempt(*arguments)
    assert result.status == status, result.err
    return result


def refusal(*arguments, status=1):
    """The one line that a failing command prints."""
    lines = run(*arguments, status=status).err.splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def process(*arguments, **settings):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **settings)


def info(path):
    return json.loads(run("info", path, "--json").out)


def write_record(path, samples, fs=360, fmt="16", units=None, gain=200, baseline=0, **more):
    """With wfdb, from (leads, samples). Returns the record's path, with no ending."""
    path, count = Path(path), len(samples)
    path.parent.mkdir(parents=True, exist_ok=True)
    wfdb.wrsamp(
        path.name,
        fs,
        units or ["mV"] * count,
        [f"L{n}" for n in range(count)],
        d_signal=np.array(samples, np.int64).T,
        fmt=[fmt] * count,
        adc_gain=[gain] * count,
        baseline=[baseline] * count,
        write_dir=str(path.parent),
        **more,
    )
    return path


def read_record(path):
    """With wfdb, as (leads, samples)."""
    return wfdb.rdrecord(str(path), physical=False).d_signal.T


def tree(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def whole_tree(folder):
    """With folders, as None, and links, as their targets."""

    def content(path):
        if path.is_symlink():
            return os.readlink(path)
        return None if path.is_dir() else path.read_bytes()

    return {path.relative_to(folder).as_posix(): content(path) for path in Path(folder).rglob("*")}


def prdn(original, decoded):
    """Along the last axis, leaving out NaN."""
    original = np.asarray(original, float)
    spread = original - np.nanmean(original, axis=-1, keepdims=True)
    return 100 * np.sqrt(np.nansum((original - decoded) ** 2, -1) / np.nansum(spread**2, -1))


def table_text(samples, fs=360, header="time,I [mV],II [mV]"):
    rows = [
        ",".join([f"{n / fs:.6f}", *(f"{value / 200:.3f}" for value in frame)])
        for n, frame in enumerate(samples.T)
    ]
    return "\n".join([header, *rows]) + "\n"


def comes_back(name, *flags):
    err = run("encode", name, "-f", *flags).err
    run("decode", f"{name}.ecgz", "-o", "out", "-f")
    assert Path("out", name).read_bytes() == Path(name).read_bytes()
    return err
