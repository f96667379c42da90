"""Times until an event, some of which are censored."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rfptest import tuning
from rfptest.models.families.base import Family, Residuals, Within, ridge_fit, standardized
from rfptest.models.likelihoods.cox import Breslow
from rfptest.models.likelihoods.risk_sets import RiskSets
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
            Breslow(RiskSets(time, one, entry, strata), weights)
            for one in ends[: 1 + ends[1].any()]
        ]
        self._cox = each[0]
        residuals = [one.y - one.state(0 * one.y).means for one in each]
        self.targets, self.outputs = list(map(standardized, residuals)), residuals[0]
        self.shares = (1.0, tuning.IRRELEVANT)[: len(each)]

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        """Let the slopes change from one stretch of the follow-up to the next.

        Where hazards are not proportional, the residuals would else depend on how long a row is
        followed, and so on any feature that affects censoring.
        """
        indices = np.vstack(fitted)
        overall = ridge_fit(self._cox, tuning.LINK_PRIOR * indices).state
        spread = np.sqrt(np.square(indices).mean(axis=1, keepdims=True) + tuning.DRIFT_FLOOR)
        indices = (indices / spread).clip(-tuning.DRIFT_CLIP, tuning.DRIFT_CLIP)
        first, second = np.triu_indices(len(indices))
        surface = np.vstack([indices, indices[first] * indices[second] / 2]) * tuning.DRIFT
        event = self._cox.y[0] > 0
        times = self._time[event]
        count = max(int((len(times) / tuning.STRETCH) ** 0.5), 1)
        ends = np.unique(np.quantile(times, np.arange(1, count + 1) / count, method="lower"))
        means, variances = np.zeros((2, 1, len(event)))
        for start, end in zip([-np.inf, *ends[:-1]], ends, strict=True):
            rows = (self._time > start) & (self._entry < end)
            time, entry, strata = self._time[rows], self._entry[rows], self._strata[rows]
            sets = RiskSets(time, event[rows] & (time <= end), entry, strata)
            own = Breslow(sets, self.weights[rows])
            state = ridge_fit(own, surface[:, rows], overall.linear[:, rows]).state
            means[:, rows] += state.means
            variances[:, rows] += own.tied_variances(state)
        # Martingale residuals are so skewed that their own squares are a poor guide.
        free = 1 - self.weights / np.bincount(self._strata, self.weights)[self._strata]
        kept = partial(self._cox.kept, overall, free)
        return [Residuals(self._cox.y - means, variances, modelled=tuning.MODELLED, kept=kept)]

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        state = ridge_fit(self._cox, np.vstack([tuning.LINK_PRIOR * fitted[0], terms])).state
        return [Residuals(self._cox.y - state.means, self._cox.tied_variances(state))]

    def described(self, terms: Floats) -> tuple[Floats, float]:
        """Return the log hazard plus the martingale residuals, on the same scale.

        A least-squares fit of that is a step toward Cox's.
        """
        event, state = self._cox.y, ridge_fit(self._cox, terms).state
        working = state.linear + (event - state.means) / event.mean()
        return working, float((state.linear.var() + _LOG_HAZARD_NOISE) / (working.var() or 1))

    def r_squared(self, predictions: Floats, folds: Indices, within: Within) -> float:
        """A Cox model blends them, without the folds' means, which go against the folds' own."""
        sizes = np.maximum(np.bincount(folds), 1)
        each = np.array(
            [one - (np.bincount(folds, one) / sizes)[folds] for one in predictions[:, 0]]
        )
        linear = ridge_fit(self._cox, tuning.LINK_PRIOR * each).state.linear[0]
        linear, each = within(linear), within(each)
        is_right_way_up = linear @ each.sum(axis=0) > 0
        return float(is_right_way_up * linear.var() / (linear.var() + _LOG_HAZARD_NOISE))
