"""Class probabilities from some terms, by logistic regression with a ridge penalty."""

import numpy as np

from rfptest.regression.span import Span
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

# The prior standard deviation of a log odds ratio along any one direction, which keeps a fit
# finite where the terms separate the classes.
_PRIOR = 2.0
_MAX_STEPS = 12


def is_discrete(target: Floats) -> bool:
    """Tell whether a target's first output takes just two values, as a class's indicator does."""
    return bool(((target[0] == target[0].min()) | (target[0] == target[0].max())).all())


def as_chances(fitted: Floats, target: Floats) -> Floats:
    """Put fitted values of a discrete target on the scale from 0 to 1."""
    return (fitted - target.min(axis=1, keepdims=True)) / np.ptp(target, axis=1, keepdims=True)


def chances(span: Span, target: Floats) -> Floats:
    """Fit each class against the rest. With several, the fits are scaled to sum to 1."""
    weights = np.broadcast_to(span.whiten.roots, span.n_rows) ** 2
    design = np.linalg.solve(span.triangle.T, span.design()) * span.n_rows**0.5
    penalty = np.diag([1e-6, *[_PRIOR**-2] * len(span.terms)])
    fits = []
    for y in as_chances(target, target):
        slopes = np.zeros(len(design))
        for _ in range(_MAX_STEPS):
            check_cancelled()
            fitted = _logistic(slopes @ design)
            curvature = (design * (weights * fitted * (1 - fitted))) @ design.T + penalty
            step = np.linalg.solve(curvature, design @ (weights * (y - fitted)) - penalty @ slopes)
            slopes += step / max(np.linalg.norm(step) / 3, 1)
            if np.abs(step).max() < 1e-3:
                break
        fits.append(_logistic(slopes @ design) + 1e-12)
    return np.array(fits) / (np.sum(fits, axis=0) if len(fits) > 1 else 1)


def _logistic(logits: Floats) -> Floats:
    return (1 + np.tanh(logits / 2)) / 2
