"""Installs ecgz into a clean environment outside the checkout, and runs every method there."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
METHODS = ("lossless", "beat", "pmsb", "dct", "walsh", "ifs", "msvq")
BASELINES = ("spiht", "tp", "aztec", "cortes", "fan")
# The most PRDN that each may have. The baselines are coarser at their default settings.
MOST_PRDN = dict.fromkeys(METHODS, 20) | dict.fromkeys(BASELINES, 40) | {"lossless": 0}
MAKE_RECORD = """
import numpy as np
time = np.arange(7200) / 360
np.save("a.npy", (200 * np.exp(-((time % 0.8 - 0.4) / 0.03) ** 2) + 30 * np.sin(time)).astype("i2"))
"""


def run(folder: Path, *command: str | Path, path: str = os.environ["PATH"]) -> str:
    environment = {**os.environ, "PATH": path}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def install(kind: str, python: Path, folder: Path) -> None:
    pip = (python, "-m", "pip", "install", "--quiet")
    if kind == "git":
        run(folder, *pip, f"git+{ROOT.as_uri()}")
    elif kind == "sdist":
        run(folder, sys.executable, "-m", "build", "--sdist", "--outdir", folder, ROOT)
        run(folder, *pip, *folder.glob("*.tar.gz"))
    elif wheels := list((ROOT / "dist").glob("*.whl")):
        # With no compiler on the path, and no dependency that would need one.
        run(folder, *pip, "--only-binary=:all:", *wheels, path=str(python.parent))
    else:
        sys.exit("there is no wheel in dist/; `make wheel` builds one")


def check(kind: str, python: str, folder: Path) -> None:
    run(folder, python, "-m", "venv", "environment")
    own_python, command = (folder / "environment" / "bin" / name for name in ("python", "ecgz"))
    install(kind, own_python, folder)

    def ecgz(*arguments: str | Path) -> str:
        return run(folder, command, *arguments, "-q", path=str(command.parent))

    run(folder, own_python, "-c", MAKE_RECORD)
    for method in MOST_PRDN:
        ecgz("encode", "a.npy", "--fs", "360", "-m", method, "-o", method)
        ecgz("decode", method, "-o", method)
        scores = ecgz("evaluate", "a.npy", "--fs", "360", "--against", f"{method}/a.npy", "--json")
        if not json.loads(scores)[0]["prdn"] <= MOST_PRDN[method]:
            sys.exit(f"{method} decoded wrongly after an install from {kind}")
    ecgz("test", ROOT / "tests" / "compatibility")
    print(f"installed from {kind} on {run(folder, own_python, '-V').strip()}: every method runs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="+", choices=["wheel", "sdist", "git"])
    parser.add_argument("--python", default=sys.executable)
    arguments = parser.parse_args()
    for kind in arguments.kinds:
        with tempfile.TemporaryDirectory() as folder:
            check(kind, shutil.which(arguments.python) or arguments.python, Path(folder))


if __name__ == "__main__":
    main()
