"""The survival forest, beside plain estimates and scikit-survival's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rfptest import RandomSurvivalForest, compare_models, model_importance


def records(events, times):
    return np.rec.fromarrays([events, times], names="status,time")


def study(n_rows, seed=0):
    """The first column sets the hazard, and the second the censoring. Times are tied."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 3))
    times, ends = (np.ceil(20 * rng.exponential(np.exp(-X[:, column]))) for column in (0, 1))
    return X, records(times <= ends, np.minimum(times, ends))


X, Y = study(300)


def plain_curves(y, weights, times):
    hazards = [
        weights[(y.time == t) & y.status].sum() / (weights[y.time >= t].sum() or 1) for t in times
    ]
    return np.cumprod(1 - np.array(hazards)), np.cumsum(hazards)


@pytest.mark.parametrize("weights", [None, np.arange(300.0) % 4])
def test_one_leaf_gives_kaplan_meier_and_nelson_aalen(weights):
    forest = RandomSurvivalForest(2, bootstrap=False, min_samples_split=301).fit(X, Y, weights)
    plain = plain_curves(Y, np.ones(300) if weights is None else weights, forest.unique_times_)
    assert forest.predict_survival_function(X[:1], True)[0] == pytest.approx(plain[0])
    assert forest.predict_cumulative_hazard_function(X[:1], True)[0] == pytest.approx(plain[1])


@pytest.mark.parametrize("seed", range(8))
def test_curves_weigh_the_rows_by_their_shares_of_the_leaves(seed):
    rng = np.random.default_rng(seed)
    options = [{}, {"max_leaf_nodes": 5}, {"max_samples": 0.4}, {"min_weight_fraction_leaf": 0.1}]
    weights = rng.random(300) if seed % 2 else None
    forest = RandomSurvivalForest(4, random_state=seed, **options[seed // 2]).fit(X, Y, weights)
    leaves, row = forest.apply(X), int(rng.integers(300))
    each = [
        np.bincount(drawn, None, 300) * (own == own[row])
        for own, drawn in zip(leaves.T, forest.estimators_samples_, strict=True)
    ]
    survival, hazard = plain_curves(Y, sum(one / one.sum() for one in each), forest.unique_times_)
    assert forest.predict_survival_function(X, True)[row] == pytest.approx(survival)
    assert forest.predict_cumulative_hazard_function(X, True)[row] == pytest.approx(hazard)
    assert forest.predict(X)[row] == pytest.approx((1 - survival)[forest.is_event_time_].sum())


def test_curves_are_read_at_any_times():
    forest, times = RandomSurvivalForest(5, random_state=0).fit(X, Y), [7.5, 0, 1e6, 3, 3]
    for predict in (forest.predict_survival_function, forest.predict_cumulative_hazard_function):
        curves = predict(X[:4])
        assert predict(X[:4], times=times) == pytest.approx(np.array([f(times) for f in curves]))
        assert curves[0](3) == curves[0].y[curves[0].x == 3][0]
    assert forest.predict_survival_function(X[:1])[0](0) == 1
    with pytest.raises(ValueError, match="from 0 up"):
        forest.predict_survival_function(X, times=[-1])


def test_it_stands_in_for_scikit_survivals():
    theirs, metrics = (pytest.importorskip(f"sksurv.{name}") for name in ("ensemble", "metrics"))
    ours = RandomSurvivalForest(random_state=0, oob_score=True).fit(X, Y)
    theirs = theirs.RandomSurvivalForest(random_state=0, oob_score=True).fit(X, Y)
    assert ours.get_params().items() >= theirs.get_params().items()
    assert (ours.unique_times_ == theirs.unique_times_).all()
    new, y = study(2000, 1)
    assert ours.score(new, y) > theirs.score(new, y) - 0.015
    assert ours.oob_score_ == pytest.approx(theirs.oob_score_, abs=0.02)
    stump = RandomSurvivalForest(1, max_depth=2, random_state=0).fit(X, Y)
    index = metrics.concordance_index_censored(y.status, y.time, stump.predict(new))[0]
    assert stump.score(new, y) == pytest.approx(index)
    found = model_importance(theirs, new[:400], y[:400], rng=0).pvalues
    assert found[0] < 0.01 < found[1:].min()


def test_it_takes_factors_gaps_sparse_rows_and_any_threads():
    frame = pd.DataFrame({"risk": pd.cut(X[:, 0], 5, labels=list("dbeac")).astype(str)})
    frame["noise"] = np.where(X[:, 1] > 1, np.nan, X[:, 2])
    one, two = (RandomSurvivalForest(random_state=0, n_jobs=n).fit(frame, Y) for n in (1, 2))
    assert (one.predict(frame) == two.predict(frame)).all()
    assert one.oob_importances_[0] > 5 * abs(one.oob_importances_[1])
    rows = sparse.csr_matrix(X.clip(0))
    assert RandomSurvivalForest(random_state=0).fit(rows, Y).score(rows, Y) > 0.7


def test_a_saved_forest_predicts_curves_and_holds_no_features():
    forest = RandomSurvivalForest(5, random_state=0).fit(X, Y)
    saved = pickle.dumps(forest)
    assert not any(value.tobytes() in saved for value in (*X[:, 0], *X[:, 0].astype("f4")[:5]))
    assert b"rfptest.forests" not in saved
    curves = (one.predict_survival_function(X, True) for one in (forest, pickle.loads(saved)))
    assert np.array_equal(*curves)


def test_a_warm_start_is_one_fit_and_needs_the_same_times():
    forest = RandomSurvivalForest(3, warm_start=True, random_state=0).fit(X, Y)
    forest = pickle.loads(pickle.dumps(forest)).set_params(n_estimators=6).fit(X, Y)
    whole = RandomSurvivalForest(6, random_state=0).fit(X, Y)
    assert (forest.predict(X) == whole.predict(X)).all()
    with pytest.raises(ValueError, match="warm_start"):
        forest.set_params(n_estimators=9).fit(*study(300, 1))


def test_it_works_in_a_pipeline_and_a_search():
    steps = make_pipeline(StandardScaler(), RandomSurvivalForest(20, random_state=0))
    search = GridSearchCV(steps, {"randomsurvivalforest__min_samples_leaf": [10, 150]}).fit(X, Y)
    assert search.best_estimator_[-1].min_samples_leaf == 10
    assert model_importance(search, *study(300, 1), rng=0).pvalues[0] < 0.01
    with pytest.raises(ValueError, match="held out"):
        model_importance(search, X, Y)


@pytest.mark.parametrize(
    ("status", "time", "message"),
    [
        (1, -2, "time in row 7 is -2"),
        (1, np.nan, "time in row 7 is missing"),
        (2, 1, "status in row 7 is 2"),
        (np.nan, 1, "status in row 7 is missing"),
        (0, 1, "every row is censored"),
    ],
)
def test_bad_times_are_refused_by_row(status, time, message):
    y = records(np.zeros(300), np.ones(300))
    y[7] = status, time
    with pytest.raises(ValueError, match=message):
        RandomSurvivalForest().fit(X, y)


def test_a_feature_of_the_censoring_alone_is_flagged_at_the_level():
    runs, found = 60, []
    for seed in range(runs):
        (old, y), (new, z) = study(600, seed), study(600, runs + seed)
        forest = RandomSurvivalForest(30, random_state=seed).fit(old, y)
        found.append(
            model_importance(forest, new, z.time, [0, 1], event=z.status, rng=seed).pvalues
        )
    counts = (np.array(found) <= 0.05).sum(axis=0)
    assert counts[0] == runs and counts[1] <= stats.binom.ppf(0.999, runs, 0.05)


def test_models_are_compared_by_their_curves():
    good = RandomSurvivalForest(min_samples_leaf=15, random_state=0).fit(X, Y)
    flat = RandomSurvivalForest(1, min_samples_split=301).fit(X, Y)
    new, y = study(500, 1)
    assert compare_models(good, flat.predict_survival_function(new), new, y, rng=0).pvalue < 0.001
    with pytest.raises(TypeError, match="survival curves"):
        compare_models(good, flat.predict(new), new, y)
    with pytest.raises(ValueError, match="event="):
        compare_models(good, flat, new, y.time)


@pytest.mark.parametrize("factor", [0.75, 1.3])
@pytest.mark.parametrize("width", [0.01, 0.3, 1])
def test_the_true_curves_beat_others_however_tied_the_times(width, factor):
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(size=6000))
    times, ends = (np.ceil(rng.exponential(one, 6000) / width) for one in (1 / rates, 2))
    y = records(times <= ends, np.minimum(times, ends))
    true, other = (
        [lambda t, rate=rate: np.exp(-rate * width * t) for rate in scale * rates]
        for scale in (1, factor)
    )
    assert compare_models(true, other, y=y, n_permutations=999, rng=0).pvalue < 0.01
