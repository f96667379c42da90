"""How much a row of many events counts, when rows have rates of their own (Williams, 1982).

Let y be a rate or a proportion over s units of exposure or trials, and V the variance of one unit.
Then Var(y) = V (1 + φ c) / s, where c = s V for a rate and (s - 1) V for a proportion, and φ is the
variance between rows on the scale of the link. So no row is worth more than 1 / φ V units.
"""

from dataclasses import replace

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.support.arrays import Floats


def effective_sizes(study: Study, means: Floats | None = None) -> Floats:
    """Return s / (1 + φ c) for each row of a compact study, or 1 if it has no exposure or trials.

    `means` are those of the outputs that vary, and by default are the same in every row.
    """
    if (sizes := study.data.response.sizes) is None:
        return np.ones(len(study.data.rows))
    return sizes / (1 + study.dispersion * _moments(study, means)[0])


def dispersion_of(study: Study, means: Floats | None = None) -> float:
    """Estimate φ, by regressing the excess of the squared Pearson residuals on c."""
    for _ in range(tuning.DISPERSION_STEPS):
        counts, excess = _moments(study, means)
        weights = study.data.shares() / np.square(1 + study.dispersion * counts)
        slope = max(float(weights @ excess), 0) / (weights @ np.square(counts) + 1e-300)
        study = replace(study, dispersion=float(slope))
    return study.dispersion


def _moments(study: Study, means: Floats | None) -> tuple[Floats, Floats]:
    """Return c, and c (s (y - mean)² / V - 1), whose mean is φ c²."""
    response = study.data.response
    y, sizes, has_trials = (
        response.values.T[response.varying],
        response.sizes,
        response.per == "trials",
    )
    assert sizes is not None
    if means is None:
        means = np.average(y, axis=1, weights=study.data.shares() * sizes, keepdims=True)
    counts = (sizes - has_trials) * (means * (1 - means) if has_trials else means).sum(axis=0)
    return counts, (sizes - has_trials) * sizes * np.square(y - means).sum(axis=0) - counts
