"""Describes a set of trees to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.support.arrays import Flags, Floats, Indices, Seeds
from rfptest.support.cached import cached_property


@dataclass(frozen=True)
class Rules:
    """When and how a node is split."""

    mtry: int
    min_leaf_fraction: float = 0.0
    random_split_prob: float = 0.0
    min_leaf_size: int = 1
    min_split_size: int = 2
    max_depth: int = 2**31 - 1


@dataclass(frozen=True)
class Plan:
    """Everything that decides a set of trees.

    Tree i is grown on `rows[starts[i]:ends[i]]` from `seeds[i]`, and may split on the columns
    of `column_sets[set_of[i]]`. A split on column c is recorded as one on `labels[c]`, so a
    tree grown on a muted copy reads the real column when it predicts.
    """

    columns: Columns
    y: Floats
    weights: Floats | None
    rules: Rules
    rows: Indices
    starts: Indices
    ends: Indices
    seeds: Seeds
    column_sets: Sequence[Indices]
    set_of: Indices
    labels: Indices
    donors: Indices | None = None
    """Parallel to `rows`: where the columns flagged in `from_donors` are read instead."""
    from_donors: Flags | None = None
    substitutes: Indices | None = None
    """For screening: the column that might replace each column, or -1."""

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

    @cached_property
    def largest_sample(self) -> int:
        return int((self.ends - self.starts).max())

    @property
    def most_leaves(self) -> int:
        """Bound the leaves of any one tree."""
        leaves = max(self.largest_sample // self.rules.min_leaf_size, 1)
        return min(leaves, 2 ** min(self.rules.max_depth, 31))

    @cached_property
    def drawn_rows(self) -> int:
        return int((self.ends - self.starts).sum())

    def of_size(self, size: int) -> "Plan":
        """Return a plan of one tree of `size` rows, by which to size a grower."""
        starts = np.zeros(1, np.int64)
        return replace(self.only(starts), starts=starts, ends=starts + size)

    def only(self, trees: Indices) -> "Plan":
        """Keep some of the trees."""
        return replace(
            self,
            starts=self.starts[trees],
            ends=self.ends[trees],
            seeds=self.seeds[trees],
            set_of=self.set_of[trees],
        )
