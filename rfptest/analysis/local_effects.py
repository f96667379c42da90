"""Accumulated local effects (Apley and Zhu, 2016), each with a pointwise band.

The response is fitted on a spline in the column, its chosen products with others, and the other
columns' terms. The curve is then linear in the slopes, so their sandwich covariance gives its band.
"""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from rfptest.analysis.effects import quantile
from rfptest.data.study import Group
from rfptest.regression._values import independent_rows
from rfptest.regression.feature_fit import explain
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import Fit, ResponseFit
from rfptest.regression.span import without_term
from rfptest.regression.terms import Term, Variable, columns_of, term_values
from rfptest.results.curves import VOID
from rfptest.support.arrays import Flags, Floats, Indices

FEW_VALUES = 7
# The curve stops short of this share of the rows at each end, where it would be mostly noise.
TRIMMED = 0.01
_KNOTS, _PRICE = (3, 4, 5, 7, 10, 15, 22), 3.0
_LONG_TAIL = 4.5  # standard deviations
# A chosen step, bend or product stays only if it is this many standard errors clear.
_CLEAR = 4.5
# A point's variance is its own, but at least this share of what even noise would give.
_FLOOR = 0.7
_LEAST_SHARE = 0.02
_NEIGHBOURS = 2
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


class Band(NamedTuple):
    """Outputs by points: the curve, and the band's reach to either side."""

    heights: Floats
    reach: Floats


def local_effects(
    response: ResponseFit, group: Group, rows: Indices, y: Floats, shares: Floats
) -> Band:
    """Return the curve of `group[0]`, at the values that it has in `rows`.

    `y` is outputs by rows, in the units wanted. `shares` weigh the rows in the curve's average.
    """
    predictors = response.predictors
    variable = predictors.variable(group[0])
    raw = [term for term in response.full.span.terms if _is_raw(term, predictors)]
    own = [term for term in raw if set(columns_of([term])) & set(group) == {group[0]}]
    bends, products = ([term for term in own if (len(term) > 1) == many] for many in (False, True))
    plain, splines = _bases(variable)
    ends = np.cumsum([len(plain), *map(len, splines), len(bends)])
    known = shares * (~variable.gaps if variable.codes is None else 1)
    known = known / known.sum()
    accumulated = [_accumulated(term, variable, rows, known) for term in products]
    others = _others(response, group, products)

    # Each column of `contrasts` says how far a slope of 1 moves the curve at each point.
    design = np.vstack([*plain, *splines, *map(term_values, bends + products), others])
    mains = design[: ends[-1]]
    contrasts = np.zeros((len(rows), len(design)))
    contrasts[:, : len(mains)] = mains[:, rows].T - mains @ known
    unsure = np.zeros_like(contrasts)
    for place, (moved, variance) in enumerate(accumulated, len(mains)):
        contrasts[:, place], unsure[:, place] = moved, variance

    design = predictors.constant.residual(predictors.whiten(design), overwrite=True)
    y = predictors.constant.residual(predictors.whiten(y))
    optional = range(ends[-2], len(mains) + len(products))
    sums, rest = _Sums(design, y), range(optional.stop, len(design))
    fits = [
        sums.pruned([*range(len(plain)), *range(*spline)], optional, rest)
        for spline in pairwise(ends[:-1])
    ]
    # A spline one size past the best leaves less bias, and a richer fit shows what may be left.
    size = min(int(np.argmin([cost for cost, _ in fits])) + 1, len(fits) - 1)
    kept, richest = fits[size][1], range(*ends[min(size + 2, len(fits) - 1) :][:2])
    rich = sums.independent([*kept, *richest])
    slopes, inverse = sums.solved(kept)
    heights = slopes @ contrasts[:, kept].T
    bias = np.square(sums.solved(rich)[0] @ contrasts[:, rich].T - heights)
    design = design[kept]
    weights, errors = contrasts[:, kept] @ inverse, y - slopes @ design
    variances = _variances(weights, design, inverse, errors, predictors)
    variances += np.square(slopes) @ unsure[:, kept].T + _evened(bias)

    n_free = predictors.n_rows - len(design) - 1
    if predictors.clusters is not None:
        n_free = min(n_free, int(predictors.clusters.max()))
    return Band(heights, quantile(n_free) * np.sqrt(variances))


def _is_raw(term: Term, predictors: Predictors) -> bool:
    """Tell a term in the columns themselves from one in a fit of them."""
    return all(
        len(one.variable.columns) == 1
        and one.variable is predictors.variable(one.variable.columns[0])
        for one in term
    )


def _bases(variable: Variable) -> tuple[list[Floats], list[Floats]]:
    """Return the shapes that the curve always has, and splines of several sizes to go with them."""
    mains, known = [main.values() for main in variable.mains], ~variable.gaps
    if len(variable.distinct) <= FEW_VALUES:
        values = [1.0 * (variable.places == at) for at in range(2, len(variable.distinct))]
        return mains + values, [np.zeros((0, len(known)))]
    low, middle, high = np.quantile(variable.line[known], [TRIMMED, 0.5, 1 - TRIMMED])
    # No slope is carried across a stretch with no data: the curve starts afresh beyond it.
    inner = (variable.below[:-1] >= TRIMMED) & (variable.below[:-1] < 1 - TRIMMED)
    voids = np.flatnonzero(inner & (np.diff(variable.distinct) > VOID * (high - low)))
    axis, shapes = variable.line, [1.0 * (variable.places > at) for at in voids] + mains
    if np.abs(axis).max() > _LONG_TAIL:
        axis = np.arcsinh((axis - middle) / (np.ptp(np.quantile(axis[known], [0.1, 0.9])) or 1))
        shapes.append(axis * known)
    ordered = np.sort(axis[known])
    if np.diff(variable.below, prepend=0).max() > 0.2:  # Knots would pile up on one value.
        ordered = np.unique(ordered)
    most = max(min(2 * np.count_nonzero(known) ** 0.3, len(variable.distinct) / 2), _KNOTS[0])
    return shapes, [_spline(axis, ordered, count, known) for count in _KNOTS if count <= most]


def _spline(axis: Floats, ordered: Floats, n_knots: int, known: Flags) -> Floats:
    """Return what a natural cubic spline adds to a line, with knots at quantiles."""
    shares = np.linspace(0.25 / n_knots, 1 - 0.25 / n_knots, n_knots)
    knots = np.unique(ordered[(shares * len(ordered)).astype(np.intp)])
    cubes = np.empty((len(knots), len(axis)))
    for knot, cube in zip(knots[::-1], cubes[::-1], strict=True):
        ramp = np.maximum(axis - knot, 0)
        np.multiply(ramp * known, ramp * ramp, out=cube)
        if knot < knots[-1]:
            cube -= cubes[-1]
            cube /= knots[-1] - knot
    cubes[:-2] -= cubes[max(len(knots) - 2, 0)]
    return cubes[:-2]


def _others(response: ResponseFit, group: Group, products: list[Term]) -> Floats:
    """Return the terms in other columns that predict the response, or the column."""
    predictors, full = response.predictors, response.full
    variable = predictors.variable(group[0])
    terms = [term for term in full.span.terms if set(columns_of([term])).isdisjoint(group)]
    terms += [rest for term in products if (rest := _sides(term, variable)[1])]
    targets = [one.values() for one in variable.trend[:3]]
    targets += [variable.rank**2] * (len(variable.distinct) > FEW_VALUES)
    fit = Fit(predictors.empty_span().extend(terms), full.columns, 1.0)
    span = explain(predictors, fit, np.array(targets), group, _LEAST_SHARE)
    return span.design()[1:]


def _sides(term: Term, variable: Variable) -> tuple[Term, Term]:
    """Split a product into its factors in the column, and the rest."""
    own = tuple(one for one in term if one.variable is variable)
    return own, tuple(one for one in term if one.variable is not variable)


def _accumulated(
    term: Term, variable: Variable, rows: Indices, known: Floats
) -> tuple[Floats, Floats]:
    """Return a product's accumulated effect at some rows' values, and the variance of that.

    Between two values, its factor in the column changes, and the rest take their local mean.
    """
    own, rest = (
        term_values(side) if side else np.ones(len(known)) for side in _sides(term, variable)
    )
    moved = own[rows] - own @ known
    heights, variances = moved * (rest @ known), np.square(moved) * rest.var() / len(rest)
    ordered: Flags = variable.places[rows] >= 0
    if np.count_nonzero(ordered) < 2:
        return heights, variances
    rows, present = rows[ordered], known > 0
    places, rest, known = variable.places[present], rest[present], known[present]
    # A row on the border of two stretches counts half in each.
    inner = variable.places[rows[1:-1]]
    stretch = np.concatenate([np.searchsorted(inner, places, side) for side in _SIDES])
    shares, sums, squares = (
        np.bincount(stretch, np.tile(known * rest**power, 2) / 2, len(rows) - 1)
        for power in range(3)
    )
    means = sums / (shares + 1e-300)
    spreads = np.maximum(squares / (shares + 1e-300) - means**2, 0)
    spreads = np.maximum(spreads, spreads @ shares) / np.maximum(shares * len(rest), 1)
    passed = np.tri(len(rows), len(rows) - 1, -1)
    weights = (passed - shares @ (passed[1:] + passed[:-1]) / 2) * np.diff(own[rows])
    heights[ordered], variances[ordered] = weights @ means, np.square(weights) @ spreads
    return heights, variances


class _Sums:
    """The sums of squares and products that judge any choice of a design's rows."""

    def __init__(self, design: Floats, y: Floats) -> None:
        self._gram, self._products = design @ design.T, y @ design.T
        self._squares, self._n_rows = np.square(y).sum(axis=1), y.shape[1]

    def pruned(self, own: list[int], bends: range, rest: range) -> tuple[float, list[int]]:
        """Return a cost like Akaike's, and the rows kept. A bend must add much to be kept."""
        kept = self.independent([*own, *bends, *rest])
        slopes, inverse = self.solved(kept)
        errors = self._squares - (slopes * self._products[:, kept]).sum(axis=1)
        doubtful, dropped = [at for at, place in enumerate(kept) if place in bends], set[int]()
        while True:
            errors, count = np.maximum(errors, 1e-12 * self._squares), len(kept) - len(dropped)
            losses = np.square(slopes[:, doubtful]) / inverse[doubtful, doubtful]
            n_free = self._n_rows - count - 1
            squares = (losses * n_free / errors[:, None]).max(axis=0)
            if not squares.min(initial=np.inf) <= _CLEAR**2:
                price = _PRICE * len(errors) * count + _CLEAR**2 / 2 * len(doubtful)
                cost = self._n_rows * np.log(errors).sum() + price * self._n_rows / n_free
                return cost, [place for place in kept if place not in dropped]
            errors, at = errors + losses[:, squares.argmin()], doubtful.pop(squares.argmin())
            slopes, inverse = without_term(slopes.T, inverse, at)
            slopes = slopes.T
            dropped.add(kept[at])

    def solved(self, kept: list[int]) -> tuple[Floats, Floats]:
        """Return the slopes of some rows, and the inverse of their sums of products."""
        gram = self._gram[kept][:, kept]
        scales = np.outer(*[gram.diagonal() ** -0.5] * 2)
        inverse = np.linalg.inv(gram * scales) * scales
        return self._products[:, kept] @ inverse, inverse

    def independent(self, places: list[int]) -> list[int]:
        """Keep each row that those before it do not span."""
        kept = independent_rows(self._gram[places][:, places].copy())
        return [places[at] for at in kept[: max(self._n_rows - 4, 0)]]


def _evened(squares: Floats) -> Floats:
    """Average each point with its neighbours."""
    places = np.arange(squares.shape[1])
    weights = np.exp(-np.square(places - places[:, None]) / (2 * _NEIGHBOURS**2))
    return squares @ (weights / weights.sum(axis=0))


def _variances(
    weights: Floats, design: Floats, inverse: Floats, errors: Floats, predictors: Predictors
) -> Floats:
    """Return the sandwich variances of `weights @ design @ y`, outputs by points."""
    free = 1 - np.einsum("kn,kn->n", inverse @ design, design) - 1 / predictors.n_rows
    even = np.einsum("pk,pk->p", weights @ (design @ design.T), weights)
    variances = []
    for row in errors:
        scores = design * (row / np.maximum(free, 0.1))
        if predictors.clusters is not None:
            scores = np.array([np.bincount(predictors.clusters, one) for one in scores])
            scores *= scores.shape[1] / (scores.shape[1] - 2)
        own = np.einsum("pk,pk->p", weights @ (scores @ scores.T), weights)
        variances.append(np.maximum(own, _FLOOR * even * (row @ row) / free.sum()))
    return np.array(variances)
