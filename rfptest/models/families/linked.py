"""Responses whose residuals come from a logistic or Poisson regression on the lasso's fits."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.families.base import Family, Residuals, link_design, ridge_fit, standardized
from rfptest.models.families.dispersion import effective_sizes
from rfptest.models.likelihoods.base import linear_predictor
from rfptest.models.likelihoods.glm import Logistic, Multinomial, Poisson
from rfptest.support.arrays import Flags, Floats


class Linked(Family):
    @abstractmethod
    def _likelihood(self, weights: Floats) -> Logistic | Poisson: ...

    def residuals(self, fitted: Sequence[Floats]) -> list[Residuals]:
        return self._through_link(fitted, fitted[0][:0])

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        return self._through_link(fitted, terms)

    def _through_link(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        model = self._likelihood(self.weights)
        state = ridge_fit(model, link_design(fitted, terms)).state
        return [Residuals(model.y - state.means, state.variances)]

    def inverse_link(self, fitted: Floats, seen: Flags) -> Callable[[Floats], Floats]:
        model, y = self._likelihood(self.weights * seen), self.on_own_scale()
        slopes = ridge_fit(model, link_design([fitted])).slopes
        highs = model.y.max(axis=1, keepdims=True)
        units = np.ptp(y, axis=1, keepdims=True) / np.ptp(model.y, axis=1, keepdims=True)
        origins = y.max(axis=1, keepdims=True) - units * highs

        def mean(index: Floats) -> Floats:
            means = model.mean(linear_predictor(slopes, link_design([index])))
            return origins + units * np.minimum(means, highs)

        return mean


class Classes(Linked):
    """Classes, and other responses that take two values. Each output is one against the rest."""

    scale = "the scale of the log odds"

    def __init__(self, outputs: Floats, weights: Floats, each: bool) -> None:
        """With `each`, the outputs are separate responses, which count equally."""
        super().__init__(weights)
        self.outputs, self.targets = outputs, [standardized(outputs, each)]
        self._is_high = 1.0 * (outputs > outputs.min(axis=1, keepdims=True))

    def _likelihood(self, weights: Floats) -> Logistic:
        return Logistic(self._is_high, weights)


class SeveralClasses(Classes):
    """Effects may add up on each class's log odds against the rest, or against any one other."""

    def additive_residuals(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        design = link_design(list(fitted[0][1:, None]), terms)[0]
        chances = ridge_fit(Multinomial(self._is_high[1:], self.weights), design).state.means
        chances = np.vstack([1 - chances.sum(axis=0), chances]).clip(0)
        multinomial = Residuals(self._is_high - chances, chances * (1 - chances))
        return [*self._through_link(fitted, terms), multinomial]


class OrderedClasses(Classes):
    """The tests are of whether y is past each level, so that a shift shows in all their outputs."""

    scale = "the scale of the cumulative log odds"

    def __init__(self, outputs: Floats, weights: Floats, order: Sequence[int]) -> None:
        """`order` lists the outputs from the lowest class to the highest."""
        super().__init__(outputs, weights, each=False)
        self._past = 1.0 * (np.argsort(order) > np.arange(len(order) - 1)[:, None])

    def _through_link(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        model, each = Logistic(self._past @ self._is_high, self.weights), self._past @ fitted[0]
        design = link_design([each, each.mean(axis=0)], terms)
        state = ridge_fit(model, design).state
        return [Residuals(model.y - state.means, state.variances)]


class PerUnit(Linked):
    """Counts over an exposure, and successes out of trials.

    The response is the rate or the proportion, and a row counts as much as its exposure or trials,
    less what overdispersion takes. The variance is estimated, so either may also be mostly 0.
    The lasso fits the response on about the scale of its link, and on its own.
    """

    is_exchangeable = False  # Its variance goes with the exposure, and that may go with a feature.
    has_spread = True
    shares = (1 - tuning.OWN_SCALE, tuning.OWN_SCALE)
    _own_scale = 1

    def __init__(self, outputs: Floats, weights: Floats, study: Study) -> None:
        self._study, self._sizes = study, effective_sizes(study)
        self.outputs, self._size = outputs, float((weights * self._sizes).mean())
        super().__init__(weights * self._sizes / self._size)
        means = np.average(outputs, axis=1, weights=self.weights, keepdims=True)
        assert study.data.response.sizes is not None
        linked = self._link(means, 1 / float(np.median(study.data.response.sizes)))
        self.targets = [standardized(one, each=True) for one in (linked, outputs)]

    @abstractmethod
    def _link(self, means: Floats, event: float) -> Floats:
        """Return the outputs' link, kept finite by a share of their means or of one `event`."""

    def means(self, design: Floats) -> Floats:
        """Return those of a regression through the link, in the outputs' units."""
        return ridge_fit(self._likelihood(self.weights), design).state.means

    def _through_link(self, fitted: Sequence[Floats], terms: Floats) -> list[Residuals]:
        """Overdispersion takes the more from a row the higher its mean, so fit twice."""
        design = link_design(fitted, terms)
        ratios = effective_sizes(self._study, self.means(design)) / self._sizes
        model = self._likelihood(self.weights * ratios)
        state = ridge_fit(model, design).state
        values, variances = (model.y - state.means) * ratios, state.variances * ratios
        return [Residuals(values, variances, modelled=tuning.QUASI)]


class Rates(PerUnit):
    scale = "the scale of the log rate"

    def _link(self, means: Floats, event: float) -> Floats:
        return np.log(self.outputs + tuning.LINK_SHIFT * np.minimum(means, event))

    def means(self, design: Floats) -> Floats:
        return super().means(design) / self._size

    def _likelihood(self, weights: Floats) -> Poisson:
        return Poisson(self.outputs * self._size, weights)


class Proportions(PerUnit):
    scale = "the scale of the log odds"

    def _link(self, means: Floats, event: float) -> Floats:
        low, high = tuning.LINK_SHIFT * np.minimum([means, 1 - means], event)
        return np.log((self.outputs + low) / (1 - self.outputs + high))

    def _likelihood(self, weights: Floats) -> Logistic:
        return Logistic(self.outputs, weights * self._size)
