"""What each way of muting does to a column."""

import numpy as np
import pandas as pd
import pytest
from support import same_numbers, simple

import rfptest
from rfptest.data.loading import load_study
from rfptest.inference.muting.base import Muter
from rfptest.inference.muting.registry import MUTINGS
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.models.additive.regressor import Regressor


def muted(X, group, muting, covariance=None, categorical=None):
    study = load_study(X, np.arange(len(X)), {"categorical": categorical})
    data, way = study.data, MUTINGS[muting].from_options(study, group, {"covariance": covariance})
    regress = Regressor(data.table, data.rows, data.rows, 0)
    return np.column_stack(Muter(data, way, Shuffler(len(X)), regress)(group, 0).arrays)


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def test_a_group_is_permuted_by_one_permutation():
    X, _ = simple()
    copy = muted(X, (1, 3), "permute")
    assert sorted(map(tuple, copy)) == sorted(map(tuple, X[:, [1, 3]]))
    assert (copy[:, 0] == X[:, 1]).sum() < 10


@pytest.mark.parametrize("given", [False, True])
def test_knockoffs_match_second_moments_and_are_otherwise_new(given):
    X, _ = rfptest.datasets.chain(20_000, rng=0)
    covariance = 0.8 ** np.abs(np.arange(10) - np.arange(10)[:, None])
    swapped = X.copy()
    swapped[:, [3, 4]] = muted(X, (3, 4), "knockoff", covariance if given else None)
    assert np.cov(swapped.T) == pytest.approx(covariance, abs=0.04)
    others = np.delete(X, [3, 4], axis=1)
    news = [x - others @ np.linalg.lstsq(others, x)[0] for x in (X[:, 3], swapped[:, 3])]
    assert abs(correlation(*news)) < 0.03


@pytest.mark.parametrize("p", [190, 200, 300])
def test_knockoffs_work_when_p_is_near_n(p):
    X, _ = rfptest.datasets.model_3(200, p=p, rng=0)
    copy = muted(X, (5,), "knockoff")[:, 0]
    assert 0.7 < copy.std() < 1.3
    assert abs(correlation(copy, X[:, 5])) < 0.4


def test_conditional_copies_keep_curves_spread_and_values():
    random = np.random.default_rng(0)
    X = random.normal(size=(2000, 4))
    X[:, 2] = X[:, 0] ** 2 + np.exp(X[:, 1] / 2) * X[:, 2] / 2
    copy = muted(X, (2,), "conditional")[:, 0]
    real_news, copy_news = X[:, 2] - X[:, 0] ** 2, copy - X[:, 0] ** 2
    assert sorted(copy) == sorted(X[:, 2])
    assert correlation(copy, X[:, 0] ** 2) == pytest.approx(
        correlation(X[:, 2], X[:, 0] ** 2), abs=0.03
    )
    assert correlation(abs(copy_news), X[:, 1]) == pytest.approx(
        correlation(abs(real_news), X[:, 1]), abs=0.1
    )
    assert abs(correlation(real_news, copy_news)) < 0.1


def test_conditional_copies_keep_classes_gaps_and_a_groups_bond():
    random = np.random.default_rng(0)
    z, shared = random.normal(size=(2, 3000))
    classes = np.digitize(z + shared / 2, [-0.5, 0.5])
    gappy = np.where(z + random.normal(size=3000) > 1, np.nan, z + shared)
    X = np.column_stack([z, classes, gappy, z + shared + random.normal(size=3000) / 4, shared - z])
    copy = muted(X, (1, 2, 3, 4), "conditional", categorical=[1])
    assert set(copy[:, 0]) == {0, 1, 2}
    assert correlation(copy[:, 0], z) == pytest.approx(correlation(classes, z), abs=0.05)
    assert correlation(np.isnan(copy[:, 1]), z) == pytest.approx(
        correlation(np.isnan(gappy), z), abs=0.07
    )
    bond = correlation(X[:, 3] - z, X[:, 4] + z)
    assert correlation(copy[:, 2] - z, copy[:, 3] + z) == pytest.approx(bond, abs=0.03)


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_a_supplied_column_is_the_same_in_every_form(method):
    X, y = simple()
    whole = X[::-1]
    names = list("abcd")
    forms = [
        whole[:, 0],
        whole[:, :1],
        whole,
        list(whole[:, 0]),
        pd.DataFrame(whole, columns=names)[names[::-1]],
    ]
    forms.append(lambda table, columns, rng: table[columns].to_numpy()[::-1])
    first, *rest = (
        rfptest.feature_test(
            pd.DataFrame(X, columns=names), y, "a", muting=form, method=method, rng=0
        )
        for form in forms
    )
    assert first.pvalue <= 0.01
    assert all(same_numbers(first, result) for result in rest)
