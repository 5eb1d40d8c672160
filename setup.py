"""Builds the C kernels where there is a compiler; pyproject.toml has all else."""

import zlib
from pathlib import Path

from setuptools import Extension, setup

FILES = sorted(Path("dist_loewner").glob("*/*.[ch]"))

setup(
    ext_modules=[
        Extension(
            f"dist_loewner.{path.parent.name}._{path.stem}",  # a plain shared library, so it needs no Python headers
            [path.as_posix()],
            depends=[file.as_posix() for file in FILES],
            define_macros=[("CHECKSUM", str(zlib.crc32(b"".join(file.read_bytes() for file in FILES))))],
            extra_compile_args=["-O3", "-fopenmp-simd", "-fno-math-errno"],
            optional=True,
        )
        for path in FILES
        if path.suffix == ".c" and path.parent.name != "studies"  # a study compiles its clock when it needs it
    ]
)
