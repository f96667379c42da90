"""Breiman's forest: full trees on bootstrap samples. It keeps its training rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.table import Table
from rfptest.engine._columns import Columns
from rfptest.engine.plan import Plan, Rules
from rfptest.engine.predict import predict_all, predict_mean
from rfptest.forests.bagging import Bagging, check_forests_fit, table_columns
from rfptest.forests.grow import InParts, grow
from rfptest.forests.samples import Bootstrap
from rfptest.forests.saved import check_format, opened, saved
from rfptest.support.arrays import Floats, Indices

_PICKLE_FORMAT = 1
_ROWS_A_TASK, _CELLS_AT_ONCE = 1 << 18, 1 << 23


class BootstrapForest:
    """`y` is rows by outputs."""

    def __init__(
        self,
        table: Table,
        y: Floats,
        sampling: Bootstrap,
        n_trees: int,
        rules: Rules,
        min_leaf_weight: float,
        n_jobs: int,
    ) -> None:
        """The least sizes count distinct rows, and `min_leaf_weight` is a share of a tree's."""
        self.table = Table(table.names, table.fields, tuple(map(np.array, table.arrays)))
        self.y, self.sampling = y, sampling
        size, columns = sampling.size, table_columns(self.table)
        distinct = int(table.n_rows * -np.expm1(-size / table.n_rows)) + 1
        check_forests_fit(Bagging(n_trees, distinct // 2 + 1, rules), y.shape[1], 1)
        # A row that is listed twice is one of weight 2, unless rows are counted. The fastest
        # kernels take no weights.
        repeats = sampling.counts_are_weights and size <= 2 * table.n_rows
        repeats &= not sampling.n_draws or (rules.min_leaf_size, rules.min_split_size) == (1, 2)
        if min_leaf_weight and not repeats:
            raise ValueError(
                "min_weight_fraction_leaf is not implemented beside other least sizes, or beside "
                "weights in the trees; use min_samples_leaf alone"
            )
        least = max(rules.min_leaf_size, int(np.ceil(min_leaf_weight * size - 1e-9)))
        rules = replace(rules, min_leaf_size=least)

        def plan(first: int, last: int) -> Plan:
            if repeats:
                return Plan.of(columns, y, None, rules, sampling.repeating(first, last))
            samples, weights = sampling.weighting(first)
            return Plan.of(columns, y, weights / weights.max(), rules, samples)

        step = max(min(_ROWS_A_TASK // size, -(-n_trees // n_jobs)), 1) if repeats else 1
        self.trees = grow(InParts(n_trees, step, plan), n_jobs)

    def means(self, columns: Columns, n_jobs: int) -> Floats:
        return predict_mean(self.trees, columns, n_jobs)

    def leaves(self, columns: Columns, n_jobs: int) -> Iterator[Indices]:
        """Yield, for each tree, the place of each row's leaf among its nodes."""
        step = max(_CELLS_AT_ONCE // max(columns.n_rows, self.table.n_rows), 1)
        for first in range(0, self.trees.n_trees, step):
            numbered = self.trees.numbered(first, min(first + step, self.trees.n_trees))
            yield from predict_all(numbered, columns, n_jobs)[..., 0].astype(np.intp)

    def node_sums(self, n_jobs: int) -> Iterator[tuple[Any, Floats]]:
        """Yield each tree's nodes, and their sums: of rows, weights, squares of y, and outputs."""
        y = self.y - self.y.mean(axis=0)
        parts = [np.ones(len(y)), np.square(y).sum(axis=1), *y.T]
        for tree, leaves in enumerate(self.leaves(table_columns(self.table), n_jobs)):
            nodes, masses = self.trees.export(tree)[0], self.sampling.masses(tree)
            each = [1.0 * (masses > 0), *(masses * part for part in parts)]
            sums: Any = np.column_stack([np.bincount(leaves, one, len(nodes)) for one in each])
            self.trees.add_up(tree, sums)
            yield nodes, sums

    def saved(self) -> dict[str, Any]:
        return {
            "format": _PICKLE_FORMAT,
            **saved(self.trees, self.table.names, self.table.fields),
            "arrays": self.table.arrays,
            "y": self.y,
            "sampling": vars(self.sampling),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state["format"], _PICKLE_FORMAT)
        self.trees, names, fields = opened(state["trees"], state["names"], state["fields"])
        self.table = Table(names, fields, state["arrays"])
        self.y, self.sampling = state["y"], Bootstrap(**state["sampling"])
