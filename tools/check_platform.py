"""Builds the kernels for another platform, on Debian for x86-64, and runs what can be run here.

What it downloads is kept in build/platforms/. Times under an emulator mean nothing.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from with_kernels import RELEASE, ROOT, build_copy

DOWNLOADS = ROOT / "build" / "platforms"
PYTHON = "3.11"
TESTS = ["tests/test_compatibility.py", "tests/test_platform.py"]
ZIG = f"{shlex.quote(sys.executable)} -m ziglang cc"

# Instructions that each kernel's hot loops must have on ARM, which are those of vector/neon.h.
NEON = {
    "methods/lossless/_lanes": ["smlal2", "sqrdmulh", "sqadd", "tbl", "scvtf", "zip1"],
    "methods/lossless/_abreast": ["smlal2", "tbl"],
    "methods/lossless/_predictor": ["smlal2", "sqdmulh", "srshr", "sqadd"],
    "methods/beat/_coefficients": ["smlal2", "smull2", "sqxtn2", "tbl"],
    "methods/beat/_quantise": ["tbl", "fminv", "fcmgt"],
    "methods/beat/_synthesis": ["smlal2", "rshrn2"],
    "dsp/wavelet": ["rshrn2", "fmul"],
}


def run(*command: str | Path, cwd: Path = ROOT, **variables: str) -> None:
    """The output goes through a pipe, since under Wine, Python cannot start with it in a file."""
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        for line in process.stdout:
            print(line.decode(errors="replace").rstrip(), flush=True)
    if process.returncode:
        sys.exit(f"failed: {shlex.join(map(str, command))}")


def install_programs(packages: Mapping[str, Sequence[str]]) -> None:
    """Debian's packages for each program that is absent."""
    missing = [name for key, names in packages.items() if not shutil.which(key) for name in names]
    if missing and (os.geteuid() or not shutil.which("apt-get")):
        sys.exit(f"this needs Debian's packages: sudo apt-get install {' '.join(missing)}")
    if missing:
        run("apt-get", "update", "-qq")
        run("apt-get", "install", "-qq", "--no-install-recommends", *missing)


def downloaded(name: str, fetch: Callable[[Path], None]) -> Path:
    """A folder that `fetch` fills once. One that it did not finish is begun again."""
    folder, mark = DOWNLOADS / name, DOWNLOADS / f"{name}.done"
    if not mark.exists():
        shutil.rmtree(folder, ignore_errors=True)
        DOWNLOADS.mkdir(parents=True, exist_ok=True)
        fetch(folder)
        mark.touch()
    return folder


def libraries_for(*platforms: str, extras: Sequence[str] = ()) -> Path:
    """Our dependencies and pytest, from another platform's wheels."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:"]
    command += [f"--python-version={PYTHON}", *(f"--platform={name}" for name in platforms)]
    command += [*needed, "pytest", *extras]
    return downloaded(platforms[0], lambda folder: run(*command, "--target", folder))


def conda_python(platform: str) -> Path:
    if not shutil.which("micromamba"):
        sys.exit(f"this needs micromamba, to fetch Python for {platform} from conda-forge")
    command = ["micromamba", "create", "--quiet", "--yes", "--channel=conda-forge"]
    command += [f"--platform={platform}", f"python={PYTHON}"]
    return downloaded(platform, lambda folder: run(*command, "--prefix", folder))


def unpack_debian_python(root: Path) -> None:
    """With a state of its own, so that the machine's apt knows nothing of it."""
    state = root / "apt"
    for folder in ("lists/partial", "cache/archives/partial"):
        (state / folder).mkdir(parents=True)
    (state / "status").touch()
    settings = {
        "Dir::State::Lists": state / "lists",
        "Dir::State::status": state / "status",
        "Dir::Cache": state / "cache",
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    packages = [f"python{PYTHON}", f"libpython{PYTHON}-dev", "libstdc++6"]
    run(*apt, "update")
    run(*apt, "install", "--download-only", "--no-install-recommends", *packages)
    for package in (state / "cache" / "archives").glob("*.deb"):
        run("dpkg", "-x", package, root)
    shutil.rmtree(state)


def check_vector_layer(compiler: str, emulator: str) -> None:
    run(sys.executable, "tests/core/vector/check.py", "--cc", compiler, "--run", emulator)


def check_neon(copy: Path) -> None:
    for kernel, wanted in NEON.items():
        command = ["aarch64-linux-gnu-objdump", "--disassemble", copy / "ecgz" / f"{kernel}.so"]
        listing = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        on_vectors = set(re.findall(r"\t(\w+)\t.*\bv\d+\.(?:16b|8h|4s|2d)", listing))
        if missing := sorted(set(wanted) - on_vectors):
            sys.exit(f"{kernel} is not NEON: it has no {', '.join(missing)} on whole vectors")
        print(f"{kernel} has NEON's {', '.join(wanted)}", flush=True)


def arm() -> None:
    compiler = "aarch64-linux-gnu-gcc"
    install_programs(
        {
            compiler: ["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"],
            "qemu-aarch64": ["qemu-user"],
        }
    )
    root = downloaded("debian-arm64", unpack_debian_python)
    libraries = libraries_for("manylinux_2_28_aarch64", "manylinux2014_aarch64")
    # On qemu's default CPU, OpenBLAS returns NaN.
    qemu = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", str(root)]
    check_vector_layer(f"{compiler} -static", shlex.join(qemu))
    headers = root / "usr" / "include"
    flags = [RELEASE, f"-I{headers}/python{PYTHON}", f"-idirafter{headers}"]
    variables = {"CC": compiler, "LDSHARED": f"{compiler} -shared", "CFLAGS": shlex.join(flags)}
    copy = build_copy("arm", variables | {"SETUPTOOLS_EXT_SUFFIX": ".so"})
    check_neon(copy)
    python = root / "usr" / "bin" / f"python{PYTHON}"
    run(*qemu, python, "-m", "pytest", "-q", *TESTS, cwd=copy, PYTHONPATH=str(libraries))


def windows() -> None:
    compiler = f"{ZIG} -target x86_64-windows-gnu"
    install_programs({"wine": ["wine", "wine64"]})
    root = conda_python("win-64")
    # pip reads a dependency's conditions for this system, and so leaves out those for Windows.
    libraries = libraries_for("win_amd64", extras=["colorama", "tzdata"])
    os.environ |= {"WINEPREFIX": str(DOWNLOADS / "wine"), "WINEDEBUG": "-all"}
    check_vector_layer(compiler, "wine")
    variables = {
        "CC": compiler,
        "LDSHARED": f"{compiler} -shared {shlex.quote(str(root / 'libs' / 'python3.lib'))}",
        "CFLAGS": shlex.join(
            [RELEASE, "-DMS_WIN64", "-DPy_LIMITED_API=0x030B0000", f"-I{root}/include"]
        ),
        "SETUPTOOLS_EXT_SUFFIX": ".pyd",
    }
    copy = build_copy("windows", variables)
    # NumPy needs functions that Wine's C library lacks, and conda's Python brings Microsoft's.
    wine = {"WINEDLLOVERRIDES": "ucrtbase=n,b", "PYTHONPATH": f"Z:{libraries}"}
    run("wine", root / "python.exe", "-m", "pytest", "-q", *TESTS, cwd=copy, **wine)


def macos() -> None:
    compiler = f"{ZIG} -target aarch64-macos"
    headers = conda_python("osx-arm64") / "include" / f"python{PYTHON}"
    variables = {
        "CC": compiler,
        "LDSHARED": f"{compiler} -shared -undefined dynamic_lookup",
        "CFLAGS": shlex.join([RELEASE, "-DPy_LIMITED_API=0x030B0000", f"-I{headers}"]),
        "SETUPTOOLS_EXT_SUFFIX": ".so",
    }
    kernels = list((build_copy("macos", variables) / "ecgz").rglob("*.so"))
    print(f"{len(kernels)} kernels compiled and linked for arm64 macOS; none was run")


def main() -> None:
    checks = {check.__name__: check for check in (arm, windows, macos)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=checks)
    checks[parser.parse_args().platform]()


if __name__ == "__main__":
    main()
