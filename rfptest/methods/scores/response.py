"""The scale on which a response is tested."""

import numpy as np

from rfptest.regression.logistic import is_discrete
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.support.arrays import Floats

_STRONG_FIT = 0.6
_MAX_KURTOSIS = 6


def normal_scores(values: Floats) -> Floats:
    """Replace each output by the normal quantiles of its ranks, which tames outliers and skew."""
    from scipy.special import ndtri

    scores = np.empty(values.shape)
    for row, own in zip(scores, values, strict=True):
        _, places, counts = np.unique(own, return_inverse=True, return_counts=True)
        row[:] = ndtri((np.cumsum(counts) - counts / 2) / len(own))[places]
    scores -= scores.mean(axis=1, keepdims=True)
    return scores / scores.std(axis=1, keepdims=True)


def fit_response(predictors: Predictors, outputs: Floats) -> ResponseFit:
    """Fit the normal scores; or the numbers themselves, if they fit better and have no outliers.

    Strong effects that add up on the response's own scale would interact on another.
    """
    scored = ResponseFit(predictors, normal_scores(outputs))
    if scored.full.unexplained > _STRONG_FIT or is_discrete(outputs):
        return scored
    plain = ResponseFit(predictors, outputs / outputs.std(axis=1, keepdims=True))
    squares = np.square(plain.full.span.residual(predictors.whiten(plain.target)))
    tame = (np.square(squares).mean(axis=1) <= _MAX_KURTOSIS * squares.mean(axis=1) ** 2).all()
    exact = plain.full.unexplained < 1e-9
    return plain if (tame or exact) and plain.full.unexplained < scored.full.unexplained else scored
