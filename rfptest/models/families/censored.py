"""Times until an event, some of which are censored."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rfptest import tuning
from rfptest.models.families.base import (
    WIDE_PRIOR,
    Family,
    Residuals,
    Within,
    index_design,
    standardized,
)
from rfptest.models.families.cox import Cox
from rfptest.models.families.risk_sets import RiskSets
from rfptest.support.arrays import Flags, Floats, Indices

# The variance of the log of the hazard that a row runs up before its event.
_LOG_HAZARD_NOISE = np.pi**2 / 6


class CensoredTimes(Family):
    """The lasso fits the martingale residuals of the event, and those of being censored."""

    scale = "the scale of the log hazard"
    is_exchangeable = False  # Censoring may go with a feature that the event does not.

    def __init__(
        self,
        time: Floats,
        event: Flags,
        weights: Floats,
        entry: Floats | None = None,
        strata: Indices | None = None,
    ) -> None:
        super().__init__(weights)
        self._time, self._entry = time, np.full(len(time), -np.inf) if entry is None else entry
        self._strata = np.zeros(len(time), np.intp) if strata is None else strata
        ends = [event, ~event & (self._entry < time)]
        each = [
            Cox(RiskSets(time, one, entry, strata), weights) for one in ends[: 1 + ends[1].any()]
        ]
        self._cox = each[0]
        residuals = [(one.y - one.moments(0 * time)[0])[None] for one in each]
        self.targets, self.outputs = list(map(standardized, residuals)), residuals[0]
        self.shares = (1.0, tuning.IRRELEVANT)[: len(each)]

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        """Let the slopes change from one stretch of the follow-up to the next.

        Where hazards are not proportional, the residuals would else depend on how long a row is
        followed, and so on any feature that affects censoring.
        """
        indices = np.vstack(fitted)
        linear = self._cox.fit(index_design(indices[:1], WIDE_PRIOR * indices[1:])[0])
        spread = np.sqrt(np.square(indices).mean(axis=1, keepdims=True) + 0.01)
        indices = (indices / spread).clip(-3, 3)
        first, second = np.triu_indices(len(indices))
        surface = np.vstack([indices, indices[first] * indices[second] / 2]) * tuning.DRIFT
        design = np.vstack([np.ones(len(linear)), surface])
        times = self._time[self._cox.y > 0]
        count = max(int((len(times) / tuning.STRETCH) ** 0.5), 1)
        ends = np.unique(np.quantile(times, np.arange(1, count + 1) / count, method="lower"))
        means, variances = moments = np.zeros((2, 1, len(linear)))
        for start, end in zip([-np.inf, *ends[:-1]], ends, strict=True):
            rows = (self._time > start) & (self._entry < end)
            time = self._time[rows]
            event = (self._cox.y[rows] > 0) & (time <= end)
            own = Cox(
                RiskSets(time, event, self._entry[rows], self._strata[rows]), self.weights[rows]
            )
            moments[:, 0, rows] += own.tied_moments(own.fit(design[:, rows], linear[rows]))
        # Martingale residuals are so skewed that their own squares are a poor guide.
        free = 1 - self.weights / np.bincount(self._strata, self.weights)[self._strata]
        kept = partial(self._cox.kept, linear, free)
        return [Residuals(self._cox.y - means, variances, modelled=tuning.MODELLED, kept=kept)]

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        means, variances = self._cox.tied_moments(self._cox.fit(index_design(fitted[0], terms)[0]))
        return [Residuals((self._cox.y - means)[None], variances[None])]

    def described(self, terms: Floats) -> tuple[Floats, float]:
        """Return the log hazard plus the martingale residuals, on the same scale.

        A least-squares fit of that is a step toward Cox's.
        """
        cox = self._cox
        linear = cox.fit(np.vstack([np.ones(len(cox.y)), terms]))
        working = linear + (cox.y - cox.moments(linear)[0]) / cox.y.mean()
        return working[None], float((linear.var() + _LOG_HAZARD_NOISE) / (working.var() or 1))

    def r_squared(self, predictions: Floats, folds: Indices, within: Within) -> float:
        """A Cox model blends them, without the folds' means, which go against the folds' own."""
        sizes = np.maximum(np.bincount(folds), 1)
        each = np.array(
            [one - (np.bincount(folds, one) / sizes)[folds] for one in predictions[:, 0]]
        )
        linear = self._cox.fit(index_design(each[:1], WIDE_PRIOR * each[1:])[0])
        linear, each = within(linear), within(each)
        is_right_way_up = linear @ each.sum(axis=0) > 0
        return float(is_right_way_up * linear.var() / (linear.var() + _LOG_HAZARD_NOISE))
