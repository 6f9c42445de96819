"""Builds the Cython kernels, and ships codebooks/ inside the package."""

import copy
import os
import subprocess
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.modified import newer_group

# Fused multiply-adds would make results depend on the CPU. Signed overflow wraps, so that a
# hostile payload gives wrong numbers, which the checks catch, and not undefined behaviour.
GNU_FLAGS = ["-ffp-contract=off", "-fwrapv", "-g0"]
MSVC_FLAGS = ["/fp:precise", "/std:c11"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}

# On x86-64 these kernels are compiled in each form below, and the best that the CPU can run is
# chosen on import. Any other kernel runs the plain form of whatever vector code it has.
VECTOR_KERNELS = {
    "ecgz.core.sums",
    "ecgz.dsp._peaks",
    "ecgz.dsp.wavelet",
    "ecgz.formats._format212",
    "ecgz.methods._faults",
    "ecgz.methods.beat._analysis",
    "ecgz.methods.beat._coefficients",
    "ecgz.methods.beat._quantise",
    "ecgz.methods.beat._synthesis",
    "ecgz.methods.lossless._abreast",
    "ecgz.methods.lossless._fit",
    "ecgz.methods.lossless._lanes",
    "ecgz.methods.lossless._predictor",
}
GNU_FORMS = {"plain": [], "sse4": ["-msse4.1"], "avx2": ["-mavx2", "-mbmi", "-mbmi2"]}
MSVC_FORMS = {"plain": [], "sse4": ["/DECGZ_SSE4"], "avx2": ["/arch:AVX2"]}
CHOOSER = "ecgz/core/vector/choose.c"

# Cython's support code for typed arrays takes longer to compile and to import than most kernels do,
# so they share one copy of it.
SHARED = "ecgz.core._cython_shared"

# Released wheels keep to the stable ABI, so that one serves Python 3.11 and every later one.
STABLE_ABI = os.environ.get("ECGZ_STABLE_ABI") == "1"
ABI = (
    {"define_macros": [("Py_LIMITED_API", "0x030B0000")], "py_limited_api": True}
    if STABLE_ABI
    else {}
)


class BuildKernels(build_ext):
    flags: list[str]
    forms: dict[str, list[str]]  # empty if the target has nothing to choose between

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            self.flags, self.forms = MSVC_FLAGS, dict(MSVC_FORMS)
            macros = {flag[2:] for flag in os.environ.get("CL", "").split()}
            is_x86 = self.plat_name == "win-amd64"
        else:
            self.flags, self.forms = list(GNU_FLAGS), dict(GNU_FORMS)
            macros = self.predefined_macros()
            is_x86 = "__x86_64__" in macros
            # Many Pythons ask for -O2, at which GCC vectorises few loops. CFLAGS drops even that.
            if not any(flag.startswith("-O") for flag in os.environ.get("CFLAGS", "").split()):
                self.flags.append("-O3")
        # GCC for Windows does not align the stack for AVX2's registers.
        if "ECGZ_NO_AVX2" in macros or ("__MINGW32__" in macros and "__clang__" not in macros):
            del self.forms["avx2"]
        if "ECGZ_NO_SIMD" in macros or not is_x86:
            self.forms = {}
        super().build_extensions()

    def predefined_macros(self) -> set[str]:
        """Only the compiler knows its target. With two, as in a universal Mac build, it fails."""
        command = [*self.compiler.compiler_so, "-dM", "-E", "ecgz/core/vector/cpu.h"]
        listed = subprocess.run(command, capture_output=True, text=True)
        return set(listed.stdout.split()) if listed.returncode == 0 else set()

    def build_extension(self, ext: Extension) -> None:
        ext = copy.copy(ext)
        ext.extra_compile_args = self.flags
        inputs = [*ext.sources, *ext.depends]
        is_stale = self.force or newer_group(inputs, self.get_ext_fullpath(ext.name), "newer")
        if is_stale and ext.name in VECTOR_KERNELS and self.forms:
            ext.extra_objects, ext.sources, ext.depends = self.compile_forms(ext), [], inputs
        super().build_extension(ext)

    def compile_forms(self, kernel: Extension) -> list[str]:
        """The objects of every form, and of the entry point that chooses one."""

        def objects(sources: list[str], folder: str, macros: dict, flags: list[str]) -> list[str]:
            return self.compiler.compile(
                sources,
                output_dir=os.path.join(self.build_temp, folder),
                macros=[*kernel.define_macros, *macros.items()],
                include_dirs=kernel.include_dirs,
                extra_postargs=[*kernel.extra_compile_args, *flags],
            )

        # These are the only two names that a Cython module does not keep to itself.
        entry = f"PyInit_{kernel.name.rpartition('.')[2]}"
        is_main = f"__pyx_module_is_main_{kernel.name.replace('.', '__')}"
        choices = {f"WITH_{form}": "1" for form in self.forms}
        found = objects([CHOOSER], kernel.name, {"ENTRY": entry, **choices}, [])
        for form, flags in self.forms.items():
            renamed = {entry: f"start_{form}", is_main: f"is_main_{form}"}
            found += objects(kernel.sources, form, renamed, flags)
        return found


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["ecgz/core"],
        depends=[CHOOSER, *(header.as_posix() for header in Path("ecgz").rglob("*.h"))],
        **ABI,
    )
    for source in sorted(Path("ecgz").rglob("*.pyx"))
]
kernels.append(Extension(SHARED, sources=[], **ABI))

setup(
    packages=[*find_packages(include=["ecgz", "ecgz.*"]), "ecgz.codebooks"],
    package_dir={"ecgz.codebooks": "codebooks"},
    package_data={"": ["*.pyi", "*.txt", "py.typed"], "ecgz.codebooks": ["*.ecgzcb", "README.md"]},
    include_package_data=False,
    ext_modules=cythonize(
        kernels,
        compiler_directives=DIRECTIVES,
        build_dir="build/cython",
        shared_utility_qualified_name=SHARED,
    ),
    cmdclass={"build_ext": BuildKernels},
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI else {},
    },
)
