"""Builds the vector layer's C test for each back end of a platform, and runs it.

python tests/core/vector/check.py [--cc COMPILER] [--run EMULATOR]
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
PACKAGE = HERE.parents[2] / "ecgz"
FLAGS = ["-O2", "-Wall", "-Werror", "-ffp-contract=off"]
INCLUDES = [f"-I{PACKAGE / 'core'}", f"-I{PACKAGE / 'methods' / 'beat'}"]
# The back ends besides the plain one, under a macro that compilers for their CPU define.
FORMS = {
    "__x86_64__": {"sse4": ["-msse4.1"], "avx2": ["-mavx2", "-mbmi", "-mbmi2"]},
    "__AARCH64EL__": {"neon": []},
}


def build(compiler: list[str], folder: Path) -> Path:
    ask = [*compiler, "-dM", "-E", HERE / "report.h"]
    macros = subprocess.run(ask, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    forms = {"plain": ["-DECGZ_NO_SIMD"]}
    for macro in FORMS.keys() & macros:
        forms |= FORMS[macro]
    command = [*compiler, *FLAGS, *INCLUDES]
    objects = {form: folder / f"{form}.o" for form in forms}
    for form, flags in forms.items():
        source = [f"-DCHECK=check_{form}", "-c", HERE / "form.c"]
        subprocess.run([*command, *flags, *source, "-o", objects[form]], check=True)
    program = folder / ("check.exe" if "_WIN32" in macros else "check")
    main = [*(f"-DWITH_{form}" for form in forms), HERE / "main.c"]
    subprocess.run([*command, *main, *objects.values(), "-o", program], check=True)
    return program


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cc", type=shlex.split, default=os.environ.get("CC", "cc"))
    parser.add_argument("--run", type=shlex.split, default=[])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        program = build(arguments.cc, Path(folder))
        sys.exit(subprocess.run([*arguments.run, program]).returncode)


if __name__ == "__main__":
    main()
