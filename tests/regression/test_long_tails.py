"""Responses with a long tail: their fits, and the effects and R squared that are read from them."""

import numpy as np
import pytest
from support import fewest_rejections

import rfptest
from rfptest.analysis.description import Description
from rfptest.data.study import load_study
from rfptest.regression.long_tails import SmearedFit, smeared
from rfptest.regression.scales import has_long_tail
from rfptest.regression.setup import weighted_predictors

SLOPES = np.array([0.6, 0.4, 0.3, 0])


def multiplied(random, n_rows, noise):
    X = random.normal(size=(n_rows, 4))
    return X, np.exp(X @ SLOPES + noise * random.normal(size=n_rows))


def described(X, y):
    study = load_study(X, y, {}).compact()
    return Description.of(study, weighted_predictors(study))


def test_skew_and_outliers_are_long_tails_and_a_rare_class_is_not():
    z = np.random.default_rng(0).normal(size=(1, 2000))
    tails = [has_long_tail(one - one.mean()) for one in (z, 1.0 * (z > 2), z * z, z**3)]
    assert tails == [False, False, True, True]


def test_smearing_gives_the_mean_of_a_log_normal():
    fitted, errors = np.random.default_rng(1).normal(size=(2, 50_000)) * [[0.8], [0.6]]
    points, means = smeared(np.exp(fitted + errors), fitted + errors, fitted)
    inner = np.abs(points) < 2
    assert means[inner] == pytest.approx(np.exp(points[inner] + 0.18), rel=0.03)


def test_a_smeared_fit_reads_no_column_that_is_left_out():
    X, y = multiplied(np.random.default_rng(2), 2000, 0.5)
    best = described(X, y).best
    assert isinstance(best, SmearedFit)
    assert set(best.full.columns) >= {0, 1, 2} > set(best.without([0]).columns) & {0, 1, 2}


@pytest.mark.parametrize("n_rows", [800, 2000, 8000])
def test_effects_that_add_up_on_the_own_scale_are_fitted_on_it(n_rows):
    X = np.random.default_rng(3).normal(size=(n_rows, 4))
    found = described(X[:, :3], X[:, 0] * X[:, 1] + 0.3 * X[:, 2:].sum(axis=1))
    assert found.best is found.response
    assert ["line", "line"] in [[one.kind for one in term] for term in found.best.full.span.terms]


def test_intervals_cover_and_r_squared_is_not_undone_by_a_few_rows():
    runs, total = 20, SLOPES @ SLOPES
    whole = np.exp(total + 1) - 1  # of the variance, over the squared mean
    true = np.exp(total) * -np.expm1(-(SLOPES**2)) / whole
    each = [
        rfptest.analyze(*multiplied(np.random.default_rng(run), 2000, 1), rng=0, n_jobs=1)
        for run in range(runs)
    ]
    inside = sum((one.effects_low <= true) & (true <= one.effects_high) for one in each)
    assert inside.min() >= fewest_rejections(runs, 0.95)
    assert min(one.r_squared for one in each) > 0


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_units_of_a_long_tail_change_nothing(unit):
    X, y = multiplied(np.random.default_rng(4), 300, 0.5)
    plain, scaled = (rfptest.analyze(X, one, rng=0) for one in (y, y * unit))
    assert scaled.effects == pytest.approx(plain.effects, abs=1e-6)
    assert scaled.r_squared == pytest.approx(plain.r_squared, abs=0.01)
