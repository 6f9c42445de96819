"""Runs Python on a copy of the package whose kernels are built another way.

python tools/with_kernels.py sanitized|portable|gcc|128-bit|clang|stable-abi ARGUMENTS...
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Setting CFLAGS drops Python's own flags, so all builds that are compared with each other set it.
RELEASE = "-DNDEBUG"
BUILDS = {
    "sanitized": {"CFLAGS": "-O1 -fsanitize=address -fno-omit-frame-pointer"},
    "portable": {"CFLAGS": "-O0 -DECGZ_NO_SIMD"},
    "gcc": {"CC": "gcc", "CFLAGS": RELEASE},
    "128-bit": {"CC": "gcc", "CFLAGS": f"{RELEASE} -DECGZ_NO_AVX2"},
    "clang": {"CC": "clang", "CFLAGS": RELEASE},
    "stable-abi": {"CC": "gcc", "CFLAGS": RELEASE, "ECGZ_STABLE_ABI": "1"},
}


def build_copy(name: str, variables: Mapping[str, str]) -> Path:
    """Brings build/NAME up to date with the checkout, and compiles what has changed there."""
    copy = ROOT / "build" / name
    for folder in ("ecgz", "codebooks", "tests"):
        # Otherwise a module that has left the checkout would live on. The kernels come back from
        # the copy's own build folder.
        shutil.rmtree(copy / folder, ignore_errors=True)
        ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
        shutil.copytree(ROOT / folder, copy / folder, ignore=ignored)
    for file in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / file, copy / file)
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    environment = {**os.environ, **variables}
    done = subprocess.run(build, cwd=copy, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}the {name} build failed")
    return copy


def compiler_file(name: str) -> str:
    command = [os.environ.get("CC", "cc"), f"-print-file-name={name}"]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def main() -> None:
    kind, *arguments = sys.argv[1:]
    copy = build_copy(kind, BUILDS[kind])
    environment = {**os.environ, "PYTHONPATH": str(copy)}
    if kind == "sanitized":
        # Python itself is not instrumented, and its own allocator would hide small overruns.
        environment["LD_PRELOAD"] = f"{compiler_file('libasan.so')} {compiler_file('libstdc++.so')}"
        environment |= {"ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    check = f"import ecgz.dsp.wavelet as kernel; assert kernel.__file__.startswith({str(copy)!r})"
    subprocess.run([sys.executable, "-c", check], cwd=copy, env=environment, check=True)
    sys.exit(subprocess.run([sys.executable, *arguments], cwd=copy, env=environment).returncode)


if __name__ == "__main__":
    main()
