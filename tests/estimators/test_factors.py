"""A factor of any number of levels does a drop-in forest no more harm than its codes would."""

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
