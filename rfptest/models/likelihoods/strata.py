"""Likelihoods with an intercept for each of many strata, which is never a term of the design."""

from typing import Self

import numpy as np

from rfptest.models.likelihoods.base import MAX_EXPONENT, Likelihood, State, centred_within
from rfptest.models.likelihoods.glm import Linear, Poisson
from rfptest.support.arrays import Floats, Indices

# The rule of `Conditional`: its nodes on half of the circle, and the standard deviations of a
# set's total that the whole circle's nodes must span. Its error is then about exp(-7^2 / 2).
_NODES, _SPAN = 12, 7
_HALVINGS = 80


class Profiled(Likelihood):
    """A linear or Poisson likelihood at its best intercepts, which have a closed form."""

    has_intercept = False
    strata: Indices

    def __init__(self, model: Linear | Poisson, strata: Indices) -> None:
        super().__init__(model.y, model.weights)
        self.model, self.strata, self.name, self.scale = model, strata, model.name, model.scale

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.model.reweighted(weights), self.strata)

    def state(self, linear: Floats) -> State:
        observed, expected, sizes = (
            np.bincount(self.strata, self.weights * one)
            for one in (self.y[0], self.model.state(linear).means[0], 1)
        )
        if isinstance(self.model, Linear):
            intercepts = (observed - expected) / sizes
        else:
            intercepts = np.log(observed + 1e-300) - np.log(expected + 1e-300)
        return self.model.state(linear + intercepts[self.strata])

    def information(self, design: Floats, state: State) -> Floats:
        return super().information(self.centred(design, state), state)

    def scores(self, design: Floats, state: State, contrasts: Floats) -> Floats:
        return super().scores(self.centred(design, state), state, contrasts)


class Conditional(Likelihood):
    """The exact logistic likelihood of each set's cases, given how many it has.

    That is the chance of the rows' outcomes over the chance of their total. The second is a
    Fourier coefficient of prod (1 - p + p z)^trials on the unit circle. An intercept changes no
    ratio, so each set takes the one that makes its total likely; the trapezoidal rule then needs
    few nodes, whatever the set's size. Given the total, a moment is the same sum over the nodes
    of that moment for independent rows, with the complex chances p z / (1 - p + p z).

    y is the share of a row's `trials` that are cases. A set has the mean of its rows' `weights`.
    """

    name, scale = "conditional logistic", "odds ratio"
    has_intercept = False
    can_separate = True
    strata: Indices

    def __init__(self, y: Floats, weights: Floats, trials: Floats, strata: Indices) -> None:
        from scipy.sparse import csr_array

        self.strata, self._trials = strata, trials
        self._summing = csr_array((trials, (strata, np.arange(len(strata)))))
        sizes, cases = self._summing.sum(axis=1), np.round(self._summing @ y[0])
        # A set of all cases or of none says nothing. It gets no weight, and a harmless total.
        is_mixed = (cases > 0) & (cases < sizes)
        self._set_weights = is_mixed * (self._summing @ weights) / np.maximum(sizes, 1)
        self._cases = np.where(is_mixed, cases, sizes // 2)
        self._log_odds = np.log((self._cases + 1e-9) / (sizes - self._cases + 1e-9))
        super().__init__(y, self._set_weights[strata] * trials)

    def state(self, linear: Floats) -> State:
        linear = self._balanced(linear[0])
        shares, chances, log_totals = self._at_nodes(linear)
        means = (shares[self.strata] * chances).real.sum(axis=1).clip(0, 1)[None]
        total = self.weights @ (self.y[0] * linear - np.logaddexp(0, linear))
        total -= self._set_weights @ log_totals
        return State(linear[None], float(total), means, means * (1 - means))

    def information(self, design: Floats, state: State) -> Floats:
        shares, chances, _ = self._at_nodes(state.linear[0])
        terms = self.centred(design, state).T
        variances = (shares[self.strata] * chances * (1 - chances)).real.sum(axis=1)
        information = terms.T * (self.weights * variances) @ terms
        for share, chance in zip(shares.T, chances.T, strict=True):
            sums = self._summing @ (terms * (chance - state.means[0])[:, None])
            information += (sums.T * (share * self._set_weights) @ sums).real
        return np.asarray(information)[None]

    def scores(self, design: Floats, state: State, contrasts: Floats) -> Floats:
        return super().scores(self.centred(design, state), state, contrasts)

    def _balanced(self, linear: Floats) -> Floats:
        """Add the intercepts at which the sets expect about their own cases, by bisection."""
        linear = centred_within(self.strata, linear[None], self._trials)[0]
        linear = linear.clip(-MAX_EXPONENT, MAX_EXPONENT)
        intercepts, step = self._log_odds.copy(), np.abs(linear).max()
        for _ in range(_HALVINGS):
            chances = 1 / (1 + np.exp(-linear - intercepts[self.strata]))
            excess = self._summing @ chances - self._cases
            if not (is_off := np.abs(excess) > 0.25).any():
                break
            step /= 2
            intercepts -= step * np.sign(excess) * is_off
        return linear + intercepts[self.strata]

    def _at_nodes(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each set's shares and each row's chances, by nodes, and log P(a set's total)."""
        chances, nodes = 1 / (1 + np.exp(-linear[:, None])), np.arange(_NODES + 1)
        spreads = np.sqrt(self._summing @ (chances * (1 - chances)))
        n_nodes = np.maximum(_SPAN * spreads, 2 * _NODES + 1)
        angles = 2 * np.pi * nodes / n_nodes
        turned = chances * np.exp(1j * angles)[self.strata]
        factors = 1 - chances + turned
        parts = np.exp(self._summing @ np.log(factors) - 1j * angles * self._cases[:, None])
        parts *= np.where(nodes, 2, 1) / n_nodes  # The other half of the circle is conjugate.
        totals = parts.real.sum(axis=1)
        return parts / totals[:, None], turned / factors, np.log(totals)


class ConditionalOrdinal(Likelihood):
    """Proportional odds in small strata: the sum of a `Conditional` for each cut of the levels.

    The cuts share their rows, so only a sandwich gives the variance. A state has the linear
    predictor of each cut; its residuals and variances are sums over them.
    """

    name, scale = "conditional proportional-odds", "odds ratio"
    has_intercept = False
    can_separate = True

    def __init__(self, levels: Indices, weights: Floats, trials: Floats, strata: Indices) -> None:
        above = 1.0 * (levels > np.arange(levels.max())[:, None])
        self._cuts = [Conditional(y[None], weights, trials, strata) for y in above]
        self.strata = strata
        super().__init__(0 * above[:1], np.max([cut.weights for cut in self._cuts], axis=0))

    def state(self, linear: Floats) -> State:
        each = [(cut, cut.state(linear)) for cut in self._cuts]
        residuals = np.sum([(cut.y - own.means) * (cut.weights > 0) for cut, own in each], axis=0)
        variances = np.sum([own.variances * (cut.weights > 0) for cut, own in each], axis=0)
        total = sum(own.log_likelihood for _, own in each)
        return State(np.vstack([own.linear for _, own in each]), total, -residuals, variances)

    def information(self, design: Floats, state: State) -> Floats:
        each = zip(self._cuts, state.linear[:, None], strict=True)
        return np.asarray(sum(cut.information(design, cut.state(own)) for cut, own in each))

    def scores(self, design: Floats, state: State, contrasts: Floats) -> Floats:
        return super().scores(self.centred(design, state), state, contrasts)
