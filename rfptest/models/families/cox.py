"""Cox's proportional hazards, with Breslow's rule for ties."""

from typing import Any

import numpy as np

from rfptest.models.families.likelihoods import STEEPEST, Likelihood
from rfptest.models.families.risk_sets import RiskSets
from rfptest.support.arrays import Floats

_LEAST_KEPT = 0.1


class Cox(Likelihood):
    """y is whether the event came, and its mean is the hazard that a row has run up by its time.

    Their difference, the martingale residual, has mean 0 however censoring goes with the features.
    """

    def __init__(self, sets: RiskSets, weights: Any = 1.0) -> None:
        super().__init__(1.0 * sets.event, weights)
        self._sets, self._events = sets, sets.event_sums(self.weights)

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        hazards = self._run_up(linear)
        return hazards, hazards

    def tied_moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Where many events tie, they vary less, by the log-rank test's factor."""
        n_tied, n_at_risk = (
            sums(1 + 0 * self.y) for sums in (self._sets.event_sums, self._sets.sums)
        )
        shares = (n_at_risk - n_tied) / np.maximum(n_at_risk - 1, 1)
        return self._run_up(linear), self._run_up(linear, np.where(n_tied > 1, shares, 1))

    def curvature(self, design: Floats, linear: Floats, variance: Floats) -> Floats:
        """The baseline takes up a part of it, and leaves the constant free."""
        risks = _risks(linear) * self.weights
        means = self._sets.sums(design * risks) / self._totals(risks)
        shared = (means * self._events) @ means.T
        shared[0, 0] -= 1
        return super().curvature(design, linear, variance) - shared

    def kept(self, linear: Floats, free: Floats, directions: Floats) -> Floats:
        """Return the share of each direction's variance that lies within the risk sets.

        The rest goes with time, as where entry is late, and the baseline takes it up. What it
        takes of any direction shows in the residuals already, so the share is relative to that
        of noise. `free` is what each row keeps of its variance once strata lose their means.
        """
        risks = _risks(linear)
        totals = self._totals(risks * self.weights)
        variances = self._run_up(linear) / self.weights + 1e-300
        taken = np.square(self._sets.sums(directions * risks) / totals) @ self._events
        of_noise = (
            self._sets.sums(np.square(risks * self.weights)) / totals / totals
        ) @ self._events
        each = variances * self.weights**2
        usual = (each.sum() - of_noise) / (each @ free + 1e-300)
        shares = 1 - taken / (np.square(directions) @ variances + 1e-300)
        return shares.clip(_LEAST_KEPT, 1) / max(usual, _LEAST_KEPT)

    def _run_up(self, linear: Floats, shares: Any = 1.0) -> Floats:
        risks = _risks(linear)
        steps = shares * self._events / self._totals(risks * self.weights)
        return risks * self._sets.run_up(steps).clip(0)

    def _totals(self, risks: Floats) -> Floats:
        """Rounding in the running sums must not take a total under the events' own part."""
        return np.maximum(self._sets.sums(risks), self._sets.event_sums(risks)) + 1e-300


def _risks(linear: Floats) -> Floats:
    return np.exp(np.clip(linear - linear.mean(), -STEEPEST, STEEPEST))
