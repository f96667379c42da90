"""Responses whose mean is a curve in a sum of terms, such as chances and counts."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

# The prior standard deviation of a slope along any one direction, which keeps a fit finite
# where the terms separate the classes.
_PRIOR = 2.0
_MAX_STEPS = 12
STEEPEST = 25


class Family(ABC):
    """`y` is one output. Each row may have a weight."""

    def __init__(self, y: Floats, weights: Any = 1.0) -> None:
        self.y, self._weights = y, np.broadcast_to(weights, len(y))

    @abstractmethod
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return each row's mean and variance, given its sum of terms."""

    def fitted_moments(self, design: Floats) -> tuple[Floats, Floats]:
        """Return the moments from which a test is to take its errors."""
        return self.moments(self.fit(design))

    def fit(self, design: Floats, offset: Any = 0.0, prior: float = _PRIOR) -> Floats:
        """Return the fitted sum. `design` is a constant, then uncorrelated terms of spread 1."""
        penalty = np.diag([1e-6, *[prior**-2] * (len(design) - 1)])
        slopes = np.zeros(len(design))
        for _ in range(_MAX_STEPS):
            check_cancelled()
            mean, variance = self.moments(linear := offset + slopes @ design)
            scaled = design * np.sqrt(self._weights * variance)
            curvature = scaled @ scaled.T + penalty
            gradient = design @ (self._weights * (self.y - mean)) - penalty @ slopes
            step = np.linalg.solve(curvature - self._shared(design, linear), gradient)
            slopes += step / max(self._length(step, design), 1)
            if np.abs(step).max() < 1e-3:
                break
        return offset + slopes @ design

    def _shared(self, design: Floats, linear: Floats) -> Any:
        """Return the part of the curvature that a fitted baseline takes up."""
        return 0

    def _length(self, step: Floats, design: Floats) -> float:
        """Measure a step against the longest that is safe."""
        return max(float(np.linalg.norm(step)) / 1.5, float((step @ design).max()) / 5)


class Chances(Family):
    """Logistic regression of a 0 or 1."""

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        chances = (1 + np.tanh(linear / 2)) / 2
        return chances, chances * (1 - chances)

    def _length(self, step: Floats, design: Floats) -> float:
        return float(np.linalg.norm(step)) / 3


class Counts(Family):
    """Poisson regression."""

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        mean = self.y.mean() * np.exp(np.clip(linear, -STEEPEST, STEEPEST))
        return mean, mean
