"""Turns censored times into a response that least squares can fit."""

import numpy as np

from rfptest.data.study import Part
from rfptest.regression.hazards import Hazards
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.support.arrays import Flags, Floats

# The variance of the log of the hazard that a row runs up before its event.
LOG_HAZARD_NOISE = np.pi**2 / 6
_ROUNDS = 2


def hazards_of(data: Part, counted: Flags | bool = True) -> Hazards | None:
    if data.response.event is None:
        return None
    weights = data.shares() * len(data.rows) * counted
    return Hazards(data.response.values[:, 0], data.response.event, weights)


def working_response(hazards: Hazards, predictors: Predictors | None = None) -> Floats:
    """Return a fitted log hazard, plus the martingale residuals on the same scale, as one output.

    Its least-squares fit is a step toward Cox's, so the terms that predict it are Cox's too.
    With no predictors, the fit is a constant.
    """

    def around(linear: Floats) -> Floats:
        values = linear + (hazards.y - hazards.moments(linear)[0]) / hazards.y.mean()
        return (values - values.mean())[None]

    working = around(np.zeros(len(hazards.y)))
    if predictors is None or not predictors.given:
        return working
    for _ in range(_ROUNDS):
        span = ResponseFit(predictors, working, plain=True).full.span
        working = around(hazards.fit(span.plain_design()))
    return working


def censoring_fit(hazards: Hazards | None, predictors: Predictors) -> ResponseFit | None:
    """Select the terms that predict censoring, if there is any."""
    if hazards is None or hazards.y.all() or not predictors.given:
        return None
    return ResponseFit(predictors, working_response(hazards.reversed()), plain=True)


def explained_share(linear: Floats) -> float:
    """Return the share of the variance in the log cumulative hazard that a fitted sum explains."""
    return float(linear.var() / (linear.var() + LOG_HAZARD_NOISE))
