"""Predicts each training row by the trees that did not draw it."""

from typing import NamedTuple

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.engine.predict import chunks, routing
from rfptest.forests.samples import Bags
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.threads import thread_map

_FLAGS_AT_ONCE = 1 << 24


class OutOfBag(NamedTuple):
    means: Floats
    """Rows by outputs. NaN in a row that every tree drew."""
    counts: Indices
    """The trees behind each row's mean."""
    variances: Floats | None
    """Between those trees, if they were asked for."""


def out_of_bag(
    trees: Trees,
    columns: Columns,
    bags: Bags,
    n_jobs: int,
    chosen: Indices | None = None,
    spread: bool = False,
) -> OutOfBag:
    """Predict by all the trees, or by those `chosen`. With `spread`, also find their variances."""
    chosen = index_range(trees.n_trees) if chosen is None else chosen
    rows, step = index_range(columns.n_rows), max(_FLAGS_AT_ONCE // columns.n_rows, 1)
    sums, counts = np.zeros((1 + spread, len(rows), trees.n_outputs)), np.zeros(len(rows), int)
    kind, cells = routing(trees, columns)

    def add(part: slice) -> None:
        router, skipped = kind(columns, rows[part]), np.ascontiguousarray(seen[:, part])
        counts[part] += len(some) - skipped.sum(axis=0, dtype=np.int32)
        if not spread:
            return router.predict(trees, some, 0 * some, sums[:, part], True, skipped)
        each = np.zeros((len(some), router.size, trees.n_outputs))
        router.predict(trees, some, index_range(len(some)), each, False, skipped)
        sums[:, part] += each.sum(axis=0), np.einsum("tnk,tnk->nk", each, each)

    for first in range(0, len(chosen), step):
        some = chosen[first : first + step]
        seen = bags.seen(some, len(rows))
        width = cells + 4 * spread * len(some) * trees.n_outputs
        thread_map(add, chunks(len(rows), width), n_jobs)
    moments = sums / np.where(counts, counts, np.nan)[:, None]
    return OutOfBag(moments[0], counts, (moments[1] - moments[0] ** 2).clip(0) if spread else None)
