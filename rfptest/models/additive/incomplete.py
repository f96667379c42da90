"""Weighs down the rows in which a confounder is missing.

There a feature that follows the confounder stands in for it, and would seem to have an effect.
"""

from collections.abc import Collection

import numpy as np

from rfptest import tuning
from rfptest.models.additive.lasso import Fit
from rfptest.models.additive.response import ResponseFit
from rfptest.support.arrays import Flags, Floats


def completeness(
    response: ResponseFit, of_y: Fit, of_x: Fit, tested: Collection[int] = ()
) -> Floats | None:
    """Return the rows' weights, or None if they are equal. x is a function of any `tested` columns.

    Each row that lacks a column adds b, the product of the column's partial correlations with x and
    y, to the mean of a score. Weights of 1 / (1 + b Σb) give the score its least squared error.
    """
    study, variables = response.study, response.predictors.variables
    biases = np.zeros(response.predictors.n_rows)
    for column in of_y.columns:
        if (missing := variables[column].missing).any():
            share = 1.0 if column in tested else _explained(of_x, column, ~missing)
            biases += missing * (share * _explained(of_y, column, ~missing)) ** 0.5
    if not biases.any():
        return None
    # Centring passes a row's error on to the rest of its stratum or cluster.
    groupings = study.groupings if study.strata is None else [study.strata, *study.groupings]
    biases += sum((np.bincount(one, biases) / np.bincount(one) ** 2)[one] for one in groupings)
    return 1 / (
        1 + tuning.MISSING_BIAS * biases * np.sum(biases * response.predictors.whiten.repeats)
    )


def _explained(fit: Fit, column: int, known: Flags) -> float:
    """Return the squared partial correlation of a column's terms with the target of a fit."""
    variance = float(fit.only(fit.terms.reads([column])).fitted[:, known].var(axis=1).sum())
    return variance / (variance + fit.noise**2)
