"""The same kernels, built in other ways: with 128-bit vectors, with clang, for the stable ABI."""

import filecmp
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import Argument, Cost, Data, fastest, records, run, table
from tools.with_kernels import BUILDS, build_copy

_TITLES = {
    "gcc": "GCC",
    "128-bit": "GCC, `-DECGZ_NO_AVX2`",
    "clang": "clang",
    "stable-abi": "GCC, stable ABI",
}
_ROUNDS = 3
_LOSSY = ("--prdn", 5)
# Puts a build ahead of the ecgz that is installed.
_COMMAND = """
import sys
sys.path.insert(0, folder := sys.argv.pop(1))
from ecgz import cli
assert cli.__file__.startswith(folder)
cli.main()
"""


def _times(data: Data, copies: list[Path], database: Path, *flags: Argument) -> list[list[float]]:
    """Each build's best time to encode a database on one core, and to decode it."""

    def ecgz(copy: Path, *arguments: Argument) -> Cost:
        return run(sys.executable, "-c", _COMMAND, copy, *arguments, "-j", 1, "-q")

    def into_scratch(copy: Path, *arguments: Argument) -> Cost:
        shutil.rmtree(outputs[copy])
        return ecgz(copy, *arguments, "-o", outputs[copy])

    def best(*arguments: Argument) -> list[float]:
        return fastest([partial(into_scratch, copy, *arguments) for copy in copies], _ROUNDS)

    outputs = {copy: data.fresh() for copy in copies}
    encoding = best("encode", database, "--records-only", *flags)
    packed, outputs[copies[0]] = outputs[copies[0]], data.fresh()
    decoding = best("decode", packed)
    first, *others = outputs.values()
    names = [str(path.relative_to(first)) for path in first.rglob("*.dat")]
    for other in others:
        if not names or filecmp.cmpfiles(first, other, names, shallow=False)[0] != names:
            sys.exit("two builds decoded the same files differently")
    return [encoding, decoding]


def measure(data: Data) -> None:
    kinds = [kind for kind in _TITLES if shutil.which(BUILDS[kind]["CC"])]
    if "gcc" not in kinds:
        print("\nBuilds: GCC, which the others are compared with, is absent")
        return
    copies = [build_copy(kind, BUILDS[kind]) for kind in kinds]
    for copy in copies:
        run(sys.executable, "-m", "compileall", copy / "ecgz")
    cases = {
        "MIT-BIH, lossless": (data.mitdb,),
        "MIT-BIH, `--prdn 5`": (data.mitdb, *_LOSSY),
        "PTB-XL, lossless": (data.ptbxl,),
    }
    rows = []
    for case, (database, *flags) in cases.items():
        if not records(database):
            rows.append([case, *["absent"] * len(_TITLES)])
            continue
        both = _times(data, copies, database, *flags)
        for action, seconds in zip(("encode", "decode"), both, strict=True):
            ratios = dict(zip(kinds, np.divide(seconds, seconds[0]).tolist(), strict=True))
            others = [ratios.get(kind, "absent") for kind in _TITLES if kind != "gcc"]
            rows.append([f"{case}: {action}", seconds[0], *others])
    headings = ["", "GCC, s", *list(_TITLES.values())[1:]]
    table("Builds: times the time of GCC's usual build", headings, *rows)
