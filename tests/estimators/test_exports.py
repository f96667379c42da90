"""What leaves a drop-in forest: pickles, and its trees in the forms that other tools read."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import partial_dependence
from support import simple

from rfptest import RandomForestClassifier, RandomForestRegressor
from rfptest.forests.bootstrap import BootstrapForest

X, Y = simple(900, 4)
X[:, :3] = X[:, :3].round(1) * [1, 1 / 3, 1e4]  # New rows then lie midway between old ones.
SEEN, NEW = X[:300], X[300:]
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(soil=np.where(Y > 1, "clay", "sand"))


@pytest.fixture(scope="module")
def forest():
    return RandomForestRegressor(8, random_state=0).fit(SEEN, Y[:300])


def near_thresholds(forest):
    """Return rows that lie on a threshold, or just beside it as a double or a float32."""
    tree = forest.estimators_[0].tree_
    splits, rows = np.flatnonzero(tree.feature >= 0), []
    for step in (0, 2e-16, -2e-16, 4e-8, -4e-8, 1.2e-7):
        rows.append(np.resize(NEW, (len(splits), 4)))
        rows[-1][range(len(splits)), tree.feature[splits]] = tree.threshold[splits] * (1 + step)
    return np.vstack([NEW, *rows])


def test_scikit_learns_trees_agree_on_every_row(forest):
    rows, theirs = near_thresholds(forest), forest.to_sklearn()
    assert np.array_equal(theirs.apply(rows), forest.apply(rows))
    (paths, starts), (expected, others) = (one.decision_path(rows) for one in (forest, theirs))
    assert np.array_equal(starts, others)
    assert not (paths != expected).nnz


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_shap_agrees_on_every_row_even_after_saving(forest):
    shap, rows = pytest.importorskip("shap"), near_thresholds(forest)[::5]
    found = shap.TreeExplainer(pickle.loads(pickle.dumps(forest)))(rows)
    assert found.values.sum(axis=1) + found.base_values == pytest.approx(forest.predict(rows))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_treelite_agrees_on_every_row(forest, dtype):
    treelite, rows = pytest.importorskip("treelite"), near_thresholds(forest).astype(dtype)
    found = treelite.gtil.predict(treelite.sklearn.import_model(forest), rows)
    assert found.ravel() == pytest.approx(forest.predict(rows), abs=1e-5)


def test_onnx_agrees_on_every_row(forest):
    _, runtime = pytest.importorskip("skl2onnx"), pytest.importorskip("onnxruntime")
    rows = near_thresholds(forest)
    rows[::3, 0] = rows[::4, 1] = np.nan
    session = runtime.InferenceSession(forest.to_onnx().SerializeToString())
    [found] = session.run(None, {"X": rows.astype(np.float32)})
    assert found.ravel() == pytest.approx(forest.predict(rows), abs=1e-5)


def test_a_column_too_fine_for_float32_is_learned_and_its_export_refused():
    seconds = pd.DataFrame({"time": 1.7e9 + X[:, 3]})
    forest = RandomForestRegressor(5, random_state=0).fit(seconds[:300], X[:300, 3])
    assert forest.score(seconds[300:], X[300:, 3]) > 0.95
    with pytest.raises(AttributeError, match="too coarse for 'time'"):
        forest.to_sklearn()


def test_the_trees_cannot_be_changed(forest):
    with pytest.raises(TypeError):
        del forest.estimators_[3:]
    with pytest.raises(AttributeError):
        forest.estimators_ = forest.estimators_[:3]
    with pytest.raises(ValueError, match="read-only"):
        forest.estimators_[0].tree_.value[0] = 0


@pytest.mark.parametrize("kind", [RandomForestRegressor, RandomForestClassifier])
def test_a_pickle_holds_no_training_row(kind):
    y, weights = Y if kind is RandomForestRegressor else Y > 0, np.exp(X[:, 3])
    forest = kind(3, max_depth=2, random_state=0).fit(FRAME, y, weights)
    saved = pickle.dumps(forest)
    assert len(saved) < 5000  # One float32 column would add 3,600 bytes to what the trees take.
    for values in (X[:, 3], X[:, 3].astype(np.float32), Y, weights):
        assert not any(values[start : start + 2].tobytes() in saved for start in range(899))
    again = pickle.loads(saved)
    assert np.array_equal(again.predict(FRAME), forest.predict(FRAME))
    assert np.array_equal(again.feature_importances_, forest.feature_importances_)
    with pytest.raises(ValueError, match="keep_data=True"):
        again.oob_importances_  # noqa: B018


@pytest.mark.parametrize("keeps", ["pickle", "copy"])
def test_the_rows_are_kept_on_request_and_in_a_copy(keeps):
    table = FRAME.copy()
    forest = RandomForestRegressor(9, random_state=0, keep_data=keeps == "pickle").fit(table, Y)
    again = pickle.loads(pickle.dumps(forest)) if keeps == "pickle" else copy.deepcopy(forest)
    table["d"] *= 0
    assert np.array_equal(again.predict_quantiles(FRAME, 0.5), forest.predict_quantiles(FRAME, 0.5))
    assert np.array_equal(again.oob_importances_, forest.oob_importances_)


def test_showing_a_forest_computes_nothing(monkeypatch):
    forest = RandomForestRegressor(2, bootstrap=False).fit(SEEN, Y[:300])
    monkeypatch.delattr(BootstrapForest, "nodes")
    monkeypatch.delattr(BootstrapForest, "rows_for")
    monkeypatch.setattr(forest, "_once", pytest.fail)
    assert "RandomForestRegressor" in forest._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize("feature", ["a", "soil"])
def test_partial_dependence_works_beside_a_factor_and_on_it(feature):
    soil = np.resize(["clay", "loam", "sand"], 900)
    frame = FRAME.assign(soil=soil)
    forest = RandomForestRegressor(9, random_state=0).fit(frame, Y + 3 * (soil == "loam"))
    options = {"grid_resolution": 4, "categorical_features": ["soil"]}
    quick, plain = (
        partial_dependence(forest, frame, [feature], method=one, **options)["average"]
        for one in ("auto", "brute")
    )
    assert np.ptp(plain) > 2
    assert quick == pytest.approx(plain, abs=0.3)


def test_shap_values_add_up_on_integers_past_the_doubles():
    pytest.importorskip("shap")
    counts = (100 * X).astype(np.int64) + 2**60
    forest = RandomForestRegressor(5, random_state=0).fit(counts, X[:, 0])
    found = forest.explain(counts)
    assert found.values.sum(axis=1) + found.base_values == pytest.approx(forest.predict(counts))


def test_a_member_cannot_be_refitted_or_replaced():
    forest = RandomForestRegressor(2, random_state=0).fit(X, X[:, 0])
    with pytest.raises(AttributeError, match="to_sklearn"):
        forest.estimators_[0].fit(X, X[:, 1])
    with pytest.raises(AttributeError, match="to_sklearn"):
        forest.estimators_ = forest.estimators_[:1]
