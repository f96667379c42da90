"""A cubic spline smoother that costs O(n), for the curves and surfaces of the additive model."""

from functools import reduce
from itertools import product

import numpy as np

from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled

_PENALTY = 0.003  # on second differences: just enough to bridge stretches with no data
_MAX_SURFACE_PIECES = 20


class Spline:
    """Least squares on B-splines of one regressor, or two. Rows with a NaN are fitted as 0.

    A curve has about n^(1/3) pieces, more than prediction would call for: conditional
    muting is harmed by bias, and hardly at all by variance.
    """

    def __init__(self, *regressors: Floats) -> None:
        check_cancelled()
        self._known = ~np.isnan(sum(regressors))
        n = int(self._known.sum())
        if len(regressors) == 1:
            n_pieces = max(min(round(1.5 * n ** (1 / 3)), n // 15), 1)
        else:
            n_pieces = max(min(round(n**0.27), int((n / 6) ** 0.5) - 3, _MAX_SURFACE_PIECES), 1)
        side = n_pieces + 3
        self.size = side ** len(regressors)
        axes = [_pieces(values[self._known], n_pieces) for values in regressors]
        strides = [side, 1][-len(axes) :]
        # Each row touches 4 basis functions, or 16, at fixed offsets from its cell.
        self._cell = sum(stride * piece for stride, (piece, _) in zip(strides, axes, strict=True))
        self._touched = [
            (
                int(np.dot(steps, strides)),
                reduce(np.multiply, (w[step] for step, (_, w) in zip(steps, axes, strict=True))),
            )
            for steps in product(range(4), repeat=len(axes))
        ]
        bends = np.diff(np.eye(side), 2, axis=0)
        roughness = bends.T @ bends
        if len(axes) == 2:
            roughness = np.kron(roughness, np.eye(side)) + np.kron(np.eye(side), roughness)
        self._gram = _PENALTY * roughness + 1e-9 * np.eye(self.size)
        cells = np.arange(self.size - self._touched[-1][0])
        for index, (a, first) in enumerate(self._touched):
            for b, second in self._touched[: index + 1]:
                sums = np.bincount(self._cell, first * second, len(cells))
                self._gram[cells + a, cells + b] += sums
                self._gram[cells + b, cells + a] += sums * (a != b)

    def fit(self, target: Floats) -> Floats:
        """Smooth a target, rows by outputs."""
        fitted = np.zeros(target.shape)
        sums = [
            sum(
                np.bincount(self._cell + a, weight * values, self.size)
                for a, weight in self._touched
            )
            for values in target[self._known].T
        ]
        heights = _solve(self._gram, np.array(sums).T)
        fitted[self._known] = sum(
            weight[:, None] * heights[self._cell + a] for a, weight in self._touched
        )
        return fitted


def _pieces(values: Floats, n_pieces: int) -> tuple[Indices, list[Floats]]:
    """Return each value's piece, and the heights there of the piece's four B-splines."""
    if not len(values):
        return np.zeros(0, np.intp), [values] * 4
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    # Even knots on this scale are dense in the bulk, and still reach into the tails.
    axis = np.arcsinh((values - middle) / ((high - low) / 2 or np.ptp(values) or 1.0))
    axis = (axis - axis.min()) * (n_pieces / (np.ptp(axis) or 1.0))
    piece = np.minimum(axis.astype(np.intp), n_pieces - 1)
    t = axis - piece
    u = 1 - t
    return piece, [
        w / 6 for w in (u * u * u, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t * t * t)
    ]


def _solve(gram: Floats, sums: Floats) -> Floats:
    """Solve a banded, positive definite system. LAPACK's rounding varies with its thread count."""
    system, size = np.hstack([gram, sums]), len(gram)
    rows, columns = np.nonzero(gram)
    band = int((rows - columns).max()) + 1
    for row in range(size):
        system[row] /= system[row, row]
        below = slice(row + 1, row + band)
        system[below] -= system[below, row, None] * system[row]
    solution = system[:, size:].copy()
    for row in range(size - 1, 0, -1):
        solution[:row] -= system[:row, row, None] * solution[row]
    return solution
