"""`model_importance` and `compare_models`."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import mean_absolute_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import POOLED, count_rejections, most_rejections, same_numbers, simple

import rfptest

X, Y = simple(600)
FRAME = pd.DataFrame(X, columns=[*"abcd"]).assign(d=np.where(X[:, 3] > 0, "up", "down"))


def test_the_rise_in_loss_is_twice_the_variance_that_the_others_leave():
    table = X.copy()
    table[:, 1] = 0.6 * X[:, 0] + 0.8 * X[:, 1]
    result = rfptest.model_importance(lambda rows: 2 * rows[:, 0], table, Y, rng=0)
    assert result.statistics_low[0] < 2 * 4 * 0.64 < result.statistics_high[0]
    assert (result.significant(), result.pvalues[1:].tolist()) == ([0], [1, 1, 1])
    assert "fitted model" in str(result)
    assert same_numbers(result.from_json(result.to_json()), result)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_proxy_that_the_model_leans_on_is_not_flagged(clustered):
    def one(random):
        rows, options = random.normal(size=(120, 2)), {}
        noise = random.normal(size=120)
        if clustered:
            options["clusters"] = who = np.arange(120) // 4
            rows[:, 1], noise = rows[who, 1], noise[who]
        rows[:, 1] += rows[:, 0]
        model, y = lambda t: t.mean(axis=1), rows[:, 0] + noise
        return rfptest.model_importance(model, rows, y, 1, rng=random, **options).pvalues[0]

    assert count_rejections(one, POOLED) <= most_rejections(POOLED)


@pytest.mark.parametrize("loss", [None, "log_loss", mean_absolute_error, lambda y, p: (y - p) ** 4])
def test_a_pipeline_with_factors_and_classes(loss):
    y = np.where(Y + 3 * (FRAME.d == "up") > 1.5, "yes", "no")
    encoder = make_column_transformer((OneHotEncoder(), ["d"]), remainder="passthrough")
    model = make_pipeline(encoder, LogisticRegression()).fit(FRAME[:300], y[:300])
    groups = {"a": "a", "d": "d", "rest": ["b", "c"]}
    result = rfptest.model_importance(model, FRAME[300:], y[300:], groups, loss=loss, rng=0)
    assert result.significant(0.01) == ["a", "d"]


def test_any_table_gives_one_result_and_a_row_of_no_weight_plays_no_part():
    model = rfptest.RandomForestRegressor(10, random_state=0).fit(FRAME[:300], Y[:300])
    expected = rfptest.model_importance(model, FRAME[300:], Y[300:], rng=0)
    for table, y, weights in (
        (pl.from_pandas(FRAME[300:]), Y[300:], None),
        (FRAME, Y, np.arange(600) >= 300),
    ):
        result = rfptest.model_importance(model, table, y, sample_weight=weights, rng=0)
        assert result.statistics == pytest.approx(expected.statistics)


def test_comparing_models_matches_every_swap():
    y, first, second = np.random.default_rng(0).normal(size=(3, 10))
    rises = (y - second) ** 2 - (y - first) ** 2
    exact = np.mean(np.array(list(product([1, -1], repeat=10))) @ rises >= rises.sum() - 1e-12)
    result = rfptest.compare_models(first, second, y=y, n_permutations=40_000, rng=0)
    assert (result.statistic, result.pvalue) == pytest.approx((rises.mean(), exact), abs=0.01)
    assert "loss of the first" in str(result.from_json(result.to_json()))


def test_equally_good_models_are_not_told_apart_and_a_better_one_is():
    def one(random):
        who = np.arange(90) // 3
        y, first, second = random.normal(size=(3, 30))[:, who] + random.normal(size=(3, 90))
        return rfptest.compare_models(
            first, second, y=y, clusters=who, n_permutations=199, rng=random
        ).pvalue

    assert count_rejections(one, POOLED) <= most_rejections(POOLED)
    good, poor = LinearRegression().fit(X[:300], Y[:300]), lambda rows: rows[:, 0]
    assert rfptest.compare_models(good, poor, X[300:], Y[300:], rng=0).pvalue == 1e-4
    assert rfptest.compare_models(poor, good, X[300:], Y[300:], rng=0).pvalue == 1


def test_predicted_labels_are_compared_by_their_mistakes():
    y = np.array([*"abc"])[np.digitize(Y, [-1, 1])]
    result = rfptest.compare_models(y, np.full(600, "a"), y=y, rng=0)
    assert (result.loss_full, result.loss_muted) == pytest.approx((0, 2 * np.mean(y != "a")))


def test_single_and_fitted_models_are_pointed_to_their_tests():
    model = LinearRegression().fit(X, Y)
    for pair in ((Y, Y), (model, model)):
        with pytest.raises((TypeError, ValueError), match="compare_models"):
            rfptest.compare_ensembles(*pair, Y, X_test=X)
    with pytest.warns(rfptest.DataWarning, match="compare_models"):
        rfptest.compare_ensembles(Y[None], Y[None] + 1, Y, rng=0)
    with pytest.warns(rfptest.DataWarning, match="model_importance"):
        rfptest.feature_test(X, Y, 0, learner=model, n_trees=4)
    with pytest.raises(ValueError, match="model_importance"):
        rfptest.feature_test(X, Y, 0, learner=FrozenEstimator(model))
    full, muted = (
        rfptest.ForestRegressor(n_trees=50, random_state=0).fit(X[:300], y)
        for y in (Y[:300], Y[300:])
    )
    assert rfptest.compare_ensembles(full, muted, Y[300:], X_test=X[300:], rng=0).pvalue < 0.01
