"""What a bootstrap forest tells besides its means: out-of-bag errors, importances and quantiles."""

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.forests.bagging import table_columns
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_SHUFFLES = 2  # among the streams of a forest's seed
_CELLS_AT_ONCE = 1 << 22


def permutation_importances(forest: BootstrapForest, n_jobs: int) -> Floats:
    """Return the rise in a tree's out-of-bag squared error when each column is shuffled."""
    table, weights = forest.table, forest.sampling.weights
    weights = np.ones(table.n_rows) if weights is None else weights

    def error(arrays: list[Floats]) -> float:
        columns = Columns(arrays, table.n_levels)
        means, counts, variances = out_of_bag(
            forest.trees, columns, forest.sampling, n_jobs, spread=True
        )
        if not (masses := counts * weights).any():
            raise ValueError("no row is out of the bag; fit with bootstrap=True, and more trees")
        errors = (np.square(means - forest.y) + variances).sum(axis=1)
        return float(np.nansum(errors * masses) / masses.sum())

    rises = np.full(table.n_columns, -error(list(table.arrays)))
    for column, array in enumerate(table.arrays):
        arrays = list(table.arrays)
        arrays[column] = array[
            permutation(derive(forest.sampling.seed, _SHUFFLES, column), len(array))
        ]
        rises[column] += error(arrays)
    return rises


def impurity_importances(forest: BootstrapForest, n_jobs: int) -> Floats:
    """Return each column's share of a tree's fall in impurity, averaged over the trees."""
    total = np.zeros(forest.table.n_columns)
    for nodes, sums in forest.node_sums(n_jobs):
        splits = nodes[nodes["column"] >= 0]
        explained = np.square(sums[:, 3:]).sum(axis=1) / sums[:, 1]
        gains = explained[splits["child"]] + explained[splits["child"] + 1]
        gains = (gains - explained[nodes["column"] >= 0]).clip(0)
        total += np.bincount(splits["column"], gains, len(total)) / (gains.sum() or 1)
    return total / (total.sum() or 1)


def quantiles_of(forest: BootstrapForest, columns: Columns, shares: Floats, n_jobs: int) -> Floats:
    """Return rows by quantiles by outputs.

    After Meinshausen (2006), a training row counts by its share of each leaf that it has in common
    with the new row. The shares are of the tree's own draws, so their mean is the prediction.
    """
    from scipy.sparse import csr_array, hstack, vstack

    table, reached, held = forest.table, [], []
    each = forest.leaves(columns, n_jobs), forest.leaves(table_columns(table), n_jobs)
    for tree, (new, known) in enumerate(zip(*each, strict=True)):
        weights = forest.sampling.masses(tree)
        used, places = np.unique(new, return_inverse=True)
        reached.append(csr_array((np.ones(len(new)), (np.arange(len(new)), places))))
        sizes = np.bincount(known, weights)
        rows = np.flatnonzero(np.isin(known, used) & (weights > 0))
        cells = used.searchsorted(known[rows]), rows
        held.append(csr_array((weights[rows] / sizes[known[rows]], cells), (len(used), len(known))))
    leaves, members = hstack(reached, "csr"), vstack(held, "csr")
    found = np.empty((columns.n_rows, len(shares), forest.y.shape[1]))
    step = max(
        int(_CELLS_AT_ONCE / min(members.nnz / members.shape[0] * len(held), table.n_rows)), 1
    )
    for output, y in enumerate(forest.y.T):
        order = np.argsort(y, kind="stable")
        ordered = members[:, order]
        for start in range(0, columns.n_rows, step):
            check_cancelled()
            counted = leaves[start : start + step] @ ordered
            counted.sort_indices()
            totals, ends = np.r_[0, counted.data.cumsum()], counted.indptr
            wanted = totals[ends[:-1], None] + np.diff(totals[ends])[:, None] * (shares - 1e-9)
            places = (totals.searchsorted(wanted) - 1).clip(ends[:-1, None], ends[1:, None] - 1)
            found[start : start + step, :, output] = y[order[counted.indices[places]]]
    return found
