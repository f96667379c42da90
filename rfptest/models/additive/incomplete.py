"""Adjusts for confounders with missing values.

Where one is missing, a feature that follows it stands in for it, and would seem to have an effect.
So those rows count less.
"""

from collections.abc import Mapping

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.lasso import Fit
from rfptest.models.additive.mixed import random_effects
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.variables import unit_rows
from rfptest.support.arrays import Flags, Floats

# For some columns, their squared partial correlations with x and with y.
Shares = Mapping[int, tuple[float, float]]


def overlooked(
    predictors: Predictors, feature: FeatureFit, group: Group, residuals: Floats
) -> tuple[Shares, list[Floats]]:
    """Find what incomplete numbers add to the fit of x, and to y's, which left `residuals`.

    A lasso prefers a complete stand-in, and then misses how the two differ. That difference, in the
    rows that have it, is also returned as a random effect.
    """
    shares, effects, n_rows = dict[int, tuple[float, float]](), list[Floats](), predictors.n_rows
    if not predictors.has_missing:
        return shares, effects
    fitted, x = feature.axis @ feature.fitted, (feature.axis @ feature.targets)[None]
    left = [unit_rows(predictors.whitened(one).ravel()) for one in (x - fitted, residuals)]
    for column in predictors.closest(predictors.whitened(x), group, tuning.NEIGHBOURS).tolist():
        variable = predictors.variables[column]
        if variable.n_distinct < 2 or (known := ~variable.missing).all():
            continue
        design, line = np.array([known, known * fitted], float), variable.clipped
        own = predictors.standardized((line - np.linalg.lstsq(design.T, line)[0] @ design)[None])
        squares = [np.square(one.reshape(-1, n_rows) @ own[0]).sum() for one in left]
        of_x, of_y = np.maximum(np.subtract(squares, [tuning.RELEVANT, 1]), 0) / known.sum()
        if of_x:
            shares[column] = of_x, of_y
            effects.append(
                random_effects(own, tuning.UNDERSMOOTHING * of_x * (of_y + tuning.IRRELEVANT))
            )
    return shares, effects


def completeness(response: ResponseFit, of_x: Fit, of_y: Fit, least: Shares) -> Floats | None:
    """Return the rows' weights, or None if they are equal.

    Each row that lacks a column adds b, the product of the column's partial correlations with x and
    y, to the mean of a score. Weights of 1 / (1 + b Σb) give the score its least squared error.
    The correlations are those that the two fits show, or any larger ones in `least`.
    """
    study, predictors = response.study, response.predictors
    biases = np.zeros(predictors.n_rows)
    for column in sorted({*of_y.columns, *least}):
        if (missing := predictors.variables[column].missing).any():
            shares = [_explained(fit, column, ~missing) for fit in (of_x, of_y)]
            biases += missing * np.maximum(shares, least.get(column, 0)).prod() ** 0.5
    if not biases.any():
        return None
    # Centring passes a row's error on to the rest of its stratum or cluster.
    groupings = study.groupings if study.strata is None else [study.strata, *study.groupings]
    biases += sum((np.bincount(one, biases) / np.bincount(one) ** 2)[one] for one in groupings)
    return 1 / (1 + tuning.MISSING_BIAS * biases * np.sum(biases * predictors.whiten.repeats))


def sharpened(weights: Floats, feature: FeatureFit) -> Floats:
    """Lower them further where x has less of its own in the complete rows than in the rest."""
    squares = np.square(feature.targets - feature.fitted).sum(axis=0) + tuning.LEAST_NOISE**2
    ratio = max(float(squares.mean() / np.average(squares, weights=weights)), 1)
    return 1 / (1 + ratio * (1 / weights - 1))


def _explained(fit: Fit, column: int, known: Flags) -> float:
    """Return the squared partial correlation of a column's terms with the target of a fit."""
    variance = float(fit.only(fit.terms.reads([column])).fitted[:, known].var(axis=1).sum())
    return variance / (variance + fit.noise**2)
