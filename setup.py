"""Build every Cython kernel once for each instruction set. The rest is in pyproject.toml.

ROUGHRDE_DEBUG=1 turns bounds checks on.
"""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("roughrde/_kernels")
PLATFORM = sysconfig.get_platform()
MSVC = PLATFORM.startswith("win")
DEBUG = os.environ.get("ROUGHRDE_DEBUG") == "1"

# Without contraction, vector loops and their scalar remainders round alike, so a path's bits do not
# depend on its place in a block. The kernels ask for fused multiply-adds by name instead.
FLAGS = (
    ["/O2", "/fp:precise"]
    if MSVC
    else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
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


setup(
    ext_modules=[module for name, flags in INSTRUCTION_SETS.items() for module in extensions(name, flags)],
    options={"build_ext": {"parallel": os.cpu_count()}},
)
