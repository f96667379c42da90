"""The scores method, as shipped, is held to its plain version, `plain_scores.py`.

`benchmarks/agreement.py` does the same on more seeds.
"""

import numpy as np
import pytest
from plain_scores import compared, random_table
from scipy import stats
from support import RISK

SEEDS = [*range(4), 86, *range(100, 120), *range(200, 204)]


@pytest.mark.parametrize("seed", SEEDS)
def test_they_agree_within_monte_carlo_error(seed):
    statistics, _, z_score = compared(seed)
    assert statistics[0] == pytest.approx(statistics[1], abs=0.02, rel=0.01)
    assert abs(z_score) < stats.norm.isf(RISK / len(SEEDS) / 2)


def test_the_tables_have_every_kind_of_tested_column_with_and_without_clusters():
    kinds = {
        (0 in options.get("categorical", ()), np.isnan(X[:, 0]).any(), "clusters" in options)
        for X, _, options in map(random_table, SEEDS)
    }
    assert len({kind[::2] for kind in kinds}) == len({kind[1:] for kind in kinds}) == 4
