"""Theorem 1, Lemmas 1 and 3, Corollary 2 and the last two theorems.

Each claim is checked with its condition in force, and shown to fail without it.
"""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import RISK, plausible_count

import rfptest
from rfptest import Forest

POINT = [[0.5, 0.5]]


def sample(random, n, noise="normal"):
    X = random.random((n, 2))
    errors = random.normal(size=n) if noise == "normal" else random.standard_cauchy(n)
    return X, X[:, 0] + errors


@pytest.mark.parametrize(("boosted", "exchangeable"), [(False, True), (True, False)])
def test_theorem_1_residuals_are_exchangeable(boosted, exchangeable):
    """Three trees' squared residuals come in any order, unless trees build on each other."""

    def order(random):
        X, y = sample(random, 61)
        y += 10 * X[:, 0]
        each = Forest(n_trees=3, subsample_size=4, rng=random).fit(X[1:], y[1:]).predict_trees(X)
        if boosted:
            each[2] = each[1] + Forest(n_trees=1, subsample_size=40, rng=random).fit(
                X[1:], (y - each[1])[1:]
            ).predict(X)
        return tuple(np.argsort((each[:, 0] - y[0]) ** 2 + 1e-9 * random.random(3)))

    counts = Counter(order(np.random.default_rng(run)) for run in range(600))
    assert (
        len(counts) == 6 and stats.chisquare(list(counts.values())).pvalue > RISK
    ) == exchangeable


@pytest.mark.parametrize(("usable", "agrees"), [(400, True), (200, False)])
def test_lemma_1_gives_the_samplers_chance_of_no_overlap(usable, agrees):
    """It takes a sampler that is uniform over all n rows."""
    X, y = sample(np.random.default_rng(0), 400)
    forest = Forest(n_trees=4000, subsample_size=15, rng=0).fit(
        X, y, 1.0 * (np.arange(400) < usable)
    )
    disjoint = sum(set(a).isdisjoint(b) for a, b in forest.subsamples_.reshape(2000, 2, 15))
    assert (
        plausible_count(disjoint, 2000, rfptest.check_conditions(400, 15, 2).disjoint_probability)
        == agrees
    )


@cache
def trees_at_a_point(n, k, noise="normal"):
    """Runs by trees, each run on fresh data. By symmetry a tree's mean at POINT is 0.5."""

    def run(random):
        forest = Forest(n_trees=25, subsample_size=k, rng=random, n_jobs=1)
        return forest.fit(*sample(random, n, noise)).predict_trees(POINT)[:, 0]

    return np.array([run(np.random.default_rng(seed)) for seed in range(600)])


HOLDS, OVERLAPPING = (20_000, 8), (40, 30)


@pytest.mark.parametrize(
    ("case", "normal"), [(HOLDS, True), (OVERLAPPING, False), ((*HOLDS, "cauchy"), False)]
)
def test_corollary_2_the_forest_is_normal_with_the_trees_variance(case, normal):
    each = trees_at_a_point(*case)
    standardized = np.sqrt(25) * (each.mean(axis=1) - 0.5) / each.std()
    assert (stats.kstest(standardized, "norm").pvalue > RISK) == normal


@pytest.mark.parametrize(("case", "holds"), [(HOLDS, True), (OVERLAPPING, False)])
def test_lemma_3_the_bias_of_the_squared_error_is_sigma_squared_over_b(case, holds):
    each = trees_at_a_point(*case)
    # With g(a) = (a - y)^2, E g(forest) - g(E forest) = E (forest - E forest)^2 whatever y is.
    ratio = np.mean((each.mean(axis=1) - 0.5) ** 2) / (each.var() / 25)
    assert within_chi_squared(ratio, len(each)) == holds


def within_chi_squared(ratio, freedom):
    return stats.chi2.ppf(RISK / 2, freedom) < ratio * freedom < stats.chi2.isf(RISK / 2, freedom)


@pytest.mark.parametrize("n_test", [1, 50])
@pytest.mark.parametrize(("case", "holds"), [(HOLDS, True), (OVERLAPPING, False)])
def test_the_permutation_variance_is_the_sampling_variance(case, holds, n_test):
    """The last two theorems, at one fixed test point and at many."""
    X_test, y_test = sample(np.random.default_rng(10**6), n_test)

    def run(random):
        result = rfptest.feature_test(
            *sample(random, case[0]), 1, X_test=X_test, y_test=y_test + 3, subsample_size=case[1],
            n_trees=60, swap="trees", rng=random, n_jobs=1,
        )  # fmt: skip
        return result.statistic, result.null_distribution.var()

    statistics, variances = np.array([run(np.random.default_rng(seed)) for seed in range(400)]).T
    assert within_chi_squared(statistics.var(ddof=1) / variances.mean(), 399) == holds
