"""Changes that should not matter move the p-values of scores little."""

import numpy as np
from support import most_rejections

import rfptest


def pvalues(X, y):
    return rfptest.importance(X, y, range(6), method="scores", rng=0).pvalues.clip(0.005)


CHANGES = {
    "a row fewer": lambda X, y, random: (X[1:], y[1:]),
    "negated": lambda X, y, random: (-X, y),
    "a column of noise": lambda X, y, random: (np.c_[X, random.normal(size=len(y))], y),
}


def skewed(seed):
    random = np.random.default_rng(seed)
    X = np.exp(random.normal(size=(150, 1)) + 0.4 * random.normal(size=(150, 6)))
    X[:, 3:] = X[:, 3:].round()
    y = np.log(X[:, 0]) + (X[:, 3] > 1) + X[:, 2] ** 0.5 / 2 + 0.4 * random.normal(size=150)
    return X, y, random


def test_the_seed_moves_a_short_tables_statistic_little():
    """With 64 trees in the forest of the feature, the spread is 0.16."""
    spreads = [
        np.std([rfptest.feature_test(X, y, 2, method="scores", rng=k).statistic for k in range(6)])
        for X, y, _ in map(skewed, range(10))
    ]
    assert np.mean(spreads) < 0.135


def test_small_p_values_seldom_move_fivefold():
    """The rate is the one in docs/evidence.md, which pools the changes too."""
    jumps = []
    for X, y, random in map(skewed, range(60)):
        before = pvalues(X, y)
        for change in CHANGES.values():
            low, high = np.sort([before, pvalues(*change(X, y, random))], axis=0)
            jumps += [*(high > 5 * low)[low <= 0.05]]
    assert len(jumps) >= 300
    assert sum(jumps) <= most_rejections(len(jumps), 0.018)
