"""Weighs the components of a covariance by restricted likelihood (REML).

Each step is Newton's, on the average information, with no weight below 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.dependence.components import Component
from rfptest.models.dependence.pairs import Pairs
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_MAX_STEPS, _MAX_GROWTH, _MAX_PIVOTS = 25, 1e9, 100
_ROUNDING, _RIDGE, _STEP_SIZES = 3e-5, 1e-4, (1, 0.5, 0.2, 0.05, 0.01)


class Sample:
    """Some rows, with each component's correlations among them."""

    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._room = self.matrices = np.zeros((0, pairs.n_rows, pairs.n_rows), pairs.dtype)

    def add(self, components: Sequence[Component]) -> None:
        count = len(self.matrices)
        if (total := count + len(components)) > len(self._room):
            self._room = np.empty((2 * total, *self._room.shape[1:]), self._room.dtype)
            self._room[:count] = self.matrices
        self.matrices = self._room[:total]
        for matrix, one in zip(self.matrices[count:], components, strict=True):
            matrix[:] = one(self._pairs)

    def drop(self, count: int) -> None:
        self.matrices = self.matrices[: len(self.matrices) - count]

    def covariance(self, weights: Floats) -> Floats:
        """The first weight is the nugget: the variance that a row shares with none."""
        matrix = np.zeros(self.matrices.shape[1:], self.matrices.dtype)
        for place in np.flatnonzero(weights[1:]):
            matrix += float(weights[1 + place]) * self.matrices[place]
        matrix = matrix.astype(np.float64, copy=False)
        matrix.flat[:: len(matrix) + 1] += weights[0]
        return matrix


class Observed(NamedTuple):
    """A sample's errors, outputs by rows, and orthonormal terms that were fitted to them."""

    sample: Sample
    errors: Floats
    terms: Floats


class _Point:
    """The likelihood at some weights, once they are scaled to suit the errors."""

    def __init__(self, data: Sequence[Observed], weights: Floats) -> None:
        from scipy.linalg import lapack

        check_cancelled()
        self._data, self._factors = data, []
        # Rounding in the components must stay well below the nugget.
        least = any(one.sample.matrices.dtype == np.float32 for one in data) * _ROUNDING + 1e-8
        weights = np.r_[max(weights[0], least * weights.sum()), weights[1:]]
        squares = log_size = n_free = 0.0
        for sample, errors, terms in data:
            root, failed = lapack.dpotrf(sample.covariance(weights).T, lower=1, overwrite_a=1)
            if failed:
                self.value, self.weights = -np.inf, weights
                return
            whitened = lapack.dtrtrs(root, np.vstack([terms, errors]).T, lower=1)[0]
            basis, triangle = np.linalg.qr(whitened[:, : len(terms)])
            left = whitened[:, len(terms) :] - basis @ (basis.T @ whitened[:, len(terms) :])
            squares += np.square(left).sum() / len(errors)
            log_size += np.log(root.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum()
            n_free += len(root) - len(terms)
            self._factors.append((root, basis, left))
        self._scale = max(squares / n_free, 1e-30)
        self.value = float(-log_size - n_free / 2 * np.log(self._scale))
        self.weights = weights * self._scale

    def step(self) -> tuple[Floats, float]:
        """Return the weights that a quadratic model puts best, and what it says they gain."""
        from scipy.linalg import lapack
        from scipy.optimize import nnls

        gradient: Any = 0
        information: Any = 0
        for (sample, *_), (root, basis, left) in zip(self._data, self._factors, strict=True):
            solved = lapack.dtrtrs(root, np.hstack([basis, left]), lower=1, trans=1)[0]
            taken, pulls = np.hsplit(solved, [basis.shape[1]])
            matrices, (n_rows, n_outputs) = sample.matrices, pulls.shape
            root, taken, pulls = (
                a.astype(matrices.dtype) for a in (root, taken, pulls / self._scale)
            )
            lower = lapack.get_lapack_funcs("potri", [root])(root, lower=1, overwrite_c=1)[0]
            precision = np.add(lower, lower.T, order="C")
            precision.flat[:: n_rows + 1] /= 2
            precision -= taken @ taken.T
            precision /= float(self._scale)
            moved = matrices.reshape(-1, n_rows) @ pulls
            moved = np.vstack([pulls[None], moved.reshape(-1, n_rows, n_outputs)])
            traces = matrices.reshape(-1, n_rows**2) @ precision.ravel()
            fits = np.einsum("cnk,nk->c", moved, pulls, dtype=float) / n_outputs
            gradient += (fits - np.r_[precision.trace(), traces]) / 2
            moved = moved.swapaxes(1, 2).reshape(-1, n_rows)
            shape = (len(fits), -1)
            weighed = (moved @ precision).reshape(shape).astype(float)
            information += weighed @ moved.reshape(shape).T / 2 / n_outputs
        units = np.sqrt(np.abs(information.diagonal()) + 1e-60)  # Rounding can take one below 0.
        scaled = information / units / units[:, None]
        sizes, axes = np.linalg.eigh(scaled)
        root = (axes * np.sqrt(np.maximum(sizes, 0) + _RIDGE)).T
        wanted = root @ (self.weights * units) + np.linalg.solve(root.T, gradient / units)
        weights = nnls(root, wanted, maxiter=_MAX_PIVOTS * len(units))[0] / units
        # The likelihood is flat in a component that the terms take up, whose weight could run off.
        weights = np.minimum(weights, _MAX_GROWTH * self.weights.sum())
        change = weights - self.weights
        return weights, float(gradient @ change - change @ information @ change / 2)


def maximized(
    data: Sequence[Observed], weights: Floats, least_gain: float = 0, rough: bool = False
) -> Floats | None:
    """Return the best weights, from a start; or None if they gain less than `least_gain`."""
    settled = tuning.ROUGHLY_SETTLED if rough else tuning.SETTLED
    start = point = _Point(data, weights)
    if point.value == -np.inf:
        point = _Point(data, np.r_[weights.sum(), weights[1:]])
    for count in range(_MAX_STEPS):
        aim, gain = point.step()
        if gain < max(settled, least_gain / 2 * (not count)):
            break
        for share in _STEP_SIZES:
            tried = _Point(data, (1 - share) * point.weights + share * aim)
            if tried.value > point.value:
                break
        else:
            break
        point, gain = tried, tried.value - point.value
        if gain < 2 * settled and share == 1:
            break
    return point.weights if point.value - start.value >= least_gain else None
