"""Chooses, for each row, the donor row whose tested values it takes."""

from dataclasses import dataclass

import numpy as np

from rfptest.support._random import derive, derive_each, permutation
from rfptest.support.arrays import Floats, Indices
from rfptest.support.cached import cached_property


@dataclass(frozen=True)
class Shuffler:
    """Makes `n_copies` shuffles of `n_rows` rows, within their blocks and true to their clusters.

    The copies and the unshuffled rows are exchangeable: n_copies + 1 exchangeable
    rearrangements are drawn, and the real order is declared to be the first of them.
    """

    n_rows: int
    clusters: Indices | None = None
    blocks: Indices | None = None
    n_copies: int = 1

    @cached_property
    def _layout(self) -> tuple[Indices, Indices, Indices]:
        """Return the rows sorted by cluster, and each cluster's start and size in them."""
        assert self.clusters is not None
        sizes = np.bincount(self.clusters)
        return np.argsort(self.clusters, kind="stable"), np.cumsum(sizes) - sizes, sizes

    @property
    def first_rows(self) -> Indices:
        """One row of each cluster."""
        return self._layout[0][self._layout[1]]

    def is_cluster_level(self, values: Floats) -> bool:
        """Tell whether `values` is constant within each cluster."""
        if self.clusters is None:
            return False
        return np.array_equal(values, values[self.first_rows][self.clusters], equal_nan=True)

    def donors(self, seed: int, cluster_level: bool = False) -> Indices:
        """Return each row's donor, copies by rows.

        Values that are constant within clusters move from cluster to cluster. Others
        move between clusters of equal size, whole, and rotate within them: that keeps
        both the likeness of a cluster's rows and, but for one seam, their sequence.
        """
        count = self.n_copies + 1
        if self.clusters is None:
            if self.blocks is None:
                return permutation(seed, self.n_rows)[None]
            return _seen_from_first(_rings(self.blocks, count, seed))
        order, starts, sizes = self._layout
        blocks = np.zeros_like(sizes) if self.blocks is None else self.blocks[self.first_rows]
        if cluster_level:
            return self.first_rows[_seen_from_first(_rings(blocks, count, seed))][:, self.clusters]
        own = self.clusters[order]
        sources = _rings(blocks.astype(np.int64) * (sizes.max() + 1) + sizes, count, seed)[:, own]
        turns = _turns(sizes, count, derive(seed, 2))[:, own]
        places = (np.arange(self.n_rows) - starts[own] + turns) % sizes[own]
        moves = np.empty_like(sources)
        moves[:, order] = order[starts[sources] + places]
        return _seen_from_first(moves)


def _turns(sizes: Indices, count: int, seed: int) -> Indices:
    """Return `count` evenly spaced turns of each ring, in a random order of the ring's own."""
    steps = np.argsort(derive_each(seed, count * len(sizes)).reshape(count, -1), axis=0)
    return steps * sizes // count


def _rings(strata: Indices, count: int, seed: int) -> Indices:
    """Seat each stratum's members round a ring at random, and return `count` rotations.

    A ring with fewer seats than that would repeat itself, so it is seated afresh each time.
    """
    order = _seated(strata, derive(seed, 0))
    starts = np.flatnonzero(np.diff(strata[order], prepend=-1))
    sizes = np.diff(starts, append=len(order))
    start, size = np.repeat(starts, sizes), np.repeat(sizes, sizes)
    few = order[size < count]
    moves = np.empty((count, len(order)), np.int32)
    for copy, turns in enumerate(_turns(sizes, count, derive(seed, 1))):
        places = (np.arange(len(order)) - start + np.repeat(turns, sizes)) % size
        moves[copy, order] = order[start + places]
        if len(few):
            moves[copy, few] = few[_seated(strata[few], derive(seed, 3, copy))]
    return moves


def _seated(strata: Indices, seed: int) -> Indices:
    """List the members by stratum, and at random within each."""
    order = permutation(seed, len(strata))
    narrow = strata.astype(np.min_scalar_type(strata.max()))  # NumPy radix-sorts these.
    return order[np.argsort(narrow[order], kind="stable")]


def _seen_from_first(moves: Indices) -> Indices:
    back = np.empty_like(moves[0])
    back[moves[0]] = np.arange(len(back))
    return back[moves[1:]]
