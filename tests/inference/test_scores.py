"""The scores method: exactness, level, power, and all that it takes."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    POOLED,
    RISK,
    count_rejections,
    fewest_rejections,
    messy,
    most_rejections,
    same_numbers,
    simple,
)
from threadpoolctl import threadpool_limits

import rfptest

SCORES = {"method": "scores", "rng": 0}


def pvalue(X, y, features=0, **options):
    return rfptest.feature_test(X, y, features, **{**SCORES, **options}).pvalue


def test_with_nothing_given_it_is_exact_by_enumeration():
    """Over every arrangement of y, p is the share of arrangements that score as high."""
    X = np.array([[0.3, 1], [1.1, 0], [2.0, 1], [2.4, 1], [5.0, 0], [5.5, 0], [7.0, 1], [30.0, 0]])
    results = [
        rfptest.overall_test(X, np.isin(range(8), ones), given=[], n_permutations=10**6, **SCORES)
        for ones in combinations(range(8), 3)
    ]
    statistics, pvalues = np.array([(one.statistic, one.pvalue) for one in results]).T
    assert (results[0].n_permutations, results[0].exact) == (40_319, True)
    assert len(set(pvalues)) > 40
    assert pvalues == pytest.approx((statistics >= statistics[:, None] - 1e-4).mean(axis=1))
    assert all((pvalues <= level).mean() <= level + 1e-12 for level in pvalues)


def test_stopping_early_keeps_the_p_values_uniform():
    def one(random):
        return pvalue(random.normal(size=(30, 1)), random.exponential(size=30), rng=random)

    pvalues = np.array([one(np.random.default_rng(run)) for run in range(400)])
    for level in (0.05, 0.3, 0.7):
        assert (
            fewest_rejections(400, level) <= (pvalues <= level).sum() <= most_rejections(400, level)
        )


def null_case(kind, random):
    """Column 0 adds nothing to the others."""
    n = {"long": 2000, "slant": 2000}.get(kind, 200)
    X, noise, options = random.normal(size=(n, 5)), random.normal(size=n), {}
    pattern = {
        "curve": X[:, 1] ** 2,
        "gate": X[:, 1] * (X[:, 2] > 0),
        "slant": 1.0 * (X[:, 1] + X[:, 2] > 0),
        "stairs": np.floor(1.5 * X[:, 1]),
        "tail": 4.0 * (X[:, 1] > 2),
    }.get(kind, X[:, 1].copy())
    X[:, 0] = pattern + 0.4 * X[:, 0]
    y = 2 * pattern + noise * (np.exp(X[:, 1] / 2) if kind in ("uneven", "long") else 1)
    if kind == "classes":
        y = np.array(list("abc"))[np.digitize(y, [-1, 1])]
    if kind == "weights":
        options["sample_weight"] = np.exp(X[:, 3])
    if kind == "clusters":
        options["clusters"] = sites = np.arange(n) // 8
        X[:, 0], y = random.normal(size=25)[sites], y + random.normal(size=25)[sites]
    if kind == "wide":
        X = np.hstack([X, random.normal(size=(n, 250))])
    return X, y, options


def null_pvalue(kind, random):
    X, y, options = null_case(kind, random)
    return pvalue(X, y, rng=random, **options)


def test_a_proxy_is_not_flagged():
    """The pooled bound fails a level of 0.10, and each kind's own fails a gross fault."""
    kinds = ("line", "curve", "gate", "stairs", "tail", "uneven", "classes", "weights", "clusters")
    runs = -(-POOLED // len(kinds))
    counts = [count_rejections(partial(null_pvalue, kind), runs, label=kind) for kind in kinds]
    assert max(counts) <= most_rejections(runs)
    assert sum(counts) <= most_rejections(runs * len(kinds))


def test_nor_is_one_that_shares_a_slanting_jump_in_a_long_table():
    """On a few hundred rows the fits miss too much of the jump, as docs/evidence.md shows."""
    assert count_rejections(partial(null_pvalue, "slant"), 100) <= most_rejections(100)


@pytest.mark.parametrize("kind", ["long", "wide"])
def test_nor_is_it_in_a_large_table(kind):
    """The proxies are counted apart from the columns of pure noise, which would hide them."""
    tables = (null_case(kind, np.random.default_rng(run))[:2] for run in range(100))
    pvalues = np.array([rfptest.importance(X, y, [0, 4], **SCORES).pvalues for X, y in tables])
    assert (pvalues <= 0.05).sum(axis=0).max() <= most_rejections(100)


def test_the_pooled_bound_can_fail():
    assert stats.binom.sf(most_rejections(POOLED), POOLED, 0.1) > 0.95


def test_a_forest_finds_a_three_way_signal():
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 6))
    y = 1.3 * np.sign(X[:, :3]).prod(axis=1) + random.normal(size=3000)
    assert rfptest.importance(X, y, **SCORES).significant() == [0, 1, 2]


@pytest.mark.parametrize(
    "effect",
    [
        lambda X: 0.3 * X[:, 0],
        lambda X: 0.3 * X[:, 0] ** 2,
        lambda X: 0.7 * (X[:, 0] > 0.3),
        lambda X: 0.45 * X[:, 0] * X[:, 1],
        lambda X: 0.6 * np.sin(3 * X[:, 0]),
    ],
)
def test_it_finds_weak_effects_of_any_shape(effect):
    def one(random):
        X = random.normal(size=(300, 5))
        return pvalue(X, effect(X) + X[:, 1] + random.normal(size=300), rng=random)

    assert count_rejections(one, 20) >= fewest_rejections(20, 0.9)


def test_given_says_what_is_allowed_for():
    X, y = simple(400)
    X = pd.DataFrame(X, columns=list("abcd")).assign(b=lambda t: t.a + t.b / 2)
    alone, beside_noise, beside_cause = (pvalue(X, y, "b", given=g) for g in ([], ["c", "b"], "a"))
    assert max(alone, beside_noise) < RISK < beside_cause
    assert rfptest.overall_test(X, y, given=["a"], **SCORES).features == list("bcd")
    for given in ({}, {"given": []}, {"given": ["c"]}):
        steps = rfptest.mediation_test(X, y, "b", "a", **given, **SCORES)
        assert steps.pvalue_without < RISK < steps.pvalue_with
    text = str(rfptest.feature_test(X, y, "b", given=["a"], **SCORES))
    assert "given a" in text
    assert "exact" not in text


def test_a_column_that_others_determine_adds_nothing_but_its_group_does():
    random = np.random.default_rng(0)
    levels, x = random.integers(0, 3, 200), random.normal(size=200)
    X = np.column_stack([np.eye(3)[levels], x, np.exp(x), np.ones(200)])
    y = (levels == 1) + (x > 0.2) + random.normal(size=200) / 2
    assert rfptest.importance(X, y, **SCORES).pvalues.tolist() == [1] * 6
    assert max(pvalue(X, y, [0, 1, 2]), pvalue(X, y, [3, 4])) < 1e-6


@pytest.mark.parametrize("seed", range(24))
def test_messy_tables_give_one_result_however_it_is_asked_for(seed):
    X, y, weights, categorical = messy(seed)
    options = {"sample_weight": weights, "categorical": categorical, **SCORES}
    if seed % 3 == 0 and len(y) > 30:
        options["clusters"] = np.arange(len(y)) // 3
    table = rfptest.importance(X, y, **options)
    assert ((table.pvalues > 0) & (table.pvalues <= 1)).all()
    assert table.pvalues[1] == rfptest.feature_test(X, y, 1, **options).pvalue
    every = rfptest.feature_test(X, y, list(range(X.shape[1])), **options)
    overall = rfptest.overall_test(X, y, **options)
    assert overall.from_json(overall.to_json()).pvalue == every.pvalue


def test_threads_executors_checkpoints_and_units_change_nothing(tmp_path):
    X, y = simple(3200, 6)
    y = y + 0.05 * X[:, 1]
    expected = rfptest.importance(X, y, n_jobs=1, **SCORES)
    with threadpool_limits(3), ThreadPoolExecutor(2) as executor:
        for options in (
            {"n_jobs": 3},
            {"executor": executor},
            *[{"checkpoint": tmp_path / "c"}] * 2,
        ):
            assert same_numbers(rfptest.importance(X, y, **options, **SCORES), expected)
    rescaled = rfptest.importance(1e9 * X + 5, 1e-9 * y, **SCORES)
    assert rescaled.pvalues == pytest.approx(expected.pvalues, rel=1e-3)


@pytest.mark.parametrize("n_levels", [3, 12])
def test_rounding_does_not_move_the_statistic_of_balanced_levels(n_levels):
    random = np.random.default_rng(n_levels)
    plot, y = np.arange(120) % n_levels, random.normal(size=120) ** 3
    statistics = [
        rfptest.feature_test(
            {"plot": plot[order]}, y[order], "plot", categorical=["plot"], **SCORES
        ).statistic
        for order in random.permuted(np.tile(np.arange(120), (6, 1)), axis=1)
    ]
    assert np.ptp(statistics) < 1e-4


def test_a_row_of_weight_zero_is_left_out():
    X, y = simple(260)
    weighted = rfptest.importance(X, y, sample_weight=np.arange(260) < 200, **SCORES)
    assert same_numbers(weighted, rfptest.importance(X[:200], y[:200], **SCORES))


def test_p_values_are_fine_enough_for_many_more_columns_than_rows():
    X, y = simple(100, 1500)
    result = rfptest.importance(X, y, **SCORES)
    assert (result.significant(), result.cautions) == ([0], [])
    assert (result.pvalues[1:] <= 0.05).sum() <= most_rejections(1499)


@pytest.mark.parametrize("option", [{"muting": "drop"}, {"n_trees": 5}, {"test_size": 0.2}])
def test_options_of_other_methods_are_refused_by_name(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        pvalue(*simple(), **option)
    with pytest.raises(ValueError, match="given applies to method='scores'"):
        rfptest.feature_test(*simple(), 0, given=[])


def test_one_row_cannot_make_a_finding():
    random = np.random.default_rng(0)
    X, y = random.choice(["yes", "no"], (300, 3)), random.choice(["yes", "no"], 300)
    X[0] = y[0] = "odd"
    for response in (y, np.r_[1e4, random.normal(size=299)]):
        assert rfptest.importance(X, response, **SCORES).pvalues.min() > 1e-4


def test_a_response_that_belongs_to_the_cluster_is_tested_between_clusters():
    def one(column, given, random):
        who = np.repeat(np.arange(60), random.integers(2, 16, 60))
        X = random.normal(size=(len(who), 3)) + random.normal(size=(60, 3))[who]
        X[:, 0] += 1.2 * (who % 2)
        X[:, 1] += X[:, 0]
        return pvalue(X, who % 2 == 1, column, clusters=who, given=given)

    assert count_rejections(partial(one, 0, []), 30) >= fewest_rejections(30, 0.9)
    assert count_rejections(partial(one, 1, [0, 2]), 200) <= most_rejections(200)
