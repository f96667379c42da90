"""Times `analyze`, with its summary, against one scikit-learn forest, and as tables grow.

Each run has a fresh process. Linux only.
"""

import warnings
from functools import cache, partial
from typing import Any

import numpy as np
from common import arguments, in_new_process, machine, markdown, mean_time, publish, with_peak
from engine import friedman
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

import rfptest
from rfptest.support.arrays import Floats

N_TREES = 500
# Each shape; how many of the peer's trees are timed, since its time is in proportion to them; and
# how many tables are drawn, since ours depends on what is found.
SHAPES = {(2000, 10): (100, 3), (200, 20_000): (10, 1), (100_000, 30): (4, 1)}
GROWTH = [((200, 2000), (200, 20_000)), ((10_000, 30), (100_000, 30))]
KINDS = (
    "three lines",
    "two classes",
    "categories and missing values",
    "correlated",
    "correlated, two classes",
    "skewed",
    "thirty lines",
)


def table_of(kind: str, shape: tuple[int, int], seed: int) -> tuple[Floats, Any, list[int]]:
    """Return X, y and the categorical columns. Three columns act as lines, or else thirty."""
    if kind == "Friedman":
        return *friedman(*shape, seed), []
    random = np.random.default_rng(seed)
    X, categorical = random.normal(size=shape), []
    for column in range(1, shape[1] * ("correlated" in kind)):
        X[:, column] = 0.7 * X[:, column - 1] + 0.51**0.5 * X[:, column]
    y = 0.4 * X[:, :30].sum(axis=1) if "thirty" in kind else X[:, [0, 3, 6]] @ [1, 0.7, 0.5]
    y += random.normal(size=len(y))
    if kind == "skewed":
        X, y = np.exp(X), np.exp(y / 2)
    if "categories" in kind:
        categorical = list(range(1, shape[1], 4))
        X[:, categorical] = np.digitize(X[:, categorical], [-1, -0.3, 0.3, 1])
        X[random.random(shape) < 0.05] = np.nan
    return X, y > 0 if "classes" in kind else y, categorical


def _cost(
    shape: tuple[int, int], n_jobs: int, n_trees: int, seed: int, kind: str
) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    X, y, categorical = table_of(kind, shape, seed)
    peer = RandomForestClassifier if y.dtype == bool else RandomForestRegressor

    def run(X: Any, y: Any) -> None:
        if n_trees:
            peer(n_trees, max_features=1 / 3, n_jobs=n_jobs).fit(X, y)
        else:
            own = [column for column in categorical if column < X.shape[1]]
            str(rfptest.analyze(X, y, categorical=own, rng=0, n_jobs=n_jobs))

    run(X[:200, :10], y[:200])  # Loads the code.
    seconds, peak = with_peak(partial(mean_time, partial(run, X, y), 3))
    return seconds * N_TREES / (n_trees or N_TREES), peak


@cache
def cost(
    shape: tuple[int, int], n_jobs: int, n_trees: int, seed: int, kind: str = "Friedman"
) -> Any:
    """Return the seconds and peak megabytes of `analyze` or, given `n_trees`, of the peer."""
    return np.array(in_new_process(_cost, shape, n_jobs, n_trees, seed, kind))


def named(shape: tuple[int, int]) -> str:
    return f"{shape[0]:,} x {shape[1]:,}"


def forest() -> str:
    rows = []
    for shape, (n_trees, n_tables) in SHAPES.items():
        ours, theirs = np.transpose(
            [[cost(shape, 1, count, seed)[0] for count in (0, n_trees)] for seed in range(n_tables)]
        )
        rows.append([named(shape), n_tables, f"{np.median(ours):.2f}", f"{np.median(theirs):,.1f}"])
        rows[-1].append(f"**{np.median(theirs / ours):.1f}x**")
    header = ["table", "draws", "`analyze` (s)", "the forest (s)", "ratio"]
    return f"{markdown(header, rows)}\n\nRun on: {machine()}."


def kinds() -> str:
    def cell(kind: str, shape: tuple[int, int]) -> str:
        ours, theirs = (cost(shape, 1, n_trees, 0, kind)[0] for n_trees in (0, SHAPES[shape][0]))
        return f"{theirs / ours:.1f}x ({ours:.1f} s)"

    rows = [[kind, *(cell(kind, shape) for shape in SHAPES)] for kind in KINDS]
    return f"{markdown(['table', *map(named, SHAPES)], rows)}\n\nRun on: {machine()}."


def tenfold() -> str:
    rows = []
    for small, large in GROWTH:
        before, after = (cost(shape, 1, 0, 0) for shape in (small, large))
        (seconds, megabytes), ratios = after, after / before
        rows.append([named(small), named(large), f"{seconds:.0f} s, {megabytes:,.0f} MB"])
        rows[-1] += [f"{ratio:.1f}x" for ratio in ratios]
    return markdown(["from", "to", "which takes", "time", "memory"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (forest, kinds, tenfold)}
    flags = arguments(__doc__, parts).parse_args()
    for name in flags.only:
        publish("performance.md", name, parts[name](), flags.update_docs and name != "kinds")


if __name__ == "__main__":
    main()
