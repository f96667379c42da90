"""Measures the level and power of the blocks method, beside Algorithm 1 and hidimstat's CFICV.

All three see the same data sets: ours the first 1,000 of each problem, the peer the first 200.
"""

from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from common import markdown, publish, rejections, run_parts, simulate
from planted import planted_problems
from problems import NULL, PROBLEMS

import rfptest


@dataclass(frozen=True)
class Cell:
    """A test on a problem. With no column, it is the overall test, with the signal switched off."""

    problem: str
    column: int | None = NULL
    muting: str | None = None
    n_trees: int | None = None

    @property
    def label(self) -> str:
        parts = [self.problem, "overall" if self.column is None else f"X{self.column + 1}"]
        parts += [f"{self.n_trees:,} trees"] if self.n_trees else []
        return ", ".join(parts + [self.muting] * bool(self.muting))


KINDS = ["Model 2, n 60", "Model 2, n 500", "Model 2, n 5,000", "heavy tails", "a 5% class"]
KINDS += ["a 100-level factor", "30% missing"]
LEVEL = [
    *(Cell(problem, column) for column in (NULL, None) for problem in KINDS),
    *(
        Cell("Model 2, n 60", column, None, trees)
        for column in (NULL, None)
        for trees in (20, 2000)
    ),
    Cell("60 clusters"),
    Cell("60 clusters", 3),
    *(Cell(problem, 2, "conditional") for problem in ("chain", "curve", "proxies")),
    Cell("proxies", 3, "conditional"),
]
POWER = [Cell("Model 2, n 500", 0), Cell("Model 2, sigma 12", 1), Cell("chain", 8, "conditional")]
# The columns that the peer tests together, to save refitting its forests.
PEER_COLUMNS = {
    "Model 2, n 500": [NULL, 0],
    "Model 2, sigma 12": [1],
    "chain": [2, 8],
    "curve": [2],
    "60 clusters": [NULL, 3],
}


def both_methods(make: Any, cell: Cell, random: np.random.Generator) -> list[float]:
    """Return the p-values of blocks and of Algorithm 1, which shuffles as in the paper."""
    overall = cell.column is None
    problem = make(random, beta=0) if overall else make(random)
    test = rfptest.overall_test if overall else partial(rfptest.feature_test, features=cell.column)
    options = {"n_trees": cell.n_trees, "rng": random, "n_jobs": 1, **problem.options}
    blocks = test(problem.X, problem.y, method="blocks", muting=cell.muting, **options)
    return [blocks.pvalue, test(problem.X, problem.y, swap="trees", **options).pvalue]


def peer(cell: Cell) -> Any:
    """CFICV has no overall test, refuses missing values, and here has 50 trees and no levels."""
    if cell.column is None or cell.problem in ("30% missing", "proxies") or cell.n_trees:
        return "n/a"
    from peer import peer_pvalues  # hidimstat is slow to import.

    columns = PEER_COLUMNS.get(cell.problem, [NULL])
    return rejections(peer_pvalues(cell.problem, columns)[:, columns.index(cell.column)])


def measure(cells: list[Cell], runs: int, strict: bool = False) -> list[list[Any]]:
    """With `strict`, our methods' rates at 0.01 follow."""
    rows = []
    for cell in cells:
        pvalues = simulate(partial(both_methods, PROBLEMS[cell.problem], cell), runs, cell.problem)
        rows.append([cell.label, *rejections(pvalues), peer(cell)])
        rows[-1] += [*rejections(pvalues, 0.01)] * strict
    return rows


def level(flags: Namespace) -> None:
    header = ["null case", "blocks", "Algorithm 1", "CFICV"]
    header += [f"{name} at 0.01" for name in header[1:3]]
    publish(
        "validity.md",
        "level",
        markdown(header, measure(LEVEL, flags.runs, strict=True)),
        flags.update_docs,
    )


def power(flags: Namespace) -> None:
    rows = measure(POWER, flags.runs)
    publish(
        "validity.md",
        "power",
        markdown(["case", "blocks", "Algorithm 1", "CFICV"], rows),
        flags.update_docs,
    )


def limits(flags: Namespace) -> None:
    rows = []
    for name in ("wave", "ridge", "gate"):
        run = partial(both_methods, PROBLEMS[name], Cell(name, 2, "conditional"))
        rows.append([name, *rejections(simulate(run, flags.runs // 4, name))])
    table = markdown(["shared pattern", "conditional blocks", "Algorithm 1"], rows)
    publish("validity.md", "limits", table, flags.update_docs)


def planted(flags: Namespace) -> None:
    rows = []
    for name, (make, column, muting) in planted_problems(flags.data).items():
        pvalues = simulate(
            partial(both_methods, make, Cell(name, column, muting)), flags.runs // 5, name
        )
        rows.append([", ".join([name] + [muting] * bool(muting)), *rejections(pvalues)])
    publish(
        "validity.md",
        "planted",
        markdown(["case", "blocks", "Algorithm 1"], rows),
        flags.update_docs,
    )


if __name__ == "__main__":
    run_parts(__doc__, power, level, limits, planted, data=True, runs=1000)
