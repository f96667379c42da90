"""Maximizes a likelihood, with or without a ridge penalty, by Newton's method."""

from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.likelihoods.base import Likelihood, State, linear_predictor
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_JITTER = 1e-13  # for each row; it keeps the information invertible


class Fit(NamedTuple):
    slopes: Floats
    state: State
    information: Floats
    """That of the penalized likelihood, from before the last step."""

    def covariance(self) -> Floats:
        """Return its inverse. Independent outputs must have been fitted one at a time."""
        (information,) = self.information
        return _solve(information, np.eye(len(information)))


def maximize(
    likelihood: Likelihood,
    design: Floats,
    *,
    tolerance: float,
    penalty: Floats | float = 0.0,
    offset: Floats | float = 0.0,
    start: Floats | None = None,
    precision: type = float,
) -> Fit:
    """Maximize the log likelihood less sum(penalty * slopes^2) / 2, with a penalty for each term.

    A step is halved until it gains. The last is that whose chi-square, gradient . step, is under
    `tolerance`. Under separation some slopes grow at each step, and their variances far faster.
    `precision` is that of the information, which sets the steps but not where they lead.
    """

    def evaluate(slopes: Floats) -> tuple[State, float]:
        state = likelihood.state(offset + linear_predictor(slopes, design))
        return state, state.log_likelihood - float(np.vdot(penalty * slopes, slopes)) / 2

    slopes = np.zeros((len(likelihood.y), design.shape[-2])) if start is None else start
    state, objective = evaluate(slopes)
    ridge = np.full(slopes.shape, penalty + _JITTER * design.shape[-1])
    rounded: Floats = design.astype(precision, copy=False)
    for _ in range(tuning.NEWTON_STEPS):
        check_cancelled()
        gradient = likelihood.gradient(design, state) - penalty * slopes
        information = likelihood.information(rounded, state)
        diagonal = np.einsum("bii->bi", information)  # a view
        diagonal += ridge.reshape(diagonal.shape)
        step = _solve(information, gradient.reshape(*diagonal.shape, 1)).reshape(slopes.shape)
        chi_square = np.vdot(gradient, step)
        tried, reached = evaluate(slopes + step)
        while not reached >= objective and np.vdot(gradient, step) > tolerance:
            step /= 2
            tried, reached = evaluate(slopes + step)
        if not reached >= objective:
            break
        slopes, state, objective = slopes + step, tried, reached
        is_separated = (state.variances @ likelihood.weights).sum() < tuning.SEPARATED_VARIANCE
        if chi_square <= tolerance or (likelihood.can_separate and is_separated):
            break
    return Fit(slopes, state, information)


def _solve(information: Floats, values: Floats) -> Floats:
    """Where separation has left no information, every variance is as good as infinite."""
    try:
        return np.linalg.solve(information, values)
    except np.linalg.LinAlgError:
        return 1e20 * values
