"""Cox's proportional hazards, with Breslow's rule for ties."""

from typing import Any

import numpy as np

from rfptest.families.likelihoods import STEEPEST, Likelihood
from rfptest.support.arrays import Flags, Floats


class Cox(Likelihood):
    """y is whether the event came, and its mean is the hazard that a row has run up by its time.

    Their difference, the martingale residual, has mean 0 however censoring goes with the features.
    """

    def __init__(self, time: Floats, event: Flags, weights: Any = 1.0) -> None:
        super().__init__(1.0 * event, weights)
        self._order = np.argsort(-time, kind="stable")
        _, self._place, counts = np.unique(-time, return_inverse=True, return_counts=True)
        self._lasts = np.cumsum(counts) - 1
        self._events = np.bincount(self._place, self.y * self.weights)

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        hazards = self._run_up(linear)
        return hazards, hazards

    def tied_moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Where many events tie, they vary less, by the log-rank test's factor."""
        n_tied = np.bincount(self._place, self.y)
        shares = (self._lasts + 1 - n_tied) / np.maximum(self._lasts, 1)
        return self._run_up(linear), self._run_up(linear, np.where(n_tied > 1, shares, 1))

    def curvature(self, design: Floats, linear: Floats, variance: Floats) -> Floats:
        """The baseline takes up a part of it, and leaves the constant free."""
        sums = self._at_risk(design * (_risks(linear) * self.weights))[:, self._events > 0]
        means = sums / sums[0]
        shared = (means * self._events[self._events > 0]) @ means.T
        shared[0, 0] -= 1
        return super().curvature(design, linear, variance) - shared

    def _run_up(self, linear: Floats, shares: Any = 1.0) -> Floats:
        risks = _risks(linear)
        steps = shares * self._events / (self._at_risk(risks * self.weights) + 1e-300)
        return risks * np.cumsum(steps[::-1])[::-1][self._place]

    def _at_risk(self, values: Floats) -> Floats:
        """Sum over the rows still at risk at each distinct time, from the last time back."""
        return np.cumsum(values[..., self._order], axis=-1)[..., self._lasts]


def _risks(linear: Floats) -> Floats:
    return np.exp(np.clip(linear - linear.mean(), -STEEPEST, STEEPEST))
