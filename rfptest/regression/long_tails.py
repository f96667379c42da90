"""Fits of a response with a long tail, such as a biomass, a count or an income.

On its own scale its effects mostly multiply, and its noise grows with its mean. Terms then need
many products to follow the mean, and are drawn to a few large values.
"""

from collections.abc import Collection

import numpy as np

from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.scales import kurtosis, normal_scores
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.terms import as_term
from rfptest.support.arrays import Flags, Floats

_MAX_OUTPUTS = 8
_N_POINTS, _N_QUANTILES = 32, 64
_TERM_PRICE = 8.0


class SmearedFit(ResponseFit):
    """Its first terms are a fit of the normal scores, put back on the response's own scale."""

    def __init__(self, predictors: Predictors, target: Floats, least_of_whole: float = 0.0) -> None:
        self.scored = ResponseFit(predictors, normal_scores(target), plain=True, thorough=False)
        super().__init__(
            predictors, target, thorough=False, least_of_whole=least_of_whole, has_outliers=True
        )

    def _begun(self, begun: Stepwise | None, excluded: Collection[int]) -> Stepwise:
        search, scores = self.search(self.predictors.empty_span()), self.scored.target
        fit = self.scored.without(excluded, rough=True)
        seen, fits = _seen_rows(self.predictors), fit.span.fitted(scores)[:_MAX_OUTPUTS]
        for output, fitted in enumerate(fits if fit.columns else ()):
            points, means = smeared(self.target[output, seen], scores[output, seen], fitted[seen])
            search.force(as_term(np.interp(fitted, points, means), fit.columns))
        return search.begin(self.dictionary, excluded)


def _seen_rows(predictors: Predictors) -> Flags:
    """The rows that a fold holds out have a weight of 0."""
    return np.broadcast_to(predictors.whiten.roots, predictors.n_rows) > 0


def smeared(values: Floats, scores: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """Return some points along a fit of the values' scores, and the mean value at each.

    That is the mean over the errors of the value whose score is the point plus the error.
    """
    points = np.linspace(fitted.min(), fitted.max(), _N_POINTS)
    errors = np.quantile(scores - fitted, (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
    means = np.interp(points[:, None] + errors, np.sort(scores), np.sort(values)).mean(axis=1)
    return points, means


def better_of(own: ResponseFit, least_of_whole: float = 0.0) -> ResponseFit:
    """Return a fit on the response's own scale, or the smeared one if that is worth more.

    Errors with a long tail tell as little about which fits better as fewer normal ones would.
    """
    other = SmearedFit(own.predictors, own.target, least_of_whole)
    span, seen = own.full.span, _seen_rows(own.predictors)
    errors = span.residual(span.whiten(own.target))[:, seen]
    n_rows = seen.sum() / max((kurtosis(errors).max() - 1) / 2, 1)
    ratio = n_rows * np.log((own.full.unexplained + 1e-12) / (other.full.unexplained + 1e-12))
    n_more = len(other.full.span.terms) + len(other.scored.full.span.terms) - 1 - len(span.terms)
    return other if ratio > _TERM_PRICE * n_more else own
