"""The drop-in forests, against scikit-learn's own and their definitions."""

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets, ensemble, metrics
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import plain_cart, simple

import rfptest
from rfptest import RandomForestClassifier, RandomForestRegressor
from rfptest.forests.quantiles import Quantiles

X, Y = simple(300, 5)
X, Y = X.astype(np.float32), Y + 2 * (X[:, 1] > 0)
CLASSES = np.array([*"abc"])[np.digitize(Y, [0, 2])]
FRAME = pd.DataFrame({"x": np.where(X[:, 2] > 1, np.nan, X[:, 0]), "soil": CLASSES, "z": X[:, 3]})
FRAME.loc[::9, "soil"] = None
DRAWN = "a bootstrap of weighted rows is not that of repeated ones, as in scikit-learn's forests"


@parametrize_with_checks(
    [RandomForestRegressor(10), RandomForestClassifier(10)],
    expected_failed_checks=lambda _: {
        f"check_sample_weight_equivalence_on_{kind}_data": DRAWN for kind in ("dense", "sparse")
    },
)
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ["RandomForestRegressor", "RandomForestClassifier"])
def test_the_parameters_and_defaults_are_scikit_learns(name):
    ours, theirs = (getattr(module, name)().get_params() for module in (rfptest, ensemble))
    assert ours == {**theirs, "categorical": None, "keep_data": False}


@pytest.mark.parametrize("y", [Y, CLASSES, np.c_[Y, X[:, 4]], np.c_[Y > 0, Y > 2]], ids="ncmk")
@pytest.mark.parametrize("weights", [None, np.exp(X[:, 3])], ids=["even", "weighted"])
def test_a_tree_on_every_row_and_column_is_scikit_learns(y, weights):
    name = "RandomForestRegressor" if y.dtype.kind == "f" else "RandomForestClassifier"
    options = {"bootstrap": False, "max_features": None, "max_depth": 2, "min_samples_leaf": 0.1}
    ours, theirs = (
        getattr(module, name)(1, **options).fit(X, y, weights) for module in (rfptest, ensemble)
    )
    method = "predict" if y.dtype.kind == "f" else "predict_proba"
    for model in (ours, ours.estimators_[0]):
        assert np.allclose(getattr(model, method)(X), getattr(theirs, method)(X))
    assert ours.feature_importances_ == pytest.approx(theirs.feature_importances_)
    impurities = (np.sort(one.estimators_[0].tree_.impurity) for one in (ours, theirs))
    assert np.allclose(*impurities)


@pytest.mark.parametrize("leaf", [1, 7])
def test_leaves_count_distinct_rows_and_predict_the_mean_of_their_draws(leaf):
    forest = RandomForestRegressor(4, min_samples_leaf=leaf, max_samples=0.9, random_state=0)
    leaves, each = forest.fit(X, Y).apply(X), forest.predict_trees(X)
    for tree, rows in enumerate(forest.estimators_samples_):
        assert len(rows) == 270 > len(set(rows))
        assert np.unique(leaves[np.unique(rows), tree], return_counts=True)[1].min() == leaf
        means = pd.Series(Y[rows]).groupby(leaves[rows, tree]).mean()
        assert each[tree] == pytest.approx(means[leaves[:, tree]].to_numpy())
        assert forest.estimators_[tree].apply(X).tolist() == leaves[:, tree].tolist()


@pytest.mark.parametrize(
    "options", [{}, {"min_samples_leaf": 3}, {"class_weight": "balanced_subsample"}]
)
def test_a_seed_gives_the_plain_carts_forest_on_any_threads(options):
    def chances(n_jobs):
        forest = RandomForestClassifier(9, random_state=1, n_jobs=n_jobs, **options)
        return forest.fit(FRAME, Y > 1).predict_proba(FRAME)

    expected = chances(1)
    assert np.array_equal(chances(3), expected)
    with plain_cart():
        assert np.array_equal(chances(1), expected)


@pytest.mark.parametrize("seed", range(12))
def test_mostly_constant_columns_give_the_plain_carts_forest(seed, kernel_path):
    random = np.random.default_rng(seed)
    table = random.poisson(
        random.choice([0.01, 0.1, 3], [12, 80][seed % 2]), (400, [12, 80][seed % 2])
    )
    y = table @ random.normal(size=table.shape[1]) + random.normal(size=400)
    kind, y = (
        (RandomForestClassifier, np.digitize(y, np.quantile(y, [0.3, 0.6])))
        if seed % 3
        else (RandomForestRegressor, y)
    )
    forest = kind(
        6, max_features=2, min_samples_leaf=1 + seed // 4, bootstrap=seed % 5 > 0, random_state=0
    )
    found = forest.fit(table, y).predict_trees(table)
    with plain_cart():
        assert np.array_equal(forest.fit(table, y).predict_trees(table), found)


@pytest.mark.parametrize("n_classes", [0, 2, 3, 12])
@pytest.mark.parametrize("n_rows", [700, 9000, 70_000])
def test_repeated_rows_and_long_trees_are_the_plain_carts(n_rows, n_classes):
    random = np.random.default_rng(n_rows + n_classes)
    table = random.integers(0, [10**6, 2, 17, 300, 5, 90, 10**6], (n_rows, 7)).astype(float)
    y = (table % 7).sum(axis=1) + table[:, 0] / 10**5 + random.normal(size=n_rows)
    table[:, 2:][random.random((n_rows, 5)) < 0.1] = np.nan
    kind = RandomForestClassifier if n_classes else RandomForestRegressor
    y = y.argsort().argsort() * n_classes // n_rows if n_classes else y
    between = table + np.array([0.3, 0, 0.3, 0.3, 0, 0, 0])

    def grown():
        forest = kind(2, max_features=3, categorical=[4, 5], random_state=0).fit(table, y)
        return forest.predict_trees(table), forest.apply(between)

    found = grown()
    with plain_cart():
        assert all(map(np.array_equal, found, grown()))


def test_out_of_bag_predictions_and_importances():
    forest = RandomForestRegressor(30, oob_score=True, random_state=0).fit(X, Y)
    unseen = np.array([~np.isin(range(300), rows) for rows in forest.estimators_samples_])
    assert forest.oob_prediction_ == pytest.approx(np.average(forest.predict_trees(X), 0, unseen))
    assert 0.7 < forest.oob_score_ < 0.85
    # Shuffling a feature adds twice the variance of its effect.
    assert forest.oob_importances_ == pytest.approx([8, 2, 0, 0, 0], rel=0.25, abs=0.2)


@pytest.mark.parametrize("weight", ["balanced", "balanced_subsample", {True: 12}])
def test_class_weights_move_the_probabilities(weight):
    rare = np.arange(300) % 13 == 0
    forest = RandomForestClassifier(max_depth=1, class_weight=weight, random_state=0).fit(X, rare)
    assert forest.predict_proba(X)[:, 1].mean() == pytest.approx(0.47, abs=0.08)


def test_it_is_as_accurate_as_scikit_learns():
    data, labels = datasets.load_digits(return_X_y=True)
    ours, theirs = (
        one(60, random_state=0).fit(data[::2], labels[::2]).score(data[1::2], labels[1::2])
        for one in (RandomForestClassifier, ensemble.RandomForestClassifier)
    )
    assert ours == pytest.approx(theirs, abs=0.015)


def test_quantiles_are_those_of_the_rows_that_share_the_leaves():
    forest = RandomForestRegressor(7, min_samples_leaf=5, random_state=0).fit(X[:250], Y[:250])
    shared = forest.apply(X[250:])[:, None] == forest.apply(X[:250])
    shared = shared * np.transpose(
        [np.bincount(one, None, 250) for one in forest.estimators_samples_]
    )
    weights = (shared / shared.sum(axis=1, keepdims=True)).sum(axis=2)
    assert weights @ Y[:250] / 7 == pytest.approx(forest.predict(X[250:]))
    shares = [0, 0.0513, 0.4871, 0.9507]
    expected = [
        np.quantile(Y[:250][row > 0], shares, weights=row[row > 0], method="inverted_cdf")
        for row in weights
    ]
    how = forest._columns(X[250:]), np.arange(50, dtype=np.int32), np.array(shares), 1
    assert np.array_equal(Quantiles(forest._forest, 1).uncalibrated(*how)[..., 0], expected)
    with pytest.raises(ValueError, match="from 0 to 1"):
        forest.predict_quantiles(X, [5, 95])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_shap_values_add_up_to_the_predictions():
    shap = pytest.importorskip("shap")
    forest = RandomForestRegressor(5, random_state=0).fit(X, Y)
    found = shap.TreeExplainer(forest)(X[:20])
    assert found.values.sum(axis=1) + found.base_values == pytest.approx(forest.predict(X[:20]))
    new = FRAME[:40].assign(soil=[*FRAME.soil[:39], "unseen"])
    forest = RandomForestRegressor(5, random_state=0).fit(FRAME, Y)
    found = forest.explain(new)
    assert found.values.sum(axis=1) + found.base_values == pytest.approx(forest.predict(new))
    forest = RandomForestClassifier(5, random_state=0).fit(FRAME, np.digitize(Y, [1, 3]))
    found = forest.explain(new)
    assert np.allclose(found.values.sum(axis=1) + found.base_values, forest.predict_proba(new))


@pytest.mark.parametrize("leaf", [1, 5])
@pytest.mark.parametrize("n_columns", [1, 6])
def test_intervals_cover_at_any_leaf_size(n_columns, leaf):
    table, y = simple(8000, n_columns)
    y = y + np.abs(table[:, 0]) * np.random.default_rng(1).exponential(size=8000)
    forest = RandomForestRegressor(min_samples_leaf=leaf, random_state=0).fit(table[::2], y[::2])
    below = y[1::2, None] <= forest.predict_quantiles(table[1::2], [0.95, 0.05, 0.5])
    assert below.mean(axis=0) == pytest.approx([0.95, 0.05, 0.5], abs=0.03)


def test_rows_that_every_tree_drew_get_no_prediction():
    with pytest.warns(UserWarning, match="every tree drew"):
        forest = RandomForestRegressor(2, oob_score=True, random_state=0).fit(X, Y)
    drawn = np.all([np.isin(range(300), rows) for rows in forest.estimators_samples_], axis=0)
    assert np.array_equal(np.isnan(forest.oob_prediction_), drawn)
    assert forest.oob_score_ == metrics.r2_score(Y[~drawn], forest.oob_prediction_[~drawn])


def test_a_scorer_gets_the_places_of_the_classes():
    forest = RandomForestClassifier(30, oob_score=metrics.f1_score, random_state=0)
    assert forest.fit(X, np.where(Y > 1, "b", "a")).oob_score_ == forest.fit(X, Y > 1).oob_score_


def test_small_weights_do_not_shrink_the_samples():
    forest = RandomForestRegressor(2, max_samples=0.7).fit(X, Y, np.full(300, 1 / 300))
    assert len(forest.estimators_samples_[0]) == 210


def test_a_subsample_may_be_a_share():
    assert rfptest.Forest(n_trees=2, subsample_size=0.5).fit(X, Y).subsample_size_ == 150
