"""Breiman's forest: full trees on bootstrap samples. It keeps its training rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rfptest.data.encode import Field
from rfptest.data.table import Names, Table
from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan, Rules
from rfptest.engine.predict import predict_all, predict_mean
from rfptest.fast._batch import batch_grower
from rfptest.forests._draws import count_draws, repeated
from rfptest.forests.bagging import Bagging, check_forests_fit, table_columns
from rfptest.forests.grow import shared_ranks
from rfptest.forests.saved import exported, restored
from rfptest.support._random import derive, derive_each
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.threads import thread_map

_PICKLE_FORMAT = 1
_ROWS, _SPLITS = range(2)
_ROWS_A_TASK, _CELLS_AT_ONCE = 1 << 18, 1 << 23


@dataclass(frozen=True)
class Sampling:
    """How each tree's rows are drawn. They are drawn again from the seed, and never stored."""

    n_rows: int
    n_draws: int | None
    """With replacement; or None, for every row once."""
    weights: Floats | None
    """The rows' chances of being drawn or, without draws, their weights in the trees."""
    balanced: Indices | None
    """Outputs by rows: classes that are to have equal weight in each sample."""
    seed: int

    def counts(self, tree: int) -> Indices:
        """Return how often a tree drew each row."""
        if self.n_draws is None:
            return np.ones(self.n_rows, int) if self.weights is None else 1 * (self.weights > 0)
        seed = derive(self.seed, _ROWS, tree)
        if self.weights is None:
            return count_draws(seed, self.n_rows, self.n_draws)
        uniform = (derive_each(seed, self.n_draws) >> 11) * 2.0**-53
        ends = self.weights.cumsum()
        drawn = (ends / ends[-1]).searchsorted(np.sort(uniform), "right")
        return np.bincount(drawn, minlength=self.n_rows)

    def masses(self, tree: int) -> Floats:
        """Return each row's weight in a tree."""
        counts = self.counts(tree)
        masses = 1.0 * counts if self.n_draws or self.weights is None else self.weights
        for classes in () if self.balanced is None else self.balanced:
            sizes = np.bincount(classes, counts)
            masses = masses * (sizes.sum() / np.count_nonzero(sizes) / sizes.clip(1))[classes]
        return masses

    @property
    def counts_are_weights(self) -> bool:
        return self.balanced is None and (self.n_draws is not None or self.weights is None)


class Bootstrap(NamedTuple):
    n_trees: int
    rules: Rules
    """Their least sizes count distinct rows."""
    min_leaf_weight: float = 0.0
    """As a share of a tree's."""


class BootstrapForest:
    """`y` is rows by outputs."""

    def __init__(
        self, table: Table, y: Floats, sampling: Sampling, bagging: Bootstrap, n_jobs: int
    ) -> None:
        n_trees, rules, min_leaf_weight = bagging
        self.table = Table(table.names, table.fields, tuple(map(np.array, table.arrays)))
        self.y, self.sampling = y, sampling
        size, columns = sampling.n_draws or table.n_rows, table_columns(self.table)
        distinct = int(table.n_rows * -np.expm1(-size / table.n_rows)) + 1
        check_forests_fit(Bagging(n_trees, distinct // 2 + 1, rules), y.shape[1], 1)
        self.trees = Trees(n_trees, y.shape[1], table.n_columns)
        ranks = shared_ranks(columns, size, n_trees, n_jobs)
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
        step = max(min(_ROWS_A_TASK // size, -(-n_trees // n_jobs)), 1) if repeats else 1
        seeds = derive_each(derive(sampling.seed, _SPLITS), n_trees)
        rows, every = index_range(table.n_rows), index_range(table.n_columns)

        def grow(first: int) -> None:
            last, weights = min(first + step, n_trees), None
            if repeats:
                samples = [repeated(sampling.counts(tree)) for tree in range(first, last)]
            else:
                weights = sampling.masses(first)
                samples, weights = [rows[weights > 0]], weights / weights.max()
            # The plan gives no rows to the trees that come before its own.
            ends = np.cumsum([0] * (first + 1) + list(map(len, samples)), dtype=np.int64)
            plan = Plan(
                columns=columns,
                y=y,
                weights=weights,
                rules=rules,
                rows=np.concatenate(samples),
                starts=ends[:-1],
                ends=ends[1:],
                seeds=seeds[:last],
                column_sets=[every],
                set_of=np.zeros(last, np.int32),
                labels=every,
            )
            batch_grower(plan, ranks).grow(self.trees, first, last)

        thread_map(grow, range(0, n_trees, step), n_jobs, "growing trees")

    def means(self, columns: Columns, n_jobs: int) -> Floats:
        return predict_mean(self.trees, columns, index_range(columns.n_rows), n_jobs)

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

    def __getstate__(self) -> dict[str, Any]:
        table = self.table
        return {
            "format": _PICKLE_FORMAT,
            "names": (table.names.labels, table.names.given),
            "fields": [vars(field) for field in table.fields],
            "arrays": table.arrays,
            "y": self.y,
            "sampling": vars(self.sampling),
            "trees": exported(self.trees),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError("this forest was saved by a newer rfptest; upgrade to open it")
        fields = tuple(Field(**field) for field in state["fields"])
        self.table = Table(Names(*state["names"]), fields, state["arrays"])
        self.y, self.sampling = state["y"], Sampling(**state["sampling"])
        self.trees = restored(state["trees"], len(fields))
