"""Every way of sending rows down a tree, against a plain walk."""

import numpy as np
import oracles
import pytest

from rfptest import Forest
from rfptest.engine._columns import Columns
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.forests.samples import Folds
from rfptest.support.arrays import index_range

# Past the first, each makes the short codes of many cells agree with a threshold's.
SPREADS = {
    "even": lambda X: X,
    "offset": lambda X: 1.7e9 + X,
    "skewed": lambda X: np.exp(12 * X),
    "tiny": lambda X: 1e-200 * X,
    "huge": lambda X: np.where(np.abs(X) > 2.5, np.inf, 1e200) * X,
    "whole": lambda X: np.round(3 * X),
}


def grown(spread, n_columns, size, n_test):
    random = np.random.default_rng(size)
    normal = random.normal(size=(size + n_test, n_columns))
    X, y = SPREADS[spread](normal), normal[:, 0] + random.normal(size=len(normal))
    return Forest(n_trees=9, subsample_size=size, rng=0).fit(X[:size], y[:size]), X[size:]


def assert_walks(forest, X):
    expected = np.array([oracles.walk(forest.tree(i), X)[:, 0] for i in range(forest.n_trees)])
    assert np.array_equal(forest.predict_trees(X), expected)


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize(
    ("n_columns", "size", "n_test"),
    [(1, 6, 700), (4, 40, 515), (5, 200, 1), (13, 200, 1500), (41, 300, 900), (70, 200, 600)],
)
def test_predictions_match_a_walk(spread, n_columns, size, n_test, kernel_path):
    assert_walks(*grown(spread, n_columns, size, n_test))


@pytest.mark.parametrize("spread", ["even", "offset"])
@pytest.mark.parametrize("size", [2, 3, 31, 32, 33])
def test_trees_on_either_side_of_few_leaves(spread, size, kernel_path):
    forest, X = grown(spread, 3, size, 333)
    X[::11, 0] = np.nan
    assert_walks(forest, X)


def test_a_tree_with_very_wide_levels(kernel_path):
    X = np.random.default_rng(0).random((8600, 1))
    forest = Forest(n_trees=1, subsample_size=2800, rng=0).fit(X, X[:, 0])
    assert_walks(forest, X)


def test_a_tree_like_a_chain(kernel_path):
    X = np.tile(np.arange(200.0), 4)[:, None]
    options = {"n_trees": 1, "subsample_size": 200, "min_leaf_fraction": 0, "rng": 0}
    assert_walks(Forest(**options).fit(X[:200], 5 ** X[:200, 0] * 1e-99), X)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_cell_on_a_threshold_goes_left_and_the_next_one_right(gaps, kernel_path):
    forest, X = grown("even", 1, 300, 1)
    cuts = forest.tree(0).threshold
    cuts = cuts[~np.isnan(cuts)]
    X = np.r_[cuts, np.nextafter(cuts, np.inf), np.nextafter(cuts, -np.inf), [np.nan] * gaps]
    assert_walks(forest, X[:, None])


@pytest.mark.parametrize("n_levels", [27, 28, 29, 30, 31, 61, 62])
@pytest.mark.parametrize("size", [25, 100])
def test_levels_on_either_side_of_each_limit(size, n_levels, kernel_path):
    random = np.random.default_rng(n_levels)
    X = np.r_[np.arange(600.0) % n_levels, np.nan, 999][:, None]
    y = random.normal(size=n_levels)[np.arange(600) % n_levels] + random.normal(size=600)
    forest = Forest(n_trees=8, subsample_size=size, categorical=[0], rng=0).fit(X[:600], y)
    assert_walks(forest, X)


@pytest.mark.parametrize("spread", ["even", "offset"])
@pytest.mark.parametrize("n_rows", [1000, 4100])
def test_a_tree_has_no_say_on_the_rows_it_skips(spread, n_rows, kernel_path):
    forest, X = grown(spread, 5, 200, n_rows)
    bags = Folds(index_range(n_rows), 3, 3, 2, 0)
    each = np.ma.array(forest.predict_trees(X), mask=bags.seen(index_range(9), n_rows))
    for wanted in (False, True):
        found = out_of_bag(forest._trees, Columns(X.T, [0] * 5), bags, 2, spread=wanted)
        assert found.means[:, 0] == pytest.approx(each.mean(axis=0).data)
        assert found.counts.tolist() == [6] * n_rows
    assert found.variances[:, 0] == pytest.approx(each.var(axis=0).data, abs=1e-9)
