"""Predicts with grown trees, a cache-sized chunk of rows at a time."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.engine._route import Router
from rfptest.engine._store import Trees
from rfptest.engine._walk import Walker
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.threads import spans, thread_map

_CHUNK_ROWS = 16_384
_CHUNK_CELLS = 1 << 19
_MAX_CHUNKS_AT_ONCE = 16
_CELLS_A_STEP = 2.5  # A walk's step costs as much as coding so many.
_LEAVES_AT_ONCE, _TREES_AT_ONCE = 1 << 23, 64


def chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut rows into chunks, given the cells that each row needs.

    The last of many are smaller, so that threads finish together. The cuts never depend on
    the thread count, so sums over chunks do not either.
    """
    count = -(-n_rows // min(_CHUNK_ROWS, max(64, _CHUNK_CELLS // width)))
    quarters = [4] * count if count < 8 else [4] * (count - 2) + [2, 2, 1, 1, 1, 1]
    for start, end in pairwise([0, *accumulate(quarters)]):
        yield slice(n_rows * start // (4 * count), n_rows * end // (4 * count))


def routing(trees: Trees, columns: Columns) -> tuple[type[Router], int]:
    """Return the quicker way to send a table's rows down some trees, and its cells for a row."""
    if columns.is_sparse or columns.n_columns > _CELLS_A_STEP * (trees.n_steps + 8):
        return Walker, 1 + trees.n_trees
    return Router, columns.n_columns


def threads_across(n_chunks: int, n_jobs: int) -> int:
    """Return how many threads should each take whole chunks. The rest share the trees of one."""
    most = min(n_chunks // 4, _MAX_CHUNKS_AT_ONCE, n_jobs)
    return max(count for count in range(1, max(most, 1) + 1) if n_jobs % count == 0)


def predict_each(
    trees: Trees,
    router: Router,
    out: Floats,
    n_jobs: int,
    chosen: Indices | None = None,
    slots: Indices | None = None,
) -> Floats:
    """Write the predictions of every tree, or of those `chosen`, to their `slots` in `out`."""
    which = index_range(trees.n_trees) if chosen is None else chosen
    where = which if slots is None else slots

    def run(span: tuple[int, int]) -> None:
        router.predict(trees, which[span[0] : span[1]], where[span[0] : span[1]], out, False)

    thread_map(run, spans(len(which), n_jobs, 4 * len(which) * (router.size + 50)), n_jobs)
    return out


def predict_all(trees: Trees, columns: Columns, n_jobs: int) -> Floats:
    """Return every tree's predictions for every row."""
    out = np.empty((trees.n_trees, columns.n_rows, trees.n_outputs))
    rows = index_range(columns.n_rows)
    router, width = routing(trees, columns)
    parts = list(chunks(len(rows), width))
    across = threads_across(len(parts), n_jobs)

    def run(part: slice) -> None:
        predict_each(trees, router(columns, rows[part]), out[:, part], n_jobs // across)

    thread_map(run, parts, across)
    return out


def leaves_of(trees: Trees, columns: Columns, n_jobs: int, first: int = 0) -> Iterator[Indices]:
    """Yield, for each tree from `first` on, the place of each row's leaf among its nodes."""
    step = min(max(_LEAVES_AT_ONCE // columns.n_rows, 1), _TREES_AT_ONCE)
    for start in range(first, trees.n_trees, step):
        numbered = trees.numbered(start, min(start + step, trees.n_trees))
        yield from predict_all(numbered, columns, n_jobs)[..., 0].astype(np.int32)


def leaves_by_row(
    numbered: Trees, router: Router, skipped: Flags | None, firsts: Indices | int = 0
) -> Floats:
    """Return rows by trees: each leaf's number from its tree's one of `firsts`, or -1 if `skipped`.

    `numbered` are trees that predict their leaves, and `skipped` is trees by rows.
    """
    room = np.empty((numbered.n_trees, router.size, 1))
    leaves = predict_each(numbered, router, room, 1)[..., 0].T
    leaves += firsts
    if skipped is not None:
        leaves[skipped.T] = -1
    return leaves


def predict_mean(trees: Trees, columns: Columns, n_jobs: int) -> Floats:
    """Return the forest's prediction, rows by outputs."""
    every, rows = index_range(trees.n_trees), index_range(columns.n_rows)
    out = np.zeros((1, len(rows), trees.n_outputs))
    router, width = routing(trees, columns)

    def run(part: slice) -> None:
        router(columns, rows[part]).predict(trees, every, 0 * every, out[:, part], True)

    thread_map(run, chunks(len(rows), width), n_jobs)
    return out[0] / trees.n_trees
