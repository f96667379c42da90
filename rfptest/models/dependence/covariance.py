"""Fits the covariance of errors in time and space, and returns the map that whitens them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rfptest.data.places import Places
from rfptest.models.dependence.coarse import TileSums
from rfptest.models.dependence.components import (
    Component,
    patchy,
    ripples,
    seasonal,
    strips,
    usual_components,
    with_a_grain,
)
from rfptest.models.dependence.likelihood import Observed, Sample, maximized
from rfptest.models.dependence.pairs import EvenLags, Pairs
from rfptest.models.dependence.patches import flattened
from rfptest.models.dependence.seasons import period_in
from rfptest.models.dependence.tiles import spacing
from rfptest.models.dependence.vecchia import (
    ONE_BLOCK,
    Innovations,
    blocks_of,
    order_of,
    with_season,
)
from rfptest.models.dependence.whitening import Whitening
from rfptest.support._random import permutation
from rfptest.support.arrays import Floats, Indices

# A long table's likelihood is that of a few runs of rows, and of two scatterings.
_SAMPLE_ROWS, _N_RUNS = 256, 5
_MAX_OUTPUTS, _MAX_PERIODS = 24, 5
# What a texture must add to the log likelihood; and patches, which a weak effect can pass for.
_WORTHWHILE, _PATCHY = 4.0, 8.0
# Errors are dependent if whitening leaves them less like themselves than this.
_DEPENDENT = 0.95
_LEAST_SEASON = 0.3  # of the errors' variance


class Covariance:
    """A mixture of components, which is refined each time that it is fitted.

    `features` are some of the table's columns, by rows, to be searched for seasons and edges.
    """

    def __init__(
        self, places: Places, clusters: Indices | None, features: Sequence[Floats] = ()
    ) -> None:
        self._step = 0.0 if places.time is None else spacing(places.time)
        self._unsearched = [np.array(features[i : i + 5]) for i in range(0, len(features), 5)]
        self._places, self._clusters = places, clusters
        varying = [one for one in features if one.any()]
        self._features = flattened(np.array(varying).T, places) if varying else None
        order = order_of(places, clusters)
        self._blocks, self._is_short = list(blocks_of(places, order)), len(order) <= ONE_BLOCK
        self._is_long_series = (
            not self._is_short and places.coordinates is None and clusters is None
        )
        self._rows = [order] if self._is_short else list(_sampled(order))
        dtype = np.float32 if self._is_short else np.float64
        self._samples = [Sample(self._pairs(rows, dtype)) for rows in self._rows]
        self._components = usual_components(places, clusters is not None)
        for sample in self._samples:
            sample.add(self._components)
        self._weights = np.r_[1, np.full(len(self._components), 1 / len(self._components))]
        self._periods: list[float] = []

    def fit(
        self, errors: Floats, terms: Floats, rough: bool = False, patches: bool = False
    ) -> Whitening:
        """`errors` are outputs by rows. `terms`, a constant among them, were fitted to them.

        A `rough` fit is quicker, and serves to start another. `patches` lets those be tried.
        """
        if errors.std() < 1e-7:
            return Whitening()
        errors = errors[:: len(errors) // _MAX_OUTPUTS + 1] / errors.std()
        data = [
            Observed(
                sample,
                errors[:, rows],
                _basis(terms[:, rows] if self._is_short else terms[:0, rows]),
            )
            for sample, rows in zip(self._samples, self._rows, strict=True)
        ]
        self._refit(data, [], rough)
        places = self._places
        if places.coordinates is not None and not rough:
            self._refit(data, self._textures(places.coordinates), rough, _WORTHWHILE)
        if patches and self._features is not None:
            self._refit(data, patchy(places), rough, _PATCHY)
        whiten: Whitening = Innovations(self._blocks, self._covariances())
        while (period := self._next_period(whiten, errors, terms)) is not None:
            self._periods.append(period)
            self._refit(
                data, seasonal(period, self._step, places, self._clusters is not None), rough
            )
            if self._is_long_series:
                self._blocks = with_season(self._blocks, places.axes[0][:, 0], period)
            whiten = Innovations(self._blocks, self._covariances())
        for points in () if self._is_short else self._scales():
            whiten = TileSums(points, *_left(whiten, errors, terms)).after(whiten)
        return whiten

    @property
    def has_patches(self) -> bool:
        return any(one.difference < np.inf for one, _ in self._mixture())

    def _textures(self, coordinates: Floats) -> list[Component]:
        """Return components for a field that does more than fade with distance."""
        plain = [(weight, one) for one, weight in self._mixture() if one.reach < np.inf]
        # A component counts by how much it varies over short distances.
        plain.sort(key=lambda pair: -pair[0] / pair[1].reach ** 0.5)
        grains = with_a_grain([one for _, one in plain[:2]], coordinates)
        return [*strips(coordinates), *grains, *(ripples(coordinates) if plain else ())]

    def _next_period(self, whiten: Whitening, errors: Floats, terms: Floats) -> float | None:
        """Find a new season in the errors or, if they are dependent at all, in the features.

        A feature that is mostly one wave would else be judged on just that wave's two numbers,
        where a season of the errors may be too faint to find.
        """
        if self._places.time is None or len(self._periods) >= _MAX_PERIODS:
            return None
        time = self._places.time[:, 0]

        def is_new(period: float | None) -> bool:
            return period is not None and not np.isclose(period, self._periods, 1e-4, 0).any()

        left = _left(whiten, errors, terms)[0]
        if is_new(period := period_in(left, time, self._step)):
            return period
        plain = _left(Whitening(), errors, terms)[0]
        likeness = np.vdot(left, plain) / np.linalg.norm(left) / np.linalg.norm(plain)
        while self._unsearched and likeness < _DEPENDENT:
            features = _left(whiten, self._unsearched[-1], terms[:1])[0]
            if is_new(period := period_in(features, time, self._step, lone=True)):
                return period
            self._unsearched.pop()
        return None

    def _refit(
        self, data: Sequence[Observed], more: list[Component], rough: bool, least_gain: float = 0
    ) -> None:
        """Fit the weights again, with `more` components if they gain enough."""
        if least_gain and not more:
            return
        for sample in self._samples:
            sample.add(more)
        weights = maximized(data, np.r_[self._weights, np.zeros(len(more))], least_gain, rough)
        if weights is None:
            for sample in self._samples:
                sample.drop(len(more))
        else:
            self._weights, self._components = weights, self._components + more

    def _floored(self) -> Floats:
        """A fixed season has too few degrees of freedom to show its size. Take it as large."""
        fixed = [one.is_broad_season for one in self._components]
        return np.maximum(self._weights, np.r_[0, fixed] * _LEAST_SEASON)

    def _mixture(self) -> list[tuple[Component, float]]:
        pairs = zip(self._components, self._floored()[1:].tolist(), strict=True)
        return [(one, weight) for one, weight in pairs if weight > 0]

    def _pairs(self, rows: Indices, dtype: type = np.float64) -> Pairs:
        clusters = None if self._clusters is None else self._clusters[rows]
        features = None if self._features is None else self._features[rows]
        return Pairs(self._places.take(rows), clusters, dtype, features)

    def _covariances(self) -> Callable[[Indices], Floats]:
        """Return a function that gives the covariance among some rows."""
        if self._is_short:
            return lambda _: self._samples[0].covariance(self._floored())
        mixture = self._mixture()

        def shared(pairs: Pairs) -> Floats:
            return sum((weight * one(pairs) for one, weight in mixture), np.zeros(pairs.shape))

        is_stationary = self._is_long_series and not self.has_patches
        lags = EvenLags.of(self._places.axes[0][:, 0]) if is_stationary else None
        by_lag = np.zeros(0) if lags is None else shared(lags)

        def among(rows: Indices) -> Floats:
            if lags is None:
                matrix = shared(self._pairs(rows))
            else:
                matrix = by_lag[np.abs(lags.ticks[rows] - lags.ticks[rows, None])]
            matrix.flat[:: len(rows) + 1] += self._weights[0]
            return matrix

        return among

    def _scales(self) -> Iterator[Floats]:
        """Yield the rows' places in space, in time, and in each season."""
        yield from self._places.axes
        for period in self._periods if self._places.time is not None else ():
            angles = 2 * np.pi * np.round(self._places.axes[-1] / period % 1, 3)
            yield np.hstack([np.cos(angles), np.sin(angles)])


def _sampled(order: Indices) -> Iterator[Indices]:
    n_rows = len(order)
    for start in np.linspace(0, n_rows - _SAMPLE_ROWS, min(n_rows // _SAMPLE_ROWS + 1, _N_RUNS)):
        yield order[int(start) : int(start) + _SAMPLE_ROWS]
    for size in (n_rows, int(np.sqrt(n_rows * _SAMPLE_ROWS)))[: 1 + (n_rows > 16 * _SAMPLE_ROWS)]:
        yield order[(n_rows - size) // 2 + permutation(size, size)[:_SAMPLE_ROWS]]


def _basis(terms: Floats) -> Floats:
    _, sizes, axes = np.linalg.svd(terms, full_matrices=False)
    return axes[sizes > 1e-9 * sizes.max(initial=0)]


def _left(whiten: Whitening, errors: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """Return whitened errors with the terms fitted again, and a basis of the whitened terms."""
    basis, errors = _basis(whiten(terms)), whiten(errors)
    return errors - errors @ basis.T @ basis, basis
