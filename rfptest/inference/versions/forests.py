"""Predicts every version of some rows by the forest of every version of the other blocks."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rfptest.engine._bitsets import MAX_LEAVES, Listings, RowSets
from rfptest.engine._columns import Columns
from rfptest.engine._route import Router
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.support.arrays import Floats, Indices, index_range


class VersionForests:
    """A forest on each version of each block, for one test.

    `forest_of` numbers each tree's forest as block * n_versions + version. `versioned` has, for
    each column that differs between the versions of the rows to predict, its values in each.
    """

    def __init__(
        self,
        trees: Trees,
        forest_of: Indices,
        n_versions: int,
        versioned: Mapping[int, Sequence[Floats]],
        are_small: bool,
    ) -> None:
        self.trees, self.forest_of = trees, forest_of.astype(np.int32)
        self.n_versions, self.versioned = n_versions, versioned
        self.columns = np.array(list(versioned), np.int32)
        self.listings = Listings(trees, self.columns) if are_small else None


def are_small(plan: Plan) -> bool:
    """Tell whether a plan's trees suit `_bitsets.pyx`, whose cost for a row grows with a tree."""
    return plan.rules.most_leaves(plan.samples.largest) <= MAX_LEAVES


def predict_versions(
    each: Sequence[VersionForests],
    arrays: Sequence[Floats],
    n_levels: Sequence[int],
    n_versions: int,
    rows: Indices,
    block: int,
) -> Iterator[Floats]:
    """Yield each test's predictions of some rows in `n_versions`, by all forests but `block`'s."""
    real = np.array([array[rows] for array in arrays], float)
    sets = each[0].listings and RowSets(real, real.argsort(), n_levels)
    for forests in each:
        trees, columns = forests.trees, forests.columns
        counts = np.bincount(forests.forest_of, minlength=(block + 1) * forests.n_versions)
        slots = np.where(forests.forest_of // forests.n_versions == block, -1, forests.forest_of)
        copies = np.array([one[rows] for own in forests.versioned.values() for one in own], float)
        if sets and forests.listings:
            levels = [n_levels[column] for column in columns.repeat(n_versions).tolist()]
            versions = RowSets(copies, copies.argsort(), levels) if levels else None
            sums = np.zeros((len(counts), n_versions + 1, len(rows), trees.n_outputs))
            sets.predict(forests.listings, slots, versions, columns, sums)
            sums = sums[:, :-1] + sums[:, -1:]
        else:
            cells = np.tile(real, n_versions)
            cells[columns] = copies.reshape(len(columns), cells.shape[1])
            router = Router(Columns(list(cells), n_levels), index_range(cells.shape[1]))
            sums = np.zeros((len(counts), router.size, trees.n_outputs))
            router.predict(
                trees, index_range(len(slots))[slots >= 0], slots[slots >= 0], sums, True
            )
        sums = sums.reshape(len(counts), n_versions, len(rows), trees.n_outputs)
        sums *= 1 / counts.clip(1)[:, None, None, None]
        yield sums
