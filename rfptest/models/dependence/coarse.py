"""Whitens the sums of tiles, for a faint pattern that spans far more rows than a block reads.

No few neighbours show such a pattern, but over a long table it adds up.
"""

import numpy as np

from rfptest.data.places import Places
from rfptest.models.dependence.components import usual_components
from rfptest.models.dependence.likelihood import Observed, Sample, maximized
from rfptest.models.dependence.pairs import Pairs
from rfptest.models.dependence.tiles import tiles_of
from rfptest.models.dependence.whitening import Whitening
from rfptest.support.arrays import Floats

_MAX_TILES, _LEAST_TILES, _ROWS_A_TILE = 400, 6, 16


class TileSums(Whitening):
    """Shrinks the tiles' sums where they vary more than those of independent rows would.

    `errors` and the fitted `terms` are whitened as far as they have been, and `points` place them.
    """

    def __init__(self, points: Floats, errors: Floats, terms: Floats) -> None:
        from scipy.sparse import csr_array

        tiles = tiles_of(points, min(len(points) // _ROWS_A_TILE, _MAX_TILES))
        sizes = np.bincount(tiles)
        self._sums = csr_array((sizes[tiles] ** -0.5, (tiles, np.arange(len(tiles)))))
        self._axes, self._spreads = np.zeros((len(sizes), 0)), np.zeros(0)
        if len(sizes) < _LEAST_TILES:
            return
        centres = Places(None, self._sums @ points / sizes[:, None] ** 0.5)
        sample = Sample(Pairs(centres, None), (sizes / sizes.mean()) ** 0.5)
        sample.add(usual_components(centres, False))
        # Allow for the terms that lie mostly among the tiles' sums.
        _, shares, fitted = np.linalg.svd((self._sums @ terms.T).T, full_matrices=False)
        fitted = fitted[shares > 0.5][: len(sizes) // 3]
        sums = (self._sums @ errors.T).T / (errors.std() or 1)
        start = np.r_[1, np.zeros(len(sample.matrices))]
        weights = maximized([Observed(sample, sums, fitted)], start)
        variances, axes = np.linalg.eigh(sample.covariance(start if weights is None else weights))
        self._axes, self._spreads = axes[:, variances > 1], variances[variances > 1] ** 0.5

    def _scaled(self, values: Floats, factors: Floats) -> Floats:
        changes = ((self._sums @ values.T).T @ self._axes * (factors - 1)) @ self._axes.T
        return values + changes @ self._sums

    def __call__(self, values: Floats) -> Floats:
        return self._scaled(values, 1 / self._spreads)

    def undone(self, values: Floats) -> Floats:
        return self._scaled(values, self._spreads)
