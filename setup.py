"""Build every Cython kernel once for each instruction set. The rest is in pyproject.toml.

ROUGHRDE_DEBUG=1 turns bounds checks on.
"""

import os
import subprocess
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("roughrde/_kernels")
PLATFORM = sysconfig.get_platform()
MSVC = PLATFORM.startswith("win")
DEBUG = os.environ.get("ROUGHRDE_DEBUG") == "1"

# Without contraction, vector loops and their scalar remainders round alike, so a path's bits do not
# depend on its place in a block. The kernels ask for fused multiply-adds by name instead.
FLAGS = (
    ["/O2", "/fp:precise"]
    if MSVC
    else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-funroll-loops"]
    + ([] if DEBUG else ["-g0"])
)
INSTRUCTION_SETS = {"baseline": []}
if PLATFORM.endswith(("x86_64", "amd64")):
    INSTRUCTION_SETS["avx2"] = ["/arch:AVX2"] if MSVC else ["-mavx2", "-mfma"]


def extensions(instruction_set: str, flags: list[str]) -> list[Extension]:
    shared = [str(path) for pattern in ("*.h", "*.pxd", "*.pxi") for path in KERNELS.glob(pattern)]
    modules = [
        Extension(
            f"roughrde._kernels.{source.stem}_{instruction_set}",
            [str(source)],
            include_dirs=[str(KERNELS)],
            depends=shared,
            extra_compile_args=FLAGS + flags,
        )
        for source in sorted(KERNELS.glob("*.pyx"))
    ]
    return cythonize(
        modules,
        build_dir=f"build/{instruction_set}{'-debug' * DEBUG}",
        include_path=[str(KERNELS)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        # On x86, GCC orders instructions only if asked to, which speeds the vector exponential by a sixth.
        # Other compilers reject these flags.
        if not MSVC:
            macros = subprocess.check_output([*self.compiler.compiler_so, "-dM", "-E", "-x", "c", os.devnull])
            if b"__GNUC__" in macros and b"__clang__" not in macros:
                for extension in self.extensions:
                    extension.extra_compile_args += ["-fschedule-insns", "-fsched-pressure"]
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[module for name, flags in INSTRUCTION_SETS.items() for module in extensions(name, flags)],
    options={"build_ext": {"parallel": os.cpu_count()}},
)
