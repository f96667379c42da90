"""Data that would give a wrong answer in silence is pointed out, and ordinary data is not."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, load_iris
from support import simple

import rfptest
from rfptest import DataWarning
from rfptest.data.loading import load_study

ARRAY, VALUES = simple(300)
X = pd.DataFrame(ARRAY, columns=list("abcd"), index=[f"S{i}" for i in range(300)])
Y = pd.Series(VALUES, X.index)
FEW = {"n_trees": 5, "rng": 0}


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.mark.parametrize("role", ["y", "sample_weight", "clusters"])
def test_labels_in_another_order_are_pointed_out(role):
    given = {"y": Y, "sample_weight": Y.abs(), "clusters": Y.rank() // 5}
    given[role] = given[role].sort_index()
    with pytest.warns(DataWarning, match=f"index of {role} has the labels of X"):
        result = rfptest.feature_test(X, features="a", **given, **FEW)
    assert "another order" in str(result)


@pytest.mark.parametrize(
    "call",
    [
        lambda y: rfptest.Forest(**FEW).fit(X, y),
        lambda y: rfptest.Forest(**FEW).fit(X, Y).score(X, y),
        lambda y: rfptest.overall_test(X[:99], Y[:99], X_test=X[99:], y_test=y[Y.index[99:][::-1]]),
        lambda y: rfptest.overall_test({"a": X.a, "b": y}, VALUES, **FEW),
        lambda y: rfptest.compare_ensembles(*[rfptest.Forest(**FEW).fit(X, Y)] * 2, y, X_test=X),
        lambda y: rfptest.SignificanceSelector(method="trees").fit(X, y),
    ],
)
def test_every_entry_checks_the_labels(call):
    with pytest.warns(DataWarning, match="index"):
        call(Y.sort_index())


def test_labels_that_say_nothing_are_let_be():
    numbered = X.reset_index(drop=True)
    with quiet():
        load_study(X, Y.reset_index(drop=True), {})
        load_study(numbered[ARRAY[:, 1] > 0], pd.Series(VALUES[ARRAY[:, 1] > 0]), {})
        load_study(numbered, pd.Series(VALUES, range(1, 301)), {})
        load_study(X.set_axis([0, 1] * 150), Y.set_axis([0, 1] * 150), {})


def upsampled():
    rare = np.flatnonzero(VALUES > 3)
    rows = np.r_[np.arange(300), np.random.default_rng(0).choice(rare, 100)]
    return ARRAY[rows], VALUES[rows] > 3


def resampled(table, y):
    rows = np.random.default_rng(0).integers(0, len(y), len(y))
    return table[rows], y[rows]


def answers(n, p, levels=2, bond=1.0, seed=0):
    """A questionnaire whose answers, and the response, follow one trait."""
    random = np.random.default_rng(seed)
    latent = bond * random.normal(size=(n, 1)) + random.normal(size=(n, p + 1))
    cells = np.digitize(latent, np.linspace(-1, 1, levels + 1)[1:-1] + 0.5)
    return cells[:, 1:], cells[:, 0]


@pytest.mark.parametrize(
    "data",
    [
        (ARRAY.repeat(2, 0), VALUES.repeat(2)),
        upsampled(),
        resampled(ARRAY, VALUES),
        resampled(*load_iris(return_X_y=True)),
        resampled(*answers(400, 25)),
        tuple(one.repeat(2, 0) for one in answers(200, 8)),
    ],
)
def test_copied_rows_are_pointed_out(data):
    with pytest.warns(DataWarning, match="copies.*clusters="):
        load_study(*data, {})
    with quiet():
        load_study(*data, {"clusters": np.arange(len(data[1])) // 2})


def test_test_rows_that_were_trained_on_are_pointed_out():
    with pytest.warns(DataWarning, match="50 of the 100 test rows are copies"):
        load_study(ARRAY[:250], VALUES[:250], {"X_test": ARRAY[200:], "y_test": VALUES[200:]})


@pytest.mark.parametrize("n", [40, 300, 5000])
@pytest.mark.parametrize("bond", [0, 1, 3])
@pytest.mark.parametrize(
    ("p", "levels"), [(3, 2), (8, 2), (12, 2), (20, 2), (40, 2), (4, 5), (9, 5)]
)
def test_answers_that_repeat_by_chance_are_let_be(n, p, levels, bond):
    with quiet():
        for seed in range(5):
            table, y = answers(n, p, levels, bond, seed)
            load_study(table, y, {})
            load_study(pd.get_dummies(pd.DataFrame(table).astype(str)), y, {})


def test_other_ordinary_tables_are_let_be():
    random = np.random.default_rng(0)
    sites = random.normal(size=(15, 6))[random.integers(0, 15, 300)]
    mostly_zero = random.exponential(size=(500, 5)) * (random.random((500, 5)) < 0.1)
    with quiet():
        load_study(*load_iris(return_X_y=True), {})
        load_study(*load_digits(return_X_y=True), {})
        load_study(sites, random.poisson(2, 300), {})
        load_study(mostly_zero[:, 1:], mostly_zero[:, 0], {})


def test_codes_read_as_numbers_get_a_note_and_counts_do_not():
    random = np.random.default_rng(0)
    codes = 10 * random.integers(1, 4, 300)
    assert 'task="classification"' in str(rfptest.importance(X, codes, **FEW))
    for y, task in (
        (codes, "regression"),
        (random.poisson(1.5, 300), "auto"),
        (codes > 10, "auto"),
    ):
        assert "classification" not in str(rfptest.importance(X, y, task=task, **FEW))


def test_an_ordered_response_is_scored_on_its_ranks_everywhere():
    ranks = np.digitize(VALUES, [-1, 1])
    kept = np.flatnonzero(ranks[200:] > 0) + 200  # The test rows lack the first level.

    def scores(y):
        test = {"X_test": ARRAY[kept], "y_test": y[kept]}
        forests = [
            rfptest.Forest(task="regression", rng=s).fit(ARRAY[:200], y[:200]) for s in (0, 1)
        ]
        return [
            rfptest.feature_test(
                ARRAY[:200], y[:200], 0, task="regression", **test, **FEW
            ).loss_full,
            rfptest.compare_ensembles(*forests, **test).loss_full,
            forests[0].score(*test.values()),
        ]

    for labels in ([10, 20, 30], ["low", "mid", "high"]):
        assert scores(pd.Categorical.from_codes(ranks, labels, ordered=True)) == scores(ranks)


def test_a_stage_among_numbers_names_the_task():
    stages = np.resize(["1", "2", "3", "4a"], 300)
    with pytest.raises(ValueError, match="'4a'.*task='classification'"):
        rfptest.overall_test(X, stages)
    assert rfptest.overall_test(X, stages, task="classification", **FEW).n_classes == 4
