"""Each of scikit-learn's parameters does in our forests what it does in theirs."""

import like_scikit
import numpy as np
import pytest
import sklearn
from sklearn import ensemble
from support import simple

import rfptest
from rfptest import RandomForestClassifier, RandomForestRegressor

as_in_1_9 = pytest.mark.skipif(
    tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9),
    reason="ours treat weights as scikit-learn does from 1.9",
)

X, Y = simple(200, 3)
X, Y = X.astype(np.float32), Y + 2 * (X[:, 1] > 0)
WEIGHTS = np.exp(X[:, 2] / 2, dtype=float)
RESPONSES = {
    "squared_error": Y,
    "absolute_error": Y,
    "poisson": np.exp(Y / 3) * (X[:, 2] < 1),
    "gini": Y > 1,
    "entropy": Y > 1,
    "log_loss": np.digitize(Y, [0, 2]),
}


@pytest.mark.parametrize("seed", range(12))
@as_in_1_9
def test_a_random_draw_of_parameters_and_inputs_gives_scikit_learns_forest(seed):
    assert like_scikit.differences(np.random.default_rng(seed)) == ""


@pytest.mark.parametrize(
    "options",
    [
        {"max_depth": 3, "min_samples_leaf": 9},
        {"max_leaf_nodes": 5},
        {"min_impurity_decrease": 0.03},
        {"ccp_alpha": 0.03},
        {"max_leaf_nodes": 6, "ccp_alpha": 0.04, "min_samples_split": 30},
        {"min_weight_fraction_leaf": 0.12, "min_samples_leaf": 20},
        {"monotonic_cst": [1, 0, -1], "max_depth": 3, "min_samples_leaf": 15},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.parametrize("criterion", RESPONSES)
@as_in_1_9
def test_a_tree_on_every_row_and_column_is_scikit_learns(criterion, options):
    y = RESPONSES[criterion]
    y = y > 0 if criterion == "log_loss" and "monotonic_cst" in options else y
    name = "RandomForestRegressor" if y.dtype.kind == "f" else "RandomForestClassifier"
    options = {"bootstrap": False, "max_features": None, "criterion": criterion, **options}
    ours, theirs = (
        getattr(module, name)(1, random_state=0, **options).fit(X, y, WEIGHTS)
        for module in (rfptest, ensemble)
    )
    method = "predict" if y.dtype.kind == "f" else "predict_proba"
    assert np.allclose(getattr(ours, method)(X), getattr(theirs, method)(X))
    assert ours.feature_importances_ == pytest.approx(theirs.feature_importances_)
    assert np.allclose(*(np.sort(one.estimators_[0].tree_.impurity) for one in (ours, theirs)))


@pytest.mark.parametrize("pruning", [{}, {"max_leaf_nodes": 9}])
@pytest.mark.parametrize("criterion", RESPONSES)
def test_predictions_follow_a_monotone_column_on_every_row(criterion, pruning):
    y = RESPONSES[criterion]
    y, kind = (y, RandomForestRegressor) if y.dtype.kind == "f" else (y > 0, RandomForestClassifier)
    forest = kind(8, criterion=criterion, monotonic_cst=[1, 0, -1], random_state=0, **pruning)
    predict = getattr(forest.fit(X, y), "predict_proba", forest.predict)
    before, up, down = (
        predict(X + step).reshape(200, -1)[:, -1] for step in np.diag([0.3, 0, 0.3])[[1, 0, 2]]
    )
    assert (up >= before - 1e-12).all() and (up > before).any()
    assert (down <= before + 1e-12).all()


def test_a_deep_tree_is_grown_again_in_full_before_it_is_pruned():
    y = 1.5 ** np.arange(200.0).clip(170) * (np.arange(200) >= 170)
    options = {"bootstrap": False, "min_impurity_decrease": 1e-9}
    ours, theirs = (
        one(1, **options).fit(np.arange(200.0)[:, None], y).estimators_[0].tree_
        for one in (RandomForestRegressor, ensemble.RandomForestRegressor)
    )
    assert ours.max_depth == theirs.max_depth > 6


def test_a_warm_start_on_the_same_rows_gives_the_whole_forest():
    warm = RandomForestRegressor(15, warm_start=True, oob_score=True, random_state=0).fit(X, Y)
    warm.set_params(n_estimators=40).fit(X, Y)
    whole = RandomForestRegressor(40, oob_score=True, random_state=0).fit(X, Y)
    assert np.array_equal(warm.predict_trees(X), whole.predict_trees(X))
    assert np.array_equal(warm.oob_prediction_, whole.oob_prediction_)


def test_a_warm_start_on_other_rows_keeps_the_old_trees_as_they_were():
    forest = RandomForestRegressor(3, warm_start=True, random_state=0).fit(X[:80], Y[:80])
    before = forest.predict_trees(X)
    forest.set_params(n_estimators=5).fit(X[80:], Y[80:])
    assert np.array_equal(forest.predict_trees(X)[:3], before)
    weights = [member.tree_.weighted_n_node_samples[0] for member in forest.estimators_]
    assert weights == [80, 80, 80, 120, 120]


def test_a_fit_that_fails_leaves_the_forest_as_it_was():
    forest = RandomForestClassifier(3, warm_start=True).fit(X, Y > 0)
    before = forest.predict(X)
    with pytest.raises(ValueError, match="warm_start needs the first fit's"):
        forest.set_params(n_estimators=5).fit(X, RESPONSES["log_loss"])
    assert np.array_equal(forest.predict(X), before)


def test_too_many_trees_are_refused_by_the_parameters_name():
    with pytest.raises(MemoryError, match="n_estimators"):
        RandomForestRegressor(10**6).fit(*simple(200_000, 1))
