"""Bases of broken lines, with which a fit follows any curve in some values."""

import numpy as np

from rfptest.dependence.whitening import Weighting, Whitening
from rfptest.regression._values import places_among, sum_by_knot
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.span import Projection, axes_of
from rfptest.regression.terms import SAMPLED_FROM
from rfptest.support.arrays import Floats, Indices

_COARSE_KNOTS = 16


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
    return _lines_at(places_among(np.ascontiguousarray(values, float), knots), len(knots))


def _lines_at(places: Floats, n_knots: int) -> Floats:
    (below, way), rows = _between(places), np.arange(len(places))
    lines = np.zeros((n_knots + 1, len(places)))
    lines[below, rows], lines[below + 1, rows] = 1 - way, way
    return lines[:-1]


def heights_at(places: Floats, heights: Floats) -> Floats:
    """Return the broken lines that have some heights at the knots, at places among those."""
    below, way = _between(places)
    way = way * np.diff(heights, append=0).take(below, axis=-1)
    return np.add(way, heights.take(below, axis=-1), out=way)


class BrokenFit:
    """Fits the `errors` that a span leaves of some targets by a broken line in some values.

    `evidence` is each target's likelihood ratio for that, less what chance gives.
    """

    def __init__(self, span: Projection, values: Floats, knots: Floats, errors: Floats) -> None:
        self._values, self._knots, self._places = values, knots, places_among(values, knots)
        if type(span.whiten) in (Whitening, Weighting):
            gram, inside, products = _moments(self._places, len(knots), span, errors)
        else:
            lines = span.whiten(_lines_at(self._places, len(knots)))
            gram, inside, products = (rows @ lines.T for rows in (lines, span.basis, errors))
        axes = axes_of(gram, inside.T)[1]
        scores, count = products @ axes, axes.shape[1]
        self._heights = scores @ axes.T
        shares = np.square(scores).sum(axis=1) / (np.square(errors).sum(axis=1) + 1e-9)
        self.evidence = -(span.n_free - count) * np.log1p(-np.minimum(shares, 1 - 1e-12)) - count

    def vectors(self, rows_are_independent: bool) -> Floats:
        """Return vectors that, added to the span, leave the targets this fit's errors.

        A long table has many knots, and the fitted lines themselves leave the same errors. A few
        knots then take out nearly as much of any other vector, and what they miss only adds to
        the variance that a score is judged by.
        """
        values, knots = self._values, self._knots
        if not rows_are_independent or len(values) <= SAMPLED_FROM or len(knots) <= _COARSE_KNOTS:
            return _lines_at(self._places, len(knots))
        coarse = knots[np.linspace(0, len(knots) - 1, _COARSE_KNOTS).astype(np.intp)]
        fitted = heights_at(self._places, unit_rows(self._heights))
        return np.vstack([broken_lines(values, coarse), fitted])


def _moments(
    places: Floats, n_knots: int, span: Projection, errors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the weighted lines' products with each other, with a span's basis and with errors."""
    roots, (below, way) = span.whiten.roots, _between(places)
    sizes, inside, products = (
        sum_by_knot(places, np.ascontiguousarray(span.whiten(rows)), n_knots)
        for rows in (np.ones((1, len(places))) * roots, span.basis, errors)
    )
    # A line meets only its neighbours, and all of them sum to 1.
    gram = np.diag(np.bincount(below, way * (1 - way) * roots**2, n_knots)[:-1], 1)
    gram += gram.T
    return gram + np.diag(sizes[0] - gram.sum(axis=0)), inside, products


def _between(places: Floats) -> tuple[Indices, Floats]:
    """Return the knot below each place, and how far the place is on the way to the next."""
    below = places.astype(np.intp)
    return below, places - below
