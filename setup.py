"""Builds the Cython kernels, and ships codebooks/ inside the package."""

import copy
import os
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
    "ecgz.dsp._peaks",
    "ecgz.dsp.wavelet",
    "ecgz.formats._format212",
    "ecgz.methods._faults",
    "ecgz.methods.beat._analysis",
    "ecgz.methods.beat._coefficients",
    "ecgz.methods.beat._quantise",
    "ecgz.methods.beat._synthesis",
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


def asked_for(flag: str) -> bool:
    """Whether the user's own flags have one that starts so. MSVC takes its flags from CL."""
    flags = f"{os.environ.get('CFLAGS', '')} {os.environ.get('CL', '')}".split()
    return any(each[1:].startswith(flag) for each in flags)


class BuildKernels(build_ext):
    def flags(self) -> list[str]:
        if self.compiler.compiler_type == "msvc":
            return MSVC_FLAGS
        # Many Pythons ask for -O2, at which GCC vectorises few loops, and CFLAGS drops even that.
        return GNU_FLAGS if asked_for("O") else [*GNU_FLAGS, "-O3"]

    def forms(self) -> dict[str, list[str]]:
        """None, if the target has nothing to choose between."""
        if not self.plat_name.endswith(("x86_64", "amd64")) or asked_for("DECGZ_NO_SIMD"):
            return {}
        forms = dict(MSVC_FORMS if self.compiler.compiler_type == "msvc" else GNU_FORMS)
        # MinGW's GCC does not align the stack for AVX2's registers.
        if asked_for("DECGZ_NO_AVX2") or self.compiler.compiler_type == "mingw32":
            del forms["avx2"]
        return forms

    def build_extension(self, ext: Extension) -> None:
        ext = copy.copy(ext)
        ext.extra_compile_args = self.flags()
        inputs = [*ext.sources, *ext.depends]
        is_stale = self.force or newer_group(inputs, self.get_ext_fullpath(ext.name), "newer")
        if is_stale and ext.name in VECTOR_KERNELS and self.forms():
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
        choices = {f"WITH_{form}": "1" for form in self.forms()}
        found = objects([CHOOSER], entry, {"ENTRY": entry, **choices}, [])
        for form, flags in self.forms().items():
            renamed = {entry: f"start_{form}", is_main: f"is_main_{form}"}
            found += objects(kernel.sources, form, renamed, flags)
        return found


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["ecgz/core"],
        depends=[CHOOSER, *(header.as_posix() for header in Path("ecgz").rglob("*.h"))],
    )
    for source in sorted(Path("ecgz").rglob("*.pyx"))
]
kernels.append(Extension(SHARED, sources=[]))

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
    options={"build_ext": {"parallel": os.cpu_count()}},
)
