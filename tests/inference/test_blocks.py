"""The blocks method holds its level where Algorithm 1 does not, and has power."""

import numpy as np
import pytest
from support import (
    count_rejections,
    fewest_rejections,
    messy,
    most_rejections,
    plausible_count,
    simple,
)

import rfptest
from rfptest import datasets


def blocks(X, y, column, random, **options):
    options = {"n_permutations": 199, "n_jobs": 1, **options}
    return rfptest.feature_test(X, y, column, method="blocks", rng=random, **options).pvalue


def test_it_is_exact_even_on_forty_heavy_tailed_rows():
    def pvalue(random):
        X = random.standard_cauchy((40, 3))
        return blocks(X, np.sign(X[:, 0]) + random.normal(size=40), 1, random, n_trees=4)

    pvalues = np.array([pvalue(np.random.default_rng(run)) for run in range(800)])
    assert all(plausible_count((pvalues <= level).sum(), 800, level) for level in (0.01, 0.05, 0.5))


def test_it_holds_its_level_on_every_kind_of_data():
    def pvalue(random):
        X, y, weights, categorical = messy(int(random.integers(10**6)), n=70)
        X[:, 1] = random.permutation(X[:, 1])
        return blocks(X, y, 1, random, sample_weight=weights, categorical=categorical, n_trees=4)

    assert count_rejections(pvalue, 400) <= most_rejections(400)


@pytest.mark.parametrize("model", [datasets.chain, datasets.curve])
def test_conditional_muting_clears_a_useless_proxy(model):
    count = count_rejections(
        lambda r: blocks(*model(300, rng=r), 2, r, muting="conditional", n_trees=4), 150
    )
    assert count <= most_rejections(150)


def test_conditional_muting_clears_the_proxy_that_fools_algorithm_1():
    def count(muting):
        return count_rejections(
            lambda r: (
                rfptest.feature_test(
                    *datasets.curve(rng=r), 2, swap="trees", muting=muting, rng=r
                ).pvalue
            ),
            80,
        )

    assert count("conditional") <= most_rejections(80) < count("permute")


def clustered(random, effect=0.0):
    clusters = np.repeat(np.arange(40), random.integers(3, 8, 40))
    X = random.normal(size=(len(clusters), 3))
    X[:, 0] = random.normal(size=40)[clusters]
    X[:, 1] += 2 * random.normal(size=40)[clusters]
    noise = 2 * random.normal(size=40)[clusters] + random.normal(size=len(X))
    return X, effect * (X[:, 0] + X[:, 1] / 2) + noise, clusters


@pytest.mark.parametrize(("column", "muting"), [(0, "permute"), (1, "permute"), (0, "conditional")])
def test_clusters_restore_the_level(column, muting):
    def pvalue(random, declared):
        X, y, clusters = clustered(random)
        return blocks(
            X, y, column, random, clusters=clusters if declared else None, muting=muting, n_trees=4
        )

    assert count_rejections(lambda r: pvalue(r, True), 200) <= most_rejections(200)
    assert count_rejections(lambda r: pvalue(r, False), 50) > most_rejections(50)


@pytest.mark.parametrize("method", ["trees", "blocks"])
@pytest.mark.parametrize("muting", ["permute", "conditional"])
def test_real_effects_are_found_within_and_between_clusters(method, muting):
    X, y, clusters = clustered(np.random.default_rng(0), effect=8)
    result = rfptest.importance(X, y, clusters=clusters, method=method, muting=muting, rng=0)
    assert result.pvalues[:2].max() <= 0.05
    assert rfptest.overall_test(X, y, clusters=clusters, method=method, rng=0).pvalue <= 0.05


def test_it_finds_the_weak_feature_of_model_2():
    def pvalue(random):
        data = datasets.model_2(500, sigma=4, rng=random)
        return blocks(*data, 0, random, categorical=data.categorical)

    assert count_rejections(pvalue, 60) >= fewest_rejections(60, 0.85)


def test_it_finds_a_pure_interaction_and_a_rare_feature():
    X, _ = simple(600, 6)
    X[:, 2] = X[:, 2] > 2
    y = 2 * np.sign(X[:, 0] * X[:, 1]) + 6 * X[:, 2] + np.random.default_rng(1).normal(size=600)
    assert rfptest.importance(X, y, method="blocks", rng=0).pvalues[:3].max() <= 0.01


@pytest.mark.parametrize("p", [5, 50])
@pytest.mark.parametrize("muting", ["permute", "conditional", "knockoff"])
def test_importance_gives_what_each_test_gives_alone(p, muting):
    X, y = simple(120, p)
    options = {"method": "blocks", "muting": muting, "rng": 3}
    together = rfptest.importance(X, y, [3, 0, 4], **options)
    alone = [rfptest.feature_test(X, y, column, **options) for column in (3, 0, 4)]
    assert together.statistics.tolist() == [result.statistic for result in alone]
    assert alone[1].statistic == pytest.approx(alone[1].loss_muted - alone[1].loss_full)


def test_resolution_is_reported_and_follows_the_need():
    tiny = rfptest.feature_test(*simple(10), 0, method="blocks")
    assert (
        tiny.min_pvalue
        == 1 / tiny.n_versions**tiny.n_blocks
        == 1 / (len(tiny.null_distribution) + 1)
    )
    assert rfptest.importance(*simple(40, 100), method="blocks", n_trees=1).min_pvalue * 100 < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test_size": 0.2}, "takes no test_size"),
        ({"X_test": simple()[0], "y_test": simple()[1]}, "takes no X_test"),
        ({"muting": "drop"}, "use 'permute' or 'conditional'"),
        ({"muting": "permute_per_tree"}, "use 'permute' or 'conditional'"),
        ({"loss": "absolute_error"}, "its loss is squared error"),
        ({"learner": object()}, "takes no learner"),
        ({"n_blocks": 150}, "lower n_blocks to 100"),
        ({"subsample_size": 100}, "rows in a block"),
        ({"clusters": np.arange(200) % 6}, "too few clusters"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rfptest.feature_test(*simple(), 0, method="blocks", **options)


def test_a_wide_table_gets_the_blocks_that_one_feature_gets():
    X, y = simple(80, 1000)
    options = {"method": "blocks", "n_permutations": 999, "n_trees": 1, "rng": 0}
    with pytest.warns(rfptest.ResolutionWarning):
        table = rfptest.importance(X, y, **options)
    one = rfptest.feature_test(X, y, 5, **options)
    assert (table.n_blocks, table.pvalues[5]) == (one.n_blocks, one.pvalue)
