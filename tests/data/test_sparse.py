"""SciPy's sparse matrices."""

import numpy as np
import pytest
from scipy import sparse
from support import simple

import rfptest

X, Y = simple(100)
X = np.where(np.median(X) < X, X, 0)


@pytest.mark.parametrize(
    "kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_array]
)
def test_a_sparse_table_gives_what_its_dense_twin_does(kind):
    for method in ("trees", "blocks", "scores"):
        dense, own = (rfptest.feature_test(one, Y, 1, method=method, rng=0) for one in (X, kind(X)))
        assert own.statistic == dense.statistic
    forest = rfptest.Forest(rng=0).fit(kind(X), Y)
    assert np.array_equal(forest.predict(kind(X)), rfptest.Forest(rng=0).fit(X, Y).predict(X))
    assert rfptest.analyze(kind(X), Y, rng=0).significant() == [0]


def test_one_that_cannot_fit_is_refused_at_once():
    huge = sparse.coo_array((1_000_000, 5_000_000))
    with pytest.raises(MemoryError, match="made dense.*fewer columns"):
        rfptest.analyze(huge, np.arange(1e6))
