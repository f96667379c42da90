"""The regression that takes the untested columns out of a target."""

import numpy as np
import pytest
from scipy import stats
from support import RISK, simple

from rfptest.data.table import encode_table
from rfptest.inference.muting.regressor import Regressor
from rfptest.support.arrays import index_range


def regressor(X):
    rows = index_range(len(X))
    return Regressor(encode_table(X), rows, rows, 0, 1)


@pytest.mark.parametrize("p", [5, 60])
def test_the_order_of_an_excluded_column_plays_no_part(p):
    X, y = simple(300, p)
    y = (y + X[:, 1] * X[:, 2])[:, None]
    shuffled = X.copy()
    shuffled[:, 0] = np.roll(X[:, 0], 1)
    assert np.array_equal(regressor(X)(y, (0,)), regressor(shuffled)(y, (0,)))


def test_fits_that_are_shared_equal_fits_made_alone():
    X, y = simple(300, 60)
    fit = regressor(X).of(y[:, None])
    for column in (5, 0, 9, 0):
        assert np.array_equal(fit((column,))[0], regressor(X)(y[:, None], (column,)))


@pytest.mark.parametrize(
    "pattern", [lambda a, b: np.sin(2 * a), np.maximum, lambda a, b: np.exp((a + b) / 2)]
)
def test_a_pattern_that_two_targets_share_leaves_their_residuals_unrelated(pattern):
    """What is left of it would make a useless proxy significant under conditional muting."""
    X, _ = simple(5000, 6)
    shared, noise = (
        pattern(X[:, 1], X[:, 2])[:, None],
        np.random.default_rng(1).normal(size=(2, 5000, 1)),
    )
    fit = regressor(X)
    first, second = (
        (t - fit(t, (0,)))[:, 0] for t in (shared + 0.3 * noise[0], 2 * shared + noise[1])
    )
    assert stats.pearsonr(first, second).pvalue > RISK


@pytest.mark.parametrize("n", [500, 6000])
def test_it_leaves_little_but_the_noise(n):
    X, _ = simple(n, 8)
    truth = 2 * np.abs(X[:, 1]) + X[:, 2] * X[:, 3] + np.sin(2 * X[:, 4])
    y = truth + np.random.default_rng(1).normal(size=n)
    assert np.mean((regressor(X)(y[:, None], (0,))[:, 0] - truth) ** 2) < 0.1 * truth.var()
