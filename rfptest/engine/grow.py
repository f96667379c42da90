"""Describes a set of trees to the engine, and grows them on threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from threading import get_ident

import numpy as np

from rfptest._tree import Grower
from rfptest.arrays import Flags, Floats, Indices, Keys
from rfptest.engine._columns import Columns
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.threads import spans, thread_map

# A table's keys stay in cache up to about this many cells.
_CACHED_CELLS = 1 << 20
# Past that, ranking the table pays only if a tree draws at least one row in this many.
_SPARSEST_SAMPLE = 16
_LANE_ROWS = 8192  # RFP_LANE_ROWS in kernels/types.h
# The lanes find keys by 32-bit offsets.
_MAX_CELLS = 2**30 - 1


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

    Tree i is grown on `rows[starts[i]:ends[i]]` with random key `keys[i]`, and may split
    on the columns of `column_sets[view_of[i]]`. A split on column c is recorded as one on
    `labels[c]`, so a tree grown on a muted copy reads the real column when it predicts.
    """

    columns: Columns
    y: Floats
    weights: Floats | None
    rules: Rules
    rows: Indices
    starts: Indices
    ends: Indices
    keys: Keys
    column_sets: Sequence[Indices]
    view_of: Indices
    labels: Indices
    donors: Indices | None = None
    """Parallel to `rows`: where the columns flagged in `borrowed` are read instead."""
    borrowed: Flags | None = None
    rivals: Indices | None = None
    """For `screen`: the column that might replace each column, or -1."""

    @cached_property
    def padded_views(self) -> Indices:
        """The column sets end to end, and room to read past the last."""
        return np.concatenate([*self.column_sets, np.zeros(16, np.int32)], dtype=np.int32)

    @cached_property
    def view_starts(self) -> Indices:
        return np.cumsum([0, *map(len, self.column_sets)], dtype=np.int64)

    @cached_property
    def largest_sample(self) -> int:
        return int((self.ends - self.starts).max())

    @cached_property
    def drawn_rows(self) -> int:
        return int((self.ends - self.starts).sum())


def even_bounds(n_trees: int, size: int) -> tuple[Indices, Indices]:
    """Return `starts` and `ends` for consecutive subsamples of one size."""
    starts = np.arange(n_trees, dtype=np.int64) * size
    return starts, starts + size


def rank_table(columns: Columns, n_jobs: int) -> Ranks:
    """Rank every cell once, for all trees to share."""
    ranks = Ranks(columns, columns.n_rows, columns.n_rows)
    # Short columns are ranked many at a time, so a thread takes whole sets of them.
    count, width = columns.n_columns, 16 if columns.n_rows <= _LANE_ROWS else 1
    parts = spans(-(-count // width), n_jobs, columns.n_rows * count)
    thread_map(lambda span: ranks.rank(span[0] * width, min(span[1] * width, count)), parts, n_jobs)
    return ranks


def worth_ranking(n_rows: int, n_columns: int, sample_size: int, drawn_rows: int) -> bool:
    """Tell whether ranking a whole table beats ranking each subsample."""
    cells = n_rows * n_columns
    dense = n_rows <= _SPARSEST_SAMPLE * sample_size and cells <= _MAX_CELLS
    return drawn_rows >= n_rows and (cells <= _CACHED_CELLS or dense)


def grow(
    plan: Plan,
    n_jobs: int,
    ranks: Ranks | None = None,
    swayed: Flags | None = None,
    chores: Sequence[Callable[[], None]] = (),
) -> Trees:
    """Grow the plan's trees. `ranks`, if given, are those of `plan.columns`.

    The same threads do any `chores`, which would otherwise leave all but one of them idle.
    """
    columns = plan.columns
    trees = Trees(len(plan.keys), plan.y.shape[1], int(plan.labels.max()) + 1)
    if not trees.n_trees:
        return trees
    if plan.donors is not None:
        ranks = None
    elif ranks is None and worth_ranking(
        columns.n_rows, columns.n_columns, plan.largest_sample, plan.drawn_rows
    ):
        ranks = rank_table(columns, n_jobs)
    parts = spans(trees.n_trees, n_jobs, 2 * plan.drawn_rows * (plan.rules.mtry + 8))
    growers: dict[int, Grower] = {}

    def run(span: tuple[int, int]) -> None:
        if get_ident() not in growers:
            growers[get_ident()] = Grower(plan, ranks)
        growers[get_ident()].grow(trees, *span, swayed)

    jobs: list[Callable[[], None]] = [*chores, *(partial(run, span) for span in parts)]
    thread_map(lambda job: job(), jobs, n_jobs)
    return trees


def screen(plan: Plan, n_jobs: int, ranks: Ranks) -> tuple[Trees, Flags]:
    """Grow the trees, and flag for each the columns whose rival might have changed it."""
    swayed = np.zeros((len(plan.keys), plan.columns.n_columns), np.bool_)
    return grow(plan, n_jobs, ranks, swayed), swayed
