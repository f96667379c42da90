"""Cox's partial likelihood, with Breslow's or Efron's rule for ties."""

import numpy as np

from rfptest import tuning
from rfptest.models.likelihoods.base import MAX_EXPONENT, Likelihood, State
from rfptest.models.likelihoods.risk_sets import RiskSets
from rfptest.support.arrays import Floats


class Cox(Likelihood):
    """y is whether the event came, and its mean is a row's cumulative hazard at its time.

    Their difference, the martingale residual, has mean 0 however censoring goes with the features.
    The likelihood divides the events' risks by totals of risk, each raised to a power. A rule for
    ties says what those are; as written here, there is one total for each risk set.
    """

    name, scale = "Cox", "hazard ratio"
    has_intercept = False

    def __init__(self, sets: RiskSets, weights: Floats) -> None:
        super().__init__(1.0 * sets.event[None], weights)
        self._sets, self._powers = sets, sets.event_sums(weights)
        self.strata = sets.strata

    def state(self, linear: Floats) -> State:
        (risks, totals), event = self._risks(linear), self._sets.event
        hazards = np.maximum(risks * self._run_up(self._powers / totals), 0)[None]
        total = self.weights[event] @ np.log(risks[event]) - self._powers @ np.log(totals)
        return State(linear, float(total), hazards, hazards)

    def information(self, design: Floats, state: State) -> Floats:
        """The baseline hazard takes up the part that lies between the risk sets."""
        risks, totals = self._risks(state.linear)
        means = self._at_risk(design * (risks * self.weights)) * (np.sqrt(self._powers) / totals)
        return super().information(design, state) - means @ means.mT

    def _risks(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return each row's relative risk, and the totals."""
        risks = np.exp((linear[0] - linear.mean()).clip(-MAX_EXPONENT, MAX_EXPONENT))
        return risks, self._totals(risks * self.weights)

    def _totals(self, risks: Floats) -> Floats:
        """Rounding in the running sums must not take a total under the events' own part."""
        return np.maximum(self._sets.sums(risks), self._sets.event_sums(risks)) + 1e-300

    def _at_risk(self, values: Floats) -> Floats:
        """Sum the last axis over the rows in each total."""
        return self._sets.sums(values)

    def _run_up(self, steps: Floats) -> Floats:
        """Sum a value for each total over those that each row is in."""
        return self._sets.run_up(steps)


class Breslow(Cox):
    """Tied events share their risk set. The score is the log-rank test's, of known variance."""

    def tied_variances(self, state: State) -> Floats:
        """Return the residuals' variances, which ties reduce by the log-rank test's factor."""
        (risks, totals), ones = self._risks(state.linear), np.ones(len(self.weights))
        n_tied, n_at_risk = self._sets.event_sums(ones), self._sets.sums(ones)
        shares = np.where(n_tied > 1, (n_at_risk - n_tied) / np.maximum(n_at_risk - 1, 1), 1)
        return np.maximum(risks * self._run_up(shares * self._powers / totals), 0)[None]

    def kept(self, state: State, free: Floats, directions: Floats) -> Floats:
        """Return the share of each direction's variance that lies within the risk sets.

        The rest goes with time, as where entry is late, and the baseline takes it up. What it
        takes of any direction shows in the residuals already, so the share is relative to that
        of noise. `free` is what each row keeps of its variance once strata lose their means.
        """
        risks, totals = self._risks(state.linear)
        variances = state.variances[0] / self.weights + 1e-300
        taken = np.square(self._at_risk(directions * risks) / totals) @ self._powers
        of_noise = self._at_risk(np.square(risks * self.weights)) / totals / totals @ self._powers
        each = variances * self.weights**2
        usual = (each.sum() - of_noise) / (each @ free + 1e-300)
        shares = 1 - taken / (np.square(directions) @ variances + 1e-300)
        return shares.clip(tuning.MIN_WITHIN_RISK_SETS, 1) / max(usual, tuning.MIN_WITHIN_RISK_SETS)


class Efron(Cox):
    """Each event has a total: the k-th of d tied events finds k / d of them gone from its set."""

    def __init__(self, sets: RiskSets, weights: Floats) -> None:
        super().__init__(sets, weights)
        self._own = own = np.sort(sets.own)
        self._n_tied = np.bincount(own)
        self._gone = (np.arange(len(own)) - own.searchsorted(own)) / self._n_tied[own]
        self._powers = (self._powers / self._n_tied)[own]

    def scores(self, design: Floats, state: State, contrasts: Floats) -> Floats:
        (risks, totals), terms, sets = self._risks(state.linear), contrasts @ design, self._sets
        means = self._at_risk(terms * (risks * self.weights)) / totals
        scores = terms * (self.y - state.means)
        scores += risks * self._run_up(means * self._powers / totals)
        scores[:, sets.event] -= (self._by_set(means) / self._n_tied)[:, sets.own]
        return scores * self.weights

    def drift(self, design: Floats, state: State, times: Floats) -> tuple[Floats, Floats]:
        """Return the score of each term times time, and their covariance given the terms.

        `times` has a value for each event, on the scale along which a slope may drift.
        """
        (risks, totals), event = self._risks(state.linear), self._sets.event
        by_total = times[np.argsort(self._sets.own)]
        means = self._at_risk(design * (risks * self.weights)) / totals
        scores = design[:, event] @ (self.weights[event] * times)
        scores -= means @ (self._powers * by_total)
        plain, crossed, timed = (
            design * (self.weights * risks * self._run_up(powers / totals)) @ design.T
            - means * powers @ means.T
            for powers in self._powers * by_total ** np.arange(3)[:, None]
        )
        return scores, timed - crossed @ np.linalg.pinv(plain, hermitian=True) @ crossed

    def _totals(self, risks: Floats) -> Floats:
        return super()._totals(risks)[self._own] - self._departed(risks)

    def _at_risk(self, values: Floats) -> Floats:
        return super()._at_risk(values)[..., self._own] - self._departed(values)

    def _run_up(self, steps: Floats) -> Floats:
        sums = super()._run_up(self._by_set(steps))
        sums[..., self._sets.event] -= self._by_set(steps * self._gone)[..., self._sets.own]
        return sums

    def _departed(self, values: Floats) -> Floats:
        return self._gone * self._sets.event_sums(values)[..., self._own]

    def _by_set(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(self._n_tied) - self._n_tied, axis=-1)
