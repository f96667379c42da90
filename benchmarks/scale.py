"""Measures long tables, growth with size, and the wait after Ctrl-C. Linux only."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from common import arguments, markdown, mean_time, publish, with_peak
from engine import friedman, scikit_trees
from peer import cficv
from sklearn.ensemble import RandomForestRegressor

import rfptest
from rfptest.support.arrays import Floats

warnings.simplefilter("ignore", rfptest.CalibrationWarning)


def side_by_side(runs: list[Callable[[], Any]], rounds: int) -> Any:
    return np.median([[mean_time(run) for run in runs] for _ in range(rounds)], axis=0)


def scikit_algorithm_1(X: Floats, y: Floats, column: int) -> float:
    """Algorithm 1 on scikit-learn's trees and two threads, with the linear form of the loop."""
    random, n = np.random.default_rng(0), int(0.85 * len(y))
    muted = X[:n].copy()
    muted[:, column] = random.permutation(muted[:, column])
    sizes = (int(n**0.6), X.shape[1] // 3, 125)
    with ThreadPoolExecutor(2) as threads:
        forests = threads.map(
            lambda table, seed: scikit_trees(table, y[:n], X[n:], *sizes, seed), (X, muted), (0, 1)
        )
        each = np.vstack(list(forests))
    scores = each @ (y[n:] - each.mean(axis=0))
    null = random.permuted(np.tile(scores, (999, 1)), axis=1)[:, :125].sum(axis=1)
    return (1 + (null >= scores[:125].sum()).sum()) / 1000


def _cost(n: int, p: int, n_test: int, options: dict[str, Any]) -> tuple[float, float]:
    X, y = friedman(n + n_test, p, 0)
    given = {"X_test": X[n:], "y_test": y[n:]} if n_test else {}
    rfptest.feature_test(X[:200], y[:200], 0, method=options.get("method"))  # Loads the code.
    run = partial(rfptest.feature_test, X[:n], y[:n], 0, rng=0, n_jobs=2, **given, **options)
    first, peak = with_peak(partial(mean_time, run, 0))
    return np.median([first, mean_time(run), mean_time(run)]), peak


def cost(n: int, p: int, n_test: int = 0, **options: Any) -> tuple[float, float]:
    """Return one test's seconds, and its peak megabytes above the input, in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost, n, p, n_test, options).result()


def targets() -> str:
    rows = []
    X, y = friedman(1_000_000, 50, 0)
    runs = [
        partial(rfptest.feature_test, X, y, 0, swap="trees", n_jobs=2),
        partial(scikit_algorithm_1, X.astype(np.float32), y, 0),
    ]
    ours, theirs = side_by_side(runs, 5)
    rows.append(
        [
            "Algorithm 1 on 1,000,000 x 50; the same on scikit-learn",
            ours,
            theirs,
            f"{theirs / ours:.1f}x faster",
        ]
    )

    X, y = rfptest.datasets.chain(2000, rng=0)
    runs = [
        partial(rfptest.importance, X, y, method="blocks", muting="conditional", n_jobs=2),
        partial(cficv, X, y, RandomForestRegressor(100), n_jobs=2),
    ]
    ours, theirs = side_by_side(runs, 2)
    rows.append(
        [
            "conditional blocks `importance` on 2,000 x 10; `CFICV`",
            ours,
            theirs,
            f"{theirs / ours:.0f}x faster",
        ]
    )
    table = markdown(["work; what it is set against", "seconds", "against", "ratio"], rows)
    seconds, peak = cost(1_000_000, 50)
    return (
        f"{table}\n\nThe default test of a million rows takes {seconds:.1f} s, and peaks at "
        f"{peak:.0f} MB above its 400 MB input."
    )


def growth() -> str:
    rows = []
    for method, n_test, n_trees in (("trees", 10_000, 160), ("blocks", 0, 16)):
        base = {"n": 20_000, "p": 20, "n_test": n_test, "n_trees": n_trees, "method": method}
        seconds, megabytes = cost(**base)
        row = [method, f"{seconds:.2f} s, {megabytes:.0f} MB"]
        for name in ("n", "n_test", "p", "n_trees"):
            more = cost(**{**base, name: 10 * base[name]}) if base[name] else None
            row.append(f"{more[0] / seconds:.1f}x, {more[1] / megabytes:.1f}x" if more else "n/a")
        rows.append(row)
    return markdown(
        ["method", "base", "10x rows", "10x test rows", "10x features", "10x trees"], rows
    )


def interrupts() -> str:
    X, y = friedman(1_000_000, 50, 0)
    runs = [
        partial(rfptest.importance, X, y),
        partial(rfptest.importance, X, y, method="blocks", muting="conditional"),
        partial(rfptest.Forest(subsample_size=10**6, n_trees=8).fit, X, y),
        partial(
            rfptest.feature_test, X[:9000], y[:9000], 0, loss="absolute_error", n_permutations=10**6
        ),
    ]
    signal.signal(signal.SIGINT, signal.default_int_handler)
    waits = []
    for run in runs:
        for delay in (0.3, 1.0, 2.0, 4.0):
            due = time.perf_counter() + delay
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                while True:
                    run()
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - due)
    return (
        f"In {len(waits)} tries on up to a million rows, the longest wait was {max(waits):.2f} s."
    )


def main() -> None:
    parts = {part.__name__: part for part in (targets, growth, interrupts)}
    flags = arguments(__doc__, parts).parse_args()
    for name in flags.only:
        publish("performance.md", name, parts[name](), flags.update_docs)


if __name__ == "__main__":
    main()
