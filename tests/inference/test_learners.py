"""Other learners, and forests that are already fitted."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import (
    BaggingRegressor,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import ElasticNet, LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_squared_error, r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from support import same_numbers, simple

import rfptest
from rfptest import CalibrationWarning, Forest, compare_ensembles

FEW = {"n_trees": 20, "rng": 0}


@pytest.mark.parametrize("muting", ["permute", "permute_per_tree", "drop"])
@pytest.mark.parametrize(
    "learner", [ElasticNet(alpha=0.1), make_pipeline(StandardScaler(), Ridge())]
)
def test_a_regressor_finds_the_feature_and_is_left_unfitted(learner, muting):
    X, y = simple()
    result = rfptest.importance(
        X, y, [0, 1], learner=learner, muting=muting, sample_weight=1 + X[:, 2] ** 2, **FEW
    )
    assert result.pvalues[0] == 0.001
    assert abs(result.statistics[1]) < result.statistics[0] / 10
    assert not hasattr(learner, "n_features_in_")


@pytest.mark.parametrize("edges", [[0], [-1, 1, 5]])
def test_a_classifier_gives_probabilities_even_if_a_class_is_not_drawn(edges):
    X, y = simple()
    labels = np.array(list("abcd"))[np.digitize(y, edges)]
    assert rfptest.feature_test(X, labels, 0, learner=LogisticRegression(), **FEW).pvalue == 0.001


def test_labels_reach_a_pipeline_that_encodes_them_and_are_encoded_for_others():
    X = pd.DataFrame({"x": simple()[1], "soil": np.resize(["clay", "loam", "sand"], 200)})
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["soil"]))
    for learner in (make_pipeline(encoder, Ridge()), Ridge()):
        assert (
            rfptest.feature_test(X, X.soil == "loam", "soil", learner=learner, **FEW).pvalue
            == 0.001
        )


def test_a_learner_sees_our_subsamples_and_is_seeded():
    class Mean:
        def fit(self, X, y):
            self.mean = y.mean()

        def predict(self, X):
            return np.full(len(X), self.mean)

    X, y = simple()
    stumps = rfptest.feature_test(X, y, 0, min_split_size=1000, **FEW)
    assert rfptest.feature_test(X, y, 0, learner=Mean(), **FEW).null_distribution == pytest.approx(
        stumps.null_distribution
    )
    first, second = (
        rfptest.feature_test(X, y, 1, learner=DecisionTreeRegressor(max_features=1), **FEW)
        for _ in "12"
    )
    assert same_numbers(first, second)


FORESTS = {
    "ours": lambda seed: Forest(n_trees=30, rng=seed),
    "forest": lambda seed: RandomForestRegressor(30, max_samples=25, random_state=seed),
    "bagging": lambda seed: BaggingRegressor(
        n_estimators=30, max_samples=25, max_features=3, random_state=seed
    ),
    "classifier": lambda seed: RandomForestClassifier(30, max_samples=25, random_state=seed),
}


@pytest.mark.parametrize("kind", FORESTS)
def test_fitted_forests_are_compared_with_or_without_labels(kind):
    X, y = simple(300)
    X = pd.DataFrame(X, columns=list("abcd"))
    y = np.array(list("xyz"))[np.digitize(y, [-1, 1])] if kind == "classifier" else y
    good, bad = FORESTS[kind](0).fit(X[:200], y[:200]), FORESTS[kind](1).fit(X[:200], y[199::-1])
    result = compare_ensembles(good, bad, y[200:], X_test=X[200:], rng=0)
    assert result.pvalue == 0.001
    assert compare_ensembles(bad, good, X_test=X[200:], y_test=y[200:], rng=0).pvalue == 1
    if kind != "classifier":
        assert result.loss_full == pytest.approx(np.mean((good.predict(X[200:]) - y[200:]) ** 2))
        gaps = np.abs(good.predict(X) - bad.predict(X))
        for name in ("max", "mean"):
            unlabelled = compare_ensembles(good, bad, X_test=X, difference=name, rng=0)
            assert (unlabelled.statistic, unlabelled.pvalue) == (
                pytest.approx(getattr(gaps, name)()),
                0.001,
            )


def test_bootstrap_forests_are_warned_about():
    X, y = simple()
    with pytest.warns(CalibrationWarning, match="B k / n"):
        compare_ensembles(*(RandomForestRegressor(60).fit(X, y) for _ in "12"), y, X_test=X)


def test_bad_ensembles_are_refused():
    X, y = simple()
    each, boosted = np.ones((5, 200)), GradientBoostingRegressor(n_estimators=2).fit(X, y)
    for arguments, options, message in [
        ((each, each[:4], y), {}, "same members"),
        ((each, each, y[:9]), {}, "lengths must match"),
        ((each, each * np.nan, y), {}, "missing, infinite"),
        ((each[0], each[0], y), {}, "members by test rows"),
        ((each, each), {"loss": "absolute_error"}, "pass y"),
        ((each, each, y), {"loss": lambda y, p: np.nan}, "NaN or infinite"),
        ((Forest().fit(X, y),) * 2, {}, "pass X_test"),
        ((boosted, boosted, y), {"X_test": X}, "must be a forest"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            compare_ensembles(*arguments, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"learner": DummyRegressor()},
        {"learner": ElasticNet(alpha=1e6)},
        {"min_leaf_size": 100},
        {"min_split_size": 100, "method": "blocks"},
    ],
)
def test_members_that_predict_a_constant_are_pointed_out(options):
    with pytest.warns(rfptest.DataWarning, match="constant"):
        assert "constant" in rfptest.feature_test(*simple(), 0, **options, **FEW).cautions[-1]


@pytest.mark.parametrize("edges", [None, [0], [-1, 1]])
@pytest.mark.parametrize(
    "wrap", [lambda one: one, lambda one: make_pipeline(StandardScaler(), one)]
)
def test_our_forest_can_be_the_learner(edges, wrap):
    X, y = simple()
    y = y if edges is None else np.array(list("abc"))[np.digitize(y, edges)]
    assert rfptest.feature_test(X, y, 0, learner=wrap(Forest(n_trees=5)), **FEW).pvalue <= 0.01


def test_a_classifier_that_takes_no_gap_in_its_classes_runs():
    class Strict(LogisticRegression):
        def fit(self, X, y):
            if len(set(y)) <= max(y):
                raise ValueError("Invalid classes inferred from unique values of `y`")
            return super().fit(X, y)

    X, y = simple()
    labels = np.array(list("abc"))[np.digitize(y, [0, 0.1])]
    strict, usual = (
        rfptest.feature_test(X, labels, 0, learner=kind(), **FEW)
        for kind in (Strict, LogisticRegression)
    )
    assert same_numbers(strict, usual)


@pytest.mark.parametrize(
    ("picked", "runs"),
    [(["a", "b"], False), ([1, 2], False), ([3], False), (["a", "c"], True), ([0], True)],
)
def test_a_column_cannot_be_dropped_from_under_a_transformer(picked, runs):
    X, y = simple()
    X = pd.DataFrame(X, columns=list("abcd"))
    learner = make_pipeline(make_column_transformer((StandardScaler(), picked)), Ridge())
    for call in (
        partial(rfptest.feature_test, X, y, "b", muting="drop", learner=learner, **FEW),
        partial(rfptest.mediation_test, X, y, "a", "b", learner=learner, **FEW),
    ):
        with nullcontext() if runs else pytest.raises(ValueError, match="ColumnTransformer picks"):
            assert "p-value" in str(call())


@pytest.mark.parametrize(
    "score", [r2_score, lambda y, p: -np.abs(y - p), make_scorer(mean_squared_error)]
)
def test_a_score_is_not_taken_for_a_loss(score):
    X, y = simple()
    with pytest.raises(ValueError, match="loss is"):
        rfptest.feature_test(X, y, 0, loss=score, **FEW)
    with pytest.raises(ValueError, match="loss is"):
        compare_ensembles(X.T[:2], X.T[2:], y, loss=score)


def test_a_classifier_without_probabilities_votes_among_three_classes():
    from sklearn.svm import SVC

    X = np.random.default_rng(0).normal(size=(300, 3))
    classes = np.array([*"uvw"])[np.digitize(X[:, 0], [-0.5, 0.5])]
    assert rfptest.feature_test(X, classes, 0, learner=SVC(), n_trees=20, rng=0).pvalue < 0.05
