"""Class probabilities from some terms, by logistic regression with a ridge penalty."""

import numpy as np

from rfptest.regression.families import Chances
from rfptest.regression.span import Span
from rfptest.support.arrays import Floats


def is_discrete(target: Floats) -> bool:
    """Tell whether each output takes just two values, as a class's indicator does."""
    low, high = target.min(axis=1, keepdims=True), target.max(axis=1, keepdims=True)
    return bool(((target == low) | (target == high)).all())


def as_chances(fitted: Floats, target: Floats) -> Floats:
    """Put fitted values of a discrete target on the scale from 0 to 1."""
    return (fitted - target.min(axis=1, keepdims=True)) / np.ptp(target, axis=1, keepdims=True)


def chances(span: Span, target: Floats) -> Floats:
    """Fit each class against the rest. With several, the fits are scaled to sum to 1."""
    weights = np.broadcast_to(span.whiten.roots, span.n_rows) ** 2
    design = np.linalg.solve(span.triangle.T, span.design()) * span.n_rows**0.5
    families = [Chances(y, weights) for y in as_chances(target, target)]
    fits = [one.moments(one.fit(design))[0] + 1e-12 for one in families]
    return np.array(fits) / (np.sum(fits, axis=0) if len(fits) > 1 else 1)
