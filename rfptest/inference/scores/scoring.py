"""Joins steps 3 and 4: from an adjustment and some directions to an outcome."""

from collections.abc import Callable

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.inference._null import compare
from rfptest.inference.outcome import Outcome
from rfptest.inference.scores.adjustment import Adjustment
from rfptest.inference.scores.directions import Directions
from rfptest.inference.scores.null import ROUNDING, Draws, Sampling, count_permutations, draw_null
from rfptest.inference.scores.statistic import BayesFactor, Scorer, correlation_of
from rfptest.models.additive.mixed import MixedModel
from rfptest.models.additive.predictors import Predictors
from rfptest.models.dependence.whitening import Whitening
from rfptest.models.families.base import Residuals
from rfptest.support.arrays import Floats

_CELLS_AT_ONCE = 1 << 21
_JITTER = 1e-3  # Correlations of more directions than rows have no Cholesky factor without it.


class Scoring:
    """With `exact`, the null is drawn by permuting the response, and otherwise from a normal."""

    def __init__(
        self, study: Study, predictors: Predictors, sampling: Sampling, exact: bool, seed: int
    ) -> None:
        self._study, self._sampling, self._exact = study, sampling, exact
        self._draws = Draws(seed if sampling.seed is None else sampling.seed)
        # An exact test permutes a row's weight along with its response.
        self._predictors = predictors.rewhitened(Whitening()) if exact else predictors
        self._weights = np.square(predictors.whiten.roots) if exact else 1.0

    def nothing(self) -> Outcome:
        """Return the outcome of columns that have nothing of their own."""
        each = (1.0,) * len(self._study.data.response.names)
        return Outcome(1.0, 0.0, 0.0, 1.0, 1.0, np.zeros(1), by_response=each)

    def outcome(self, adjustment: Adjustment, listed: Directions) -> Outcome:
        model, y, variances = self._weighted(adjustment)
        vectors = self._predictors.whitened(np.vstack(listed.vectors))
        repeats = self._predictors.whiten.repeats
        scorer = Scorer(model, vectors, self._study.clusters, repeats)
        residuals = model.residuals(y)
        if not scorer.is_left.any():
            return self.nothing()
        shape = len(adjustment.residuals), len(adjustment.residuals[0].values), len(vectors)
        first, whiten = adjustment.residuals[0], self._predictors.whiten
        # No model's variances allow for all that the rows of a cluster share.
        scored = y, variances, first.modelled if self._study.clusters is None else 0.0
        z_scores = scorer.z_scores(*scored)
        for clusters in self._study.finer:  # A score must stand out however the rows are grouped.
            own = Scorer(model, vectors, clusters, repeats).z_scores(*scored)
            z_scores = np.where(np.abs(own) < np.abs(z_scores), own, z_scores)
        if first.kept is not None:
            loadings = whiten.transposed(model.weighted(scorer.vectors) / _working(first))
            z_scores /= np.sqrt(first.kept(loadings))[:, None]
        z_scores = z_scores.T.reshape(shape) / np.hypot(1, adjustment.bias)
        if listed.signs is not None:  # Rows predict each other, so the variance can double.
            z_scores[..., -1] = np.maximum(z_scores[..., -1] * listed.signs, 0) / 2**0.5

        of_directions = correlation_of(scorer.vectors * np.sqrt(variances.mean(axis=0) / repeats))
        of_outputs, each = correlation_of(residuals), np.arange(len(y)).reshape(shape[:2])
        scales = [
            (scale.weight, of_outputs[np.ix_(own, own)])
            for scale, own in zip(adjustment.residuals, each, strict=True)
        ]
        statistic = BayesFactor(listed, scorer.is_left, of_directions, scales)
        sample = (
            self._permuted(scorer, y) if self._exact else self._normal(of_outputs, of_directions)
        )
        observed, by_output = statistic(z_scores[..., None].astype(np.float32))
        null = draw_null(
            float(observed[0]),
            by_output[:, 0],
            lambda batch: statistic(sample(batch).reshape(*shape, -1)),
            self._sampling,
        )

        found = compare(np.r_[observed, null.statistics], ROUNDING)
        assert found is not None  # Every statistic is finite.
        response = self._study.data.response
        by_response = np.ones(len(response.names))
        if response.names:
            by_response[response.varying] = null.by_output
        loss = float(np.square(residuals[: shape[1]]).sum() / y.shape[1])
        pvalue = min(null.pvalue / listed.listed_share, 1.0)
        return Outcome(
            pvalue,
            float(observed[0]),
            found[2],
            loss,
            loss,
            found[0],
            None,
            (*by_response.tolist(),),
        )

    def _weighted(self, adjustment: Adjustment) -> tuple[MixedModel, Floats, Floats]:
        """Return the model, its response, and the variances of that, up to one factor.

        Through a link, this is one step of iteratively reweighted least squares.
        """
        whiten, scales, weights = self._predictors.whiten, adjustment.residuals, adjustment.weights
        y = whiten(np.vstack([scale.values for scale in scales]) * self._weights)
        variances = np.ones_like(y) * np.square(whiten.roots)
        if (own := scales[0].variances) is not None and not self._exact:
            working = _working(scales[0])
            own = own / (own.mean(axis=1, keepdims=True) + 1e-300) + tuning.LEAST_VARIANCE
            y, variances = y / working, variances * own / working**2
            weights = working if weights is None else weights * working
        if (precisions := adjustment.precisions) is not None:
            weights = precisions if weights is None else weights * precisions
            variances = variances / precisions
        if weights is not None:
            weights = weights / weights.mean()
            variances *= weights
        model = self._predictors.model(adjustment.effects, weights)
        return model, model.weighted(y.astype(np.float32)), variances.astype(np.float32)

    def _normal(self, of_outputs: Floats, of_directions: Floats) -> Callable[[int], Floats]:
        """Return what draws z-scores whose correlation is the Kronecker product of these."""
        outputs, directions = (
            np.linalg.cholesky(one + _JITTER * np.eye(len(one))).astype(np.float32)
            for one in (of_outputs, of_directions)
        )

        def sample(batch: int) -> Floats:
            normals = self._draws.normals(batch, len(outputs) * len(directions))
            mixed = directions @ normals.reshape(len(outputs), len(directions), -1)
            return outputs @ mixed.reshape(len(outputs), -1)

        return sample

    def _permuted(self, scorer: Scorer, y: Floats) -> Callable[[int], Floats]:
        n_rows, at_once = y.shape[1], max(_CELLS_AT_ONCE // y.size, 1)
        every, even = self._sampling.most >= count_permutations(n_rows), np.ones((1, n_rows), "f4")

        def sample(batch: int) -> Floats:
            parts = [
                scorer.z_scores(y[:, orders].reshape(-1, n_rows), even).reshape(
                    -1, len(y), len(orders)
                )
                for orders in self._draws.orders(batch, n_rows, every, at_once)
            ]
            return np.concatenate(parts, axis=2, dtype=np.float32).swapaxes(0, 1)

        return sample


def _working(residuals: Residuals) -> Floats:
    """Return the rows' weights in iteratively reweighted least squares."""
    assert residuals.variances is not None
    variances = residuals.variances.sum(axis=0)
    return variances / (variances.mean() + 1e-300) + tuning.LEAST_VARIANCE
