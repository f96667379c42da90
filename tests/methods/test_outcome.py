"""Merging repeats, and adjusting for many tests."""

import numpy as np
import pytest

from rfptest.methods.outcome import adjust, judge, merge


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
