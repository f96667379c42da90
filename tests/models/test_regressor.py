"""The regression that takes the untested columns out of a target."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import RISK, simple

from rfptest.data.table import encode_table
from rfptest.models.additive.regressor import Regressor
from rfptest.support.arrays import index_range


def regressor(X):
    rows = index_range(len(X))
    return Regressor(encode_table(X), rows, rows, 0)


@pytest.mark.parametrize(("n", "p"), [(300, 5), (300, 60), (12_000, 5), (12_000, 30)])
def test_the_order_of_an_excluded_column_plays_no_part(n, p):
    X, y = simple(n, p)
    X[:, 4] += X[:, 0]
    y = (y + X[:, 1] * X[:, 2] + X[:, 0] * X[:, 1] + X[:, 3] ** 2)[:, None]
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


@pytest.mark.parametrize("n", [500, 6000, 30_000])
def test_it_leaves_little_but_the_noise(n):
    X, _ = simple(n, 8)
    truth = 2 * np.abs(X[:, 1]) + X[:, 2] * X[:, 3] + np.sin(2 * X[:, 4])
    y = truth + np.random.default_rng(1).normal(size=n)
    assert np.mean((regressor(X)(y[:, None], (0,))[:, 0] - truth) ** 2) < 0.1 * truth.var()


@pytest.mark.parametrize("p", [20, 200])
def test_it_fits_the_difference_of_two_columns_that_are_nearly_alike(p):
    X, _ = simple(500, p)
    difference = X[:, 2].copy()
    X[:, 2] = X[:, 1] + 0.1 * difference
    truth = X[:, 1] + 0.5 * difference + X[:, 10:20].sum(axis=1) / 2
    y = truth + np.random.default_rng(1).normal(size=500)
    left = y - regressor(X)(y[:, None], (0,))[:, 0]
    assert stats.pearsonr(left, difference).pvalue > RISK


def test_terms_chosen_on_a_sample_of_a_long_table_fit_all_its_rows():
    """Its levels alternate, one column has a long tail, and another has missing values."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(40_000, 3))).assign(site=list("abcd") * 10_000)
    X[1], X[2] = np.exp(X[1]), X[2].where(X[0] < 1)
    truth = X[1] + 2 * (X.site == "b") + X[2].fillna(3) + (X.site == "c") * X[2].fillna(0)
    y = truth.to_numpy() + 0.3 * random.normal(size=40_000)
    assert np.mean((regressor(X)(y[:, None], (0,))[:, 0] - truth) ** 2) < 0.01 * 0.3**2
