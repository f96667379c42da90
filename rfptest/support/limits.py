"""The largest requests that rfptest takes, and whether one fits in memory."""

import os
from contextlib import suppress
from pathlib import Path

MAX_ROWS = 500_000_000
MAX_COLUMNS = 10_000_000
MAX_LEVELS = 10_000_000
MAX_CLASSES = 1_000
MAX_TREES = 1_000_000
MAX_PERMUTATIONS = 100_000_000
MAX_BLOCKS = 256
MAX_REPEATS = 10_000
MAX_THREADS = 4_096
MAX_UNPACKED_BYTES = 20_000_000_000
MAX_LINE_CHARACTERS = 50_000_000
MAX_CELLS = 2_000_000_000

# Smaller requests are not worth asking the system about.
_TRIVIAL_BYTES = 200_000_000
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


class TooLargeError(ValueError):
    """A file is past a limit, and is not damaged."""


def memory_size() -> float:
    """Return the bytes that this process may use: the machine's, or a lower cap on it."""
    caps = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _cgroup_limit_files():
        with suppress(OSError, ValueError):
            caps.append(int(path.read_text()))
    with suppress(ImportError):
        import resource

        caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(cap for cap in caps if cap > 0)


def _cgroup_limit_files() -> list[Path]:
    """List those of this process's control group and of every group above it, in v2 and v1."""
    groups = [("", "/"), ("memory", "/")]
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups += [(name, path) for name in controllers.split(",") if name in _LIMIT_FILES]
    return [
        _CGROUPS / controller / folder / _LIMIT_FILES[controller]
        for controller, path in groups
        for folder in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents)
    ]


def check_memory(needed: float, what: str, cure: str) -> None:
    """Refuse, before any work, a request that cannot fit."""
    if needed > _TRIVIAL_BYTES and needed > (size := memory_size()):
        raise MemoryError(
            f"{what} would take about {needed / 1e9:,.1f} GB, "
            f"and there are {size / 1e9:,.1f} GB of memory; {cure}"
        )
