"""Whitens blocks of rows in turn, each given its nearest earlier rows (Vecchia, 1988).

That takes time in proportion to the rows. A short table is one block, and is whitened exactly.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.places import Places
from rfptest.models.dependence.tiles import tiles_of
from rfptest.models.dependence.whitening import Whitening
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled

_MAX_NUGGETS, _NUGGET_GROWTH = 7, 10


class Block(NamedTuple):
    rows: Indices
    read: Indices
    """Its neighbours, and then its own rows."""


def order_of(places: Places, clusters: Indices | None) -> Indices:
    """Put rows that depend most on each other close together."""
    keys = [axis for one in places.axes[::-1] for axis in one.T]
    points = places.coordinates
    if clusters is not None:
        keys.append(clusters)
        if points is not None:  # A cluster is where its first row is.
            points = points[np.unique(clusters, return_index=True)[1][clusters]]
    if points is not None:
        keys.append(tiles_of(points, len(points) // tuning.BLOCK_ROWS))
    return np.lexsort(keys)


def blocks_of(places: Places, order: Indices) -> Iterator[Block]:
    if len(order) <= tuning.ONE_BLOCK:
        yield Block(order, order)
        return
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    points = None if places.coordinates is None else places.coordinates[order]
    tree = None if points is None else KDTree(points)
    for start in range(0, len(order), tuning.BLOCK_ROWS):
        check_cancelled()
        own = np.arange(start, min(start + tuning.BLOCK_ROWS, len(order)))
        near = np.arange(start - 1, max(start - tuning.BLOCK_NEIGHBOURS, 0) - 1, -1)
        if points is not None and tree is not None and start > tuning.BLOCK_NEIGHBOURS:
            around = np.unique(tree.query(points[own], tuning.BLOCK_NEIGHBOURS // 2)[1])
            near = np.r_[near, around[around < near[-1]]]
            # A neighbour is as near as its best rank among those of any one row.
            gaps = cdist(points[near], points[own]).argsort(axis=0, kind="stable").argsort(axis=0)
            gaps = gaps.min(axis=1)
            near = near[np.argsort(gaps, kind="stable")[: tuning.BLOCK_NEIGHBOURS]]
        yield Block(order[own], order[np.r_[near, own]])


def with_season(blocks: list[Block], time: Floats, period: float) -> list[Block]:
    """Let the blocks of one series also read the rows about a period or two before them."""
    order = np.concatenate([block.rows for block in blocks])
    times, widened, start = time[order], [], 0
    for rows, read in blocks:
        middle = time[rows[len(rows) // 2]]
        centres = np.searchsorted(times, middle - period * np.arange(1, tuning.BLOCK_CYCLES + 1))
        places = (
            centres[:, None]
            + np.arange(-tuning.BLOCK_NEIGHBOURS // 2, tuning.BLOCK_NEIGHBOURS // 2)
        ).ravel()
        more = np.setdiff1d(order[places[(places >= 0) & (places < start)]], read)
        widened.append(
            Block(rows, np.r_[more, read] if len(more) + len(read) <= tuning.BLOCK_MOST else read)
        )
        start += len(rows)
    return widened


class Innovations(Whitening):
    """Replaces each row by what the rows before it do not predict, in units of its spread."""

    def __init__(self, blocks: list[Block], covariance: Callable[[Indices], Floats]) -> None:
        from scipy.linalg import lapack

        self._blocks, self._maps = blocks, []
        for rows, read in blocks:
            check_cancelled()
            inverse = lapack.dtrtri(_root(covariance(read)), lower=1)[0]
            self._maps.append(inverse[-len(rows) :].copy())
        # Keep values about the size that they were.
        scale = np.mean([one[:, -len(one) :].diagonal().mean() for one in self._maps])
        for one in self._maps:
            one /= scale

    def __call__(self, values: Floats) -> Floats:
        given, found = np.ascontiguousarray(values.T), np.empty(values.shape[::-1])
        for (rows, read), one in zip(self._blocks, self._maps, strict=True):
            found[rows] = one @ given.take(read, axis=0)
        return np.ascontiguousarray(found.T)

    def transposed(self, values: Floats) -> Floats:
        found = np.zeros(values.shape[::-1])
        for (rows, read), one in zip(self._blocks, self._maps, strict=True):
            found[read] += one.T @ values.T[rows]
        return np.ascontiguousarray(found.T)

    def undone(self, values: Floats) -> Floats:
        from scipy.linalg import lapack

        found = np.zeros(values.shape[::-1])
        for (rows, read), one in zip(self._blocks, self._maps, strict=True):
            own = values.T[rows] - one[:, : -len(rows)] @ found[read[: -len(rows)]]
            found[rows] = lapack.dtrtrs(one[:, -len(rows) :], own, lower=1)[0]
        return np.ascontiguousarray(found.T)


def _root(covariance: Floats) -> Floats:
    """Return a Cholesky factor, with more nugget where rounding has outweighed a tiny one."""
    nugget = 1e-7 * covariance.diagonal().mean()
    for _ in range(_MAX_NUGGETS):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariance)
        nugget *= _NUGGET_GROWTH
        covariance.flat[:: len(covariance) + 1] += nugget
    return np.linalg.cholesky(covariance)
