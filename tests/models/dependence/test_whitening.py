"""The maps that whiten dependent rows, and the covariance behind them, against dense algebra."""

import numpy as np
import pytest
from scipy.optimize import minimize

from rfptest.data.places import Places, encode_places
from rfptest.models.dependence.components import Component
from rfptest.models.dependence.covariance import Covariance
from rfptest.models.dependence.likelihood import Observed, Sample, maximized
from rfptest.models.dependence.pairs import EvenLags, Pairs
from rfptest.models.dependence.seasons import period_in
from rfptest.models.dependence.tiles import tiles_of
from rfptest.models.dependence.vecchia import Innovations, blocks_of, order_of


def scattered(n, seed=0):
    return encode_places(None, np.random.default_rng(seed).random((n, 2)), n)


@pytest.mark.parametrize(("n", "slack"), [(100, 1e-9), (900, 0.01)])
def test_whitened_rows_are_uncorrelated(n, slack):
    places = scattered(n)
    covariance = Component(reach=0.3)(Pairs(places, None)) + 0.2 * np.eye(n)
    blocks = list(blocks_of(places, order_of(places, None)))
    whiten = Innovations(blocks, lambda rows: covariance[np.ix_(rows, rows)])
    found = whiten(whiten(covariance).T)
    # This is by how much a score's variance is off, where a feature has the errors' covariance.
    assert np.square(found / found.diagonal().mean() - np.eye(n)).sum() / n < slack


@pytest.mark.parametrize("n", [60, 700])
def test_a_fitted_whitening_is_undone_and_transposed(n):
    places, random = scattered(n), np.random.default_rng(1)
    errors = np.sin(3 * places.coordinates.T[:1]) + random.normal(size=n)
    whiten = Covariance(places, None).fit(errors, np.ones((1, n)))
    first, second = random.normal(size=(2, n))
    assert whiten.undone(whiten(first)) == pytest.approx(first)
    assert whiten(first) @ second == pytest.approx(first @ whiten.transposed(second))
    assert not np.allclose(whiten(first), first)


def test_the_weights_maximize_the_restricted_likelihood():
    random, pairs = np.random.default_rng(0), Pairs(scattered(120), None)
    components = [Component(reach=0.2), Component(reach=1.0, smooth=True)]
    matrices = np.array([np.eye(120), *(one(pairs) for one in components)])
    y = np.linalg.cholesky(np.tensordot([0.3, 1, 2], matrices, 1)) @ random.normal(size=120)
    contrasts = np.linalg.svd(np.ones((1, 120)))[2][1:]

    def loss(weights):
        covariance = contrasts @ np.tensordot(weights, matrices, 1) @ contrasts.T
        left = contrasts @ y
        return (np.linalg.slogdet(covariance)[1] + left @ np.linalg.solve(covariance, left)) / 2

    sample = Sample(pairs)
    sample.add(components)
    found = maximized([Observed(sample, y[None], np.ones((1, 120)))], np.ones(3))
    assert loss(found) < minimize(loss, np.ones(3), bounds=[(1e-6, None)] * 3).fun + 0.5


def test_seasons_are_found_among_months_of_unequal_length():
    random = np.random.default_rng(0)
    days = np.arange("1990-01", "2015-01", dtype="M8[M]").astype("M8[D]").astype(float)
    errors = random.normal(size=(1, 300)) + np.cos(2 * np.pi * days / 365.25)
    assert period_in(errors, days, 30.4) == pytest.approx(365.25, rel=0.01)


@pytest.mark.parametrize("period", [7, 30.44, 52.18])
def test_a_sharp_season_is_found_by_its_own_period_and_not_a_harmonic(period):
    time = np.arange(300.0)
    for seed in range(10):
        random = np.random.default_rng(seed)
        harmonics = np.arange(1, min(period // 2, 8) + 1)[:, None]
        angles = 2 * np.pi * (harmonics * time / period + random.random(harmonics.shape))
        errors = np.cos(angles).sum(axis=0) + random.normal(size=(1, 300))
        assert period_in(errors, time, 1) == pytest.approx(period, rel=0.004)


@pytest.mark.parametrize("uneven", [False, True])
def test_a_long_season_that_drifts_is_whitened_in_a_long_series(uneven):
    random = np.random.default_rng(0)
    time = np.sort(random.choice(1200, 1000, replace=False)) + uneven * random.random(1000) / 2
    season = Component(500, period=104, width=4)(Pairs(Places(time[:, None]), None))
    covariance = season + 0.1 * np.eye(1000)
    errors = np.linalg.cholesky(covariance) @ random.normal(size=1000)
    fitted = Covariance(encode_places(time, None, 1000), None)
    whiten = fitted.fit(errors[None], np.ones((1, 1000)))
    found = whiten(whiten(covariance).T)
    # A score's variance is off by this much, and 20% would take a level of 0.05 to 0.075.
    assert np.square(found / found.diagonal().mean() - np.eye(1000)).sum() / 1000 < 0.2


def test_even_lags_give_the_correlations_of_the_pairs():
    time = 0.37 * np.array([0, 1, 1, 2, 5, 9, 10]) - 3
    lags, component = EvenLags.of(time), Component(3.0, period=1.1, width=0.3)
    by_lag = component(lags)[np.abs(lags.ticks - lags.ticks[:, None])]
    assert by_lag == pytest.approx(component(Pairs(Places(time[:, None]), None)))
    for others in ([0, 1, 2.5], [0, 1, 1e9], [4, 4]):
        assert EvenLags.of(np.array(others, float)) is None


def test_a_covariance_that_rounding_has_made_indefinite_is_still_whitened():
    places = scattered(50)
    matrix = np.ones((50, 50)) - 1e-5 * np.eye(50)
    whiten = Innovations(list(blocks_of(places, np.arange(50))), lambda _: matrix.copy())
    assert whiten.undone(whiten(np.arange(50.0))) == pytest.approx(np.arange(50.0))


def test_tiles_are_even_and_keep_ties_together():
    assert np.bincount(tiles_of(scattered(1200).coordinates, 12)).tolist() == [100] * 12
    years = np.arange(500)[:, None] % 5 * 1.0
    assert tiles_of(years, 100).tolist() == years[:, 0].tolist()
    assert Places().axes == []
