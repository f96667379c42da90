"""The trees method from end to end: Algorithm 1, and what it shares with the exact test."""

import warnings

import numpy as np
import pytest
from support import (
    count_rejections,
    fewest_rejections,
    messy,
    most_rejections,
    same_numbers,
    simple,
)

import rfptest
from rfptest import CalibrationWarning, ResolutionWarning, datasets
from rfptest.engine import predict
from rfptest.inference.trees import pool

PUBLISHED = {"swap": "trees"}
each_swap = pytest.mark.parametrize("swap", ["forests", "trees"])


def paper_pvalue(model, column, random, **settings):
    data = model(2100, rng=random, **settings)
    options = {"categorical": data.categorical, "min_split_size": 6, "random_split_prob": 0}
    return rfptest.feature_test(
        *data, column, test_size=100, rng=random, n_jobs=1, **options, **PUBLISHED
    ).pvalue


@pytest.mark.parametrize(("model", "column"), [(datasets.model_1, 6), (datasets.model_2, 4)])
def test_null_features_hold_the_level_at_the_papers_settings(model, column):
    assert count_rejections(lambda r: paper_pvalue(model, column, r), 400) <= most_rejections(400)


def test_power_matches_the_papers_engine():
    # randomForest 4.7 rejects this feature 97% of the time.
    count = count_rejections(lambda r: paper_pvalue(datasets.model_2, 2, r, sigma=11.81), 100)
    assert count >= fewest_rejections(100, 0.95)


def test_the_overall_test_holds_its_level_on_noise():
    def pvalue(random):
        return rfptest.overall_test(
            random.random((2000, 5)), random.normal(size=2000), n_trees=50, rng=random, **PUBLISHED
        ).pvalue

    assert count_rejections(pvalue, 300) <= most_rejections(300)


@pytest.mark.parametrize(
    "muting", ["permute", "permute_per_tree", "drop", "knockoff", "conditional"]
)
@pytest.mark.parametrize("loss", ["squared_error", "absolute_error", "log_loss"])
def test_every_muting_and_loss_finds_a_strong_feature(muting, loss):
    X, y = simple(400)
    y = np.digitize(y, [-1, 1]).astype(str) if loss == "log_loss" else y
    result = rfptest.feature_test(
        X,
        y,
        0,
        muting=muting,
        loss=loss,
        task="classification" if loss == "log_loss" else "auto",
        rng=0,
    )
    assert result.pvalue == 0.001
    assert result.statistic == pytest.approx(result.loss_muted - result.loss_full)
    assert (result.muting, result.loss, len(result.null_distribution)) == (muting, loss, 999)


@pytest.mark.parametrize(
    "options",
    [{"muting": m} for m in ("permute", "permute_per_tree", "drop", "knockoff", "conditional")]
    + [{"method": "blocks"}, PUBLISHED],
)
@pytest.mark.parametrize("value", [3.0, np.nan])
def test_a_constant_feature_has_p_1(options, value):
    X, y = simple()
    X[:, 1] = value
    result = rfptest.importance(X, y, rng=0, **options)
    assert (result.pvalues[1], result.statistics[1], result.z_scores[1]) == (1, 0, 0)
    assert rfptest.feature_test(X, y, 1, **options).pvalue == 1


def test_dropping_every_column_leaves_the_mean():
    assert rfptest.overall_test(*simple(), muting="drop", rng=0).pvalue == 0.001


@pytest.mark.parametrize("seed", range(20))
@each_swap
def test_sharing_work_gives_exactly_what_regrowing_gives(swap, seed, monkeypatch):
    X, y, weights, categorical = messy(seed, n=[60, 300][seed % 2])
    X = np.column_stack(
        [X, np.random.default_rng(seed).integers(0, [2, 50][seed % 2], (len(y), 30))]
    )
    groups = {column: [column] for column in range(X.shape[1] - 3)} | {
        "three": [-1, -2, -3],
        "again": [0, 1],
    }
    options = {
        "sample_weight": weights,
        "categorical": categorical,
        "n_trees": 15,
        "rng": seed,
        "swap": swap,
    }
    options |= {"n_permutations": 999, "min_leaf_size": 1 + seed % 3, "subsample_size": len(y) // 2}
    shared = rfptest.importance(X, y, groups, **options)
    monkeypatch.setattr(pool, "_SHARE_FROM", 10**9)
    assert same_numbers(shared, rfptest.importance(X, y, groups, **options))
    alone = rfptest.feature_test(X, y, groups["three"], **options)
    assert (alone.pvalue, alone.statistic) == (shared.pvalues[-2], shared.statistics[-2])


def test_sharing_regrows_few_trees_of_a_wide_table(monkeypatch):
    grown, real_grow = [], pool.grow
    monkeypatch.setattr(
        pool, "grow", lambda plan, *rest: grown.append(len(plan.samples)) or real_grow(plan, *rest)
    )
    rfptest.importance(*datasets.model_3(p=200, rng=0), n_trees=20, rng=0, **PUBLISHED)
    assert 0 < sum(grown) < 200 * 20 / 10


def test_null_features_do_not_share_their_luck():
    scores = [
        rfptest.importance(
            *simple(2000, 4, seed), [1, 2], n_trees=20, rng=seed, **PUBLISHED
        ).z_scores
        for seed in range(150)
    ]
    assert abs(np.corrcoef(np.transpose(scores))[0, 1]) < 3.3 / np.sqrt(150)


def test_streaming_in_chunks_changes_nothing(monkeypatch):
    X, y = simple(1500)
    whole = rfptest.importance(X, y, rng=0, **PUBLISHED)
    monkeypatch.setattr(predict, "_CHUNK_ROWS", 50)
    chunked = rfptest.importance(X, y, rng=0, **PUBLISHED)
    assert np.array_equal(chunked.pvalues, whole.pvalues)
    assert chunked.statistics == pytest.approx(whole.statistics)


@each_swap
def test_rows_of_weight_zero_play_no_part(swap):
    X, y = simple(300)
    weights = (np.arange(300) < 200) * (1.0 + np.arange(300) % 2)
    assert same_numbers(
        rfptest.importance(X, y, sample_weight=weights, swap=swap, rng=0),
        rfptest.importance(X[:200], y[:200], sample_weight=weights[:200], swap=swap, rng=0),
    )


@each_swap
def test_a_given_test_set_is_used(swap):
    X, y = simple()
    result = rfptest.feature_test(X, y, 0, X_test=X[:50], y_test=-y[:50], swap=swap, rng=0)
    assert result.pvalue == 1
    assert result.subsample_size == {"trees": int(200**0.6), "forests": 0.8 * 200 / 8}[swap]


def test_the_recorded_seed_repeats_the_run():
    X, y = simple()
    result = rfptest.feature_test(X, y, 1, n_repeats=3, rng=np.random.default_rng())
    assert same_numbers(rfptest.feature_test(X, y, 1, n_repeats=3, rng=result.seed), result)
    assert result.pvalue == min(1, 1.5 * np.median(result.repeat_pvalues))


def test_permutations_are_enough_by_default_and_too_few_are_pointed_out():
    X, y = simple(200, 120)
    for adjust in ("bh", "holm", "by"):
        assert rfptest.importance(X, y, mtry=100, adjust=adjust, rng=0).pvalues_adjusted[0] <= 0.05
    with pytest.warns(ResolutionWarning, match="raise n_permutations to 2,399"):
        rfptest.importance(X, y, n_permutations=999)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (2000, {"n_trees": 2000}),
        (440, {"n_trees": 500, "subsample_size": 236}),
        (400, {"clusters": np.arange(400) // 20}),
    ],
)
def test_settings_known_to_fail_give_one_warning(n, options):
    with pytest.warns(CalibrationWarning, match="n_trees.*swap='forests'") as caught:
        result = rfptest.importance(*simple(n, 10), [0, 1], **options, **PUBLISHED)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert "Warning:" in result.summary()


def test_one_shuffle_of_every_column_warns_sooner():
    with pytest.warns(CalibrationWarning, match="permute_per_tree"):
        rfptest.overall_test(*simple(2000, 10), muting="permute", **PUBLISHED)
    with pytest.warns(CalibrationWarning):
        rfptest.overall_test(*simple(2000, 10), n_trees=500, **PUBLISHED)


@pytest.mark.parametrize(("n", "p", "n_trees"), [(2100, 10, 125), (700, 500, 125), (517, 12, 250)])
def test_the_papers_settings_and_the_blocks_method_do_not_warn(n, p, n_trees):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not rfptest.feature_test(*simple(n, p), 1, n_trees=n_trees, **PUBLISHED).cautions
        assert not rfptest.feature_test(*simple(n, p), 1, method="blocks", n_trees=n_trees).cautions
        assert not rfptest.overall_test(*simple(2100, 10), **PUBLISHED).cautions


def test_stopping_early_changes_only_the_larger_p_values():
    X, y = simple(80, 130)
    early = rfptest.importance(X, y, n_trees=40, rng=0, **PUBLISHED)
    whole = rfptest.importance(
        X, y, n_trees=40, rng=0, **PUBLISHED, n_permutations=early.n_permutations
    )
    small = whole.pvalues < 100 / (whole.n_permutations + 1)
    assert small.any()
    assert np.array_equal(early.pvalues[small], whole.pvalues[small])
    assert 0 < np.abs(early.pvalues - whole.pvalues).max() < 4 * (0.25 / 999) ** 0.5
    assert early.z_scores == pytest.approx(whole.z_scores, rel=1e-9)
    assert np.array_equal(early.statistics, whole.statistics)


@pytest.mark.parametrize("gathered", [False, True])
@pytest.mark.parametrize("seed", range(6))
@each_swap
def test_deep_trees_give_each_feature_what_it_gets_alone(swap, seed, gathered, monkeypatch):
    monkeypatch.setattr(pool, "_GATHER_FROM", 2 if gathered else 99)
    X, y, weights, categorical = messy(seed, n=400)
    options = {"n_trees": 10, "subsample_size": 150, "rng": 0, "swap": swap, "n_permutations": 999}
    options |= {"sample_weight": weights, "categorical": categorical}
    alone = [rfptest.feature_test(X, y, column, **options) for column in range(X.shape[1])]
    assert rfptest.importance(X, y, **options).statistics.tolist() == [
        one.statistic for one in alone
    ]


@pytest.mark.parametrize(
    ("n_columns", "size", "muting"), [(40, 12, "permute"), (6, 60, "permute"), (20, 12, "drop")]
)
def test_muted_forests_grown_a_few_at_a_time_are_the_same(n_columns, size, muting, monkeypatch):
    X, y = simple(100, n_columns)
    X[:, 2] = 0
    options = {"n_trees": 10, "subsample_size": size, "muting": muting, "rng": 0}
    together = rfptest.importance(X, y, **options)
    monkeypatch.setattr(pool, "_BYTES_AT_ONCE", 3000)
    assert rfptest.importance(X, y, **options).table() == together.table()
