"""Terms for what sets nearly collinear columns apart, such as an end less its start.

A lasso cannot reach such a difference by the columns' own terms: neither goes with it alone, and
their slopes would be too large for the penalty.
"""

import numpy as np

from rfptest import tuning
from rfptest.models.additive.terms import Terms
from rfptest.support.arrays import Floats

_RIDGE = 1e-7


def collinear(lines: Terms) -> Terms:
    """Return those of some standardized terms whose variance inflation factors are high."""
    inflation = _precision(lines).diagonal()
    highest = np.argsort(-inflation, kind="stable")[: min(tuning.WIDE, lines.n_rows // 2)]
    return lines[np.sort(highest[inflation[highest] >= tuning.COLLINEAR])]


def contrasts_of(lines: Terms, penalty: float) -> tuple[Terms, Floats]:
    """Return the standardized residual of each collinear line on the rest, and its slopes on all.

    They are numbered below 0, since they read no one column.
    """
    precision = _precision(lines)
    inflation = precision.diagonal()
    kept = (inflation >= tuning.COLLINEAR) & (inflation * tuning.LEAST_LEFT < 1)
    slopes = precision[kept]
    slopes /= np.sqrt(np.square(slopes @ lines.whitened).mean(axis=1, keepdims=True))
    values, whitened = ((slopes @ one).astype(np.float32) for one in (lines.values, lines.whitened))
    keys, ones = -1 - np.arange(len(slopes)).repeat(2).reshape(-1, 2), np.ones(len(slopes))
    is_plain = lines.whitened is lines.values
    return Terms.of(keys, ones, penalty * ones, values, None if is_plain else whitened), slopes


def _precision(lines: Terms) -> Floats:
    values = lines.whitened.astype(float)
    return np.linalg.inv(values @ values.T / lines.n_rows + _RIDGE * np.eye(len(lines)))
