"""How much a bootstrap forest's trees gain by each column."""

import numpy as np

from rfptest.forests._walks import shuffled_errors
from rfptest.forests.bootstrap import BootstrapForest, MissingRowsError
from rfptest.forests.nodes import children_of
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Floats, index_range
from rfptest.support.threads import thread_map

_SHUFFLES = 4  # among the streams of a forest's seed


def impurity_importances(forest: BootstrapForest, n_jobs: int) -> Floats:
    """Return each column's share of a tree's fall in impurity, averaged over the trees."""
    total, owners = np.zeros(len(forest.fields)), forest.inputs.owners
    for tree, nodes in enumerate(forest.nodes(n_jobs)):
        gains = nodes.gains(children_of(forest.trees, tree))
        columns = owners[forest.trees.export(tree)[0]["column"].clip(0)]
        total += np.bincount(columns, gains, len(total)) / (gains.sum() or 1)
    return total / (total.sum() or 1)


def permutation_importances(forest: BootstrapForest, n_jobs: int) -> Floats:
    """Return the rise in a tree's out-of-bag squared error when each column is shuffled."""
    training, numbers = forest.rows_for("oob_importances_")
    draws, every, owners = training.draws, index_range(len(training.y)), forest.inputs.owners
    weights = np.ones(len(every)) if draws.weights is None else draws.weights

    def rises(tree: int) -> tuple[Floats, float]:
        seed, rows = derive(forest.seed, _SHUFFLES, tree), every[draws.counts(tree) == 0]
        rows = rows[weights[rows] > 0]
        rows = draw(seed, rows, len(rows), 1)[0]
        how = training.held_out, owners, rows, training.y, weights, seed
        return shuffled_errors(forest.trees, tree, *how), float(weights[rows].sum())

    each, masses = zip(*thread_map(rises, numbers.tolist(), n_jobs), strict=True)
    if not sum(masses):
        raise MissingRowsError("no row is out of the bag; fit with bootstrap=True, and more trees")
    return np.sum(each, axis=0)[: len(forest.fields)] / sum(masses)
