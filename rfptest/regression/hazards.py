"""Cox's model of censored times."""

from typing import Any

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression.families import STEEPEST, Family
from rfptest.regression.span import Projection
from rfptest.support.arrays import Flags, Floats

# The prior standard deviation of how far a slope in one stretch of time is from the overall one.
_DRIFT = 0.7
_LEAST_EVENTS, _MAX_STRETCHES = 12.5, 24
_CLEAR = 1.5  # standard errors


class Hazards(Family):
    """Cox's proportional hazards, with Breslow's rule for ties.

    y is whether the event came, and its mean is the hazard that a row has run up by its time.
    Their difference, the martingale residual, has mean 0 however censoring goes with the features.
    """

    def __init__(self, time: Floats, event: Flags, weights: Any = 1.0) -> None:
        super().__init__(1.0 * event, weights)
        self._time = time
        self._order = np.argsort(-time, kind="stable")
        _, self._place, counts = np.unique(-time, return_inverse=True, return_counts=True)
        self._lasts = np.cumsum(counts) - 1
        self._events = np.bincount(self._place, self.y * self._weights)

    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        hazards = self._run_up(linear)
        return hazards, hazards

    def _run_up(self, linear: Floats, shares: Any = 1.0) -> Floats:
        risks = self._risks(linear)
        steps = shares * self._events / (self._at_risk(risks * self._weights) + 1e-300)
        return risks * np.cumsum(steps[::-1])[::-1][self._place]

    def reversed(self) -> "Hazards":
        """Return the hazards of being censored."""
        return Hazards(self._time, self.y == 0, self._weights)

    def fitted_moments(self, design: Floats) -> tuple[Floats, Floats]:
        """Let the slopes change from one stretch of the follow-up to the next.

        Where hazards are not proportional, the errors would else depend on how long a row is
        followed, and so on any feature that affects censoring. What changes is a surface in the
        fitted log hazards of the event and of censoring, however many terms there are.
        """
        linear, times = self.fit(design), self._time[self.y * self._weights > 0]
        count = min(int((len(times) / _LEAST_EVENTS) ** 0.5), _MAX_STRETCHES)
        if count < 2 or len(design) == 1:
            return self._tied_moments(linear)
        sums = [linear]
        if (self._weights * (1 - self.y)).any():
            sums.append(self.reversed().fit(design))
        surface = _quadratic(np.array(sums))
        ends = np.unique(np.quantile(times, np.arange(1, count + 1) / count, method="lower"))
        moments, gain = np.zeros((2, len(linear))), 0.0
        for start, end in zip([-np.inf, *ends[:-1]], ends, strict=True):
            rows = self._time > start
            time = self._time[rows]
            own = Hazards(time, (self.y[rows] > 0) & (time <= end), self._weights[rows])
            fitted = own.fit(surface[:, rows], linear[rows], _DRIFT)
            moments[:, rows] += own._tied_moments(fitted)
            gain += own._log_likelihood(fitted) - own._log_likelihood(linear[rows])
        # Slopes that change cost power, so they must fit better than chance would have them.
        n_slopes = (len(surface) - 1) * (len(ends) - 1)
        if 2 * gain < n_slopes + _CLEAR * (2 * n_slopes) ** 0.5:
            return self._tied_moments(linear)
        return moments[0], moments[1]

    def _tied_moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Where many events tie, they vary less, by the log-rank test's factor."""
        n_tied = np.bincount(self._place, self.y)
        shares = (self._lasts + 1 - n_tied) / np.maximum(self._lasts, 1)
        return self._run_up(linear), self._run_up(linear, np.where(n_tied > 1, shares, 1))

    def _log_likelihood(self, linear: Floats) -> float:
        risks = self._risks(linear)
        shares = risks / (self._at_risk(risks * self._weights)[self._place] + 1e-300)
        return float(np.log(shares) @ (self.y * self._weights))

    def _shared(self, design: Floats, linear: Floats) -> Any:
        sums = self._at_risk(design * (self._risks(linear) * self._weights))[:, self._events > 0]
        means = sums / sums[0] * design[0, 0]
        shared = (means * self._events[self._events > 0]) @ means.T
        shared[0, 0] -= 1  # The baseline leaves the constant free.
        return shared

    @staticmethod
    def _risks(linear: Floats) -> Floats:
        return np.exp(np.clip(linear - linear.mean(), -STEEPEST, STEEPEST))

    def _at_risk(self, values: Floats) -> Floats:
        """Sum over the rows still at risk at each distinct time, from the last time back."""
        return np.cumsum(values[..., self._order], axis=-1)[..., self._lasts]


def _quadratic(sums: Floats) -> Floats:
    """Return a constant, and uncorrelated terms of spread 1 for a quadratic in some sums."""
    sums = sums - sums.mean(axis=1, keepdims=True)
    sums = np.clip(sums / (sums.std(axis=1, keepdims=True) + 1e-9), -3, 3)
    first, second = np.triu_indices(len(sums))
    terms = np.vstack([sums, sums[first] * sums[second]])
    return Projection.onto(terms, Whitening()).plain_design()
