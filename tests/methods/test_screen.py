"""The quick first test of a very wide table."""

import numpy as np
import pytest
from support import most_rejections

import rfptest
from rfptest.methods.scores import settings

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


def test_it_passes_on_what_the_full_test_finds(monkeypatch):
    screened = rfptest.importance(X, Y, range(200), method="scores", rng=0).pvalues
    monkeypatch.setattr(settings, "SCREENED_FROM", 10**6)
    full = rfptest.importance(X, Y, range(200), method="scores", rng=0).pvalues
    assert (full < 0.002).sum() >= 2
    assert np.array_equal(screened[full < 0.002], full[full < 0.002])


def test_a_wide_analysis_has_effects_for_every_column_and_a_short_page(tmp_path):
    analysis = rfptest.analyze(X, np.median(Y) < Y, rng=0)
    assert 0 in analysis.significant()
    assert (analysis.effects_low <= analysis.effects).all()
    assert (analysis.effects <= analysis.effects_high).all()
    assert 0 == analysis.effects_high[7] < np.median(analysis.effects_high) < 0.2
    assert analysis.report(tmp_path / "wide.html").stat().st_size < 1_000_000
