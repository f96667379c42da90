"""Proposition 1: trees that obey its two conditions shrink their cells and sample Y given x.

Each claim is checked with its condition in force, and shown to fail without it.
"""

import numpy as np
import pytest
from scipy import stats
from support import RISK, fewest_rejections

from rfptest import Forest


def trees(X, y, n_trees=20, **options):
    forest = Forest(n_trees=n_trees, subsample_size=len(y), rng=0, **options).fit(X, y)
    return [forest.tree(index) for index in range(n_trees)]


def cube(n, p=2, seed=0):
    return np.random.default_rng(seed).random((n, p))


def test_every_split_leaves_a_share_gamma_on_each_side():
    def smallest_share(gamma):
        grown = trees(cube(300), np.random.default_rng(1).normal(size=300), min_leaf_fraction=gamma)
        return min(
            (np.minimum(t.size[t.left], t.size[t.right]) / t.size)[t.feature >= 0].min()
            for t in grown
        )

    assert smallest_share(0.2) >= 0.2 > smallest_share(0)


def test_every_feature_is_split_on_often_enough():
    def rarest(chance):
        X = cube(60, 4)
        roots = [
            tree.feature[0] for tree in trees(X, X[:, 0], 1000, mtry=4, random_split_prob=chance)
        ]
        return np.bincount(roots, minlength=4).min()

    # mtry alone is not enough: every feature is drawn each time, and three never win.
    assert rarest(0.2) >= fewest_rejections(1000, 0.2 / 4) > rarest(0)


def test_leaves_hold_one_row():
    def largest_leaf(**options):
        X = cube(500)
        return max(tree.size[tree.feature < 0].max() for tree in trees(X, X.sum(axis=1), **options))

    assert largest_leaf() == 1 < largest_leaf(min_split_size=6)


def widest_side(tree, point):
    low, high, node = np.zeros(len(point)), np.ones(len(point)), 0
    while (column := tree.feature[node]) >= 0:
        left = point[column] <= tree.threshold[node]
        (high if left else low)[column] = tree.threshold[node]
        node = tree.left[node] if left else tree.right[node]
    return (high - low).max()


@pytest.mark.parametrize(("chance", "shrinks"), [(0.5, True), (0, False)])
def test_cells_shrink_in_every_direction(chance, shrinks):
    def width(n):
        X = cube(n)
        grown = trees(X, X[:, 0], mtry=2, random_split_prob=chance, min_leaf_fraction=0.1)
        return np.mean([widest_side(tree, point) for tree in grown for point in cube(10, seed=1)])

    assert (width(4000) < width(40) / 2) == shrinks


@pytest.mark.parametrize(("options", "converges"), [({}, True), ({"min_leaf_size": 10}, False)])
def test_a_tree_at_x_follows_the_law_of_y_given_x(options, converges):
    random = np.random.default_rng(0)
    X = random.random((400_000, 2))
    y = X.sum(axis=1) + random.normal(size=len(X))
    forest = Forest(n_trees=400, subsample_size=1000, rng=0, **options).fit(X, y)
    draws = forest.predict_trees([[0.3, 0.6]])[:, 0]
    assert (stats.kstest(draws, stats.norm(0.9).cdf).pvalue > RISK) == converges
