"""Accumulated local effects (Apley and Zhu, 2016), each with a pointwise band.

The response is fitted on a spline in the column, its chosen products with others, and the other
columns' terms. The curve is then linear in the slopes, so their sandwich covariance gives its band.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rfptest.analysis._curves import eliminate, natural_spline
from rfptest.analysis.effects import quantile
from rfptest.data.study import Group
from rfptest.regression.feature_fit import explain
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import Fit, ResponseFit
from rfptest.regression.terms import Term, Variable, columns_of, term_values, values_of
from rfptest.results.curves import VOID
from rfptest.support._products import inner, subtract_product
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
_NEIGHBOURS = 2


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
    accumulated = _accumulated(products, variable, rows, known)
    others = _others(response, group, products)

    # Each column of `contrasts` says how far a slope of 1 moves the curve at each point.
    design = np.vstack([*plain, *splines, *map(term_values, bends + products)])
    mains = design[: ends[-1]]
    contrasts = np.zeros((len(rows), len(design)))
    contrasts[:, : len(mains)] = mains[:, rows].T - mains @ known
    unsure = np.zeros_like(contrasts)
    contrasts[:, len(mains) :], unsure[:, len(mains) :] = (one.T for one in accumulated)

    design = predictors.constant.residual(predictors.whiten(design), overwrite=True)
    y = predictors.constant.residual(predictors.whiten(y))
    optional, rest = range(ends[-2], len(design)), range(len(design), len(design) + len(others))
    sums, contrasts = _Sums(design, others, y), np.pad(contrasts, [(0, 0), (0, len(others))])
    fits = [
        sums.pruned([*range(len(plain)), *range(*spline)], optional, rest)
        for spline in pairwise(ends[:-1])
    ]
    # A spline one size past the best leaves less bias, and a richer fit shows what may be left.
    size = min(int(np.argmin([cost for cost, _ in fits])) + 1, len(fits) - 1)
    kept, richest = fits[size][1], range(*ends[min(size + 2, len(fits) - 1) :][:2])
    rich = sums.pruned([*kept, *richest])[1]
    slopes = sums.solved(kept)
    heights = slopes @ contrasts[:, kept].T
    bias = np.square(sums.solved(rich) @ contrasts[:, rich].T - heights)
    ours, theirs = [at for at in kept if at not in rest], [at for at in kept if at in rest]
    if len(theirs) < len(rest):
        others = others[[at - rest.start for at in theirs]]
    variances = _variances(contrasts[:, ours], design[ours], others, y, predictors.clusters)
    variances += np.square(slopes[:, : len(ours)]) @ unsure[:, ours].T + _evened(bias)

    n_free = predictors.n_rows - len(kept) - 1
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
    return shapes, [_spline(axis, ordered, count, known) for count in _KNOTS if count <= most]


def _spline(axis: Floats, ordered: Floats, n_knots: int, known: Flags) -> Floats:
    """Return what a natural cubic spline adds to a line, with knots at quantiles."""
    shares = np.linspace(0.25 / n_knots, 1 - 0.25 / n_knots, n_knots)
    knots = np.unique(ordered[(shares * len(ordered)).astype(np.intp)])
    basis = natural_spline(axis, knots)
    return basis if known.all() else basis * known


def _others(response: ResponseFit, group: Group, products: list[Term]) -> Floats:
    """Return a basis of the terms in other columns that predict the response, or the column."""
    predictors, full = response.predictors, response.full
    variable = predictors.variable(group[0])
    span = full.ready(predictors).only(lambda term: set(columns_of([term])).isdisjoint(group))
    rests = dict.fromkeys(_sides(term, variable)[1] for term in products)
    span.extend([rest for rest in rests if rest and rest not in span.terms])
    targets = [one.values() for one in variable.trend[:3]]
    targets += [variable.rank**2] * (len(variable.distinct) > FEW_VALUES)
    fit = Fit(span, full.columns, 1.0)
    return explain(predictors, fit, np.array(targets), group, rough=True).basis[1:]


def _sides(term: Term, variable: Variable) -> tuple[Term, Term]:
    """Split a product into its factors in the column, and the rest."""
    own = tuple(one for one in term if one.variable is variable)
    return own, tuple(one for one in term if one.variable is not variable)


def _accumulated(
    terms: list[Term], variable: Variable, rows: Indices, known: Floats
) -> tuple[Floats, Floats]:
    """Return products' accumulated effects at some rows' values, and the variances of those.

    Between two values, the factor in the column changes, and the rest take their local mean.
    """
    if not terms:
        return np.zeros((0, len(rows))), np.zeros((0, len(rows)))
    sides, ones = [_sides(term, variable) for term in terms], (np.ones(len(known)),)
    own, rest = (
        values_of([one or ones for one in side], len(known)) for side in zip(*sides, strict=True)
    )
    own = own[:, rows] - (own @ known)[:, None]
    heights = own * (rest @ known)[:, None]
    variances = np.square(own) * rest.var(axis=1, keepdims=True) / len(known)
    ordered: Flags = variable.places[rows] >= 0
    if (count := int(ordered.sum()) - 1) < 1:
        return heights, variances
    # A row on the border of two stretches counts half in each.
    borders = np.bincount(variable.places[rows[ordered][1:-1]], minlength=len(variable.distinct))
    stretches = [(np.cumsum(borders) - own_too)[variable.places] for own_too in (borders, 0)]
    sums = np.array(
        [
            sum(np.bincount(one, row, count) for one in stretches) / 2
            for row in (known, *(rest * known), *(rest * rest * known))
        ]
    )
    shares, (means, squares) = sums[0], np.split(sums[1:] / (sums[0] + 1e-300), 2)
    spreads = np.maximum(squares - means**2, 0)
    spreads = np.maximum(spreads, (spreads @ shares)[:, None])
    spreads /= np.maximum(shares * np.count_nonzero(known), 1)
    passed, changes = np.tri(count + 1, count, -1), np.diff(own[:, ordered])
    weights = (passed - shares @ (passed[1:] + passed[:-1]) / 2).T
    heights[:, ordered] = (changes * means) @ weights
    variances[:, ordered] = (np.square(changes) * spreads) @ np.square(weights)
    return heights, variances


class _Sums:
    """The sums of squares and products that judge any choice of a design's rows and a basis's."""

    def __init__(self, design: Floats, basis: Floats, y: Floats) -> None:
        inside, products = inner(design, basis), np.hstack([inner(y, design), inner(y, basis)])
        gram = np.block([[design @ design.T, inside], [inside.T, np.eye(len(basis))]])
        self._sums = np.block([[gram, products.T], [products, inner(y, y)]])
        self._n_rows = y.shape[1]
        self._outputs = range(len(gram), len(self._sums))

    def pruned(
        self, own: list[int], bends: range = range(0), rest: range = range(0)
    ) -> tuple[float, list[int]]:
        """Return a cost like Akaike's, and the rows kept. A bend must add much to be kept."""
        places, doubtful = [*own, *bends, *rest], range(len(own), len(own) + len(bends))
        every = np.array([*places, *self._outputs])
        sums = self._sums.take(every, axis=0).take(every, axis=1)
        kept, errors = eliminate(sums, len(places), doubtful, self._n_rows, _CLEAR)
        n_bends, n_free = sum(at in doubtful for at in kept), self._n_rows - len(kept) - 1
        price = _PRICE * len(errors) * len(kept) + _CLEAR**2 / 2 * n_bends
        return np.log(errors).sum() + price / n_free, [places[at] for at in kept]

    def solved(self, kept: list[int]) -> Floats:
        """Return the slopes of some rows."""
        sums = self._sums[:, kept]
        return sums[self._outputs.start :] @ _inverse(sums[kept])


def _inverse(gram: Floats) -> Floats:
    scales = np.outer(*[gram.diagonal() ** -0.5] * 2)
    return np.linalg.inv(gram * scales) * scales


def _evened(squares: Floats) -> Floats:
    """Average each point with its neighbours."""
    places = np.arange(squares.shape[1])
    weights = np.exp(-np.square(places - places[:, None]) / (2 * _NEIGHBOURS**2))
    return squares @ (weights / weights.sum(axis=0))


def _variances(
    contrasts: Floats, design: Floats, basis: Floats, y: Floats, clusters: Indices | None
) -> Floats:
    """Return the sandwich variances of contrasts of a design's slopes, outputs by points.

    `y` is fitted on the design and an orthonormal basis. All are centred. The design is spoiled.
    """
    design, y = (subtract_product(one, inner(one, basis), basis) for one in (design, y.copy()))
    inverse = _inverse(inner(design, design))
    dual, even = inverse @ design, np.einsum("pk,pk->p", contrasts, contrasts @ inverse)
    free = 1 - np.einsum("kn,kn->n", dual, design) - np.einsum("kn,kn->n", basis, basis)
    free -= 1 / len(free)
    variances = []
    for row in subtract_product(y, inner(y, dual), design):
        scores = dual * (row / np.maximum(free, 0.1))
        if clusters is not None:
            scores = np.array([np.bincount(clusters, one) for one in scores])
            scores *= scores.shape[1] / (scores.shape[1] - 2)
        own = np.einsum("pk,pk->p", contrasts @ inner(scores, scores), contrasts)
        variances.append(np.maximum(own, _FLOOR * even * (row @ row) / free.sum()))
    return np.array(variances)
