"""Step 3: score each direction against the residuals, and combine the scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.inference.scores.directions import Directions
from rfptest.models.additive.mixed import MixedModel
from rfptest.support.arrays import Flags, Floats, Indices


class Scorer:
    """Directions with a model's terms taken out, ready to be scored against any residuals.

    `vectors` are whitened and centred. `clusters` numbers the units, unless the rows are. A row
    whose weight includes its `repeats` is so many independent observations.
    """

    def __init__(
        self, model: MixedModel, vectors: Floats, clusters: Indices | None, repeats: Floats | float
    ) -> None:
        self._model, vectors = model, model.weighted(vectors)
        left = model.residuals(vectors)
        before, sizes = np.vecdot(vectors, vectors), np.vecdot(left, left)
        self.is_left = (sizes > tuning.LEAST_LEFT * before) & (before > 1e-9)
        """Whether the other columns leave anything of each direction."""
        sizes = np.where(self.is_left, sizes, np.inf)
        self._information = np.maximum(np.vecdot(vectors, left) / sizes, 1)[:, None]
        left *= (sizes**-0.5)[:, None]
        self.vectors, self._shares = left, np.square(left)
        self._squares = self._shares / np.float32(repeats)
        self._sums, self._free = None, model.free
        self._n_units = float(np.broadcast_to(repeats, len(model.free)).sum())
        if clusters is not None:
            self._sums = _summing(clusters)
            self._shares, counts = self._shares @ self._sums, np.bincount(clusters)
            self._n_units = len(counts)
            taken = np.square(model.basis @ self._sums).sum(axis=0) / counts
            self._free = np.minimum(1 - taken, model.free @ self._sums / counts).clip(
                tuning.LEAST_UNIT_FREE
            )
        inflated = self._squares * model.inflation if clusters is None else self._shares
        self._overlap = np.vecdot(self._shares, inflated)[:, None].clip(1e-12, tuning.MOST_OVERLAP)

    def z_scores(self, y: Floats, variances: Floats, modelled: float = 0.0) -> Floats:
        """Return directions by outputs. `y` is whitened and weighted, and varies as `variances`."""
        model, free = self._model, self._free
        residuals = model.residuals(y)
        scores = self.vectors @ y.T
        slopes = scores / self._information
        # The sum of the units' squared parts of the score; and its sandwich variance, from the
        # residuals that the direction itself leaves.
        if self._sums is None:
            parts = self._squares @ (np.square(y) * model.inflation).T
            own = self._squares @ (np.square(residuals) / free).T
            own -= 2 * slopes * ((self._squares * self.vectors) @ (residuals / free).T)
            own += np.square(slopes) * ((self._squares * self._shares) @ (1 / free))[:, None]
        else:
            parts, own = np.empty((2, *scores.shape))
            for k, row in enumerate(residuals):
                parts[:, k] = np.square((self.vectors * y[k]) @ self._sums).sum(axis=1)
                sums = (self.vectors * row) @ self._sums - slopes[:, [k]] * self._shares
                own[:, k] = np.square(sums) @ (1 / free)
        n_free = max(float(model.free.sum()) - 1, 1)
        # The same from a pooled variance, to which rows add as much as they count.
        counts = model.weighted(model.weighted(np.ones_like(model.free)))
        left = np.vecdot(residuals, residuals) + 1e-30
        kept = np.maximum(1 - np.square(slopes) / left, 1e-6) * (n_free + 1) / n_free
        dispersion = kept * (np.square(residuals) @ counts) / (variances @ (counts * model.free))
        pooled = dispersion * (self._squares @ variances.T)
        spread = modelled * pooled + (1 - modelled) * own / (1 - self._overlap)
        spread = np.maximum(spread, tuning.FLOOR * pooled)
        # Student's t, with as many degrees of freedom as units carry the direction, as a normal.
        degrees = tuning.DEGREES / self._overlap / (1 - modelled) ** 2
        degrees = np.minimum(degrees, min(n_free, len(free) - 1))
        squares = (degrees - 0.5) * np.log1p(np.square(scores) / (spread + 1e-30) / degrees)
        # A score that m of n units carry is no rarer than picking those units by chance.
        carriers = np.square(scores) / (parts + 1e-30) + 1e-9
        most = 2 * carriers * np.log1p(self._n_units / carriers)
        return np.sign(scores) * np.sqrt(np.minimum(squares, most))


def _summing(clusters: Indices) -> Any:
    from scipy.sparse import csr_array

    rows = np.arange(len(clusters))
    return csr_array((np.ones(len(clusters), np.float32), (rows, clusters)))


class BayesFactor:
    """The log of a weighted mean of Bayes factors, each for an effect along one direction.

    z-scores come as scales by outputs by directions by draws. `correlation` is that of the
    directions. `scales` has each scale's weight, and the correlation of its outputs.
    """

    def __init__(
        self,
        listed: Directions,
        is_left: Flags,
        correlation: Floats,
        scales: Sequence[tuple[float, Floats]],
    ) -> None:
        weights = np.array(listed.weights) * is_left
        self._alone = np.flatnonzero(weights)
        self._sets = [(some[is_left[some]], weight) for some, weight in listed.sets]
        self._sets = [(some, weight) for some, weight in self._sets if len(some)]
        weights = np.r_[weights[self._alone], [weight for _, weight in self._sets]]
        self._logs = np.log(np.outer([weight for weight, _ in scales], weights / weights.sum()))
        # A sum of m correlated squares is near its largest eigenvalue times a chi-square.
        tops = [_largest(correlation[np.ix_(some, some)]) for some, _ in self._sets]
        self._tops = np.r_[np.ones(len(self._alone)), tops]
        self._sizes = np.r_[np.ones(len(self._alone)), [len(some) for some, _ in self._sets]]
        self._top_of_outputs = max(_largest(own) for _, own in scales)

    def __call__(self, z_scores: Floats) -> tuple[Floats, Floats]:
        """Return the statistic of each draw, and each output's own: outputs by draws."""
        squares = np.square(z_scores)
        sums = [squares[:, :, some].sum(axis=2, keepdims=True) for some, _ in self._sets]
        squares = np.concatenate([squares[:, :, self._alone], *sums], axis=2)
        each, n_outputs = self._mean(squares, self._sizes, self._tops), squares.shape[1]
        if n_outputs == 1:
            return each[0], each
        # An effect may be on one output, or on them all.
        together = self._mean(
            squares.sum(axis=1, keepdims=True),
            self._sizes * n_outputs,
            self._tops * self._top_of_outputs,
        )
        either = np.logaddexp.reduce(each) - np.log(n_outputs)
        return np.logaddexp(either, together[0]) - np.log(2), each

    def _mean(self, squares: Floats, sizes: Floats, tops: Floats) -> Floats:
        degrees = sizes / tops
        variances = tuning.EFFECT_VARIANCE / np.sqrt(degrees)
        slopes = variances / (2 + 2 * variances) / tops
        offsets = self._logs - degrees / 2 * np.log1p(variances)
        logs = squares * slopes.astype(np.float32)[:, None]
        logs += offsets.astype(np.float32)[:, None, :, None]
        most = logs.max(axis=(0, 2), keepdims=True)
        logs -= most
        total = np.exp(logs, out=logs).sum(axis=(0, 2), dtype=np.float32)
        return (most[0, :, 0] + np.log(total)).astype(float)


def _largest(correlation: Floats) -> float:
    return max(float(np.linalg.eigvalsh(correlation)[-1]), 1.0)


def correlation_of(vectors: Floats) -> Floats:
    """Return that of some rows, about 0. One that is all zeros goes with no other."""
    products = (vectors @ vectors.T).astype(float)
    scales = np.maximum(products.diagonal(), 1e-30) ** -0.5
    products *= np.outer(scales, scales)
    np.fill_diagonal(products, 1)
    return products
