"""Counts over an exposure, and successes out of trials.

The response is the rate or the proportion, and a row counts as much as its exposure or trials, as
in quasi-likelihood. The variance is estimated, so either may be overdispersed or mostly 0.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rfptest import tuning
from rfptest.models.families.base import (
    Family,
    Residuals,
    fitted_mean,
    link_design,
    ridge_fit,
    standardized,
)
from rfptest.models.likelihoods.glm import Logistic, Poisson
from rfptest.support.arrays import Flags, Floats


class PerUnit(Family):
    """The lasso fits the response on about the scale of its link, and on its own."""

    is_exchangeable = False  # Its variance goes with the exposure, and that may go with a feature.
    has_spread = True
    shares = (1 - tuning.OWN_SCALE, tuning.OWN_SCALE)

    def __init__(self, outputs: Floats, weights: Floats, sizes: Floats) -> None:
        super().__init__(weights * sizes / (weights * sizes).mean())
        self.outputs, self._size = outputs, float((weights * sizes).mean())
        means = np.average(outputs, axis=1, weights=self.weights, keepdims=True)
        self.targets = [standardized(one, each=True) for one in (self._linked(means), outputs)]

    @abstractmethod
    def _linked(self, means: Floats) -> Floats:
        """Return the link of the outputs, drawn toward their means so that it is finite."""

    @abstractmethod
    def _likelihood(self, weights: Floats) -> Logistic | Poisson: ...

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        return self.additive_residuals(fitted, fitted[0][:0])

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        model = self._likelihood(self.weights)
        state = ridge_fit(model, link_design(fitted, terms)).state
        return [Residuals(model.y - state.means, state.variances, modelled=tuning.QUASI)]

    def inverse_link(self, fitted: Floats, seen: Flags) -> Callable[[Floats], Floats]:
        model, y = self._likelihood(self.weights * seen), self.targets[1]
        predict, lows = fitted_mean(model, fitted), model.y.min(axis=1, keepdims=True)
        units = np.ptp(y, axis=1, keepdims=True) / np.ptp(model.y, axis=1, keepdims=True)
        highs = model.y.max(axis=1, keepdims=True)
        least = y.min(axis=1, keepdims=True)
        return lambda index: least + units * (np.minimum(predict(index), highs) - lows)

    def on_own_scale(self) -> Floats:
        return self.targets[1]


class Rates(PerUnit):
    scale = "the scale of the log rate"

    def _linked(self, means: Floats) -> Floats:
        return np.log(self.outputs + tuning.LINK_SHIFT * means)

    def _likelihood(self, weights: Floats) -> Poisson:
        return Poisson(self.outputs * self._size, weights)


class Proportions(PerUnit):
    scale = "the scale of the log odds"

    def _linked(self, means: Floats) -> Floats:
        successes = self.outputs + tuning.LINK_SHIFT * means
        return np.log(successes / (1 + tuning.LINK_SHIFT - successes))

    def _likelihood(self, weights: Floats) -> Logistic:
        return Logistic(self.outputs, weights * self._size)
