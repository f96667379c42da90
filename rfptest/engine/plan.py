"""Describes a set of trees to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rfptest.engine._columns import Columns
from rfptest.support.arrays import Flags, Floats, Indices, Seeds, index_range
from rfptest.support.cached import cached_property


@dataclass(frozen=True)
class Rules:
    """When and how a node is split. `_tree.pxd` repeats the fields, for `_tree.pyx`."""

    mtry: int
    min_leaf_fraction: float = 0.0
    random_split_prob: float = 0.0
    min_leaf_size: int = 1
    min_split_size: int = 2
    max_depth: int = 2**31 - 1
    counts_every_draw: bool = False
    """Whether a column that allows no cut still counts toward `mtry`, as in scikit-learn."""

    def most_leaves(self, n_rows: int) -> int:
        """Bound the leaves of a tree."""
        return min(max(n_rows // max(self.min_leaf_size, 1), 1), 2 ** min(self.max_depth, 31))


@dataclass(frozen=True)
class Samples:
    """Tree i is grown on `rows[starts[i]:ends[i]]`, from `seeds[i]`."""

    rows: Indices
    starts: Indices
    ends: Indices
    seeds: Seeds

    @classmethod
    def end_to_end(cls, rows: Indices, sizes: Sequence[int] | Indices, seeds: Seeds) -> Self:
        ends = np.cumsum(sizes, dtype=np.int64)
        return cls(rows, ends - sizes, ends, seeds)

    def __len__(self) -> int:
        return len(self.seeds)

    @cached_property
    def largest(self) -> int:
        return int((self.ends - self.starts).max())

    @cached_property
    def total(self) -> int:
        return int((self.ends - self.starts).sum())

    def only(self, trees: Indices) -> "Samples":
        return Samples(self.rows, self.starts[trees], self.ends[trees], self.seeds[trees])

    def of(self, tree: int) -> Indices:
        return self.rows[self.starts[tree] : self.ends[tree]]

    def seen(self, trees: Indices, n_rows: int) -> Flags:
        """Return trees by rows: those that are in a tree's bag."""
        flags = np.zeros((len(trees), n_rows), np.bool_)
        for own, tree in zip(flags, trees.tolist(), strict=True):
            own[self.of(tree)] = True
        return flags


@dataclass(frozen=True)
class Plan:
    """Everything that decides a set of trees.

    Tree i may split on the columns of `column_sets[set_of[i]]`. A split on column c is recorded
    as one on `labels[c]`, so a tree grown on a muted copy reads the real column when it predicts.
    """

    columns: Columns
    y: Floats
    weights: Floats | None
    rules: Rules
    samples: Samples
    column_sets: Sequence[Indices]
    set_of: Indices
    labels: Indices
    donors: Indices | None = None
    """Parallel to the samples' rows: where the columns of `from_donors` are read instead."""
    from_donors: Flags | None = None
    substitutes: Indices | None = None
    """For screening: the column that might replace each column, or -1."""
    criterion: str = "squared_error"
    """A name in `_criteria.pyx`, which also applies the next two."""
    min_leaf_weight: float = 0.0
    directions: NDArray[np.int8] | None = None
    """For each column: 1 if predictions may only rise with it, -1 if they may only fall, or 0."""

    @classmethod
    def of(
        cls, columns: Columns, y: Floats, weights: Floats | None, rules: Rules, samples: Samples
    ) -> Self:
        """Plan trees that may split on every column."""
        every = index_range(columns.n_columns)
        return cls(
            columns, y, weights, rules, samples, [every], np.zeros(len(samples), np.int32), every
        )

    @property
    def is_usual(self) -> bool:
        """Whether `_split.pyx` can search its nodes, and so `fast/` can."""
        has_bounds = self.min_leaf_weight or self.directions is not None
        return self.criterion == "squared_error" and not has_bounds

    @property
    def single_unweighted(self) -> bool:
        """Whether there is one output and no weights, as the vector kernels need."""
        return self.y.shape[1] == 1 and self.weights is None

    @cached_property
    def has_classes(self) -> bool:
        """Whether each row's outputs are a 1 and some 0s."""
        n_rows, n_outputs = self.y.shape
        return (
            n_outputs > 1
            and np.count_nonzero(self.y) == n_rows
            and bool((np.einsum("nk->n", self.y) == 1).all())
        )

    @cached_property
    def joined_sets(self) -> Indices:
        """The column sets end to end, and a spare entry, so that an empty one has an address."""
        return np.concatenate([*self.column_sets, np.zeros(1, np.int32)], dtype=np.int32)

    @cached_property
    def set_starts(self) -> Indices:
        return np.array([0, *accumulate(map(len, self.column_sets))], np.int64)

    def of_size(self, size: int) -> "Plan":
        """Return a plan of one tree of `size` rows, by which to size a grower."""
        one = self.only(index_range(1))
        return replace(one, samples=Samples.end_to_end(one.samples.rows, [size], one.samples.seeds))

    def only(self, trees: Indices) -> "Plan":
        """Keep some of the trees."""
        return replace(self, samples=self.samples.only(trees), set_of=self.set_of[trees])
