"""Merging repeats, and adjusting for many tests."""

import numpy as np
import pytest
from scipy.stats import false_discovery_control
from support import plausible_count

from rfptest import tuning
from rfptest.inference.outcome import adjust, judge, merge
from rfptest.inference.scores.null import Sampling, draw_null
from rfptest.inference.stopping import drawn


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("bh", [0.16 / 3, 0.04, 0.5, 0.16 / 3]),
        ("by", [1 / 9, 1 / 12, 1, 1 / 9]),
        ("holm", [0.09, 0.04, 0.5, 0.09]),
        ("none", [0.04, 0.01, 0.5, 0.03]),
    ],
)
def test_adjustments_match_values_worked_by_hand(method, expected):
    assert adjust(np.array([0.04, 0.01, 0.5, 0.03]), method) == pytest.approx(expected)


@pytest.mark.parametrize("n_repeats", [1, 2, 5, 10])
@pytest.mark.parametrize("overlap", [0, 0.013, 0.025, 0.05])
def test_merging_holds_its_level_under_hostile_dependence(n_repeats, overlap):
    # Each repeat is uniform, and their small values are staggered to coincide by halves.
    grid = (np.arange(4000) + 0.5) / 4000
    pvalues = (grid[:, None] + overlap * np.arange(n_repeats) / n_repeats) % 1
    assert np.mean([merge(row)[0] <= 0.05 for row in pvalues.tolist()]) <= 0.05 + 1 / 4000


def test_merging_scales_the_median():
    assert merge([0.3, 0.01, 0.02]) == (0.03, 2)
    assert merge([0.9, 0.8]) == (1, 1)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("seed", range(5))
def test_the_verdict_matches_its_definition(seed, scale):
    values = np.random.default_rng(seed).integers(-9, 9, 200) * 1.0
    outcome = judge(values * scale, 0, 0)
    assert outcome.pvalue == (values >= values[0]).mean()
    assert outcome.z_score == pytest.approx(
        (values[0] - values[1:].mean()) / values[1:].std(ddof=1)
    )
    assert np.array_equal(outcome.null, values[1:] * scale)


@pytest.mark.parametrize("rule", ["bh", "by"])
def test_the_false_discovery_rules_give_scipys_bits(rule):
    pvalues = np.round(np.random.default_rng(0).random(200) ** 3, 3)
    assert np.array_equal(adjust(pvalues, rule), false_discovery_control(pvalues, method=rule))


def swapped(statistics):
    outcome = drawn(np.arange(20_000), statistics.__getitem__, lambda each: judge(each, 0, 0), True)
    return outcome.pvalue, len(outcome.null)


def scored(statistics):
    batches = statistics[1:19_751].reshape(-1, 1, tuning.BATCH_DRAWS)
    sampling = Sampling(batches.size, stops_early=True, extends_tail=False)
    null = draw_null(statistics[0], statistics[:0], lambda k: (batches[k, 0], batches[k]), sampling)
    return null.pvalue, len(null.statistics)


@pytest.mark.parametrize("test", [swapped, scored])
def test_stopping_early_keeps_the_level_and_draws_few(test):
    random = np.random.default_rng(1)
    pvalues, counts = np.transpose([test(random.random(20_000)) for _ in range(4000)])
    for level in (0.002, 0.05, 0.1, 0.4, 0.5):
        assert plausible_count((pvalues <= level).sum(), 4000, level)
    assert np.mean(counts) < 2000


@pytest.mark.parametrize("test", [swapped, scored])
def test_every_method_stops_at_the_hundredth_draw_that_reaches_the_statistic(test):
    statistics = 1.0 * (np.arange(20_000) % 25 == 0)
    pvalue, count = test(statistics)
    assert pvalue == 100 / 2500
    assert 2500 <= count < 3000
