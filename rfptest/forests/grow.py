"""Grows a plan's trees on threads."""

from collections.abc import Callable
from threading import get_ident

import numpy as np

from rfptest._tree import Grower
from rfptest.engine._columns import Columns
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.fast._batch import BatchGrower, batch_grower
from rfptest.support.arrays import Flags
from rfptest.support.threads import spans, thread_map

# A table's ranks stay in cache up to about this many cells.
_CACHED_CELLS = 1 << 20
# Past that, ranking the table pays only if a tree draws at least one row in this many.
_SPARSEST_SAMPLE = 16
# The vector kernels find ranks by 32-bit offsets.
_MAX_CELLS = 2**30 - 1


def rank_table(columns: Columns, n_jobs: int) -> Ranks:
    """Rank every cell once, for all trees to share."""
    ranks = Ranks(columns, columns.n_rows, columns.n_rows)
    count, width = columns.n_columns, ranks.columns_at_once
    parts = spans(-(-count // width), n_jobs, columns.n_rows * count)
    thread_map(lambda span: ranks.rank(span[0] * width, min(span[1] * width, count)), parts, n_jobs)
    return ranks


def worth_ranking(n_rows: int, n_columns: int, sample_size: int, drawn_rows: int) -> bool:
    """Tell whether ranking a whole table beats ranking each subsample."""
    cells = n_rows * n_columns
    dense = n_rows <= _SPARSEST_SAMPLE * sample_size and cells <= _MAX_CELLS
    return drawn_rows >= n_rows and (cells <= _CACHED_CELLS or dense)


def grow(plan: Plan, n_jobs: int, ranks: Ranks | None = None) -> Trees:
    """Grow the plan's trees. `ranks`, if given, are those of `plan.columns`."""
    columns = plan.columns
    if plan.donors is not None or not len(plan.seeds):
        ranks = None
    elif ranks is None and worth_ranking(
        columns.n_rows, columns.n_columns, plan.largest_sample, plan.drawn_rows
    ):
        ranks = rank_table(columns, n_jobs)
    return _on_threads(plan, n_jobs, lambda: batch_grower(plan, ranks))


def shared_ranks(columns: Columns, sample_size: int, n_trees: int, n_jobs: int) -> Ranks | None:
    """Rank the table for trees that are grown by several plans, if that pays."""
    pays = worth_ranking(columns.n_rows, columns.n_columns, sample_size, sample_size * n_trees)
    return rank_table(columns, n_jobs) if pays else None


def screen(plan: Plan, n_jobs: int, ranks: Ranks) -> tuple[Trees, Flags]:
    """Grow the trees, and flag for each the columns whose substitute might have changed it."""
    needs_regrow = np.zeros((len(plan.seeds), plan.columns.n_columns), np.bool_)

    def start() -> BatchGrower:
        grower = batch_grower(plan, ranks)
        grower.screen(plan.substitutes, needs_regrow)
        return grower

    return _on_threads(plan, n_jobs, start), needs_regrow


def _on_threads(plan: Plan, n_jobs: int, start: Callable[[], Grower]) -> Trees:
    trees = Trees(len(plan.seeds), plan.y.shape[1], int(plan.labels.max()) + 1)
    growers: dict[int, Grower] = {}

    def run(span: tuple[int, int]) -> None:
        if get_ident() not in growers:
            growers[get_ident()] = start()
        growers[get_ident()].grow(trees, *span)

    if trees.n_trees:
        steps = 2 * plan.drawn_rows * (plan.rules.mtry + 8)
        thread_map(run, spans(trees.n_trees, n_jobs, steps), n_jobs, "growing trees")
    return trees
