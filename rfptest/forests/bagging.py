"""The tree options, and the subsampled forest that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.data.table import Table
from rfptest.engine._columns import Columns
from rfptest.engine.plan import Plan, Rules
from rfptest.forests.samples import subsamples
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import check_count, check_real
from rfptest.support.limits import MAX_ROWS, MAX_THREADS, MAX_TREES, check_memory
from rfptest.support.threads import usable_cores

PAPER_DEFAULTS: Mapping[str, Any] = {
    "n_trees": 125,
    "min_leaf_fraction": 0.01,
    "random_split_prob": 0.05,
    "min_leaf_size": Rules.min_leaf_size,
    "min_split_size": Rules.min_split_size,
}

SPLIT_OPTIONS = (
    "mtry",
    "min_leaf_fraction",
    "random_split_prob",
    "min_leaf_size",
    "min_split_size",
)
TREE_OPTIONS = ("n_trees", "subsample_size", *SPLIT_OPTIONS)


@dataclass(frozen=True)
class Bagging:
    """How many trees to grow, on how many rows each, by which rules."""

    n_trees: int
    subsample_size: int
    rules: Rules

    def describe(self) -> dict[str, Any]:
        """Return the tree options by their public names."""
        rules = {name: getattr(self.rules, name) for name in SPLIT_OPTIONS}
        automatic = {name: None for name in ("mtry", "min_leaf_size") if not rules[name]}
        return {
            "n_trees": self.n_trees,
            "subsample_size": self.subsample_size,
            **rules,
            **automatic,
        }

    def bytes_needed(self, n_outputs: int) -> int:
        """Bound the memory of one grown forest."""
        leaves = self.rules.most_leaves(self.subsample_size) + 1
        return self.n_trees * (4 * self.subsample_size + leaves * (44 + 8 * n_outputs))


def paper_size(n_rows: int) -> int:
    """Return the paper's subsample size, floor(n^0.6)."""
    # The slack keeps a whole power, such as 32^0.6 = 8, from rounding down.
    return int(n_rows**0.6 + 1e-9)


def check_bagging(
    options: Mapping[str, Any],
    n_rows: int,
    n_columns: int,
    defaults: Mapping[str, Any] = PAPER_DEFAULTS,
    rows_of: str = "training rows",
) -> Bagging:
    """Check the tree options, filling in those that are absent or None."""
    values = {"subsample_size": paper_size(n_rows), "mtry": max(n_columns // 3, 1), **defaults}
    values |= {name: options[name] for name in values if options.get(name) is not None}
    size = values["subsample_size"]
    if isinstance(size, float | np.floating) and 0 < size <= 1:
        size = max(round(float(size) * n_rows), 1)
    size = check_count("subsample_size", size, 1, MAX_ROWS)
    if size > n_rows:
        raise ValueError(
            f"subsample_size is {size:,}, more than the {n_rows:,} {rows_of}; lower it"
        )
    rules = Rules(
        mtry=check_count("mtry", values["mtry"], 1, n_columns),
        min_leaf_fraction=check_real("min_leaf_fraction", values["min_leaf_fraction"], 0, 0.5),
        random_split_prob=check_real("random_split_prob", values["random_split_prob"], 0, 1),
        min_leaf_size=check_count("min_leaf_size", values["min_leaf_size"], 1, MAX_ROWS),
        min_split_size=check_count("min_split_size", values["min_split_size"], 2, MAX_ROWS),
    )
    return Bagging(check_count("n_trees", values["n_trees"], 1, MAX_TREES), size, rules)


def check_jobs(n_jobs: Any) -> int:
    """Return the thread count. None and -1 mean all usable cores, -2 all but one."""
    count = check_count("n_jobs", -1 if n_jobs is None else n_jobs, -MAX_THREADS, MAX_THREADS)
    if count == 0:
        raise ValueError("n_jobs must not be 0; use 1 for one thread, or None for all cores")
    return count if count > 0 else max(usable_cores() + 1 + count, 1)


def check_forests_fit(bagging: Bagging, n_outputs: int, n_forests: int) -> None:
    check_memory(
        n_forests * bagging.bytes_needed(n_outputs),
        f"{n_forests * bagging.n_trees:,} trees of {bagging.subsample_size:,} rows",
        "lower n_trees or subsample_size",
    )


def table_columns(table: Table) -> Columns:
    return Columns(table.arrays, table.n_levels)


def plan_forest(
    table: Table, y: Floats, weights: Floats | None, bagging: Bagging, pool: Indices, seed: int
) -> Plan:
    """Plan a forest whose trees each draw a subsample of `pool`."""
    samples = subsamples(pool, bagging.subsample_size, bagging.n_trees, seed)
    return Plan.of(table_columns(table), y, weights, bagging.rules, samples)
