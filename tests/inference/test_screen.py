"""The quick first test of a wide table."""

from functools import partial

import numpy as np
import pytest
from support import most_rejections

import rfptest
from rfptest import tuning
from rfptest.inference.scores.steps import ScoreTest

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(150, 1100))
X[:, 5] = X[:, 0] + X[:, 5] / 2
X[::3, 6], X[:, 7], X[:, 8] = np.nan, 1, X[:, 8] > 0
Y = 2 * X[:, 0] + np.abs(X[:, 1]) + 0.4 * X[:, 2] + RANDOM.normal(size=150)


@pytest.mark.parametrize("given", [None, []])
def test_it_holds_the_level_and_each_row_is_the_single_test(given):
    result = rfptest.importance(X, Y, method="scores", given=given, rng=0, n_jobs=2)
    null = result.pvalues[10:]
    for level in (0.01, 0.05, 0.3):
        assert (null <= level).sum() <= most_rejections(len(null), level)
    assert (null <= 0.5).mean() > 0.4
    assert result.pvalues[7] == 1
    for column in (0, 2, 5, 6, 8, 500, 10 + null.argmin()):
        alone = rfptest.feature_test(X, Y, column, method="scores", given=given, rng=0)
        assert alone.statistic == result.statistics[column]
        assert alone.pvalue == max(result.pvalues[column], alone.min_pvalue)


def test_it_passes_on_the_effects_that_the_full_test_finds():
    run = partial(rfptest.importance, X, Y, range(5), method="scores", rng=0)
    screened, full = run(), run(approximate=False)
    assert screened.settings["approximations"] == ["neighbours", "screening"]
    assert "approximate=False" in str(screened)
    assert (full.settings["approximations"], "approximate=False" in str(full)) == ([], False)
    assert max(*full.pvalues[:2], *screened.pvalues[:2]) < 0.002


def test_a_wide_analysis_has_effects_for_every_column_and_a_short_page(tmp_path):
    analysis = rfptest.analyze(X, np.median(Y) < Y, rng=0)
    assert 0 in analysis.significant()
    assert (analysis.effects_low <= analysis.effects).all()
    assert (analysis.effects <= analysis.effects_high).all()
    assert 0 == analysis.effects_high[7] < np.median(analysis.effects_high) < 0.2
    assert analysis.report(tmp_path / "wide.html").stat().st_size < 1_000_000


def test_a_wide_analysis_finds_twins_and_tests_few_other_groups_in_full(monkeypatch):
    random = np.random.default_rng(2)
    causes = random.normal(size=(150, 550))
    table = np.repeat(causes, 2, axis=1) + random.normal(size=(150, 1100)) / 20
    in_full, test = [], ScoreTest.test
    monkeypatch.setattr(ScoreTest, "test", lambda *both: in_full.append(both[1]) or test(*both))
    analysis = rfptest.analyze(table, causes[:, 0] + causes[:, 1] + random.normal(size=150), rng=0)
    assert sorted(sorted(one.columns) for one in analysis.findings[:2]) == [[0, 1], [2, 3]]
    # A third finding needs p under 3 * 0.05 / 1100, which each useless column or pair may have.
    assert len(analysis.findings[2:]) <= most_rejections(1096 + 548, 3 * 0.05 / 1100)
    assert sum(len(group) > 1 for group in in_full) <= 2 + most_rejections(548, 100 / 1100 + 0.05)


def mixed_table():
    """Every other column has from 2 to 9 uneven levels, and some have gaps."""
    random = np.random.default_rng(1)
    table = random.normal(size=(200, 1100))
    for column in range(0, 1100, 2):
        table[:, column] = (random.random(200) ** 1.5 * (9 - column // 2 % 8)).astype(int)
    table[::9, 20:200], table[:, 18] = np.nan, 1
    return table, random.standard_t(5, 200), {"categorical": range(0, 1100, 2), "rng": 0}


@pytest.mark.parametrize("given", [None, []])
def test_it_holds_the_level_for_levels_and_settles_most_of_them(given, monkeypatch):
    table, noise, options = mixed_table()
    in_full, test = [], ScoreTest.test
    monkeypatch.setattr(ScoreTest, "test", lambda *both: in_full.append(1) or test(*both))
    y = 2 * table[:, 1] + noise
    null = rfptest.importance(table, y, method="scores", given=given, **options).pvalues[::2]
    for level in (0.01, 0.05, 0.3):
        assert (null <= level).sum() <= most_rejections(len(null), level)
    assert (null <= 0.5).mean() > 0.4
    assert null[9] == 1
    assert len(in_full) < 1100 / 5


def test_it_passes_on_the_levels_that_the_full_test_finds(monkeypatch):
    table, noise, options = mixed_table()
    y = 2 * table[:, 1] * (1 + (table[:, 12] == 0) / 2) + noise
    y += 1.6 * (table[:, 0] % 2) + 1.3 * (table[:, 2] % 2) + 1.2 * table[:, 14]
    run = partial(rfptest.importance, table, y, range(0, 100, 2), method="scores", **options)
    screened = run().pvalues
    monkeypatch.setattr(tuning, "VERY_WIDE", 10**6)
    monkeypatch.setattr(tuning, "SCREEN_PASSING", (10**6, 10**6))
    full = run().pvalues
    assert (full < 0.002).sum() >= 2
    assert screened[full < 0.002].max() < 0.01


@pytest.mark.parametrize("n_columns", [300, 1100])
def test_it_passes_on_waves_and_products_that_are_not_in_the_fit(n_columns):
    random = np.random.default_rng(4)
    table = random.uniform(-1, 1, (300, n_columns))
    waves, products = np.cos(3 * np.pi * table[:, 1:4]), table[:, [0]] * table[:, 4:7]
    run = partial(rfptest.importance, table, method="scores", rng=0)
    noise = random.normal(size=300)
    assert run(waves.sum(axis=1) + noise, [1, 2, 3], given=[]).pvalues.max() < 0.001
    y = 3 * table[:, 0] + 2 * products.sum(axis=1) + noise
    assert run(y, [4, 5, 6], given=[0]).pvalues.max() < 0.001


def test_the_folds_of_a_wide_table_find_a_product():
    table = np.random.default_rng(5).normal(size=(200, 301))
    y = 3 * table[:, 150] * table[:, 250] + table[:, -1]
    assert rfptest.analyze(table[:, :-1], y, rng=0).r_squared > 0.7


def test_a_correlation_near_1_is_found_in_a_short_table():
    table = np.random.default_rng(3).normal(size=(30, 1001))
    assert 0 in rfptest.analyze(table, table[:, 0] + 0.2 * table[::-1, 1], rng=0).significant()
