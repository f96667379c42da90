"""check_conditions against exact arithmetic."""

import math

import numpy as np
import pytest

from rfptest import check_conditions


def test_the_papers_settings():
    found = check_conditions(2000, 95, 125, 10)
    disjoint = math.comb(1905, 95) / math.comb(2000, 95)
    assert found.k_over_sqrt_n == pytest.approx(2.1243, abs=1e-4)
    assert found.disjoint_probability == pytest.approx(disjoint)
    assert found.pair_term == pytest.approx(7750 * math.log(disjoint))
    assert (found.reuse, found.gamma) == (5.9375, 0.005)
    assert "5.938" in str(found)


@pytest.mark.parametrize(
    ("n", "k"), [(5 * 10**9, 3), (5 * 10**9, 660_000), (60_000, 30_000), (10**15, 20_000)]
)
def test_the_pair_term_is_stable_for_huge_n(n, k):
    expected = math.fsum(np.log1p(-k / (n - np.arange(k))))
    assert check_conditions(n, k, 2).pair_term == pytest.approx(expected, rel=1e-9, abs=0)


def test_subsamples_that_must_overlap_and_bad_sizes():
    assert check_conditions(10, 6, 2).pair_term == -math.inf
    with pytest.raises(ValueError, match="subsample_size"):
        check_conditions(10, 11, 2)
