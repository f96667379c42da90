"""The engine's trees against a brute-force splitter and a node-by-node walk."""

import numpy as np
import oracles
import pytest
from support import messy, plausible_count

from rfptest import Forest

EXHAUSTIVE = {"n_trees": 1, "random_split_prob": 0, "min_leaf_fraction": 0}


@pytest.mark.parametrize("seed", range(60))
def test_every_split_is_as_good_as_brute_force(seed):
    X, y, weights, categorical = messy(seed, n=[12, 40, 150][seed % 3])
    min_leaf = 1 if categorical else 1 + seed % 4
    forest = Forest(
        subsample_size=len(y), mtry=X.shape[1], min_leaf_size=min_leaf, categorical=categorical,
        rng=seed, **EXHAUSTIVE,
    ).fit(X, y, weights)  # fmt: skip
    tree, outputs = forest.tree(0), oracles.outputs(y)
    weights = np.ones(len(y)) if weights is None else weights
    nodes = oracles.rows_by_node(tree, X, tree.rows)
    for node, rows in nodes.items():
        own_y, own_weights = outputs[rows], weights[rows]
        before = oracles.impurity(own_y, own_weights)
        best = oracles.best_impurity(X[rows], own_y, own_weights, categorical, min_leaf)
        assert len(rows) == tree.size[node] >= min_leaf
        if tree.feature[node] < 0:
            assert before < 1e-20 or best is None
            assert tree.value[node] == pytest.approx(np.average(own_y, 0, own_weights))
        else:
            after = oracles.impurity_after(
                np.isin(rows, nodes[tree.left[node]]), own_y, own_weights
            )
            assert after <= (before if best is None else best) + 1e-4 * before


@pytest.mark.parametrize("n", [5000, 40_000])
def test_the_root_of_a_large_tree_is_the_best_cut(n):
    random = np.random.default_rng(n)
    x = np.sort(random.normal(size=n))
    y = (x > 0.7) + random.normal(size=n)
    tree = Forest(subsample_size=n, min_split_size=n, **EXHAUSTIVE).fit(x[:, None], y).tree(0)
    left = np.arange(1, n)
    gains = np.cumsum(y - y.mean())[:-1] ** 2 / (left * (n - left))
    assert gains[tree.size[1] - 1] >= gains.max() * (1 - 1e-4)


def test_a_tree_with_more_keys_than_sixteen_bits_fits_its_rows():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(70_000, 2)), random.normal(size=70_000)
    X[::50, 0] = np.nan
    forest = Forest(subsample_size=len(y), n_trees=1, rng=0).fit(X, y)
    assert np.array_equal(forest.predict(X), y)


@pytest.mark.parametrize("seed", range(40))
def test_predictions_match_a_walk_down_each_tree(seed, kernel_path):
    X, y, weights, categorical = messy(seed)
    train = slice(2 * len(y) // 3)
    forest = Forest(
        n_trees=3, subsample_size=len(y) // 2, min_split_size=[2, 40][seed % 2],
        categorical=categorical, rng=seed,
    ).fit(X[train], y[train], None if weights is None else weights[train])  # fmt: skip
    expected = np.array([oracles.walk(forest.tree(index), X) for index in range(3)])
    assert np.array_equal(forest.predict_trees(X).reshape(expected.shape), expected)
    mean = forest.predict(X)[:, None] if y.dtype.kind == "f" else forest.predict_proba(X)
    assert mean[:, -1] == pytest.approx(expected.mean(axis=0)[:, -1])


@pytest.mark.parametrize(
    "values",
    [
        1.7e18 + 256.0 * np.arange(300),
        np.r_[np.arange(298) * 1e-300, 1e308, -1e308],
        np.r_[np.arange(298.0), np.inf, -np.inf],
        1 + np.arange(300) * np.finfo(float).eps,
        np.arange(300) * 5e-324,
        2.0 ** np.arange(-150, 150),
    ],
)
def test_any_distinct_values_can_be_told_apart(values, kernel_path):
    X, y = np.random.default_rng(0).permutation(values)[:, None], np.arange(300.0)
    assert np.array_equal(Forest(subsample_size=300, **EXHAUSTIVE).fit(X, y).predict(X), y)


def test_constant_columns_do_not_count_toward_mtry():
    X = np.zeros((50, 20))
    X[:, 7] = np.arange(50)
    forest = Forest(n_trees=20, subsample_size=50, mtry=1, rng=0).fit(X, X[:, 7])
    assert np.array_equal(forest.predict_trees(X), np.tile(X[:, 7], (20, 1)))


def test_equal_columns_win_equally_often():
    x = np.random.default_rng(0).normal(size=60)
    forest = Forest(n_trees=600, mtry=3, rng=0).fit(np.column_stack([x, x, -x]), x)
    roots = [forest.tree(index).feature[0] for index in range(600)]
    assert all(plausible_count(roots.count(column), 600, 1 / 3) for column in range(3))


@pytest.mark.parametrize("n_levels", [5, 300])
def test_an_unseen_level_or_gap_joins_the_larger_child(n_levels):
    levels = np.arange(3000) % n_levels
    X, y = np.array([f"L{level}" for level in levels])[:, None], 1.0 * (levels % 5 == 0)
    forest = Forest(subsample_size=3000, **EXHAUSTIVE).fit(X, y)
    assert forest.tree(0).n_nodes == 3
    assert forest.predict([["L0"], ["L1"], ["new"], [None]]).tolist() == [1, 0, 0, 0]


def test_a_whole_weight_acts_like_repeated_rows():
    X, y, _, _ = messy(4, n=60)
    counts = np.arange(60) % 3
    options = {"mtry": X.shape[1], "min_split_size": 60, **EXHAUSTIVE}
    weighted = Forest(subsample_size=40, **{**options, "min_split_size": 40}).fit(X, y, counts)
    repeated = Forest(subsample_size=60, **options).fit(X.repeat(counts, 0), y.repeat(counts))
    assert weighted.predict(X) == pytest.approx(repeated.predict(X))
