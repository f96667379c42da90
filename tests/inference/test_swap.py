"""The permutation loops against a literal Algorithm 1, and against full enumeration."""

from collections import Counter

import numpy as np
import oracles
import pytest
from scipy import stats
from support import RISK, count_rejections, plausible_count

from rfptest import compare_ensembles
from rfptest.inference.losses import Loss
from rfptest.inference.trees._swap import draw_permutations
from rfptest.inference.trees.swap import GeneralSwap, LinearSwap


def flags(permutations, n_trees):
    return np.unpackbits(permutations, axis=1, bitorder="little")[:, : 2 * n_trees].astype(bool)


def log_loss(y, p):
    right = np.where(y == 1, p, 1 - p) if p.ndim == 1 else (y * p).sum(axis=1)
    return -np.log(np.clip(right, 0.001, 0.999))


LOSSES = {
    "squared_error": oracles.squared_error,
    "absolute_error": lambda y, p: np.abs(y - p).reshape(len(y), -1).sum(axis=1),
    "log_loss": log_loss,
}


@pytest.mark.filterwarnings("ignore:.*has one member")
@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("seed", range(8))
def test_each_loop_matches_the_literal_algorithm(name, seed):
    random = np.random.default_rng(seed)
    n_trees, n_rows = [1, 5, 32, 125][seed % 4], int(random.integers(4, 700))
    members, y = random.random((2 * n_trees, n_rows)), np.arange(n_rows) % 2 * 1.0
    if seed % 2:
        members, y = random.dirichlet([1, 1, 1], members.shape), np.eye(3)[np.arange(n_rows) % 3]
    weights = random.random(n_rows) if seed > 3 else None
    gaps = [
        oracles.loss_gap(members, first, y, LOSSES[name], weights)
        for first in flags(draw_permutations(seed, n_trees, 60), n_trees)
    ]
    for loss in (name, LOSSES[name]):
        result = compare_ensembles(
            members[:n_trees], members[n_trees:], y, loss=loss, sample_weight=weights,
            n_permutations=60, rng=seed,
        )  # fmt: skip
        assert [result.statistic, *result.null_distribution] == pytest.approx(gaps, abs=1e-12)
        assert result.statistic == pytest.approx(result.loss_muted - result.loss_full, abs=1e-12)
        assert result.pvalue == np.mean(np.array(gaps) >= gaps[0] - 1e-13)
        assert result.z_score == pytest.approx(
            (gaps[0] - np.mean(gaps[1:])) / np.std(gaps[1:], ddof=1)
        )


def test_the_linear_form_in_chunks_matches_the_general_loop():
    random = np.random.default_rng(0)
    full, muted, y = (
        random.normal(size=(40, 90, 1)),
        random.normal(size=(40, 90, 1)),
        random.normal(size=(90, 1)),
    )
    permutations, shares = draw_permutations(0, 40, 200), np.full(90, 1 / 90)
    linear, general = LinearSwap(permutations, 40), GeneralSwap(permutations, Loss("squared_error"))
    general.add(full, muted, y, shares)
    for part in (slice(33), slice(33, None)):
        linear.add(full[:, part], muted[:, part], y[part], shares[part])
    assert linear.outcome().null == pytest.approx(general.outcome().null, abs=1e-12)


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_monte_carlo_agrees_with_enumeration_ties_included(seed, offset):
    random = np.random.default_rng(seed)
    members, y = random.integers(0, 2, (10, 3)), random.integers(0, 2, 3)
    # Whole numbers make the oracle's ties exact.
    gaps = np.array(
        [oracles.loss_gap(15 * members, first, 15 * y) for first in oracles.every_permutation(5)]
    )
    result = compare_ensembles(
        members[:5] + offset, members[5:] + offset, y + offset, n_permutations=5000, rng=seed
    )
    assert plausible_count(round(result.pvalue * 5001) - 1, 5000, np.mean(gaps >= gaps[0]))


def test_all_deals_are_equally_likely():
    counts = Counter(map(bytes, draw_permutations(1, 4, 35_000)[1:]))
    assert len(counts) == 70
    assert stats.chisquare(list(counts.values())).pvalue > RISK


@pytest.mark.parametrize("n_trees", [31, 32, 33, 125])
def test_deals_are_even_across_word_boundaries(n_trees):
    permuted = flags(draw_permutations(n_trees, n_trees, 4000), n_trees)
    assert (permuted.sum(axis=1) == n_trees).all()
    assert stats.chi2.sf(((permuted[1:].sum(axis=0) - 2000) ** 2).sum() / 1000, 2 * n_trees) > RISK


@pytest.mark.parametrize("loss", ["squared_error", "absolute_error"])
def test_identical_members_give_p_1_and_p_is_never_0(loss):
    y = np.random.default_rng(0).normal(size=30)
    same = np.tile(y[::-1] / 3, (50, 1))
    result = compare_ensembles(same, same, y, loss=loss)
    assert (result.pvalue, result.z_score) == (1, 0)
    assert compare_ensembles(np.tile(y, (50, 1)), same, y, loss=loss, rng=0).pvalue == 1 / 1000


@pytest.mark.parametrize(
    "options", [{"y": np.zeros(8)}, {"difference": "max"}, {"difference": "mean"}]
)
def test_exchangeable_members_are_rejected_at_the_level(options):
    def pvalue(random):
        return compare_ensembles(
            *random.exponential(size=(2, 15, 8)), n_permutations=19, rng=random, **options
        ).pvalue

    assert plausible_count(count_rejections(pvalue, 1500), 1500, 0.05)
