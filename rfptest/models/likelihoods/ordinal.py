"""The likelihood of proportional-odds regression."""

import numpy as np

from rfptest.models.likelihoods.base import MAX_EXPONENT, Likelihood, State
from rfptest.support.arrays import Floats, Indices


class ProportionalOdds(Likelihood):
    """logit P(level <= k) = threshold k - slopes . x, for levels from 0 up that all occur.

    A row has two linear predictors, at the thresholds above and below its level. Each threshold
    is relative to that of no features, so that 0 is a good start. A residual, `y - means`, is the
    derivative of a row's log likelihood along slopes . x, and `variances` is minus the second.
    """

    name, scale = "proportional-odds", "odds ratio"
    has_intercept = False
    can_separate = True

    def __init__(self, levels: Indices, weights: Floats) -> None:
        super().__init__(np.zeros((1, len(levels))), weights)
        sizes = np.bincount(levels, weights)
        log_odds = np.log(np.cumsum(sizes)[:-1] / np.cumsum(sizes[::-1])[-2::-1])
        self.levels = levels
        self._offsets = np.r_[-np.inf, log_odds, np.inf][[levels + 1, levels]]

    def expanded(self, design: Floats) -> Floats:
        cuts = np.arange(self.levels.max())[:, None]
        return np.array([np.vstack([-design, self.levels == cuts + side]) for side in (0, 1)])

    def state(self, linear: Floats) -> State:
        below, above, chances = self._chances(linear)
        total = float(np.log(chances) @ self.weights)
        return State(linear, total, above[:1] - below[1:], (below * above).sum(axis=0)[None])

    def gradient(self, design: Floats, state: State) -> Floats:
        return (self._by_row(design, state) @ self.weights)[None]

    def information(self, design: Floats, state: State) -> Floats:
        below, above, chances = self._chances(state.linear)
        curvatures = self.weights * below * above * (above - below) / chances
        upper, lower = design * curvatures[:, None] @ design.mT
        by_row = self._by_row(design, state)
        return (by_row * self.weights @ by_row.T - upper + lower)[None]

    def scores(self, design: Floats, state: State, contrasts: Floats) -> Floats:
        return contrasts @ self._by_row(design, state) * self.weights

    def _chances(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the chances of being below and above each threshold, and between the two."""
        odds = np.exp((linear + self._offsets).clip(-MAX_EXPONENT, MAX_EXPONENT))
        below, above = odds / (1 + odds), 1 / (1 + odds)
        return below, above, np.maximum(below[0] * above[1] - below[1] * above[0], 1e-300)

    def _by_row(self, design: Floats, state: State) -> Floats:
        below, above, chances = self._chances(state.linear)
        upper, lower = below * above / chances
        return design[0] * upper - design[1] * lower
