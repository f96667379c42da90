"""What is left of a response once some terms are fitted, for directions to be scored against."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfptest.regression.families import Counts, Family
from rfptest.regression.hazards import Hazards
from rfptest.regression.logistic import as_chances
from rfptest.regression.span import Projection
from rfptest.support.arrays import Floats

_LEAST_CHANCE = 0.005
_LEAST_TRUST = 1e-3
_MODELLED = 0.8


class Errors(NamedTuple):
    values: Floats
    """Outputs by rows, whitened."""
    trust: Floats | None = None
    """How much each row has to tell, from 0 to 1, unless all are alike."""
    variances: Floats | None = None
    """Those of the values, where a model gives them."""
    modelled: float = 0.0
    """The share of a score's variance to take from those, and not from the values."""


def plain_errors(span: Projection, target: Floats) -> Errors:
    return Errors(span.residual(span.whiten(target)))


def class_errors(span: Projection, target: Floats) -> Errors:
    """Only a row whose class is in doubt has much to tell."""
    fitted = np.clip(as_chances(span.explained(target), target), _LEAST_CHANCE, 1 - _LEAST_CHANCE)
    variances = fitted * (1 - fitted) * np.ptp(target, axis=1, keepdims=True) ** 2
    doubt = np.sqrt(variances.sum(axis=0))
    return Errors(plain_errors(span, target).values, doubt / doubt.max(), variances)


def family_errors(span: Projection, families: Sequence[Family], rows_alike: bool) -> Errors:
    """Fit the terms on each family's own scale.

    If rows are `alike`, independent and unweighted, each counts by its variance, as in the
    family's own score test.
    """
    design = span.plain_design()
    means, variances = np.array([one.fitted_moments(design) for one in families]).swapaxes(0, 1)
    errors = np.array([one.y for one in families]) - means
    if not rows_alike:
        return plain_errors(span, errors)
    dispersion = np.square(errors).sum() / (variances.sum() or 1)
    if isinstance(families[0], Counts):  # They seldom vary just as much as Poisson's law says.
        variances *= dispersion
    elif isinstance(families[0], Hazards):
        # They vary more where Cox's model is wrong, and may vary less only where events tie.
        variances *= max(dispersion, (variances.sum() / (means.sum() or 1)) ** 0.5)
    trust = np.maximum(variances.sum(axis=0) / (variances.sum(axis=0).max() or 1), _LEAST_TRUST)
    # Martingale residuals are so skewed that their own squares are a poor guide.
    modelled = _MODELLED * isinstance(families[0], Hazards)
    return Errors(errors / trust, trust, variances / trust**2, modelled)
