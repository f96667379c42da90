"""Takes the bias out of a lasso fit: what two fits both miss would pass for a feature's effect.

The chosen terms are shrunk less, and splines follow the curves and surfaces that they sketch.
"""

from functools import lru_cache
from math import prod

import numpy as np

from rfptest import tuning
from rfptest.models.additive.lasso import Fit
from rfptest.models.additive.predictors import Variables
from rfptest.models.additive.terms import among
from rfptest.models.additive.variables import Variable
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_DEGREE = tuning.SPLINE_DEGREE
_CELLS_AT_ONCE = 1 << 18
_ROUNDING = 1e-6  # a penalty for each row, which outweighs the errors of single precision


def refit(fit: Fit, values: Floats, lines: list[Floats], target: Floats) -> Floats:
    """Return a centred target's residuals, with the fit's terms as random effects.

    `values` are those terms by rows. The columns' `lines` are then fitted beside them, since the
    lasso clips a long tail, and misses the difference of two columns that are nearly alike.
    """
    left, degrees = _ridge([], values, 1 / (tuning.UNDERSMOOTHING * fit.strengths), target)
    return _if_better([np.array(lines, np.float32)], values, degrees, left) if lines else left


def smoothed(
    variables: Variables, pairs: list[tuple[int, int]], fit: Fit, values: Floats, left: Floats
) -> Floats:
    """Backfit residuals: a surface for each pair of columns, or a curve if its two are equal."""
    curves = [(a,) for a, b in pairs if a == b][: tuning.MOST_CURVES]
    # Two curves may be the margins of a surface that has no product in it, such as a disc.
    margins = [tuple(sorted(curves[0] + curves[1]))] if len(curves) > 1 else []
    surfaces = list(dict.fromkeys([(a, b) for a, b in pairs if a != b] + margins))
    for columns in [*curves, *surfaces[: tuning.MOST_SURFACES]]:
        n_pieces = _count_pieces(left.shape[1], len(columns))
        bases = [_basis(variables[column], n_pieces) for column in columns]
        # The terms that sketch it are fitted again beside it, so that it can take their place.
        sketch = values[among(fit.terms.columns, columns).all(axis=1)]
        left = _if_better(bases, sketch, len(sketch), left)
    return left


def linked(target: Floats, left: Floats) -> Floats:
    """Backfit each output's residuals by a curve in its fitted values, as a probability needs."""
    n_pieces = _count_pieces(left.shape[1], 1)
    each = zip(target - left, left[:, None], strict=True)
    return np.vstack([_if_better([_splines(fit, n_pieces)], own[:0], 0, own) for fit, own in each])


def _ridge(
    bases: list[Floats], terms: Floats, penalties: Floats | float, target: Floats
) -> tuple[Floats, float]:
    """Regress on the tensor product of some bases, if any, and on more terms.

    Return the residuals, and the degrees of freedom of the fit.
    """
    n_rows, size = target.shape[1], len(terms) + (prod(map(len, bases)) if bases else 0)
    step = _CELLS_AT_ONCE // (size + 1) + 1

    @lru_cache(1)
    def design(start: int) -> Floats:
        check_cancelled()
        *own, rest = (one[:, start : start + step] for one in (*bases, terms))
        if len(own) == 2:
            own = [(own[0][:, None] * own[1]).reshape(-1, rest.shape[1])]
        return np.vstack([*own, rest])

    parts = {start: slice(start, start + step) for start in range(0, n_rows, step)}
    gram, inner = np.zeros((size, size)), np.zeros((len(target), size))
    for start, part in parts.items():
        gram += design(start) @ design(start).T
        inner += target[:, part] @ design(start).T
    inverse = np.linalg.inv(gram + np.eye(size) * (penalties + _ROUNDING * n_rows))
    slopes = (inner @ inverse).astype(np.float32)
    return target - np.hstack([slopes @ design(one) for one in parts]), float(
        np.vdot(inverse, gram)
    )


def _if_better(bases: list[Floats], terms: Floats, spent: float, left: Floats) -> Floats:
    """Take the fit of some bases from some residuals, if its F statistic is high enough.

    The `terms` beside them were fitted before, with `spent` degrees of freedom.
    """
    n_rows = left.shape[1]
    if 2 * (prod(map(len, bases)) + len(terms)) > n_rows:
        return left
    new, degrees = _ridge(bases, terms, tuning.SPLINE_RIDGE, left)
    before, after = np.vdot(left, left), np.vdot(new, new)
    gain = (before - after) * (n_rows - degrees)
    return new if gain > tuning.SPLINE_F * (degrees - spent) * after else left


def _count_pieces(n_rows: int, n_columns: int) -> int:
    """Give more than prediction calls for: muting is harmed by bias, and hardly by variance."""
    count = min(tuning.CURVE_PIECES * float(np.cbrt(n_rows)), tuning.MOST_PIECES)
    return max(round(count if n_columns == 1 else count**tuning.SURFACE_POWER), 1)


def _basis(variable: Variable, n_pieces: int) -> Floats:
    """A column with too few values for a spline has a constant, and its terms for products."""
    if variable.n_distinct <= _DEGREE + 1:
        return np.vstack([np.ones(len(variable.codes)), variable.paired()], dtype=np.float32)
    basis = _splines(variable.line, n_pieces)
    basis[:, variable.missing] = 0
    return basis


def _splines(values: Floats, n_pieces: int) -> Floats:
    """Return cubic B-splines by rows. Their knots are dense in the bulk, and reach the tails."""
    from scipy.interpolate import BSpline

    ordered, tail = np.sort(values), int(tuning.SPLINE_TAIL * len(values))
    low, middle, high = ordered[[tail, len(values) // 2, -1 - tail]]
    axis = np.arcsinh((values - middle) / ((high - low) / 2 or ordered[-1] - ordered[0] or 1.0))
    axis = (axis - axis.min()) * (n_pieces / (np.ptp(axis) or 1.0))
    knots = np.arange(-_DEGREE, n_pieces + _DEGREE + 1.0)
    splines = BSpline.construct_fast(knots, np.eye(n_pieces + _DEGREE), _DEGREE)
    return np.array(splines(axis).T, np.float32, order="C")
