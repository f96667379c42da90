"""The scale on which a response is tested."""

from collections.abc import Sequence

from rfptest.data.study import Study
from rfptest.regression.logistic import is_discrete
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.scales import is_tame, normal_scores, tamed, unit_spread
from rfptest.regression.setup import outputs_of, own_scale_fit, predictors_of
from rfptest.support.arrays import Floats

_STRONG_FIT = 0.6


def fit_response(study: Study, given: Sequence[int]) -> ResponseFit:
    """Fit a compact study's response from the given columns, whitened as its rows call for."""
    outputs = outputs_of(study, given)
    if study.data.response.event is not None:
        return ResponseFit(predictors_of(study, given, outputs), outputs, plain=True)
    if study.places.axes:
        outputs = tamed(outputs)
        return ResponseFit(predictors_of(study, given, outputs), outputs)
    return _on_best_scale(study, predictors_of(study, given, outputs), outputs)


def _on_best_scale(study: Study, predictors: Predictors, outputs: Floats) -> ResponseFit:
    """Fit the normal scores; or the numbers themselves, if they fit better and have no outliers.

    Strong effects that add up on the response's own scale would interact on another.
    """
    if len(outputs) == 1 and is_discrete(outputs):  # Two values are the same on any scale.
        return own_scale_fit(study, predictors, unit_spread(outputs))
    scores = normal_scores(outputs)
    scored = ResponseFit(predictors, scores, thorough=False)
    if scored.full.unexplained <= _STRONG_FIT and not is_discrete(outputs):
        plain = own_scale_fit(study, predictors, unit_spread(outputs))
        tame = is_tame(plain.full.span.residual(predictors.whiten(plain.target)))
        exact = plain.full.unexplained < 1e-9
        if (tame or exact) and plain.full.unexplained < scored.full.unexplained:
            return plain
    return ResponseFit(predictors, scores)  # On all but a long table, this is the same fit.
