"""What the benchmarks share: timing, seeded simulations, and Markdown tables."""

import argparse
import multiprocessing
import platform
import re
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from rfptest.engine.kernels._paths import active_path
from rfptest.support.threads import usable_cores

DOCS = Path(__file__).resolve().parents[1] / "docs"


def mean_time(function: Callable[[], Any], at_least: float = 0.1) -> float:
    """Return the seconds that a call takes, repeating it for `at_least` that long."""
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < at_least or not calls:
        function()
        calls += 1
    return elapsed / calls


def resident(field: str) -> float:
    """Return this process's VmRSS, or its peak VmHWM, in MB. Linux only."""
    return (
        int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
    )


def with_peak(function: Callable[[], Any]) -> tuple[Any, float]:
    """Return a call's result, and the most megabytes that it added to this process."""
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    return function(), resident("VmHWM") - before


def in_new_process(function: Callable[..., Any], *values: Any) -> Any:
    """Call a function where no earlier work has left memory to reuse."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *values).result()


def machine() -> str:
    """Describe the hardware."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    return f"{name}, {usable_cores()} cores, {active_path()} kernels"


def markdown(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Lay out a table, with floats to three decimals."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in line) + " |"
        for line in lines
    )


def publish(page: str, name: str, text: str, update: bool) -> None:
    """Print a result and, if asked, put it between its two markers in a docs page."""
    print(f"\n{text}", flush=True)
    if update:
        path, opening, closing = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
        before, rest = path.read_text().split(opening)
        path.write_text(f"{before}{opening}\n{text}\n{closing}{rest.split(closing)[1]}")


def arguments(description: str | None, parts: Iterable[str] = ()) -> argparse.ArgumentParser:
    """Start a benchmark's command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--update-docs", action="store_true", help="write the results into docs/")
    if names := list(parts):
        parser.add_argument("--only", nargs="+", choices=names, default=names, help="parts to run")
    return parser


def run_parts(
    description: str | None, *parts: Callable[[Any], None], data: bool = False, **counts: int
) -> None:
    """Run the parts that the command line asks for. Each of `counts` is a flag and its default."""
    named = {part.__name__: part for part in parts}
    parser = arguments(description, named)
    if data:
        parser.add_argument("data", type=Path, help="the folder of the public tables")
    for name, default in counts.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    flags = parser.parse_args()
    for name in flags.only:
        named[name](flags)


def _seeded(function: Callable[[np.random.Generator], Any], label: str, run: int) -> Any:
    return function(np.random.default_rng([zlib.crc32(label.encode()), run]))


def quietly_on_one_thread() -> None:
    """Set up a worker process."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)


def simulate(function: Callable[[np.random.Generator], Any], runs: int, label: str) -> Any:
    """Run a simulation on every core. The label and the run's number alone give its seed."""
    with ProcessPoolExecutor(usable_cores(), initializer=quietly_on_one_thread) as pool:
        each = partial(_seeded, function, label)
        results = pool.map(each, range(runs), chunksize=runs // 50 + 1)
        return np.array(list(tqdm(results, label, runs, leave=False, disable=None)))


def rejections(pvalues: Any, level: float = 0.05) -> Any:
    """Return the share of runs, along the first axis, with p at or below `level`."""
    return (np.asarray(pvalues) <= level).mean(axis=0)
