"""Bases of broken lines, with which a fit follows any curve in some values."""

from typing import Any

import numpy as np

from rfptest.support.arrays import Floats, Indices


def hats(values: Floats, few: bool = False) -> Floats:
    """Return a basis of broken lines in some values."""
    return broken_lines(values, knots_of(values, few))


def knots_of(values: Floats, few: bool = False) -> Floats:
    """Return knots that are even in some values, and in their ranks."""
    count = int(min(len(values) ** (1 / 3), len(values) / 25)) + 2
    count = min(count, 4) if few else count
    shares, last = np.linspace(0, 1, count), len(values) - 1
    quantiles = np.interp(np.r_[0.01, 0.99, shares] * last, np.arange(last + 1), np.sort(values))
    knots = np.sort(np.r_[quantiles[2:], quantiles[0] + shares * (quantiles[1] - quantiles[0])])
    return knots[np.diff(knots, prepend=-np.inf) > 1e-6]


def broken_lines(values: Floats, knots: Floats) -> Floats:
    """Return, for each knot, the broken line that is 1 there and 0 at the others."""
    (below, way), rows = _between(values, knots), np.arange(len(values))
    lines = np.zeros((len(knots) + 1, len(values)))
    lines[below, rows], lines[below + 1, rows] = 1 - way, way
    return lines[:-1]


def sparse_lines(values: Floats, knots: Floats, scales: Floats | float) -> Any:
    """Return the same times each row's scale, as a sparse matrix."""
    from scipy.sparse import csc_array

    below, way = _between(values, knots)
    heights = np.column_stack([(1 - way) * scales, way * scales]).ravel()
    lines = np.column_stack([below, np.minimum(below + 1, len(knots) - 1)]).ravel()
    return csc_array((heights, lines, np.arange(0, len(lines) + 1, 2)), (len(knots), len(values)))


def _between(values: Floats, knots: Floats) -> tuple[Indices, Floats]:
    """Return the knot below each value, and how far the value is on the way to the next."""
    place = np.interp(values, knots, np.arange(len(knots)))
    below = place.astype(np.intp)
    return below, place - below
