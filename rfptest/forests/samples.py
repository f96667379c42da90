"""Every way in which a forest's trees draw their rows. Each tree also gets a seed of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rfptest.engine.plan import Samples
from rfptest.forests._draws import count_draws, repeated
from rfptest.support._random import derive, derive_each, draw, permutation
from rfptest.support.arrays import Flags, Floats, Indices, Seeds, index_range

_ROWS, _SPLITS, _UNITS = range(3)


class Bags(Protocol):
    """What out-of-bag predictions need to know of the draws."""

    def seen(self, trees: Indices, n_rows: int) -> Flags:
        """Return trees by rows: those that a tree may have drawn, and so must not predict."""


def _seeds(seed: int, n_trees: int) -> Seeds:
    return derive_each(derive(seed, _SPLITS), n_trees)


def subsamples(pool: Indices, size: int, n_trees: int, seed: int) -> Samples:
    """Each tree draws `size` of the rows in `pool`, without replacement."""
    rows = draw(derive(seed, _ROWS), pool, size, n_trees).ravel()
    return Samples.end_to_end(rows, np.full(n_trees, size), _seeds(seed, n_trees))


def block_subsamples(
    blocks: Sequence[Indices], size: int, n_trees: int, seed: int
) -> tuple[Samples, Indices]:
    """The same within blocks, which share the trees evenly. Also return each tree's block.

    Clusters make blocks uneven, so `size` scales with the block.
    """
    usual = sum(map(len, blocks)) // len(blocks)
    block_of = np.arange(n_trees) * len(blocks) // n_trees
    sizes = np.array([min(max(size * len(rows) // usual, 2), len(rows)) for rows in blocks])
    each = enumerate(zip(blocks, sizes, np.bincount(block_of), strict=True))
    rows = np.concatenate([draw(derive(seed, _ROWS, block), *how).ravel() for block, how in each])
    return Samples.end_to_end(rows, sizes[block_of], _seeds(seed, n_trees)), block_of


class Folds:
    """The rows are dealt into folds again and again, and a tree draws up to `size` from each fold.

    So every row is out of the bag for as many trees. `units` numbers the rows that stay together.
    """

    def __init__(self, units: Indices, n_folds: int, n_deals: int, size: int, seed: int) -> None:
        n_rows, n_units, self.n_folds = len(units), int(units.max()) + 1, n_folds
        deals = [permutation(derive(seed, _UNITS, deal), n_units) for deal in range(n_deals)]
        self._folds = (np.array(deals) % n_folds).astype(np.uint8)[:, units]
        each = []
        for deal, folds in enumerate(self._folds):
            order = permutation(derive(seed, _ROWS, deal), n_rows)
            drawn = (order[folds[order] == fold][:size] for fold in range(n_folds))
            each += [rows if len(rows) else order[:size] for rows in drawn]
        sizes = list(map(len, each))
        self.samples = Samples.end_to_end(np.concatenate(each), sizes, _seeds(seed, len(each)))

    def seen(self, trees: Indices, n_rows: int) -> Flags:
        deals, folds = np.divmod(trees, self.n_folds)
        return self._folds[deals] == folds.astype(np.uint8)[:, None]


@dataclass(frozen=True)
class Bootstrap:
    """Draws with replacement. They are too many to store, so are made again from the seed."""

    n_rows: int
    n_draws: int | None
    """Or None, for every row once."""
    weights: Floats | None
    """The rows' chances of being drawn or, without draws, their weights in the trees."""
    balanced: Indices | None
    """Outputs by rows: classes that are to have equal weight in each sample."""
    seed: int
    counts_once: bool = False
    """Whether a row that is drawn again is passed over. Not with weights."""

    @property
    def size(self) -> int:
        return self.n_draws or self.n_rows

    @property
    def counts_are_weights(self) -> bool:
        return self.balanced is None and (self.n_draws is not None or self.weights is None)

    def counts(self, tree: int) -> Indices:
        """Return how often a tree drew each row."""
        if self.n_draws is None:
            return np.ones(self.n_rows, int) if self.weights is None else 1 * (self.weights > 0)
        seed = derive(self.seed, _ROWS, tree)
        if self.weights is None:
            counts = count_draws(seed, self.n_rows, self.n_draws)
            return np.minimum(counts, 1) if self.counts_once else counts
        uniform = (derive_each(seed, self.n_draws) >> 11) * 2.0**-53
        ends = self.weights.cumsum()
        drawn = (ends / ends[-1]).searchsorted(np.sort(uniform), "right")
        return np.bincount(drawn, minlength=self.n_rows)

    def masses(self, tree: int) -> Floats:
        """Return each row's weight in a tree."""
        counts = self.counts(tree)
        masses = 1.0 * counts if self.n_draws or self.weights is None else self.weights
        for classes in () if self.balanced is None else self.balanced:
            sizes = np.bincount(classes, counts)
            masses = masses * (sizes.sum() / np.count_nonzero(sizes) / sizes.clip(1))[classes]
        return masses

    def seen(self, trees: Indices, n_rows: int) -> Flags:
        return np.array([self.counts(tree) > 0 for tree in trees.tolist()])

    def repeating(self, trees: Indices) -> Samples:
        """Return some trees' samples, with a row listed as often as it was drawn."""
        each = [repeated(self.counts(tree)) for tree in trees.tolist()]
        seeds = _seeds(self.seed, int(trees.max()) + 1)[trees]
        return Samples.end_to_end(np.concatenate(each), list(map(len, each)), seeds)

    def weighting(self, tree: int) -> tuple[Samples, Floats]:
        """Return a tree's sample, with each row listed once, and all the rows' weights."""
        masses = self.masses(tree)
        rows, seeds = index_range(self.n_rows)[masses > 0], _seeds(self.seed, tree + 1)[tree:]
        return Samples.end_to_end(rows, [len(rows)], seeds), masses
