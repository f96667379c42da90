"""One seed gives one result, on any path, thread count, layout and units."""

import hashlib

import numpy as np
import pytest
from support import messy, plain_cart, same_numbers, simple

import rfptest
from rfptest import Forest
from rfptest.engine import predict
from rfptest.forests import grow


def all_trees(X, y, weights=None, **options):
    forest = Forest(**{"n_trees": 12, "subsample_size": len(y) * 2 // 3, "rng": 1, **options})
    return forest.fit(X, y, weights).predict_trees(X)


@pytest.mark.parametrize("seed", range(40))
def test_kernel_paths_and_ranking_strategies_agree(seed, kernel_path, monkeypatch):
    X, y, weights, categorical = messy(seed, n=1500 if seed > 35 else None)
    with plain_cart():
        expected = all_trees(X, y, weights, categorical=categorical)
    for shared in (False, True):
        monkeypatch.setattr(grow, "worth_ranking", lambda *_, shared=shared: shared)
        assert np.array_equal(all_trees(X, y, weights, categorical=categorical), expected)


def test_a_seed_means_the_same_forest_on_every_machine():
    cells = (np.arange(1200).reshape(300, 4) ** 3 % 1009).astype(float)
    each = all_trees(cells, cells[:, 0] * cells[:, 1] % 101 + cells[:, 2])
    assert hashlib.sha256(each.astype("<f8").tobytes()).hexdigest()[:16] == "4c637ea0d4bcfc25"


@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_thread_counts_and_paths_agree_on_whole_tests(method, kernel_path):
    X, y = simple(3000, 9)
    with plain_cart():
        expected = rfptest.importance(X, y, method=method, rng=5, n_jobs=1)
    for n_jobs in (2, 3):
        assert same_numbers(rfptest.importance(X, y, method=method, rng=5, n_jobs=n_jobs), expected)


def test_thread_counts_agree_on_conditional_muting():
    X, y = simple(3000, 9)
    each = (rfptest.importance(X, y, muting="conditional", rng=5, n_jobs=n) for n in (1, 2))
    assert same_numbers(*each)


def test_node_numbers_do_not_depend_on_the_thread_count():
    X, y = simple(2000)
    one, many = (Forest(rng=0, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 3))
    for index in range(125):
        assert np.array_equal(one.tree(index).threshold, many.tree(index).threshold, equal_nan=True)


UNITS = [(1e-12, 0), (1e12, 0), (1, 1.7e9), (0.1, -3), (1e-200, 0), (1e200, 0)]


@pytest.mark.parametrize(("scale", "offset"), UNITS)
def test_feature_units_do_not_matter(scale, offset):
    random = np.random.default_rng(0)
    X, y = random.integers(0, 40, (300, 4)) * 1.0, random.normal(size=300)
    assert np.array_equal(all_trees(X * scale + offset, y), all_trees(X, y))


@pytest.mark.parametrize(("scale", "offset"), UNITS[:4])
@pytest.mark.parametrize("method", ["trees", "blocks"])
def test_pvalues_do_not_depend_on_units(scale, offset, method):
    X, y = simple()
    X, y = np.round(100 * X), np.round(4 * y)
    expected = rfptest.importance(X, y, method=method, rng=0)
    result = rfptest.importance(X * scale + offset, y * scale + offset, method=method, rng=0)
    assert np.array_equal(result.pvalues, expected.pvalues)
    assert result.statistics / scale**2 == pytest.approx(expected.statistics, rel=1e-4)


def test_nanosecond_integers_keep_their_last_digit():
    ticks = np.random.default_rng(0).permutation(100)[:, None]
    y = ticks[:, 0] % 7 * 1.0
    assert np.array_equal(all_trees(ticks + 1_700_000_000_000_000_000, y), all_trees(ticks, y))


def test_memory_layout_does_not_matter_and_inputs_are_untouched():
    X, y = simple()
    X = X.astype(np.float32).astype(float)
    unaligned = np.zeros(X.size * 8 + 1, np.uint8)[1:].view(float).reshape(X.shape)
    unaligned[:] = X
    layouts = [np.asfortranarray(X), X.repeat(2, 0)[::2], X[::-1].copy()[::-1], unaligned]
    expected = rfptest.importance(X, y, rng=0)
    for layout in [*layouts, X.astype(np.float32), X.astype(">f8")]:
        strided = y.repeat(2)[::2]
        layout.flags.writeable = strided.flags.writeable = False
        assert same_numbers(rfptest.importance(layout, strided, rng=0), expected)
        assert np.array_equal(layout, X)


def test_neighbouring_seeds_share_no_tree():
    X, y = simple(2000)
    first, second = (Forest(rng=seed).fit(X, y).subsamples_ for seed in (0, 1))
    assert len(np.unique(np.vstack([first, second]), axis=0)) == 250


@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
def test_threads_that_take_whole_chunks_agree(loss, monkeypatch):
    X, y = simple(4000)
    options = {"loss": loss, "n_trees": 20, "n_permutations": 99, "rng": 0}
    whole = rfptest.importance(X, y, n_jobs=1, **options)
    monkeypatch.setattr(predict, "_CHUNK_ROWS", 50)
    one, three = (rfptest.importance(X, y, n_jobs=n_jobs, **options) for n_jobs in (1, 3))
    assert same_numbers(one, three)
    assert np.array_equal(one.pvalues, whole.pvalues)
    assert one.statistics == pytest.approx(whole.statistics)
