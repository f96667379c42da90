"""Batches and vector kernels give the bits of the plain CART in `_tree.pyx`.

That is itself held to brute force in test_splits.py.
"""

import numpy as np
import pytest
from support import messy, plain_cart

from rfptest import Forest, feature_test
from rfptest.forests import grow


def assert_same_as_plain(X, y, weights=None, **options):
    """Compare whole trees: features, thresholds, sizes and values."""
    forest = Forest(rng=0, **options).fit(X, y, weights)
    with plain_cart():
        plain = Forest(rng=0, **options).fit(X, y, weights)
    for index in range(forest.n_trees):
        tree, expected = vars(forest.tree(index)), vars(plain.tree(index))
        assert tree.pop("left_levels") == expected["left_levels"]
        for name, values in tree.items():
            assert np.array_equal(values, expected[name], equal_nan=True), name


@pytest.mark.parametrize("seed", range(60))
def test_messy_tables_give_the_same_trees(seed, kernel_path):
    X, y, _, categorical = messy(seed)
    rules = [{}, {"min_split_size": 6}, {"random_split_prob": 1}][seed % 3]
    y = y == y[0] if y.dtype.kind == "U" else y
    assert_same_as_plain(
        X, y, n_trees=8, subsample_size=len(y) - 1, categorical=categorical, **rules
    )


@pytest.mark.parametrize("seed", range(40))
def test_weights_and_several_classes_give_the_same_trees(seed, kernel_path, monkeypatch):
    X, y, _, categorical = messy(seed, n=2300 if seed < 4 else None)
    random = np.random.default_rng(seed)
    X = np.hstack([X, *(random.permutation(X) for _ in range(seed % 5))])
    y = np.array([*"abcdefg"])[random.integers(0, 3 + seed % 5, len(y))] if seed % 2 else y
    weights = (
        None
        if seed % 4 == 1
        else np.exp(seed % 7 * random.normal(size=len(y)) + random.random(len(y)))
    )
    rules = [{}, {"min_leaf_size": 2}, {"mtry": X.shape[1], "min_leaf_fraction": 0.2}][seed % 3]
    monkeypatch.setattr(grow, "worth_ranking", lambda *_: seed % 3)
    assert_same_as_plain(
        X, y, weights, n_trees=4, subsample_size=len(y) - 1, categorical=categorical, **rules
    )


@pytest.mark.parametrize("n_columns", [3, 8, 9, 16, 17, 32, 33, 64, 65])
@pytest.mark.parametrize("kind", ["smooth", "tied", "levels", "gaps"])
def test_any_width_and_mtry_gives_the_same_trees(n_columns, kind, kernel_path, monkeypatch):
    random = np.random.default_rng(n_columns)
    X = random.normal(size=(400, n_columns))
    categorical = []
    if kind != "smooth":
        X[:, 1::2] = random.integers(0, random.choice([2, 3, 7, 30], n_columns), X.shape)[:, 1::2]
    if kind in ("levels", "gaps"):
        categorical = list(range(1, n_columns, 4))
    y = X[:, 0] + X[:, 1] % 2 + random.normal(size=400)
    if kind == "gaps":
        X[random.random(X.shape) < 0.1] = np.nan
    for turn, mtry in enumerate({1, 3, min(6, n_columns), min(19, n_columns), n_columns}):
        monkeypatch.setattr(grow, "worth_ranking", lambda *_, turn=turn: turn % 2)
        assert_same_as_plain(
            X, y, n_trees=5, subsample_size=300, mtry=mtry, categorical=categorical,
            min_leaf_size=1 + turn % 3 // 2, min_leaf_fraction=0.1 * (turn == 1),
        )  # fmt: skip


@pytest.mark.parametrize("size", [1, 2, 7, 127, 128, 129, 257, 1000, 4097, 8192, 8193])
def test_any_number_of_rows_gives_the_same_trees(size, kernel_path):
    X, _, _, _ = messy(size, n=9000)
    y = np.nansum(np.tanh(X), axis=1) + np.random.default_rng(0).normal(size=len(X))
    assert_same_as_plain(np.hstack([X, X[::-1]]), y, n_trees=2, subsample_size=size)


@pytest.mark.parametrize("seed", range(8))
def test_long_trees_are_the_same_when_grown_in_parts(seed, kernel_path, monkeypatch):
    X, y, weights, categorical = messy(seed, n=20_000)
    monkeypatch.setattr(grow, "worth_ranking", lambda *_: seed % 3)
    rules = {"min_leaf_fraction": 0.1} if seed > 5 else {}
    assert_same_as_plain(
        X, y, weights, n_trees=2, subsample_size=19_000, categorical=categorical, **rules
    )


@pytest.mark.parametrize("size", [16_384, 16_385, 65_534, 70_000])
@pytest.mark.parametrize("weighted", [False, True])
def test_nodes_sorted_by_radix_give_the_same_trees(size, weighted):
    random = np.random.default_rng(size)
    X = random.normal(size=(size + 1, 3))
    y = X[:, 0] + random.normal(size=size + 1)
    X[:, 1], X[::7, 2] = X[:, 1].round(3), np.nan
    how = (y, random.random(size + 1)) if weighted else ((4 * y).astype(int).astype(str), None)
    assert_same_as_plain(X, *how, n_trees=2, subsample_size=size, min_leaf_size=300)


def test_long_trees_of_a_muted_table_are_the_same():
    X, y, _, _ = messy(0, n=30_000)

    def null():
        options = {"n_trees": 4, "subsample_size": 9000, "n_permutations": 20, "rng": 0}
        return feature_test(X, y, 0, method="trees", **options).null_distribution

    found = null()
    with plain_cart():
        assert np.array_equal(found, null())


@pytest.mark.parametrize("layout", ["rows", "columns", "float32"])
def test_values_that_share_a_bucket_are_still_told_apart(layout, kernel_path):
    steps, tiny = np.arange(300.0), np.finfo(np.float32 if layout == "float32" else float).eps
    columns = [
        np.r_[steps[:298], 1e30, -1e30],
        np.r_[steps[:298], np.inf, -np.inf],
        np.r_[1 + steps[:150] * tiny, steps[:150] * 1e6 + 5],
        2.0 ** (steps / 2 - 75),
        np.r_[np.nan, steps[1:] * 1e-38],
    ]
    random = np.random.default_rng(0)
    X = np.column_stack([random.permutation(column) for column in columns])
    X = {"rows": X, "columns": np.asfortranarray(X), "float32": X.astype(np.float32)}[layout]
    forest = Forest(n_trees=10, subsample_size=300, mtry=1, rng=0).fit(X, steps)
    assert np.array_equal(forest.predict_trees(X), np.tile(steps, (10, 1)))
    assert_same_as_plain(X, steps, n_trees=10, subsample_size=300, mtry=1)


@pytest.mark.parametrize("n_classes", [0, 3, 5, 9, 16, 17])
@pytest.mark.parametrize("n_columns", [4, 17, 40, 64])
def test_small_nodes_with_weights_or_classes_give_the_same_trees(n_columns, n_classes, kernel_path):
    random = np.random.default_rng(n_columns + n_classes)
    X = random.normal(size=(300, n_columns)).round(1)
    X[:, 1], X[random.random(300) < 0.2, 2] = random.integers(0, 40, 300), np.nan
    y, weights = X[:, 0] + random.normal(size=300), np.exp(5 * random.normal(size=300))
    if n_classes:
        y, weights = (y.argsort().argsort() * n_classes // 300).astype(str), None
    for mtry in {1, 3, n_columns // 2, min(n_columns, 32)}:
        assert_same_as_plain(
            X, y, weights, n_trees=9, subsample_size=150, mtry=mtry, categorical=[1]
        )
