"""Linear, logistic, multinomial, Poisson and Cox regression, by maximum likelihood."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from rfptest.models.families.risk_sets import RiskSets
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled

_MAX_STEPS, _MAX_HALVINGS, _SETTLED = 30, 12, 1e-9
_MAX_STRATA = 500  # that can each have a term
_SURE = 1e-3  # the total variance of rows whose classes are all as good as certain
_STEEPEST = 200  # Exponentials of larger numbers would overflow when they are multiplied.


class State(NamedTuple):
    """A model at some slopes. The arrays are outputs by rows."""

    log_likelihood: float
    residuals: Floats
    variances: Floats


class Model(ABC):
    """`y` is outputs by rows. A design is terms by rows, and slopes are outputs by terms."""

    name: ClassVar[str]
    scale: ClassVar[str]
    has_intercept: ClassVar[bool] = True

    def __init__(self, y: Floats, weights: Floats) -> None:
        self.y, self.weights = y, weights

    @abstractmethod
    def state(self, linear: Floats) -> State:
        """Evaluate the model at a linear predictor."""

    def information(self, design: Floats, linear: Floats, state: State) -> Floats:
        """Return minus the second derivatives of the log likelihood, in all the slopes."""
        scaled = design * np.sqrt(self.weights * state.variances[0])
        return scaled @ scaled.T

    def scores(self, design: Floats, linear: Floats, state: State, contrasts: Floats) -> Floats:
        """Return each row's part of the gradient along some contrasts of all the slopes."""
        each = contrasts.reshape(len(contrasts), len(self.y), -1).swapaxes(0, 1)
        pairs = zip(each, state.residuals * self.weights, strict=True)
        return np.asarray(sum(own @ design * residuals for own, residuals in pairs))

    def is_separated(self, state: State) -> bool:
        """Tell whether every row is fitted perfectly, so that no slope is finite."""
        return False

    def apart_from(self, strata: Indices, design: Floats) -> tuple["Model", Floats, Floats | float]:
        """Allow for an intercept in each stratum. If they are too many, no term is left.

        Return a model, a design that may have more terms at its end, and the leverage taken.
        """
        if strata.max() > _MAX_STRATA:
            return self, 0 * design, 0.0
        return self, np.vstack([design, strata == np.arange(1, strata.max() + 1)[:, None]]), 0.0

    def fit(self, design: Floats) -> tuple[Floats, State, Floats]:
        """Return the slopes, the state there, and the inverse of the information.

        Under separation some slopes grow at each step, and their variances grow far faster.
        """
        slopes = np.zeros((len(self.y), len(design)))
        state, ridge = self.state(slopes @ design), 1e-13 * design.shape[1] * np.eye(slopes.size)
        for _ in range(_MAX_STEPS):
            check_cancelled()
            information = self.information(design, slopes @ design, state) + ridge
            gradient = ((state.residuals * self.weights) @ design.T).ravel()
            step = _solved(information, gradient)
            if step @ gradient < _SETTLED or self.is_separated(state):
                break
            for share in 0.5 ** np.arange(_MAX_HALVINGS):
                tried = slopes + share * step.reshape(slopes.shape)
                if (better := self.state(tried @ design)).log_likelihood >= state.log_likelihood:
                    slopes, state = tried, better
                    break
            else:
                break
        return slopes, state, _solved(information, np.eye(slopes.size))


def _solved(information: Floats, values: Floats) -> Floats:
    """Where separation has left no information, every variance is as good as infinite."""
    try:
        return np.linalg.solve(information, values)
    except np.linalg.LinAlgError:
        return 1e20 * values


def centred_within(strata: Indices, values: Floats, weights: Floats) -> Floats:
    means = np.array([np.bincount(strata, row * weights) for row in values])
    return values - (means / np.bincount(strata, weights))[:, strata]


class Linear(Model):
    name, scale = "linear", "difference"

    def state(self, linear: Floats) -> State:
        residuals = self.y - linear
        return State(-float(residuals[0] ** 2 @ self.weights) / 2, residuals, np.ones_like(linear))

    def apart_from(self, strata: Indices, design: Floats) -> tuple[Model, Floats, Floats | float]:
        model = Linear(centred_within(strata, self.y, self.weights), self.weights)
        shares = self.weights / np.bincount(strata, self.weights)[strata]
        return model, centred_within(strata, design, self.weights), shares


class Logistic(Model):
    """Each output is the share of a class, against one that has no output."""

    name, scale = "logistic", "odds ratio"

    def state(self, linear: Floats) -> State:
        totals = np.logaddexp(0, np.logaddexp.reduce(linear))
        chances = np.exp(linear - totals)
        each = (self.y * linear).sum(axis=0) - totals
        return State(float(each @ self.weights), self.y - chances, chances * (1 - chances))

    def is_separated(self, state: State) -> bool:
        return bool((state.variances @ self.weights).sum() < _SURE)


class Multinomial(Logistic):
    name = "multinomial logistic"

    def information(self, design: Floats, linear: Floats, state: State) -> Floats:
        chances, scaled = self.y - state.residuals, design * np.sqrt(self.weights)
        shared = (chances[:, None] * scaled).reshape(-1, design.shape[1])
        information = -(shared @ shared.T)
        for place in range(len(chances)):
            block = slice(place * len(design), (place + 1) * len(design))
            information[block, block] += shared[block] @ scaled.T
        return information


class Poisson(Model):
    """A rate that is weighted by its exposure is a count with that as its offset."""

    name, scale = "Poisson", "rate ratio"

    def state(self, linear: Floats) -> State:
        means = np.average(self.y[0], weights=self.weights) * np.exp(linear.clip(max=_STEEPEST))
        return State(float((self.y * linear - means)[0] @ self.weights), self.y - means, means)


class Cox(Model):
    """Ties follow Efron: the k-th of d tied events finds k / d of them gone from the risk set."""

    name, scale = "Cox", "hazard ratio"
    has_intercept = False

    def __init__(self, sets: RiskSets, weights: Floats) -> None:
        super().__init__(1.0 * sets.event[None], weights)
        self._sets, self._own = sets, np.sort(sets.own)
        self._n_tied = np.bincount(self._own)
        places = np.arange(len(self._own)) - self._own.searchsorted(self._own)
        self._gone = places / self._n_tied[self._own]
        self._counts = (sets.event_sums(weights) / self._n_tied)[self._own]

    def state(self, linear: Floats) -> State:
        risks, totals = self._totals(linear)
        hazards = risks * self._run_up(self._counts / totals)
        own = (self.y[0] * self.weights) @ np.log(risks) - self._counts @ np.log(totals)
        return State(float(own), self.y - hazards, hazards[None].clip(0))

    def information(self, design: Floats, linear: Floats, state: State) -> Floats:
        risks, totals = self._totals(linear)
        means = self._at_risk(design * risks) / totals
        return super().information(design, linear, state) - means * self._counts @ means.T

    def scores(self, design: Floats, linear: Floats, state: State, contrasts: Floats) -> Floats:
        (risks, totals), terms, sets = self._totals(linear), contrasts @ design, self._sets
        means = self._at_risk(terms * risks) / totals
        scores = terms * state.residuals + risks * self._run_up(means * self._counts / totals)
        scores[:, sets.event] -= (self._by_set(means) / self._n_tied)[:, sets.own]
        return scores * self.weights

    def apart_from(self, strata: Indices, design: Floats) -> tuple[Model, Floats, Floats | float]:
        """The risk sets keep the strata apart. Centring shows which terms have nothing left."""
        return self, centred_within(strata, design, self.weights), 0.0

    def _totals(self, linear: Floats) -> tuple[Floats, Floats]:
        risks = np.exp(linear[0].clip(-_STEEPEST, _STEEPEST))
        # Rounding in the running sums must not take a total under the events' own part.
        least = self._sets.event_sums(risks * self.weights)[self._own] * (1 - self._gone)
        return risks, np.maximum(self._at_risk(risks), least)

    def _at_risk(self, values: Floats) -> Floats:
        values, own = values * self.weights, self._own
        tied = self._sets.event_sums(values)[..., own]
        return self._sets.sums(values)[..., own] - self._gone * tied

    def _by_set(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(self._n_tied) - self._n_tied, axis=-1)

    def _run_up(self, steps: Floats) -> Floats:
        sums = self._sets.run_up(self._by_set(steps))
        sums[..., self._sets.event] -= self._by_set(steps * self._gone)[..., self._sets.own]
        return sums


class Conditional(Cox):
    """Each matched set is one risk set, whose cases are its events."""

    name, scale = "conditional logistic", "odds ratio"
