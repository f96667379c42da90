"""Linear maps of the rows, after which errors are about even and independent."""

import numpy as np

from rfptest.support.arrays import Floats, Indices

_MAX_CORRELATION = 0.99


class Whitening:
    """The identity. Every map acts on the last axis."""

    roots: Floats | float = 1.0
    """The square roots of any weights, which are applied last."""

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
        self.roots = second.roots

    def __call__(self, values: Floats) -> Floats:
        return self._second(self._first(values))

    def transposed(self, values: Floats) -> Floats:
        return self._first.transposed(self._second.transposed(values))

    def undone(self, values: Floats) -> Floats:
        return self._first.undone(self._second.undone(values))


class Weighting(Whitening):
    """Weighted least squares. A row of weight 0 plays no part."""

    def __init__(self, weights: Floats) -> None:
        self.roots = (weights / weights.mean()) ** 0.5

    def __call__(self, values: Floats) -> Floats:
        return values * self.roots

    def undone(self, values: Floats) -> Floats:
        return values / np.where(self.roots > 0, self.roots, np.inf)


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


def fit_intercepts(errors: Floats, clusters: Indices) -> Whitening:
    """Estimate the correlation within clusters from errors, outputs by rows."""
    sizes, squares = np.bincount(clusters), float(np.square(errors).sum())
    n_pairs = float((sizes * (sizes - 1.0)).sum())
    if not n_pairs or squares < 1e-9:
        return Whitening()
    products = sum(np.square(np.bincount(clusters, row)).sum() for row in errors) - squares
    correlation = products / n_pairs / (squares / len(clusters))
    return Intercepts(clusters, float(np.clip(correlation, 0, _MAX_CORRELATION)))
