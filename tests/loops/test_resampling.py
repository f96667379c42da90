"""The compiled loops that score resampled errors, against plain arithmetic."""

import numpy as np
import pytest
from scipy.special import logsumexp

from rfptest.methods.scores import _resample, _screen
from rfptest.methods.scores._combine import Combination

SIZES, WEIGHTS = [1, 3, 1, 2], np.array([4.0, 1, 2, 0.5])
N_PARTS, N_ROWS = sum(SIZES), 301
pytestmark = pytest.mark.parametrize("n_outputs", [1, 3])


def combined(squares):
    """Return the statistic of squared scores, outputs by parts, and then each output's."""

    def log_factor(some):
        parts, logs = np.split(some, np.cumsum(SIZES)[:-1], axis=1), []
        for own in parts:
            variance = 9 / own.size**0.5
            logs.append((own * variance / (2 + 2 * variance) - np.log1p(variance) / 2).sum())
        return logsumexp(logs, b=WEIGHTS / WEIGHTS.sum())

    each = [log_factor(row[None]) for row in squares]
    either = [log_factor(squares), logsumexp(each) - np.log(len(each))]
    return [logsumexp(either) - np.log(2), *each]


def every(resampler, draws):
    return _resample.resampled([resampler], draws, [np.inf], [1])[0]


def singles(random, *shape):
    return random.normal(size=shape).astype(np.float32)


def basis_of(random, count):
    return np.ascontiguousarray(np.linalg.qr(singles(random, N_ROWS, count))[0].T)


@pytest.mark.parametrize("scale", [0, 1, 30, 1e6])
def test_scores_combine_as_a_bayes_factor(n_outputs, scale):
    squares = scale * np.random.default_rng(0).chisquare(1, (n_outputs, N_PARTS))
    statistics = Combination(SIZES, WEIGHTS, n_outputs)(squares)
    assert statistics == pytest.approx(combined(squares), rel=1e-6, abs=1e-5)


def test_multipliers(n_outputs):
    random = np.random.default_rng(1)
    sums = singles(random, n_outputs * N_PARTS, N_ROWS) / 12
    draws = [singles(random, count, N_ROWS) for count in (1, 16, 37)]
    expected = [combined((sums @ one).reshape(n_outputs, -1) ** 2) for one in np.vstack(draws)]
    statistics = every(_resample.Multipliers(Combination(SIZES, WEIGHTS, n_outputs), sums), draws)
    assert statistics == pytest.approx(np.array(expected), abs=1e-4)


def test_each_of_several_stops_soon_after_enough_draws_reach_it(n_outputs):
    random, combination = np.random.default_rng(6), Combination(SIZES, WEIGHTS, n_outputs)
    sums, draws = singles(random, 4, n_outputs * N_PARTS, 30) / 4, [singles(random, 500, 30)]
    resamplers, wanted = [_resample.Multipliers(combination, one) for one in sums], [1, 9, 40, 500]
    whole = [every(one, draws) for one in resamplers]
    reaches = [np.quantile(one[:, 0], 0.8) for one in whole]
    for own, full, reach, count in zip(
        _resample.resampled(resamplers, draws, reaches, wanted), whole, reaches, wanted, strict=True
    ):
        needed = np.searchsorted(np.cumsum(full[:, 0] >= reach), count) + 1
        assert np.array_equal(own, full[: -(-needed // 24) * 24])
    with pytest.raises(ValueError, match="other rows"):
        every(resamplers[0], [singles(random, 5, 31)])


@pytest.mark.parametrize("n_taken", [0, 5])
def test_permutations(n_outputs, n_taken):
    random = np.random.default_rng(2)
    errors, basis = singles(random, n_outputs, N_ROWS) ** 3, basis_of(random, n_taken)
    vectors, n_free = basis_of(random, N_PARTS), N_ROWS - n_taken
    orders = random.permuted(np.tile(np.arange(N_ROWS, dtype=np.int32), (40, 1)), axis=1)

    def plain(order):
        left = errors[:, order] - errors[:, order] @ basis.T @ basis
        own, pooled = left**2 @ vectors.T**2, (left**2).sum(axis=1, keepdims=True) / n_free
        return combined(
            (left @ vectors.T) ** 2 / np.maximum(0.8 * own + 0.2 * pooled, 0.7 * pooled)
        )

    combination, draws = Combination(SIZES, WEIGHTS, n_outputs), [orders[:3], orders[3:]]
    resampler = _resample.Permutations(combination, errors, basis, vectors, vectors**2, n_free)
    assert every(resampler, draws) == pytest.approx(np.array(list(map(plain, orders))), abs=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("dealt", [False, True])
def test_sums_by_set(n_outputs, dtype, dealt):
    random = np.random.default_rng(3)
    vectors, rows = (
        singles(random, 4, N_ROWS).astype(dtype),
        random.normal(size=(n_outputs, N_ROWS)),
    )
    sets = np.arange(N_ROWS) % 7 if dealt else random.integers(7, size=N_ROWS)
    sums = _resample.sums_by_set(vectors, rows, None if dealt else sets.astype(np.int32), 7)
    assert sums == pytest.approx(np.einsum("kn,vn,ns->kvs", rows, vectors, np.eye(7)[sets]))


def test_the_screen_scores_what_a_basis_leaves_of_each_direction(n_outputs):
    random = np.random.default_rng(4)
    basis, vectors = basis_of(random, 3), singles(random, 2, N_PARTS, N_ROWS)
    vectors[1, 0], taken = basis[0] + basis[1], np.eye(N_ROWS, dtype=np.float32) - basis.T @ basis
    errors = taken @ singles(random, n_outputs, N_ROWS, 21)
    sizes = np.square(vectors @ taken).sum(axis=2)
    sizes[1, 0] = np.inf
    squares = np.einsum("cpn,knd->cdkp", vectors, errors) ** 2 / sizes[:, None, None]
    combination = Combination(SIZES, WEIGHTS, n_outputs)
    statistics = _screen.statistics_of(combination, vectors.reshape(-1, N_ROWS), basis, errors)
    expected = [[combined(drawn)[0] for drawn in column] for column in squares]
    assert statistics == pytest.approx(np.array(expected), abs=1e-4)


def test_the_screens_directions(n_outputs):
    random = np.random.default_rng(5)
    shares, line, gaps = random.random(50), 2 * random.normal(size=50), random.random(50) < 0.2
    rank, partners = (shares - 0.5) * 12**0.5, singles(random, n_outputs, 50)
    expected = [rank, np.clip(line, -3, 3), rank**2, np.exp(-(rank**2)), gaps]
    expected += [shares > edge for edge in (0.04, 0.2, 0.35, 0.5, 0.65, 0.8, 0.96)]
    expected += [np.cos(np.pi * turns * shares) for turns in (3, 4, 5, 6)]
    assert len(expected) == len(_screen.WEIGHTS)
    vectors = _screen.directions_of(rank[None], line[None], gaps[None], partners)[0]
    assert vectors == pytest.approx(np.vstack([*expected, rank * partners]), abs=1e-4)
