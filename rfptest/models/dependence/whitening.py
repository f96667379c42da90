"""Linear maps of the rows, after which errors are about even and independent."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from rfptest import tuning
from rfptest.support.arrays import Floats, Indices


class Whitening:
    """The identity. Every map acts on the last axis."""

    roots: Floats | float = 1.0
    """The square roots of any weights, which are applied last."""
    absorbed: Floats | float = 0.0
    """The leverage that it takes from each row."""
    repeats: Floats | float = 1.0
    """How many independent observations each row's weight stands for."""

    def __call__(self, values: Floats) -> Floats:
        return values

    def transposed(self, values: Floats) -> Floats:
        return self(values)

    def undone(self, values: Floats) -> Floats:
        return values

    def after(self, first: "Whitening") -> "Whitening":
        return _Chained(first, self)


class _Chained(Whitening):
    def __init__(self, first: Whitening, second: Whitening) -> None:
        self._first, self._second = first, second
        self.roots, self.absorbed = second.roots, first.absorbed + second.absorbed
        self.repeats = second.repeats

    def __call__(self, values: Floats) -> Floats:
        return self._second(self._first(values))

    def transposed(self, values: Floats) -> Floats:
        return self._first.transposed(self._second.transposed(values))

    def undone(self, values: Floats) -> Floats:
        return self._first.undone(self._second.undone(values))


class Weighting(Whitening):
    """Weighted least squares. A row of weight 0 plays no part.

    `precisions` weigh the rows too, but undo uneven variances where `weights` make them.
    """

    def __init__(
        self, weights: Floats, precisions: Floats | float = 1.0, repeats: Floats | float = 1.0
    ) -> None:
        self.roots, self.repeats = (weights / weights.mean()) ** 0.5, repeats
        self._factors = (weights * precisions / (weights * precisions).mean()) ** 0.5

    def __call__(self, values: Floats) -> Floats:
        return values * self._factors

    def undone(self, values: Floats) -> Floats:
        return values / np.where(self._factors > 0, self._factors, np.inf)


class Within(Whitening):
    """Takes out each stratum's weighted mean, as a fixed intercept for each would."""

    def __init__(self, strata: Indices, weights: Floats) -> None:
        from scipy.sparse import csr_array

        rows = np.arange(len(strata))
        self._shares = self.absorbed = weights / np.bincount(strata, weights)[strata]
        self._strata, self._summing = strata, csr_array((np.ones(len(rows)), (rows, strata)))

    def __call__(self, values: Floats) -> Floats:
        return values - (1 - tuning.KEPT_MEAN) * self._sums(values * self._shares)

    def transposed(self, values: Floats) -> Floats:
        return values - (1 - tuning.KEPT_MEAN) * self._sums(values) * self._shares

    def undone(self, values: Floats) -> Floats:
        return values + (1 / tuning.KEPT_MEAN - 1) * self._sums(values * self._shares)

    def _sums(self, values: Floats) -> Floats:
        return (values @ self._summing)[..., self._strata]


class Intercepts(Whitening):
    """For errors with one `correlation` between any two rows of a cluster."""

    def __init__(self, clusters: Indices, correlation: float) -> None:
        from scipy.sparse import csr_array

        self._clusters, sizes = clusters, np.bincount(clusters)
        self._averaging = csr_array((1 / sizes[clusters], (np.arange(len(clusters)), clusters)))
        self._kept = (1 + sizes * correlation / (1 - correlation)) ** -0.5
        """The share of each cluster's mean that is left in."""

    def __call__(self, values: Floats) -> Floats:
        return values + ((values @ self._averaging) * (self._kept - 1))[..., self._clusters]

    def undone(self, values: Floats) -> Floats:
        return values + ((values @ self._averaging) * (1 / self._kept - 1))[..., self._clusters]


def fit_intercepts(errors: Floats, groupings: Sequence[Indices]) -> Whitening:
    """Estimate the correlation within clusters from errors, outputs by rows.

    Several groupings are whitened in turn, and each is fitted to what the others leave.
    """
    each = [Whitening() for _ in groupings]
    for place in [*range(len(each))] * min(len(each), 2):
        others = reduce(Whitening.after, each[:place] + each[place + 1 :], Whitening())
        each[place] = _intercepts(others(errors), groupings[place])
    return reduce(Whitening.after, each)


def _intercepts(errors: Floats, clusters: Indices) -> Whitening:
    sizes, squares = np.bincount(clusters), float(np.square(errors).sum())
    n_pairs = float((sizes * (sizes - 1.0)).sum())
    if not n_pairs or squares < 1e-9:
        return Whitening()
    products = sum(np.square(np.bincount(clusters, row)).sum() for row in errors) - squares
    correlation = products / n_pairs / (squares / len(clusters))
    return Intercepts(clusters, float(np.clip(correlation, 0, tuning.MOST_CORRELATION)))
