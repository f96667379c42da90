"""`model_importance` and `compare_models`."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import (
    accuracy_score,
    log_loss,
    mean_absolute_error,
    mean_squared_error,
    r2_score,
    roc_auc_score,
    root_mean_squared_error,
)
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from support import (
    POOLED,
    count_rejections,
    fewest_rejections,
    most_rejections,
    same_numbers,
    simple,
)

import rfptest
from rfptest.inference.fitted.losses import Losses
from rfptest.inference.fitted.predictions import Predictions
from rfptest.inference.fitted.swaps import swap_copies, swap_versions

X, Y = simple(600)
FRAME = pd.DataFrame(X, columns=[*"abcd"]).assign(d=np.where(X[:, 3] > 0, "up", "down"))
CODES, LEVELS = np.digitize(Y, [-1, 1]), ["low", "mid", "high"]
CHANCES = LogisticRegression().fit(X, CODES).predict_proba(X)
BRIER = np.square(CHANCES - np.eye(3)[CODES]).sum(axis=1).mean()


def rmse(y, prediction, sample_weight=None):
    return np.average((y - prediction) ** 2, weights=sample_weight) ** 0.5


def one_less_auc(y, score):
    gaps = score[y == 1, None] - score[y == 0]
    return (1 - np.sign(gaps).mean()) / 2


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


def test_probabilities_are_matched_to_classes_by_the_model_or_their_labels():
    class Model:
        classes_ = LEVELS

        def predict_proba(self, rows):
            return CHANCES

    frame = pd.DataFrame(CHANCES, columns=LEVELS)
    in_sorted_order = frame[sorted(LEVELS)].to_numpy()
    for other in (frame[["mid", "high", "low"]], pl.from_pandas(frame), in_sorted_order):
        result = rfptest.compare_models(Model(), other, X, np.array(LEVELS)[CODES], rng=0)
        assert (result.loss_full, result.loss_muted) == pytest.approx((BRIER, BRIER))


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("columns", [[0, 1, 2], [2, 0, 1]])
def test_unnamed_probabilities_may_follow_the_declared_or_the_sorted_order(ordered, columns):
    y, chances = pd.Categorical.from_codes(CODES, LEVELS, ordered), CHANCES[:, columns]
    members = np.array([chances, chances])
    with pytest.warns(rfptest.DataWarning, match="were read as"):
        assert rfptest.compare_models(chances, chances, y=y).loss_full == pytest.approx(BRIER)
    with pytest.warns(rfptest.DataWarning, match="were read as"):
        assert rfptest.compare_ensembles(members, members, y).loss_full == pytest.approx(BRIER)


def test_statsmodels_names_its_classes():
    api = pytest.importorskip("statsmodels.api")
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    y = pd.Series(pd.Categorical.from_codes(CODES, LEVELS, ordered=True))
    for kind in (api.MNLogit, OrderedModel):
        model = kind(y, X).fit(disp=0, method="bfgs")
        result = rfptest.model_importance(model, X, y.astype(str), loss="log_loss", rng=0)
        assert result.losses_full[0] == pytest.approx(-model.llf / 600, rel=0.01)


def test_labels_that_look_like_numbers_and_a_model_with_only_probabilities():
    y = np.array(["1", "2", "3+"])[CODES]
    fitted = LogisticRegression().fit(X, y)
    bare = type("Bare", (), {"predict_proba": staticmethod(fitted.predict_proba)})()
    for model in (fitted, bare):
        result = rfptest.model_importance(model, X, y, rng=0)
        assert (result.losses_full[0], result.pvalues[0]) == pytest.approx((BRIER, 0.001))


def test_several_outputs_are_averaged():
    numbers = pd.DataFrame({"u": Y, "v": X[:, 1] + X[::-1, 0]})
    flags, labels = numbers > 0, np.column_stack([CODES, numbers.v > 0])
    linear = LinearRegression().fit(X[:300], numbers[:300])
    many = OneVsRestClassifier(LogisticRegression()).fit(X[:300], flags[:300])
    forest = rfptest.RandomForestClassifier(20, random_state=0).fit(X[:300], labels[:300])
    three, two = forest.predict_proba(X[300:])
    briers = np.square(three - np.eye(3)[CODES[300:]]).sum(axis=1), (two[:, 1] - flags.v[300:]) ** 2
    for model, y, loss, expected in (
        (linear, numbers, None, mean_squared_error(numbers[300:], linear.predict(X[300:]))),
        (
            many,
            flags,
            "log_loss",
            log_loss(flags[300:].stack(), many.predict_proba(X[300:]).ravel()),
        ),
        (forest, labels, None, np.mean(briers)),
    ):
        result = rfptest.model_importance(model, X[300:], y[300:], loss=loss, rng=0)
        assert result.losses_full[0] == pytest.approx(expected, rel=0.01)
        assert result.pvalues[:2].max() < 0.01  # Each acts on one of the outputs.
    assert rfptest.compare_models(numbers[["v", "u"]], numbers, y=numbers).loss_full == 0
    one_hot = rfptest.compare_models(CHANCES, CHANCES, y=np.eye(3)[CODES])
    assert one_hot.loss_full == pytest.approx(BRIER)


def test_labels_are_never_scored_against_probabilities():
    y = (Y > 0).astype(int)
    soft, hard = LogisticRegression().fit(X, y), LinearSVC().fit(X, y)
    mistakes = 1 - soft.score(X, y), 1 - hard.score(X, y)
    for pair in ((soft, hard), (soft.predict_proba(X)[:, 1], 1.0 * hard.predict(X))):
        with pytest.warns(rfptest.DataWarning, match="only one model gives probabilities"):
            result = rfptest.compare_models(*pair, X, y, rng=0)
        assert (result.loss_full, result.loss_muted) == pytest.approx(mistakes)


def test_a_loss_of_the_whole_sample_matches_every_swap():
    random = np.random.default_rng(0)
    (y, *pair), weights = random.normal(size=(3, 20)), random.random(20)
    pair, who, rows = np.array(pair), np.arange(20) // 2, np.arange(20)
    rises = [
        rmse(y, pair[1 - picks, rows], weights) - rmse(y, pair[picks, rows], weights)
        for picks in np.array(list(product([0, 1], repeat=10)))[:, who]
    ]
    options = {"y": y, "sample_weight": weights, "clusters": who, "rng": 0}
    result = rfptest.compare_models(*pair, loss=rmse, n_permutations=9999, **options)
    assert result.statistic == pytest.approx(rises[0])
    assert result.pvalue == pytest.approx(np.mean(np.array(rises) >= rises[0]), abs=0.015)
    with pytest.raises(ValueError, match="sample_weight=None"):
        rfptest.compare_models(*pair, loss=lambda y, p: rmse(y, p), **options)
    with pytest.raises(ValueError, match="it is a score"):
        rfptest.compare_models(*pair, y=y, loss=r2_score)


def test_a_loss_of_the_whole_sample_has_the_interval_of_its_mean():
    rows, whole = (
        rfptest.model_importance(lambda t: 2 * t[:, 0], X, Y, loss=loss, rng=0)
        for loss in (None, mean_squared_error)
    )
    assert whole.statistics == pytest.approx(rows.statistics)
    assert whole.pvalues.tolist() == rows.pvalues.tolist()
    reaches = [one.statistics_high[0] - one.statistics[0] for one in (rows, whole)]
    assert reaches[1] == pytest.approx(reaches[0], rel=0.5)
    result = rfptest.model_importance(lambda t: t[:, 0], X, Y, 0, loss=root_mean_squared_error)
    assert result.losses_full[0] == pytest.approx(rmse(Y, X[:, 0]))


def test_auc_with_a_rare_class_holds_its_level_on_any_scale():
    y = (np.arange(100) < 5).astype(int)

    def one(random):
        first, second = y + random.normal(size=100) + random.normal(size=(2, 100))
        options = {"loss": one_less_auc, "n_permutations": 39, "rng": random}
        return rfptest.compare_models(first, np.exp(second), y=y, **options).pvalue

    assert count_rejections(one, POOLED) <= most_rejections(POOLED)
    results = [
        rfptest.compare_models(
            X[:, 0], X[:, 0] + X[:, 1] + shift, y=Y > 3, loss=one_less_auc, rng=0
        )
        for shift in (0, 100)
    ]
    assert results[0].pvalue == results[1].pvalue < 0.01
    assert results[0].loss_full == pytest.approx(1 - roc_auc_score(Y > 3, X[:, 0]))


def test_twins_and_dummies_are_tested_as_one():
    dummies = pd.get_dummies(np.digitize(X[:, 1], [-0.5, 0.5]), prefix="is")
    table = pd.concat([FRAME[["a", "c"]].assign(twin=np.exp(X[:, 0])), dummies], axis=1)

    def model(rows):  # It is shown no row that could not be.
        assert np.allclose(np.exp(rows.a), rows.twin)
        assert (rows[dummies.columns].sum(axis=1) == 1).all()
        return 2 * rows.a + 2 * rows.is_1

    y = Y + 2 * dummies.is_1
    result = rfptest.model_importance(model, table, y, rng=0)
    assert result.columns == [["a", "twin"], ["c"], ["is_0", "is_1", "is_2"]]
    assert result.significant() == ["a, twin", "is_0, is_1, is_2"]
    with pytest.warns(rfptest.DataWarning, match="stand in for each other"):
        assert rfptest.model_importance(lambda t: t.a, table, y, "a", rng=0).features == ["a"]


def test_dummies_of_a_proxy_are_not_flagged():
    def one(random):
        x, noise, other = random.normal(size=(3, 150))
        rows = np.column_stack([x, np.eye(3)[np.digitize(x + other, [-0.6, 0.6])]])
        model = lambda t: t @ [0.7, 4.6, 5, 5.4] - 5  # noqa: E731
        return rfptest.model_importance(
            model, rows, x + noise, {"f": [1, 2, 3]}, rng=random
        ).pvalues[0]

    assert count_rejections(one, 200) <= most_rejections(200)


def test_the_short_cuts_for_many_rows_keep_the_level_and_the_power():
    y = np.full(1500, 2.0)
    losses = Losses(Predictions([y], None, y), None, None, None)

    def pvalues(random, rise):
        versions = 2 + np.sqrt(random.uniform(1, 2, size=(8, 1500, 1)))
        versions[0] -= rise
        short = swap_copies(losses, versions[:1], versions[1:].__getitem__, 99, 0)
        return short.outcome.pvalue, swap_versions(losses, versions, 99, 0, True).outcome.pvalue

    assert count_rejections(lambda r: pvalues(r, 0)[0], POOLED) <= most_rejections(POOLED)
    short, full = np.array([pvalues(np.random.default_rng(run), 0.006) for run in range(300)]).T
    assert np.sum(short <= 0.05) >= fewest_rejections(300, np.mean(full <= 0.05)) > 100


@pytest.mark.parametrize("y", [Y, Y > 0, np.array(LEVELS)[CODES], np.column_stack([CODES, Y > 0])])
def test_a_forests_training_rows_are_refused(y):
    kind = rfptest.RandomForestRegressor if y is Y else rfptest.RandomForestClassifier
    forest = kind(10, random_state=0)
    pipeline = make_pipeline(StandardScaler(), kind(10, random_state=0))
    search = GridSearchCV(pipeline, {}, cv=2, scoring=lambda *_: 0)
    for model, table in ((forest, FRAME), (search, X)):
        model.fit(table[:300], y[:300])
        for rows in (slice(300), slice(250, 600), slice(None, None, -7)):
            with pytest.raises(ValueError, match="held out"):
                rfptest.model_importance(model, table[rows], y[rows])
        with pytest.raises(ValueError, match="held out"):
            rfptest.compare_models(model, model, table, y)
        assert rfptest.compare_models(model, model, table[300:], y[300:]).pvalue == 1
    loaded = pickle.loads(pickle.dumps(forest))
    assert rfptest.compare_models(loaded, forest, FRAME[300:], y[300:]).pvalue == 1


@pytest.mark.parametrize("n_values", [2, 4, 8])
def test_rows_that_repeat_by_chance_are_not_taken_for_training_rows(n_values):
    table, y = np.random.default_rng(0).integers(n_values, size=(600, 4)), Y > 0
    forest = rfptest.RandomForestClassifier(10, random_state=0).fit(table[:300], y[:300])
    assert rfptest.compare_models(forest, forest, table[300:], y[300:]).pvalue == 1
    with pytest.raises(ValueError, match="held out"):
        rfptest.compare_models(forest, forest, table[:300], y[:300])


@pytest.mark.parametrize(
    "y", [Y, Y > 0, np.array(LEVELS)[CODES], np.array(["1", "2", "3+"])[CODES]]
)
def test_a_subsampled_forest_knows_its_rows_in_order(y):
    kind = rfptest.ForestRegressor if y is Y else rfptest.ForestClassifier
    for model in (rfptest.Forest(n_trees=50, rng=0), kind(n_trees=50, random_state=0)):
        model.fit(FRAME[:300], y[:300])
        with pytest.raises(ValueError, match="held out"):
            rfptest.model_importance(model, FRAME[:300], y[:300])
        assert rfptest.compare_models(model, model, FRAME[300:], y[300:]).pvalue == 1


def test_classes_that_are_coded_by_other_numbers():
    high = CODES == 2
    result = rfptest.compare_models(CHANCES[:, 2], CHANCES[:, 1], y=1 + high)
    assert result.loss_full == pytest.approx(np.mean((CHANCES[:, 2] - high) ** 2))
    grades = pd.Categorical(CODES + 1, ordered=True)
    assert rfptest.compare_models(CODES + 1, np.ones(600), y=grades).loss_full == 0
    with pytest.raises(ValueError, match="y as numbers"):
        rfptest.compare_models(Y, Y, y=grades)
    with pytest.raises(ValueError, match="it is a score"):
        rfptest.compare_models(CODES > 0, high, y=high, loss=accuracy_score)


def test_a_class_of_one_row_gives_a_result_that_can_be_saved():
    def loss(y, score):
        return np.average(score[y == 0].mean() - score, weights=y)

    result = rfptest.model_importance(
        lambda t: t[:, 0], X, np.arange(600) == 0, 0, loss=loss, rng=0
    )
    assert same_numbers(result.from_json(result.to_json()), result)
