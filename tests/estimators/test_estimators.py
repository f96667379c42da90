"""`ForestRegressor` and `ForestClassifier`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import partial_dependence
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)
from support import simple

import rfptest
from rfptest import ForestClassifier, ForestRegressor

ARRAY, Y = simple(300)
FRAME = pd.DataFrame(ARRAY, columns=list("abcd")).assign(soil=["u", "v", None] * 100)
CLASSES = np.array(["low", "mid", "top"])[np.digitize(Y, np.quantile(Y, [1 / 3, 2 / 3]))]


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([ForestRegressor(), ForestClassifier()])
def test_they_pass_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [ForestRegressor, ForestClassifier])
def test_they_know_their_columns_names(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind())


def test_out_of_bag_predictions_are_of_the_trees_that_did_not_draw_the_row(monkeypatch):
    monkeypatch.setattr("rfptest.forests.out_of_bag._FLAGS_AT_ONCE", 1000)
    model = ForestRegressor(n_trees=20, subsample_size=100, random_state=0).fit(FRAME, Y)
    each = model.forest_.predict_trees(FRAME)
    np.put_along_axis(each, model.forest_.subsamples_, np.nan, axis=1)
    assert model.oob_prediction_ == pytest.approx(np.nanmean(each, axis=0))
    assert model.oob_score_ == pytest.approx(r2_score(Y, model.oob_prediction_))
    model.set_params(oob_score=mean_absolute_error).fit(FRAME, Y)
    assert model.oob_score_ == pytest.approx(np.abs(Y - model.oob_prediction_).mean())
    assert not hasattr(model.set_params(oob_score=False).fit(FRAME, Y), "oob_score_")
    with pytest.warns(rfptest.DataWarning, match="lower subsample_size"):
        assert np.isnan(ForestRegressor(subsample_size=300).fit(FRAME, Y).oob_score_)


def test_out_of_bag_accuracy_is_honest():
    options = {"subsample_size": 200, "random_state": 0}
    assert ForestClassifier(**options).fit(FRAME, CLASSES).oob_score_ > 0.6
    shuffled = np.random.default_rng(0).permutation(CLASSES)
    model = ForestClassifier(**options).fit(FRAME, shuffled)
    assert model.oob_score_ < 0.45 < 0.9 < model.score(FRAME, shuffled)
    assert model.oob_decision_function_.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(("kind", "y"), [(ForestRegressor, Y), (ForestClassifier, CLASSES)])
def test_they_work_in_a_search_and_in_partial_dependence(kind, y):
    search = GridSearchCV(kind(n_trees=20, random_state=0), {"subsample_size": [2, 80]}, cv=3)
    model = search.fit(FRAME, y).best_estimator_
    assert (model.subsample_size, model.feature_names_in_[-1]) == (80, "soil")
    curve = partial_dependence(model, FRAME, ["a"], grid_resolution=3)["average"][-1]
    assert curve[0] < curve[1] < curve[2]


def test_weights_count_whether_or_not_they_are_whole():
    X, y = np.zeros((200, 1)), np.arange(200) % 2
    for weights in (1 + 8 * y, 0.1 + 0.8 * y, 1000 + 8000 * y):
        model = ForestRegressor(subsample_size=100, random_state=0).fit(X, y, weights)
        assert model.predict(X[:1]) == pytest.approx(0.9, abs=0.02)
