"""Responses whose residuals come from a logistic or Poisson regression on the lasso's fits."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rfptest import tuning
from rfptest.models.families.base import Family, Residuals, link_design, ridge_fit, standardized
from rfptest.models.likelihoods.base import linear_predictor
from rfptest.models.likelihoods.glm import Logistic, Poisson
from rfptest.support.arrays import Flags, Floats


class Linked(Family):
    _modelled = 0.0

    @abstractmethod
    def _likelihood(self, weights: Floats) -> Logistic | Poisson: ...

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        return self.additive_residuals(fitted, fitted[0][:0])

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        model = self._likelihood(self.weights)
        state = ridge_fit(model, link_design(fitted, terms)).state
        return [Residuals(model.y - state.means, state.variances, modelled=self._modelled)]

    def inverse_link(self, fitted: Floats, seen: Flags) -> Callable[[Floats], Floats]:
        model, y = self._likelihood(self.weights * seen), self.on_own_scale()
        slopes = ridge_fit(model, link_design([fitted])).slopes
        highs = model.y.max(axis=1, keepdims=True)
        units = np.ptp(y, axis=1, keepdims=True) / np.ptp(model.y, axis=1, keepdims=True)
        origins = y.max(axis=1, keepdims=True) - units * highs

        def mean(index: Floats) -> Floats:
            means = model.mean(linear_predictor(slopes, link_design([index])))
            return origins + units * np.minimum(means, highs)

        return mean


class Classes(Linked):
    """Classes, and other responses that take two values. Each output is one against the rest."""

    scale = "the scale of the log odds"

    def __init__(self, outputs: Floats, weights: Floats, each: bool) -> None:
        """With `each`, the outputs are separate responses, which count equally."""
        super().__init__(weights)
        self.outputs, self.targets = outputs, [standardized(outputs, each)]
        self._is_high = 1.0 * (outputs > outputs.min(axis=1, keepdims=True))

    def _likelihood(self, weights: Floats) -> Logistic:
        return Logistic(self._is_high, weights)


class PerUnit(Linked):
    """Counts over an exposure, and successes out of trials.

    The response is the rate or the proportion, and a row counts as much as its exposure or trials,
    as in quasi-likelihood. The variance is estimated, so either may be overdispersed or mostly 0.
    The lasso fits the response on about the scale of its link, and on its own.
    """

    is_exchangeable = False  # Its variance goes with the exposure, and that may go with a feature.
    has_spread = True
    shares = (1 - tuning.OWN_SCALE, tuning.OWN_SCALE)
    _modelled, _own_scale = tuning.QUASI, 1

    def __init__(self, outputs: Floats, weights: Floats, sizes: Floats) -> None:
        super().__init__(weights * sizes / (weights * sizes).mean())
        self.outputs, self._size = outputs, float((weights * sizes).mean())
        means = np.average(outputs, axis=1, weights=self.weights, keepdims=True)
        linked = self._link(outputs + tuning.LINK_SHIFT * means)
        self.targets = [standardized(one, each=True) for one in (linked, outputs)]

    @abstractmethod
    def _link(self, shifted: Floats) -> Floats:
        """Take the outputs plus a share of their means, so that their link is finite."""


class Rates(PerUnit):
    scale = "the scale of the log rate"

    def _link(self, shifted: Floats) -> Floats:
        return np.log(shifted)

    def _likelihood(self, weights: Floats) -> Poisson:
        return Poisson(self.outputs * self._size, weights)


class Proportions(PerUnit):
    scale = "the scale of the log odds"

    def _link(self, shifted: Floats) -> Floats:
        return np.log(shifted / (1 + tuning.LINK_SHIFT - shifted))

    def _likelihood(self, weights: Floats) -> Logistic:
        return Logistic(self.outputs, weights * self._size)
