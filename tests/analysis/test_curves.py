"""The curves of findings, and their bands."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import rfptest
from rfptest.analysis.curves import curves_of
from rfptest.analysis.description import Describer
from rfptest.analysis.local_effects import LocalEffects
from rfptest.analysis.slopes import Slopes
from rfptest.data.loading import load_study
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.mixed import MixedModel
from rfptest.models.additive.response import ResponseFit, weighted_predictors


def curve_of(X, y, column=0, **options):
    study = load_study(X, y, options).compact()
    describer = Describer(ResponseFit(study, weighted_predictors(study, Approximations())))
    return curves_of(LocalEffects.of(describer.describe((column,))), [])[0]


def correlated(random, n_rows):
    return (random.normal(size=(n_rows, 3)) + random.normal(size=(n_rows, 1))) / 2**0.5


@pytest.mark.parametrize(
    ("mean", "effect"),
    [
        (lambda a, b: np.sin(2 * a) + b * b, lambda a: np.sin(2 * a)),
        (lambda a, b: 2 * (a > 0.3) + b, lambda a: 2 * (a > 0.3)),
        # The slope in a is b, whose mean there is a / 2.
        (lambda a, b: a * b, lambda a: a * a / 4),
    ],
    ids=["wave", "step", "product"],
)
def test_bands_cover_the_true_curve(mean, effect):
    random, hits, widths = np.random.default_rng(0), 0, []
    for _ in range(runs := 40):
        X = correlated(random, 300)
        curve = curve_of(X, mean(*X.T[:2]) + random.normal(size=300) / 2)
        at = random.integers(len(curve.x))
        hits += curve.low[at] <= effect(curve.x[at]) - effect(X[:, 0]).mean() <= curve.high[at]
        widths.append(np.median(curve.high - curve.low))
    assert hits >= binom.ppf(0.001, runs, 0.95)
    assert np.mean(widths) < 0.6


def test_a_curve_is_in_the_users_units_and_within_the_data():
    random = np.random.default_rng(1)
    a, b, noise = random.normal(size=(3, 500))
    X = pd.DataFrame({"a": np.where(noise > 1.3, np.nan, 1e6 + 50 * a), "b": b})
    curve = curve_of(X, np.where(noise > 1.3, 9000, 2000 * a) + 300 * b + random.normal(size=500))
    assert set(curve.quantiles) <= set(curve.x)
    assert X.a.min() < curve.x[0] < curve.x[-1] < X.a.max()
    assert np.diff(curve.y) / np.diff(curve.x) == pytest.approx(40, rel=0.02)
    assert curve.missing[0] == pytest.approx(9000 - 2000 * a[noise <= 1.3].mean(), rel=0.01)


def test_levels_are_their_weighted_means_less_the_average():
    random = np.random.default_rng(2)
    soil, weights = random.choice(["clay", "loam", "sand"], 200), random.uniform(0.2, 2, 200)
    y = 2 * (soil == "loam") + random.normal(size=200)
    curve = curve_of({"soil": soil}, y, sample_weight=weights)
    means = [np.average(y[soil == one], weights=weights[soil == one]) for one in curve.x]
    assert curve.y == pytest.approx(means - np.average(y, weights=weights), abs=1e-4)


def test_a_slope_is_not_carried_across_a_stretch_with_no_data():
    random = np.random.default_rng(3)
    year, day = random.integers(0, 3, 300), random.integers(0, 30, 300)
    X = {"day": np.datetime64("2020-11-01") + 365 * year + day, "season": np.array([*"uvw"])[year]}
    curve = curve_of(X, day / 10 + random.normal(size=300))
    assert (curve.kind, curve.x[0][:7]) == ("date", "2020-11")
    assert np.abs(curve.y).max() < 3


def test_a_class_has_its_probability():
    random = np.random.default_rng(4)
    a = random.uniform(size=(2000, 1))
    [curve] = rfptest.analyze(a, np.where(random.random(2000) < a[:, 0], "yes", "no"), rng=0).curves
    assert curve.response == "yes"
    assert curve.y == pytest.approx(np.array(curve.x) - 0.5, abs=0.08)


def test_free_slopes_have_the_sandwich_covariance_of_the_whole_regression():
    random = np.random.default_rng(0)
    rows = random.normal(size=(8, 80)) + random.normal(size=80)
    rows -= rows.mean(axis=1, keepdims=True)
    design, y = rows[:7], rows[7:] * rows[0]
    y -= y.mean()
    solution = np.linalg.pinv(design).T
    residuals, free = y[0] - solution @ y[0] @ design, 1 - (solution * design).sum(axis=0) - 1 / 80
    scores = solution[:3] * residuals / np.sqrt(free)
    model = MixedModel(np.ones(80), [30 * design[3:]])
    slopes = Slopes.of(model, design[:3], y, np.full(3, 1e6), None)
    assert slopes.values[0] == pytest.approx(solution[:3] @ y[0], abs=1e-3)
    assert slopes.covariance([0]) == pytest.approx(scores @ scores.T, abs=1e-4)
