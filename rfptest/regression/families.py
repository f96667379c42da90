"""Responses whose mean is a curve in a sum of terms: chances, counts and hazards."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rfptest.support.arrays import Flags, Floats
from rfptest.support.threads import check_cancelled

# The prior standard deviation of a slope along any one direction, which keeps a fit finite
# where the terms separate the classes.
_PRIOR = 2.0
_MAX_STEPS = 12
_STEEPEST = 25


class Family(ABC):
    """`y` is one output. Each row may have a weight."""

    def __init__(self, y: Floats, weights: Any = 1.0) -> None:
        self.y, self._weights = y, np.broadcast_to(weights, len(y))

    @abstractmethod
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return each row's mean and variance, given its sum of terms."""

    def fit(self, design: Floats) -> Floats:
        """Return the fitted sum. `design` is a constant, then uncorrelated terms of spread 1."""
        penalty = np.diag([1e-6, *[_PRIOR**-2] * (len(design) - 1)])
        slopes = np.zeros(len(design))
        for _ in range(_MAX_STEPS):
            check_cancelled()
            mean, variance = self.moments(linear := slopes @ design)
            curvature = (design * (self._weights * variance)) @ design.T + penalty
            gradient = design @ (self._weights * (self.y - mean)) - penalty @ slopes
            step = np.linalg.solve(curvature - self._shared(design, linear), gradient)
            slopes += step / max(self._length(step, design), 1)
            if np.abs(step).max() < 1e-3:
                break
        return slopes @ design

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
        mean = self.y.mean() * np.exp(np.clip(linear, -_STEEPEST, _STEEPEST))
        return mean, mean


class Hazards(Family):
    """Cox's proportional hazards, with Breslow's rule for ties.

    y is whether the event came, and its mean is the hazard that a row has run up by its time.
    Their difference, the martingale residual, has mean 0 however censoring goes with the features.
    """

    def __init__(self, time: Floats, event: Flags, weights: Any = 1.0) -> None:
        super().__init__(1.0 * event, weights)
        self._order = np.argsort(-time, kind="stable")
        _, self._place, counts = np.unique(-time, return_inverse=True, return_counts=True)
        self._lasts = np.cumsum(counts) - 1
        self._events = np.bincount(self._place, self.y * self._weights)

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        risks = self._risks(linear)
        steps = self._events / (self._at_risk(risks * self._weights) + 1e-300)
        hazards = risks * np.cumsum(steps[::-1])[::-1][self._place]
        return hazards, hazards

    def _shared(self, design: Floats, linear: Floats) -> Any:
        sums = self._at_risk(design * (self._risks(linear) * self._weights))[:, self._events > 0]
        means = sums / sums[0] * design[0, 0]
        shared = (means * self._events[self._events > 0]) @ means.T
        shared[0, 0] -= 1  # The baseline leaves the constant free.
        return shared

    @staticmethod
    def _risks(linear: Floats) -> Floats:
        return np.exp(np.clip(linear - linear.mean(), -_STEEPEST, _STEEPEST))

    def _at_risk(self, values: Floats) -> Floats:
        """Sum over the rows still at risk at each distinct time, from the last time back."""
        return np.cumsum(values[..., self._order], axis=-1)[..., self._lasts]
