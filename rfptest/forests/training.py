"""The training rows of a bootstrap forest, and the growing of its trees on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfptest.data.table import Table
from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan, Rules
from rfptest.engine.predict import leaves_of
from rfptest.forests._walks import depths_within
from rfptest.forests.bagging import Bagging
from rfptest.forests.factors import Means
from rfptest.forests.grow import InParts, grow
from rfptest.forests.inputs import Inputs, SparseTable
from rfptest.forests.nodes import Impurity, children_of, node_means
from rfptest.forests.pruning import Pruning, cut_back
from rfptest.forests.samples import Bootstrap
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.limits import check_memory

_ROWS_A_TASK = 1 << 18


@dataclass(frozen=True)
class Growth:
    """How the trees are grown. The least sizes count distinct rows."""

    rules: Rules
    criterion: str = "squared_error"
    min_leaf_share: float = 0.0
    """Of a tree's weight."""
    directions: NDArray[np.int8] | None = None
    pruning: Pruning = field(default_factory=Pruning)

    def widened(self, owners: Indices) -> "Growth":
        """Return the same for trees that read some columns twice."""
        mtry = round(self.rules.mtry * len(owners) / (int(owners.max()) + 1))
        directions = None if self.directions is None else self.directions[owners]
        return replace(self, rules=replace(self.rules, mtry=mtry), directions=directions)


@dataclass(frozen=True)
class Training:
    table: Table | SparseTable
    means: Sequence[Means]
    columns: Columns
    """As the trees read them."""
    held_out: Columns
    """The same for predictions out of the bag, where no row's response may reach its features."""
    y: Floats
    """Rows by outputs."""
    draws: Bootstrap

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        table: Table | SparseTable,
        means: Sequence[Means],
        y: Floats,
        draws: Bootstrap,
    ) -> "Training":
        columns = inputs.columns(table, [one.in_bag for one in means])
        held_out = inputs.columns(table, [one.out_of_bag for one in means]) if means else columns
        return cls(table, means, columns, held_out, y, draws)

    def grow(self, numbers: Indices, growth: Growth, n_jobs: int) -> Trees:
        """Grow the forest's trees of these numbers, and prune them."""
        distinct = int(len(self.y) * -np.expm1(-self.draws.size / len(self.y))) + 1
        check_memory(
            Bagging(len(numbers), distinct // 2 + 1, growth.rules).bytes_needed(self.y.shape[1]),
            f"{len(numbers):,} trees",
            "lower n_estimators, max_samples or max_depth",
        )
        if not growth.pruning:
            return self._grow(numbers, growth, n_jobs)
        trees = Trees(len(numbers), self.y.shape[1], self.columns.n_columns)
        # A shallow tree is the top of the full one. It is grown again only if it fills its depth.
        deepest, todo = growth.rules.max_depth, index_range(len(numbers))
        for depth in (min(growth.pruning.likely_depth or deepest, deepest), deepest):
            if len(todo):
                limited = replace(growth, rules=replace(growth.rules, max_depth=depth))
                grown = self._grow(numbers[todo], limited, n_jobs)
                each = zip(
                    todo.tolist(), self._pruned(grown, numbers[todo], growth, n_jobs), strict=True
                )
                again = []
                for place, (tree, reached) in each:
                    if reached == depth < deepest:
                        again.append(place)
                    else:
                        trees.restore(place, *tree)
                todo = np.array(again, np.int32)
        return trees

    def _grow(self, numbers: Indices, growth: Growth, n_jobs: int) -> Trees:
        draws, rules = self.draws, growth.rules
        # A row that is listed twice is one of weight 2, unless rows are counted. The fastest
        # kernels take no weights.
        repeats = draws.counts_are_weights and draws.size <= 2 * draws.n_rows
        counts_rows = (rules.min_leaf_size, rules.min_split_size) != (1, 2)
        repeats &= not draws.n_draws or draws.counts_once or not counts_rows
        repeats &= not (draws.counts_once and growth.min_leaf_share)
        repeats &= growth.criterion == "squared_error" and growth.directions is None
        are_counts, repeats = repeats, repeats and not self.columns.is_sparse
        if repeats:
            least = int(np.ceil(growth.min_leaf_share * draws.size - 1e-9))
            rules = replace(rules, min_leaf_size=max(rules.min_leaf_size, least))

        def plan(first: int, last: int) -> Plan:
            if repeats:
                samples = draws.repeating(numbers[first:last])
                return Plan.of(self.columns, self.y, None, rules, samples)
            samples, weights = draws.weighting(int(numbers[first]))
            weights = weights if are_counts else weights / weights.max()
            return replace(
                Plan.of(self.columns, self.y, weights, rules, samples),
                criterion=growth.criterion,
                min_leaf_weight=growth.min_leaf_share * weights.sum() * (1 - 1e-12),
                directions=growth.directions,
            )

        step = max(min(_ROWS_A_TASK // draws.size, -(-len(numbers) // n_jobs)), 1) if repeats else 1
        return grow(InParts(len(numbers), step, plan), n_jobs)

    def _pruned(
        self, trees: Trees, numbers: Indices, growth: Growth, n_jobs: int
    ) -> Iterator[tuple[Any, int]]:
        """Yield each tree as it is exported, and the depth at which it would have stopped."""
        impurity = Impurity(growth.criterion, self.y)
        for index, leaves in enumerate(leaves_of(trees, self.columns, n_jobs)):
            how = trees, index, leaves, self.draws.masses(int(numbers[index]))
            nodes = impurity.of(*how)
            children = growth.pruning.stopped(children_of(trees, index), nodes)
            # The mean of monotone leaves stays within their bounds, and a median might not.
            by_median = growth.criterion == "absolute_error" and growth.directions is None
            values = (
                impurity.medians(*how)[0] if by_median else node_means(trees, index, nodes.weights)
            )
            tree = cut_back(trees.export(index), growth.pruning.cheapest(children, nodes), values)
            yield tree, int(depths_within(children).max())

    def is_same(self, table: Table | SparseTable, y: Floats, draws: Bootstrap) -> bool:
        def parts(table: Table | SparseTable, y: Floats, draws: Bootstrap) -> list[Floats]:
            given = (one for one in vars(draws).values() if one is not None)
            return [*table.arrays, y, *(np.asarray(one, float) for one in given)]

        ours, theirs = parts(self.table, self.y, self.draws), parts(table, y, draws)
        return len(ours) == len(theirs) and all(
            np.array_equal(*pair, equal_nan=True) for pair in zip(ours, theirs, strict=True)
        )
