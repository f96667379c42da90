"""A drop-in forest never makes a sparse matrix dense, and grows the same trees on it."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from rfptest import RandomForestClassifier, RandomForestRegressor, model_importance


def counts(seed, n_rows=300, n_columns=40):
    random = np.random.default_rng(seed)
    X = random.poisson(random.choice([0, 0.02, 0.3, 9], n_columns), (n_rows, n_columns)) * 1.0
    X *= random.choice([-1.5, 1], X.shape, p=[0.2, 0.8])
    return X, X @ random.normal(size=n_columns) + random.normal(size=n_rows)


@pytest.mark.parametrize("criterion", ["squared_error", "absolute_error", "gini", "entropy"])
@pytest.mark.parametrize("seed", range(5))
def test_it_gives_the_dense_tables_forest(seed, criterion):
    X, y = counts(seed)
    kind = RandomForestRegressor if "error" in criterion else RandomForestClassifier
    y = y if "error" in criterion else y.argsort().argsort() % (2 + seed)
    options = {"criterion": criterion, "min_samples_leaf": 2, "max_features": 3 + 7 * seed}
    form = [sparse.csr_matrix, sparse.csc_array, sparse.coo_array][seed % 3]
    ours, dense = (
        kind(9, random_state=0, keep_data=True, **options).fit(one, y) for one in (form(X), X)
    )
    ours, new = pickle.loads(pickle.dumps(ours)), counts(seed + 9)[0]
    for rows in (new, form(new)):
        assert np.array_equal(ours.predict_trees(rows), dense.predict_trees(new))
        assert np.array_equal(dense.predict_trees(rows), dense.predict_trees(new))
    assert np.array_equal(ours.oob_importances_, dense.oob_importances_)
    assert ours.feature_importances_ == pytest.approx(dense.feature_importances_)


def test_repeated_and_zero_entries_are_read_as_scipy_reads_them_and_left_alone():
    X, y = counts(0)
    rows, columns = np.indices(X.shape).reshape(2, -1)
    order = np.tile(columns[::-1], 2).reshape(2, 300, 40).swapaxes(0, 1).ravel()
    untidy = sparse.csr_array((X[rows.repeat(2), order] / 2, order, np.arange(301) * 80), X.shape)
    forest = RandomForestRegressor(3, min_samples_leaf=2, random_state=0)
    assert np.array_equal(forest.fit(untidy, y).predict(untidy), forest.fit(X, y).predict(X))
    assert untidy.nnz == 2 * X.size


def test_a_matrix_of_zeros_predicts_the_mean():
    forest = RandomForestRegressor(2, bootstrap=False).fit(sparse.csr_array((9, 3)), np.arange(9))
    assert forest.predict(sparse.csr_array((2, 3))).tolist() == [4, 4]


def test_memory_follows_the_stored_values():
    random = np.random.default_rng(0)
    X = sparse.csr_array((np.ones(80_000), tuple(random.integers(20_000, size=(2, 80_000)))))
    forest, y = (
        RandomForestClassifier(2, max_depth=9, oob_score=True),
        random.integers(2, size=20_000),
    )
    tracemalloc.start()
    with pytest.warns(UserWarning, match="OOB"):
        forest.fit(X, y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 10


def test_model_importance_notices_sparse_training_rows():
    rows = sparse.random(400, 6, 0.7, "csr", random_state=0)
    y = rows[:, 0].toarray().ravel()
    forest = RandomForestRegressor(10, random_state=0).fit(rows[:200], y[:200])
    assert model_importance(forest, rows[200:], y[200:], rng=0).pvalues[0] < 0.01
    with pytest.raises(ValueError, match="held out"):
        model_importance(forest, rows[:200], y[:200])
