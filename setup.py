"""Compiles the Cython modules. All other metadata is in pyproject.toml."""

import os
import subprocess
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Fused multiply-adds round differently, and every kernel path must give the same bits.
GNU_FLAGS = [
    "-g0",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-strict-aliasing",
    "-fno-wrapv",
]
# Used where the compiler takes them.
OPTIONAL_FLAGS = [
    "-fno-tree-pre",  # Else GCC copies vectors in every loop.
    "-mstringop-strategy=libcall",  # x86's string instructions are slow to start.
    "-Wa,-mbranches-within-32B-boundaries",  # for an erratum in many Intel processors
]
MSVC_FLAGS = ["/O2", "/fp:precise"]
# Cython's support code for memoryviews, which is then compiled only once.
SHARED = "rfptest._cyutility"


class Build(build_ext):
    """Adds the flags that suit the compiler, and builds on every core."""

    def build_extensions(self) -> None:
        flags = MSVC_FLAGS
        if self.compiler.compiler_type != "msvc":
            level = os.environ.get("RFPTEST_OPTIMIZE", "-O3")
            flags = [level, *GNU_FLAGS, *filter(self.accepts, OPTIONAL_FLAGS)]
        for extension in self.extensions:
            extension.extra_compile_args = flags
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def accepts(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "empty.c").write_text("int empty;\n")
            command = [*self.compiler.compiler_so, "-Werror", flag, "-c", "empty.c"]
            return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


headers = sorted(path.as_posix() for path in Path("rfptest").rglob("*.h"))
# The kernels take longest, so they start first.
sources = sorted(Path("rfptest").rglob("*.pyx"), key=lambda path: (path.stem != "_paths", path))
extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["."],
        depends=headers,
    )
    for source in sources
]
setup(
    cmdclass={"build_ext": Build},
    ext_modules=cythonize(
        [*extensions, Extension(SHARED, ["rfptest/_cyutility.c"])],
        build_dir="build/cython",
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
