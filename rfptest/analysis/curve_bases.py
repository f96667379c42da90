"""The shapes in which a column's curve is fitted."""

import numpy as np

from rfptest.analysis._curves import natural_spline
from rfptest.regression.terms import Variable
from rfptest.results.curves import VOID
from rfptest.support.arrays import Floats, Indices

FEW_VALUES = 7
# The curve stops short of this share of the rows at each end, where it would be mostly noise.
TRIMMED = 0.01
_KNOTS = 3, 4, 5, 7, 10, 15, 22
_LONG_TAIL = 4.5  # standard deviations


def bases_of(variable: Variable) -> tuple[list[Floats], Floats, list[Floats]]:
    """Return the shapes that the curve always has, and a basis of the finest spline.

    Also return splines of several sizes, each as sums of that basis.
    """
    mains, known = [main.values() for main in variable.mains], ~variable.gaps
    if len(variable.distinct) <= FEW_VALUES:
        values = [1.0 * (variable.places == at) for at in range(2, len(variable.distinct))]
        return mains + values, np.zeros((0, len(known))), [np.zeros((0, 0))]
    low, middle, high = np.quantile(variable.line[known], [TRIMMED, 0.5, 1 - TRIMMED])
    # No slope is carried across a stretch with no data: the curve starts afresh beyond it.
    shown = (variable.below[:-1] >= TRIMMED) & (variable.below[:-1] < 1 - TRIMMED)
    voids = np.flatnonzero(shown & (np.diff(variable.distinct) > VOID * (high - low)))
    axis, shapes = variable.line, [1.0 * (variable.places > at) for at in voids] + mains
    if np.abs(axis).max() > _LONG_TAIL:
        axis = np.arcsinh((axis - middle) / (np.ptp(np.quantile(axis[known], [0.1, 0.9])) or 1))
        shapes.append(axis * known)
    ordered = np.sort(axis[known])
    if np.diff(variable.below, prepend=0).max() > 0.2:  # Knots would pile up on one value.
        ordered = np.unique(ordered)
    most = max(min(2 * np.count_nonzero(known) ** 0.3, len(variable.distinct) / 2), _KNOTS[0])
    shares = [np.linspace(0.25 / n, 1 - 0.25 / n, n) for n in _KNOTS if n <= most]
    knots, places = np.unique(ordered[(shares[-1] * len(ordered)).astype(np.intp)], False, True)
    basis = natural_spline(axis, knots)
    # A coarser spline has the nearest of those knots.
    nearest = [np.abs(own[:, None] - shares[-1]).argmin(axis=1) for own in shares]
    splines = [_coarser(knots, np.unique(places[own])) for own in nearest]
    return shapes, basis if known.all() else basis * known, splines


def _coarser(knots: Floats, kept: Indices) -> Floats:
    """Return the `natural_spline` with some of the knots, as sums of that with them all."""
    cubes = np.zeros((max(len(kept) - 2, 0), len(knots)))  # How much each has of each knot's cube.
    for row, own in zip(cubes, kept, strict=False):
        row[[own, kept[-2]]] = [1, -1] / (knots[kept[-1]] - knots[[own, kept[-2]]])
        row[kept[-1]] = -row.sum()
    return (cubes * (knots[-1] - knots))[:, :-2]
