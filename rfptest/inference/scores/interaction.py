"""Do two groups of columns act together, beyond what each does alone or with any other column?

The response is fitted with no term that reads both. Products of the two are then scored.
"""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.inference.outcome import Outcome
from rfptest.inference.scores.adjustment import Adjustment
from rfptest.inference.scores.directions import Directions, products_of
from rfptest.inference.scores.scoring import Scoring
from rfptest.models.additive.incomplete import completeness
from rfptest.models.additive.lasso import lasso
from rfptest.models.additive.mixed import pooled_effects
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.terms import Terms, among
from rfptest.models.additive.variables import Variable
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.blas import one_blas_thread

if TYPE_CHECKING:
    from rfptest.inference.scores.settings import Interactions


class InteractionTest:
    """A fit of the response, ready to test any pairs."""

    def __init__(self, response: ResponseFit, settings: "Interactions", seed: int) -> None:
        self._response, self._sides = response, settings.sides
        self._scoring = Scoring(response.study, response.predictors, settings.sampling, False, seed)

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        with one_blas_thread():
            return [self.test(*self._sides[group]) for group in groups]

    def test(self, first: Group, second: Group) -> Outcome:
        response, predictors = self._response, self._response.predictors
        sides = [[c for c in side if predictors.variables[c].varies] for side in (first, second)]
        if not all(sides):
            return self._scoring.nothing()
        listed = Directions()
        for one, other in product(*(side[: tuning.SIDE_COLUMNS] for side in sides)):
            _add_products(listed, predictors.variables[one], predictors.variables[other])

        def reads_both(one: Indices, other: Indices) -> Flags:
            return (among(one, first) & among(other, second)) | (
                among(one, second) & among(other, first)
            )

        # Fit the response, and the leading product, from the terms that leave one side alone.
        target = predictors.standardized(listed.vectors[0][:1])
        dictionary = predictors.for_feature(target, ())
        own = lasso(predictors, dictionary, target, reads_both)
        fits = [one.without(reads_both, own.terms) for one in response.fits]
        # Each side's own effect may have any shape.
        mains = Terms.joined(
            [terms for c in (*sides[0], *sides[1]) for terms in predictors.of_column(c)[:2]]
        )
        effects = pooled_effects(
            [
                *response.variances(fits),
                (own.terms, tuning.IRRELEVANT * own.strengths),
                (mains, np.ones(len(mains))),
            ]
        )
        # The effects must interact on every scale on which they might add up.
        scales = response.family.additive_residuals(response.fitted(fits), mains.values)
        bias = tuning.PAIR_BIAS * (len(own.terms) * len(fits[0].terms) / predictors.n_rows) ** 0.5
        weights = completeness(response, own, fits[0], dict.fromkeys((*first, *second), (1, 0)))
        adjustments = (Adjustment([scale], [effects], None, bias, weights) for scale in scales)
        outcomes = [self._scoring.outcome(adjustment, listed) for adjustment in adjustments]
        return max(outcomes, key=lambda outcome: outcome.pvalue)


def _shapes(variable: Variable) -> tuple[Floats, Floats]:
    """Return its trends, and its steps and square; or its levels for both.

    They are 0 where it is missing, since other effects differ there for want of it.
    """
    known = ~variable.missing
    if np.ptp(variable.codes[known]) == 0:  # Whether it is missing is all that it tells.
        known = np.ones_like(known)
    if variable.n_distinct <= 2:
        trends = curves = variable.trends()[: tuning.SIDE_LEVELS]
    else:
        trends = np.array([variable.rank, variable.clipped])
        curves = np.vstack([variable.steps(np.array(tuning.HINGES)), variable.rank**2])
    trends, curves = (
        (one - one[:, known].mean(axis=1, keepdims=True)) * known for one in (trends, curves)
    )
    return trends, curves


def _add_products(listed: Directions, one: Variable, other: Variable) -> None:
    (trends, curves), (other_trends, other_curves) = _shapes(one), _shapes(other)
    listed.add(products_of(trends, other_trends), tuning.LINE_BY_LINE, tuning.LINES_JOINTLY)
    listed.add(products_of(trends[:1], other_curves), tuning.LINE_BY_CURVE)
    listed.add(products_of(curves, other_trends[:1]), tuning.LINE_BY_CURVE)
    listed.add(products_of(curves, other_curves), tuning.CURVE_BY_CURVE, tuning.CURVES_JOINTLY)
