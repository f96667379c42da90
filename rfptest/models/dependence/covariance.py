"""Fits the covariance of errors in time and space, and returns the map that whitens them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rfptest import tuning
from rfptest.data.places import Places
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
    Innovations,
    blocks_of,
    order_of,
    with_season,
)
from rfptest.models.dependence.whitening import Whitening
from rfptest.support._random import permutation
from rfptest.support.arrays import Floats, Indices


class Covariance:
    """A mixture of components, which is refined each time that it is fitted.

    `features` are some of the table's columns, by rows, to be searched for seasons and edges.
    """

    def __init__(
        self, places: Places, clusters: Indices | None, features: Sequence[Floats] = ()
    ) -> None:
        self._step = 0.0 if places.time is None else spacing(places.time)
        self._unsearched = [
            np.array(features[i : i + tuning.SEARCHED_TOGETHER])
            for i in range(0, len(features), tuning.SEARCHED_TOGETHER)
        ]
        self._places, self._clusters = places, clusters
        varying = [one for one in features if one.any()]
        self._features = flattened(np.array(varying).T, places) if varying else None
        order = order_of(places, clusters)
        self._blocks, self._is_short = (
            list(blocks_of(places, order)),
            len(order) <= tuning.ONE_BLOCK,
        )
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
        errors = errors[:: len(errors) // tuning.LIKELIHOOD_OUTPUTS + 1] / errors.std()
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
            self._refit(data, self._textures(places.coordinates), rough, tuning.TEXTURE_GAIN)
        if patches and self._features is not None:
            self._refit(data, patchy(places), rough, tuning.PATCH_GAIN)
        whiten: Whitening = Innovations(self._blocks, self._covariances())
        while (period := self._next_period(whiten, errors, terms)) is not None:
            self._periods.append(period)
            self._refit(
                data, seasonal(period, self._step, places, self._clusters is not None), rough
            )
            if self._is_long_series:
                self._blocks = with_season(self._blocks, places.axes[0][:, 0], period)
            whiten = Innovations(self._blocks, self._covariances())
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

        A feature that is mostly one wave would else be tested on just that wave's two numbers,
        where a season of the errors may be too faint to find.
        """
        if self._places.time is None or len(self._periods) >= tuning.MOST_PERIODS:
            return None
        time = self._places.time[:, 0]

        def is_new(period: float | None) -> bool:
            return (
                period is not None
                and not np.isclose(period, self._periods, tuning.SAME_PERIOD, 0).any()
            )

        left = _left(whiten, errors, terms)
        if is_new(period := period_in(left, time, self._step)):
            return period
        plain = _left(Whitening(), errors, terms)
        likeness = np.vdot(left, plain) / np.linalg.norm(left) / np.linalg.norm(plain)
        while self._unsearched and likeness < tuning.DEPENDENT:
            features = _left(whiten, self._unsearched[-1], terms[:1])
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
        return np.maximum(self._weights, np.r_[0, fixed] * tuning.LEAST_SEASON)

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


def _sampled(order: Indices) -> Iterator[Indices]:
    n_rows = len(order)
    for start in np.linspace(
        0,
        n_rows - tuning.LIKELIHOOD_ROWS,
        min(n_rows // tuning.LIKELIHOOD_ROWS + 1, tuning.LIKELIHOOD_RUNS),
    ):
        yield order[int(start) : int(start) + tuning.LIKELIHOOD_ROWS]
    for size in (n_rows, int(np.sqrt(n_rows * tuning.LIKELIHOOD_ROWS)))[
        : 1 + (n_rows > tuning.SECOND_SCATTERING * tuning.LIKELIHOOD_ROWS)
    ]:
        yield order[(n_rows - size) // 2 + permutation(size, size)[: tuning.LIKELIHOOD_ROWS]]


def _basis(terms: Floats) -> Floats:
    _, sizes, axes = np.linalg.svd(terms, full_matrices=False)
    return axes[sizes > 1e-9 * sizes.max(initial=0)]


def _left(whiten: Whitening, errors: Floats, terms: Floats) -> Floats:
    """Return whitened residuals, with the terms fitted again."""
    basis, errors = _basis(whiten(terms)), whiten(errors)
    return errors - errors @ basis.T @ basis
