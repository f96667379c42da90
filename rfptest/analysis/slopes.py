"""The penalized fit of a description's own terms, and the covariance of their slopes."""

from dataclasses import dataclass

import numpy as np

from rfptest import tuning
from rfptest.models.additive.mixed import MixedModel
from rfptest.support.arrays import Floats, Indices

_SMOOTHINGS = np.geomspace(1, *tuning.SMOOTHINGS, endpoint=False)


@dataclass(frozen=True)
class Slopes:
    values: Floats
    """Outputs by terms."""
    solution: Floats
    """Terms by terms: the map from the terms' products with y to the slopes."""
    left: Floats
    """Terms by rows: what the other columns leave of them, whitened."""
    residuals: Floats
    """Outputs by rows, enlarged for each row's leverage."""
    noises: Floats
    """Each output's residual variance."""
    shrinkage: Floats
    """Terms by terms: the covariance of what the penalties take, over the variance of the noise."""
    clusters: Indices | None
    n_free: float

    @classmethod
    def of(
        cls,
        model: MixedModel,
        terms: Floats,
        y: Floats,
        variances: Floats,
        clusters: Indices | None,
    ) -> "Slopes":
        """`variances` are the slopes' priors, times the rows. Those that are 0 are chosen here."""
        n_rows, left, y_left = (
            y.shape[1],
            model.residuals(terms).astype(float),
            model.residuals(y).astype(float),
        )
        gram, inner = left @ terms.T / n_rows, left @ y.T / n_rows
        sizes, axes = np.linalg.eigh((gram + gram.T) / 2)
        gram, total = (axes * sizes.clip(0)) @ axes.T, np.vdot(y, y_left) / n_rows
        variances = np.where(
            variances, variances, _smoothing(gram, inner, total, variances, y.shape)
        )
        solution = np.linalg.inv(gram + np.diag(1 / variances)) / n_rows
        slopes = (solution @ inner).T * n_rows
        free = np.maximum(
            model.free - np.einsum("kn,kn->n", solution @ left, left), tuning.LEAST_UNIT_FREE
        )
        residuals = y_left - slopes @ left
        noises = np.square(residuals).sum(axis=1) / free.sum()
        n_free = float(free.sum() if clusters is None else min(free.sum(), clusters.max()))
        residuals /= np.sqrt(free if clusters is None else free * (1 - 2 / (n_free + 1)))
        # The posterior covariance is the noise's part, which the sandwich gives, and this.
        shrinkage = solution - solution @ (left @ left.T) @ solution
        return cls(slopes, solution, left, residuals, noises, shrinkage, clusters, n_free)

    def variance_for(self, model: MixedModel, term: Floats) -> float:
        """Return the prior variance of one more term: 0, unless its score passes a penalty."""
        left = model.residuals(term)[0]
        size = float(left @ term[0] - (inner := self.left @ term[0]) @ self.solution @ inner)
        if size <= 1e-6 * len(left):
            return 0.0
        # Where the noise is larger than elsewhere, its pooled variance would make a step of it.
        own = self.by_unit(self.residuals * (left - inner @ self.solution @ self.left))
        variances = np.maximum(size * self.noises, np.square(own).sum(axis=1))
        squares = np.square(self.residuals @ term[0]) / (variances + 1e-300)
        excess = max(float(squares.max()) - tuning.STEP_PENALTY, 0)
        return min(tuning.UNDERSMOOTHING * excess * len(left) / size, tuning.FREE_VARIANCE)

    def by_unit(self, values: Floats) -> Floats:
        """Sum the last axis within each cluster, if there are any."""
        if self.clusters is None:
            return values
        sums = [np.bincount(self.clusters, row) for row in values.reshape(-1, values.shape[-1])]
        return np.reshape(sums, (*values.shape[:-1], -1))

    def covariance(self, outputs: list[int] | slice) -> Floats:
        """Return the slopes' sandwich covariance, summed over some outputs."""
        rows = self.residuals[outputs]
        if self.clusters is None:
            rows = np.linalg.norm(rows, axis=0, keepdims=True)
        scores = [self.by_unit(self.left * row) for row in rows]
        return self.solution @ sum(one @ one.T for one in scores) @ self.solution


def _smoothing(
    gram: Floats, inner: Floats, total: float, variances: Floats, shape: tuple[int, ...]
) -> float:
    """Return the hinges' prior variance: a few times its posterior mean on a logarithmic scale."""
    hinges, (n_outputs, n_rows) = variances == 0, shape
    others = gram[np.ix_(~hinges, ~hinges)] + np.diag(1 / variances[~hinges])
    across = gram[np.ix_(hinges, ~hinges)]
    solved = np.linalg.solve(others, np.hstack([across.T, inner[~hinges]]))
    by_hinge, by_output = solved[:, : len(across)], solved[:, len(across) :]
    sizes, axes = np.linalg.eigh(gram[np.ix_(hinges, hinges)] - across @ by_hinge)
    pulls = np.square(axes.T @ (inner[hinges] - across @ by_output)).sum(axis=1)
    sizes, tried = sizes.clip(0), _SMOOTHINGS[:, None]
    left = total - np.vdot(inner[~hinges], by_output) - (pulls / (sizes + 1 / tried)).sum(axis=1)
    deviances = n_rows * np.log(np.maximum(left, 1e-9)) + np.log1p(tried * sizes).sum(axis=1)
    chances = np.exp(n_outputs * (deviances.min() - deviances) / 2)
    return tuning.SPLINE_VARIANCE * float(np.exp(chances @ np.log(_SMOOTHINGS) / chances.sum()))


def quantile(n_free: float) -> float:
    """Return how many standard errors an interval reaches to either side."""
    from scipy.special import stdtrit

    return float(stdtrit(max(n_free, 1), (1 + tuning.COVERAGE) / 2))
