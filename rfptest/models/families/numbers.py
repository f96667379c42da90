"""Numeric responses, and counts."""

from collections.abc import Callable, Sequence

import numpy as np

from rfptest import tuning
from rfptest.models.families.base import Family, Residuals, link_design, ridge_fit, standardized
from rfptest.models.likelihoods.glm import Poisson
from rfptest.support.arrays import Flags, Floats


class Numbers(Family):
    """One or several responses, tested both as normal scores of their ranks and as they are.

    Ranks have more power under heavy tails, but miss a mean that moves while the median does not.
    """

    scale = "the response's own scale"
    has_spread = True
    _own_scale = 1

    def __init__(self, outputs: Floats, weights: Floats) -> None:
        super().__init__(weights)
        self.outputs = outputs
        self.targets = [normal_scores(outputs), standardized(outputs, each=True)]
        self.shares = (1 - tuning.OWN_SCALE, tuning.OWN_SCALE)

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        each = zip(self.targets, fitted, self.shares, strict=True)
        return [Residuals(y - own, None, share) for y, own, share in each]

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        return [Residuals(self.targets[1] - fitted[1])]

    def inverse_link(self, fitted: Floats, seen: Flags) -> Callable[[Floats], Floats]:
        """Undo the normal scores, and average over their residuals (Duan's smearing)."""
        curves = []
        each = zip(*(one[:, seen] for one in (*self.targets[:2], fitted)), strict=True)
        for scores, y, index in each:
            grid = np.linspace(scores.min(), scores.max(), tuning.SMEARING_GRID)
            places = ((np.arange(len(grid)) + 0.5) / len(grid) * len(y)).astype(int)
            residuals = np.sort(scores - index)[places]
            means = np.interp(grid[:, None] + residuals, np.sort(scores), np.sort(y)).mean(axis=1)
            curves.append((grid, means))
        return lambda indices: np.array(
            [_on_grid(index, *curve) for index, curve in zip(indices, curves, strict=True)]
        )


class Counts(Numbers):
    """They may add up as they are or as logarithms, so they interact only if they do on both."""

    scale = "the counts' own scale or a logarithmic one"

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        poisson = Poisson(self.outputs, self.weights)
        means = ridge_fit(poisson, link_design(fitted[:1], terms)).state.means
        return [*super().additive_residuals(fitted, terms), Residuals(self.outputs - means, means)]


class ManyZeros(Counts):
    """Whether y is 0 is tested too, since fewer but larger catches move neither ranks nor mean."""

    def __init__(self, outputs: Floats, weights: Floats) -> None:
        super().__init__(outputs, weights)
        self.targets.append(standardized(1.0 * (outputs > 0), each=True))
        self.shares = (*np.multiply(self.shares, 1 - tuning.ZEROS), tuning.ZEROS)


def _on_grid(points: Floats, grid: Floats, heights: Floats) -> Floats:
    """As `np.interp`, which does not know that the grid is even, and so has to search it."""
    places = (np.clip(points, grid[0], grid[-1]) - grid[0]) * (1 / (grid[1] - grid[0] + 1e-30))
    cells = np.minimum(places.astype(np.intp), len(grid) - 2)
    return heights.take(cells) + (places - cells) * np.diff(heights).take(cells)


def normal_scores(outputs: Floats) -> Floats:
    """Replace each output by the normal quantiles of its mid-ranks."""
    from scipy.special import ndtri

    scores = np.empty(outputs.shape)
    for row, own in zip(scores, outputs, strict=True):
        _, places, counts = np.unique(own, return_inverse=True, return_counts=True)
        row[:] = ndtri((np.cumsum(counts) - counts / 2) / len(own))[places]
    return standardized(scores, each=True)
