"""The scores method is held to its plain version, `plain_scores.py`."""

import numpy as np
import pytest
from plain_scores import plain_test
from support import RISK

import rfptest
from rfptest.engine._columns import Columns
from rfptest.models.additive import forests, lasso
from rfptest.support._random import derive


def table(seed):
    """Column 0 follows column 1: not at all, as a line, or with a jump. Column 3 has ties."""
    random = np.random.default_rng(seed)
    X = random.normal(size=((60, 150, 300)[seed % 3], 4))
    pattern = (0 * X[:, 1], X[:, 1], 2 * X[:, 1] * (X[:, 2] > 0), X[:, 1] ** 2)[seed % 4]
    X[:, 0], X[:, 3] = pattern + X[:, 0] / 2, np.round(np.exp(X[:, 3]), 1)
    y = pattern + X[:, 2] + 0.3 * X[:, 0] * X[:, 2] + random.standard_t(5, len(X))
    return X, y > 0 if seed % 5 == 0 else y


def both(seed):
    X, y = table(seed)
    result = rfptest.feature_test(X, y, 0, method="scores", n_permutations=10_000, rng=seed)
    return result, *plain_test(X, y, 0, derive(seed, 0))


def bent(inputs, n_levels):
    """A fit in ranks is evenly spaced, so some rows lie on a cut, and rounding picks their side.

    Bending a forest's inputs keeps their order, and moves those rows off the cuts.
    """
    return Columns([np.exp(np.asarray(one, float) / 2) for one in inputs], n_levels)


@pytest.mark.parametrize("seed", range(12))
def test_with_the_lasso_solved_closely_they_agree(seed, monkeypatch):
    for name, value in {"_SETTLED": 1e-5, "_IGNORED": 0, "_MAX_ROUNDS": 50}.items():
        monkeypatch.setattr(lasso, name, value)
    monkeypatch.setattr(forests, "Columns", bent)
    result, statistic, null = both(seed)
    assert result.statistic == pytest.approx(statistic, abs=0.02, rel=0.01)
    # Each p-value is a share of 10,000 draws.
    pvalue = np.mean(null >= result.statistic)
    spread = (2 * (pvalue + RISK) * (1 - pvalue + RISK) / 10_000) ** 0.5
    assert result.pvalue == pytest.approx(pvalue, abs=4 * spread)


def test_the_lassos_usual_tolerance_moves_p_values_little():
    each = [(one.pvalue, np.mean(null >= own)) for one, own, null in map(both, range(12, 24))]
    low, high = np.sort(np.clip(each, 0.002, 1)).T
    assert np.median(high / low) < 1.2
    assert np.max(high / low) < 5
