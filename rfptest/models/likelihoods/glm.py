"""The likelihoods of linear, logistic, multinomial and Poisson regression."""

import numpy as np

from rfptest.models.likelihoods.base import MAX_EXPONENT, Likelihood, State
from rfptest.support.arrays import Floats


class Linear(Likelihood):
    name, scale = "linear", "difference"

    def state(self, linear: Floats) -> State:
        squares = np.square(self.y - linear) @ self.weights
        return State(linear, -float(squares.sum()) / 2, linear, np.ones_like(linear))


class Logistic(Likelihood):
    """Each output is a proportion, or 0 or 1, and has a regression of its own."""

    name, scale = "logistic", "odds ratio"
    can_separate = True

    def mean(self, linear: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-linear, MAX_EXPONENT)))

    def state(self, linear: Floats) -> State:
        chances = self.mean(linear)
        log_complements = np.log(chances) - np.maximum(linear, -MAX_EXPONENT)  # of 1 - chances
        total = ((self.y * linear + log_complements) @ self.weights).sum()
        return State(linear, float(total), chances, chances * (1 - chances))


class Multinomial(Likelihood):
    """Each output is the share of a class, against one that has no output. They share a design."""

    name, scale = "multinomial logistic", "odds ratio"
    can_separate = True

    def mean(self, linear: Floats) -> Floats:
        return self.state(linear).means

    def state(self, linear: Floats) -> State:
        normalizers = np.logaddexp(0, np.logaddexp.reduce(linear))
        chances = np.exp(linear - normalizers)
        total = ((self.y * linear).sum(axis=0) - normalizers) @ self.weights
        return State(linear, float(total), chances, chances * (1 - chances))

    def information(self, design: Floats, state: State) -> Floats:
        limits = np.finfo(design.dtype)
        scaled = design * np.sqrt(self.weights).astype(design.dtype)
        # Products of smaller chances would be subnormal numbers, which are slow.
        chances = np.maximum(state.means, np.cbrt(limits.tiny)).astype(design.dtype)
        shared = (chances[:, None] * scaled).reshape(-1, design.shape[1])
        information = np.negative(shared @ shared.T, dtype=float)
        raised = 1 + 100 * limits.eps * np.eye(len(design))  # Rounding must not make it indefinite.
        for start in range(0, len(shared), len(design)):
            block = slice(start, start + len(design))
            information[block, block] += shared[block] @ scaled.T * raised
        return information[None]


class Poisson(Likelihood):
    """A rate that is weighted by its exposure is a count with the log of that as its offset.

    The linear predictor is relative to the mean rate, so that slopes of 0 are a good start.
    """

    name, scale = "Poisson", "rate ratio"

    def __init__(self, y: Floats, weights: Floats) -> None:
        super().__init__(y, weights)
        self._overall = (y @ weights / weights.sum())[:, None]

    def mean(self, linear: Floats) -> Floats:
        return self._overall * np.exp(np.minimum(linear, MAX_EXPONENT))

    def state(self, linear: Floats) -> State:
        means = self.mean(linear)
        total = ((self.y * linear - means) @ self.weights).sum()
        return State(linear, float(total), means, means)
