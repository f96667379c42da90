"""Step 1: fit the response, and the tested columns, from the other columns."""

from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.models.additive.confounding import confounding_terms
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.forests import Bags
from rfptest.models.additive.incomplete import completeness, overlooked, sharpened
from rfptest.models.additive.lasso import Fit, reading
from rfptest.models.additive.mixed import pooled_effects, random_effects
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.variables import Variable, unit_rows
from rfptest.models.families.base import Residuals
from rfptest.support.arrays import Floats


class Adjustment(NamedTuple):
    """What a test takes out of the response and of every direction."""

    residuals: list[Residuals]
    """The response's, on each scale that is tested."""
    effects: list[Floats]
    """Sets of random effects, whitened."""
    weights: Floats | None = None
    """How much each row counts, unless all count alike."""
    bias: float = 0.0
    """What the fits' errors may add to a z-score."""
    precisions: Floats | None = None
    """More weights, for rows that may be biased. The model's variances are divided by them."""


def adjust(
    response: ResponseFit, feature: FeatureFit, group: Group, bags: Bags
) -> tuple[Adjustment, Floats]:
    """Also return each column's relevance: how surely the response follows it, from 0 to 1."""
    own = feature.fit
    fits = [one.without(reading(group), own.terms) for one in response.fits]
    chi_squares = response.chi_squares(fits)
    relevance = chi_squares / (chi_squares + tuning.RELEVANT)
    # A term that predicts the feature can mislead only if the response follows it too.
    parts = tuning.IRRELEVANT + (1 - tuning.IRRELEVANT) * relevance[own.terms.columns].max(axis=1)
    variances = tuning.UNDERSMOOTHING * own.strengths * parts**2
    effects = pooled_effects([*response.variances(fits), (own.terms, variances)])
    residuals = response.cells.centred(response.family.residuals(response.fitted(fits)), group)
    more, weights = confounding_terms(response, feature, chi_squares, residuals[0].values, bags)
    shares, missed = overlooked(response.predictors, feature, group, residuals[0].values)
    more += missed
    if (complete := completeness(response, own, fits[0], shares)) is not None:
        complete = sharpened(complete, feature)
    if response.time_column is not None and response.time_column not in group:
        more.append(_occasions(response, response.time_column))
    return Adjustment(
        residuals, [effects, *more], weights, _bias(feature, fits), complete
    ), relevance


def _occasions(response: ResponseFit, column: int) -> Floats:
    """Return an effect for each time, since what happens then is no effect of another feature."""
    occasions = Variable(1.0 * response.predictors.variables[column].codes, is_factor=True)
    return random_effects(response.predictors.standardized(occasions.indicators()), 1.0)


def _bias(feature: FeatureFit, fits: list[Fit]) -> float:
    """A fit of s terms errs by about sqrt(s / n), and the product of two errors biases a score.

    That is so only where the errors go together, as they do where the fits themselves do.
    """
    own = unit_rows(feature.axis @ feature.fitted)
    alike = max(float(np.square(unit_rows(fit.fitted) @ own).max()) for fit in fits)
    return tuning.BIAS * alike**2 * (len(feature.fit.terms) * len(fits[0].terms) / len(own)) ** 0.5
