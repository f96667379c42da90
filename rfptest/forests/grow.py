"""Grows trees on threads. Every forest in the package is grown here."""

from collections.abc import Callable
from threading import get_ident
from typing import NamedTuple

from rfptest._criteria import CRITERIA
from rfptest._tree import Grower
from rfptest.engine._columns import Columns
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.fast._batch import batch_grower
from rfptest.support.arrays import Flags
from rfptest.support.threads import spans, thread_map

# A table's ranks stay in cache up to about this many cells.
_CACHED_CELLS = 1 << 20
# Past that, ranking the table pays only if a tree draws at least one row in this many.
_SPARSEST_SAMPLE = 16
# The vector kernels find ranks by 32-bit offsets.
_MAX_CELLS = 2**30 - 1


class InParts(NamedTuple):
    """Trees whose samples are too large to hold together, so are planned `step` at a time."""

    n_trees: int
    step: int
    plan: Callable[[int, int], Plan]
    """Of the trees from a first up to a last."""


def grow(
    plan: Plan | InParts, n_jobs: int, ranks: Ranks | None = None, needs_regrow: Flags | None = None
) -> Trees:
    """Grow the plan's trees. `ranks`, if given, are those of its columns.

    Given `needs_regrow`, trees by columns, flag in it where a substitute might have changed a tree.
    """
    if isinstance(plan, Plan):
        first, n_trees = plan, len(plan.samples)
        parts = spans(n_trees, n_jobs, 2 * plan.samples.total * (plan.rules.mtry + 8))
    else:
        n_trees = plan.n_trees
        parts = [(start, min(start + plan.step, n_trees)) for start in range(0, n_trees, plan.step)]
        first = plan.plan(*parts[0])
    columns, samples = first.columns, first.samples
    trees = Trees(n_trees, first.y.shape[1], int(first.labels.max()) + 1)
    if not n_trees:
        return trees
    if first.donors is not None:
        ranks = None
    elif columns.is_sparse:
        ranks = Ranks(columns, columns.n_rows, columns.n_rows)
    elif ranks is None:
        drawn = samples.total * n_trees // len(samples)
        if worth_ranking(columns.n_rows, columns.n_columns, samples.largest, drawn):
            ranks = rank_table(columns, n_jobs)
    growers: dict[int, Grower] = {}

    def start(plan: Plan) -> Grower:
        if not plan.is_usual:
            return CRITERIA[plan.criterion](plan, ranks)
        if columns.is_sparse:
            return Grower(plan, ranks)
        grower = batch_grower(plan, ranks)
        if needs_regrow is not None:
            grower.screen(plan.substitutes, needs_regrow)
        return grower

    def run(span: tuple[int, int]) -> None:
        if isinstance(plan, InParts):
            part = plan.plan(*span) if span[0] else first
            return start(part).grow(trees, 0, len(part.samples), span[0])
        if get_ident() not in growers:  # A thread keeps its buffers.
            growers[get_ident()] = start(plan)
        growers[get_ident()].grow(trees, *span, span[0])

    thread_map(run, parts, n_jobs, "growing trees")
    return trees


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
