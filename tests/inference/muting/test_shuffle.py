"""Splits, blocks and shuffles keep their promises."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from support import RISK, simple

from rfptest.data.loading import load_study
from rfptest.data.split import assign_blocks, hold_out
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.support._random import draw
from rfptest.support.arrays import index_range


def random_clusters(seed):
    random = np.random.default_rng(seed)
    return random.permutation(np.repeat(np.arange(30), random.integers(1, 6, 30)))


def test_all_ordered_subsamples_are_equally_likely():
    counts = Counter(map(tuple, draw(0, index_range(5), 3, 30_000).tolist()))
    assert set(counts) == set(permutations(range(5), 3))
    assert stats.chisquare(list(counts.values())).pvalue > RISK


@pytest.mark.parametrize("seed", range(10))
def test_no_cluster_straddles_a_split_or_a_block(seed):
    clusters = random_clusters(seed)
    train, test = hold_out(load_study(*simple(len(clusters)), {"clusters": clusters}), 5, seed)
    assert len(set(clusters[test.rows])) == 5
    assert set(clusters[train.rows]).isdisjoint(clusters[test.rows])
    assert sorted([*train.rows, *test.rows]) == list(range(len(clusters)))
    blocks = assign_blocks(clusters, 7, seed)
    assert len(set(zip(clusters, blocks, strict=True))) == 30
    assert {len(set(clusters[blocks == block])) for block in range(7)} == {4, 5}


@pytest.mark.parametrize("seed", range(10))
def test_shuffles_stay_in_blocks_and_move_clusters_whole(seed):
    clusters = random_clusters(seed)
    blocks = assign_blocks(clusters, 5, seed)
    shuffler = Shuffler(len(clusters), clusters, blocks, 3)
    for cluster_level in (False, True):
        for donors in shuffler.donors(seed, cluster_level):
            assert np.array_equal(blocks[donors], blocks)
            assert len(set(zip(clusters, clusters[donors], strict=True))) == 30
            assert len(set(clusters[donors])) == 30
            assert cluster_level or sorted(donors) == list(range(len(clusters)))


@pytest.mark.parametrize("clusters", [None, np.array([0, 0, 1, 1])])
def test_the_real_order_is_exchangeable_with_its_copies(clusters):
    """With data in random order, each arrangement of the three versions is as likely as any."""
    shuffler = Shuffler(4, clusters, np.zeros(4, int), 2)
    orders = [o for o in permutations(range(4)) if clusters is None or o[0] // 2 == o[1] // 2]
    counts = Counter()
    for key in range(6000):
        data = np.array(orders[key % len(orders)])
        counts[tuple(map(tuple, [data, *data[shuffler.donors(key)]]))] += 1
    families = {tuple(sorted(versions)) for versions in counts}
    observed = [np.array([counts[order] for order in set(permutations(one))]) for one in families]
    chi2 = sum(((row - row.mean()) ** 2).sum() / row.mean() for row in observed)
    assert stats.chi2.sf(chi2, sum(len(row) - 1 for row in observed)) > RISK
