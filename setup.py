"""Builds the C kernels where there is a compiler; pyproject.toml has all else."""

import platform
import re
import zlib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FILES = sorted(Path("dist_loewner").glob("*/*.[ch]"))
# Flags of GCC, Clang, Intel's and NVIDIA's compilers that tie a build to one processor.
FOR_ONE_PROCESSOR = re.compile(
    r"-m(arch=|cpu=|s?sse[34]|avx|amx|apx|fma|f16c|bmi|abm|adx|gfni|lzcnt|movbe|popcnt|tbm|xop)|-a?x[A-Z]|-tp="
)


class PortableBuild(build_ext):
    """A login node may be newer than the compute nodes, so the kernels choose their instructions as they load."""

    def build_extensions(self) -> None:
        # This also overrides what a compiler's wrapper adds.
        oldest = ["-march=x86-64"] * (platform.system() == "Linux" and platform.machine() == "x86_64")
        for name in ("compiler_so", "linker_so"):
            if words := getattr(self.compiler, name, None):
                setattr(self.compiler, name, [word for word in words if not FOR_ONE_PROCESSOR.match(word)] + oldest)
        super().build_extensions()


setup(
    cmdclass={"build_ext": PortableBuild},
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
    ],
)
