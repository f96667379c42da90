"""Classes, and other responses that take two values."""

from collections.abc import Callable, Sequence

import numpy as np

from rfptest.models.families.base import (
    Family,
    Residuals,
    fitted_mean,
    link_design,
    ridge_fit,
    standardized,
)
from rfptest.models.likelihoods.glm import Logistic
from rfptest.support.arrays import Flags, Floats


class Classes(Family):
    """Each output is one class against the rest, with a logistic link."""

    scale = "the scale of the log odds"

    def __init__(self, outputs: Floats, weights: Floats, each: bool) -> None:
        """With `each`, the outputs are separate responses, which count equally."""
        super().__init__(weights)
        self.outputs, self.targets = outputs, [standardized(outputs, each)]
        self._logistic = Logistic(1.0 * (outputs > outputs.min(axis=1, keepdims=True)), weights)

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        return self.additive_residuals(fitted, fitted[0][:0])

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        state = ridge_fit(self._logistic, link_design(fitted, terms)).state
        return [Residuals(self._logistic.y - state.means, state.variances)]

    def inverse_link(self, fitted: Floats, seen: Flags) -> Callable[[Floats], Floats]:
        chances = fitted_mean(Logistic(self._logistic.y, self.weights * seen), fitted)
        y = self.targets[0]
        lows, spans = y.min(axis=1, keepdims=True), np.ptp(y, axis=1, keepdims=True)
        return lambda index: lows + spans * chances(index)
