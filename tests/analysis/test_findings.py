"""Groups, and the choice of findings among them."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from rfptest import tuning
from rfptest.analysis.findings import choose_findings, still_open
from rfptest.analysis.steps import groups_of
from rfptest.data.loading import load_study


def groups(X, **options):
    return groups_of(load_study(X, np.arange(len(X)), options))


@pytest.mark.parametrize("seed", range(20))
def test_findings_match_their_definition(seed):
    random = np.random.default_rng(seed)
    nodes = [*((c,) for c in range(9)), (0, 1), (0, 1, 2), (3, 4), (0, 1, 2, 3, 4), (6, 7, 8)]
    pvalues = random.random(14) ** 6
    weights = np.array([1] * 9 + [tuning.GROUP_WEIGHT] * 5)

    def innermost(threshold):
        passed = [
            i for i in range(14) if pvalues[i] / weights[i] <= threshold and pvalues[i] <= 0.05
        ]
        return [i for i in passed if not any(set(nodes[j]) < set(nodes[i]) for j in passed)]

    allowed = [t for t in pvalues / weights if t * weights.sum() <= 0.05 * len(innermost(t))]
    assert sorted(choose_findings(nodes, pvalues, 0.05)) == innermost(max(allowed, default=0))
    singles = np.flatnonzero(false_discovery_control(pvalues[:9]) <= 0.05)
    assert sorted(choose_findings(nodes[:9], pvalues[:9], 0.05)) == singles.tolist()


def test_the_groups_that_go_untested_could_not_have_changed_the_findings():
    random, n_spared = np.random.default_rng(0), 0
    nodes = [*((c,) for c in range(9)), (0, 1), (0, 1, 2), (3, 4), (0, 1, 2, 3, 4), (6, 7, 8)]
    for _ in range(2000):
        pvalues = random.random(14) ** random.choice([2, 6, 12])
        pvalues = np.ceil(pvalues * 2000) / 2000  # with ties
        tested = [*range(9), *still_open(nodes, pvalues[:9], 0.05)]
        known = np.where(np.isin(range(14), tested), pvalues, np.inf)
        found, expected = (set(choose_findings(nodes, one, 0.05)) for one in (known, pvalues))
        assert found == expected
        n_spared += 14 - len(tested)
    assert n_spared > 2000


def redundant(n_noise):
    random = np.random.default_rng(0)
    first, second, x = (
        random.integers(0, 6, 300),
        random.integers(0, 4, 300),
        random.normal(size=300),
    )
    columns = [
        np.eye(6)[first],
        random.dirichlet(np.ones(5), 300).round(3),
        np.column_stack([x, x + random.normal(size=300) / 10]),
        np.eye(4)[second][:, 1:],
        random.normal(size=(300, n_noise)),
    ]
    return np.hstack(columns)


def test_dummies_shares_and_twins_are_groups_and_noise_is_not():
    expected = [tuple(range(*ends)) for ends in ((0, 6), (6, 11), (11, 13), (13, 16))]
    assert sorted(groups(redundant(5))) == expected


def test_a_wide_table_is_grouped_in_parts(monkeypatch):
    monkeypatch.setattr(tuning, "LARGEST_PART", 50)
    assert {(0, 1, 2, 3, 4, 5), (11, 12)} <= set(groups(redundant(400)))


def test_a_factor_goes_with_the_numbers_that_it_determines():
    random = np.random.default_rng(0)
    site = random.integers(0, 12, 300)
    X = np.column_stack([site, random.normal(size=(12, 2))[site], random.normal(size=300)])
    assert (0, 1, 2) in groups(X, categorical=[0])


@pytest.mark.parametrize("seed", range(5))
def test_groups_are_nested_or_disjoint(seed):
    random = np.random.default_rng(seed)
    found = list(map(set, groups(random.normal(size=(200, 25)).cumsum(axis=1))))
    assert len(found) > 5
    assert all(a < b or b < a or a.isdisjoint(b) for a, b in combinations(found, 2))
