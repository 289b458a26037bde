"""Compiles csrc/ into one static library, and links each .pyx file against it."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

C_SOURCES = sorted(str(path) for path in Path("csrc").glob("*.c"))
C_HEADERS = sorted(str(path) for path in Path("csrc").rglob("*.h"))

# Strict C11 would turn off fused multiply-adds. No routine reads errno, and a compiler that
# must set it cannot vectorise a square root.
C_FLAGS = ["-std=c11", "-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]


def extension(pyx: Path) -> Extension:
    return Extension(
        ".".join(pyx.with_suffix("").parts),
        [str(pyx)],
        include_dirs=["csrc", numpy.get_include()],
        depends=C_SOURCES + C_HEADERS,
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=["-O2", "-g0"],
        libraries=["m"],
    )


CORE = {"sources": C_SOURCES, "cflags": C_FLAGS, "obj_deps": {"": C_HEADERS}}
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "embedsignature": True,
}

setup(
    libraries=[("mhcv_core", CORE)],
    ext_modules=cythonize(
        [extension(pyx) for pyx in sorted(Path("mhcv").rglob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
