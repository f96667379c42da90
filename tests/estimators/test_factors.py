"""A factor of any number of levels does a drop-in forest no more harm than its codes would."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets, ensemble

from rfptest import DataWarning, RandomForestClassifier, RandomForestRegressor

pytestmark = pytest.mark.filterwarnings("ignore:most values of")
X, Y = datasets.make_friedman1(2400, 6, noise=2, random_state=0)
X = pd.DataFrame(X).add_prefix("x")


def beside_codes(levels, y):
    """Return our score and importance of a factor, and scikit-learn's of its codes."""
    name = "RandomForestRegressor" if y.dtype.kind == "f" else "RandomForestClassifier"
    ours = RandomForestRegressor if y.dtype.kind == "f" else RandomForestClassifier
    found = []
    for kind, column in ((ours, pd.Categorical(levels)), (getattr(ensemble, name), levels)):
        table = X.assign(factor=column)
        forest = kind(30, random_state=0).fit(table[:1200], y[:1200])
        found.append([forest.score(table[1200:], y[1200:]), forest.feature_importances_[-1]])
    return np.transpose(found)


@pytest.mark.parametrize("n_levels", [12, 60, 400, 10**6])
def test_a_factor_of_noise_is_as_harmless_as_its_codes(n_levels):
    scores, importances = beside_codes(np.random.default_rng(0).integers(n_levels, size=2400), Y)
    assert scores[0] > scores[1] - 0.02
    assert importances[0] < 1.25 * importances[1]


@pytest.mark.parametrize("n_classes", [0, 2, 4])
@pytest.mark.parametrize("n_levels", [30, 200])
def test_a_factor_that_matters_does_better_than_its_codes(n_levels, n_classes):
    random = np.random.default_rng(n_levels)
    levels = random.integers(n_levels, size=2400)
    y = Y + 6 * random.normal(size=n_levels)[levels]
    y = y.argsort().argsort() * n_classes // 2400 if n_classes else y
    scores, _ = beside_codes(levels, y)
    assert scores[0] > scores[1] + 0.03


def test_the_out_of_bag_score_is_not_flattered_by_small_levels():
    random = np.random.default_rng(0)
    levels = random.integers(600, size=2400)
    y = random.normal(size=600)[levels] + random.normal(size=2400)
    table = X.assign(factor=pd.Categorical(levels))
    forest = RandomForestRegressor(60, oob_score=True, random_state=0).fit(table[:1800], y[:1800])
    assert forest.oob_score_ < forest.score(table[1800:], y[1800:]) + 0.05


def test_a_column_of_levels_never_seen_draws_a_warning():
    table = X.assign(site=np.resize(list("abcd"), 2400))
    forest = RandomForestRegressor(2).fit(table, Y)
    with pytest.warns(DataWarning, match="most values of 'site'"):
        forest.predict(table.assign(site=table.site.str.upper()))


def test_weak_factors_do_not_flatter_the_out_of_bag_score():
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 100, (6000, 8))
    y = 0.3 * rng.normal(size=(100, 8))[levels, range(8)].sum(axis=1) + rng.normal(size=6000)
    forest = RandomForestRegressor(categorical=list(range(8)), oob_score=True, random_state=0)
    forest.fit(levels[:1200], y[:1200])
    assert forest.oob_score_ == pytest.approx(forest.score(levels[1200:], y[1200:]), abs=0.06)


def test_the_order_of_the_codes_is_used_beside_the_levels_means():
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 100, 3000)
    x = rng.normal(size=3000)
    y = 2 * np.where(levels < 50, x, -x) + rng.normal(size=100)[levels] + rng.normal(0, 0.5, 3000)
    table = np.column_stack([x, levels])
    ours, theirs = (
        forest.fit(table[:2000], y[:2000]).score(table[2000:], y[2000:])
        for forest in (
            RandomForestRegressor(30, categorical=[1], random_state=0),
            ensemble.RandomForestRegressor(30, random_state=0),
        )
    )
    assert ours > theirs - 0.02


@pytest.mark.parametrize("share", [0.02, 0.06])
def test_a_rare_class_that_is_in_most_bags_still_counts_in_the_score(share):
    y = np.random.default_rng(0).random(len(X)) < share
    forest = RandomForestClassifier(class_weight="balanced", oob_score=True, random_state=0)
    with pytest.warns(UserWarning, match="OOB"):
        assert forest.fit(X, y).oob_score_ < 1 - y.mean() + 0.005


@pytest.mark.parametrize("keep_data", [False, True])
def test_a_forest_with_a_factor_that_matters_is_saved_whole(keep_data):
    table = X.assign(level=pd.Categorical((7 * X.x3).astype(int) * 3 % 7))
    forest = RandomForestRegressor(10, random_state=0, keep_data=keep_data).fit(table, Y)
    loaded = pickle.loads(pickle.dumps(forest))
    assert (loaded.predict(table) == forest.predict(table)).all()
    assert (loaded.feature_importances_ == forest.feature_importances_).all()
    assert not keep_data or (loaded.oob_importances_ == forest.oob_importances_).all()
    assert len(loaded.set_params(n_estimators=12, warm_start=True).fit(table, Y)) == 12
