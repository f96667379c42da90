"""Guards against a strong pattern that both the response and a tested column follow.

Whatever a selected fit misses of such a pattern shows in both, and looks like an effect. So the
fit is made far richer than prediction would call for, and rows beside a jump, which no fit
places exactly, count for less. The response decides only whether that is done.
"""

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression.broken_lines import BrokenFit, knots_of
from rfptest.regression.logistic import is_discrete
from rfptest.regression.predictors import Predictors
from rfptest.regression.rich_fit import enriched, nearest_rows, points_of
from rfptest.regression.span import Projection, Span
from rfptest.regression.terms import RESUMED_FROM, Term, columns_of, term_values
from rfptest.support._products import inner, squares
from rfptest.support.arrays import Floats

# Likelihood ratios: for a column to be noticed in a fit, to be followed, and to be followed
# closely; and for the response to be a curve in the target's fit.
_NOTICED, _FOLLOWED, _CLOSELY, _INDEX = 8.0, 20.0, 90.0, 25.0
# Shares of the target's variance: that a followed column explains, and that the whole fit does.
_FOLLOWED_SHARE, _WELL_EXPLAINED = 0.03, 0.3
# For two bends to be alike: their squared correlation, the likelihood ratio of the part that they
# have in common, and the target's as a share of its noise.
_ALIKE, _BENT, _BENT_SHARE = 0.25, 15.0, 0.05
# Classes with less than this share unexplained would be fitted perfectly by a richer model.
_SEPARATED = 0.45
# Below about this many rows, each term of a fit adds much to the likeness of two bends.
_CROWDED, _LEAST_ROWS = 200, 100
# For both fits to miss a pattern: the z of neighbours' errors, and that over the root of the rows.
_MISSED, _MISSED_SIZE, _LEAST_MISSED_ROWS = 1.3, 0.1, 40
_MAX_COLUMNS = 4


def guarded(
    predictors: Predictors, span: Span, response: Floats, targets: Floats
) -> tuple[Projection, Floats | None]:
    """Return `span`, or a richer projection if the response shares a pattern with a target.

    Also return how far each row is to be trusted, unless all are alike.
    """
    if not span.terms or all(_is_apart(predictors, span, target) for target in targets):
        return span, None
    plain = [term for term in span.terms if all(len(one.variable.columns) <= 1 for one in term)]
    base = Span(span.n_rows, span.whiten, plain) if len(plain) < len(span.terms) else span
    whitened, count = span.whiten(np.vstack([targets, response])), len(targets)
    (columns, evidence), errors = _evidence(base, whitened), span.residual(whitened)
    of_response = dict(zip(columns, evidence[count:].max(axis=0).tolist(), strict=True))
    extra, trust = [], np.ones(span.n_rows)
    independent = predictors.units is None
    whole = squares(predictors.constant.residual(whitened[count:])).sum()
    separated = is_discrete(response) and squares(errors[count:]).sum() < _SEPARATED * whole
    for place, target in enumerate(targets[: 1 if separated else None, None]):
        of_target = dict(zip(columns, evidence[place], strict=True))
        followed = _followed(of_target, of_response, span.n_rows)
        shared = sum(of_response[column] for column in followed)
        fitted = span.whiten.undone(whitened[place] - errors[place])
        if shared <= _FOLLOWED and np.var(fitted) <= _WELL_EXPLAINED * np.var(target):
            continue
        # Curves in the target's own fit take the others out of its steps and bends too.
        knots = knots_of(fitted, few=separated or len(targets) > 1)
        both = [place, *range(count, len(errors))]
        curve = BrokenFit(span, fitted, knots, errors[both])
        may_enrich = not separated and trust.min() == 1 and shared > _FOLLOWED
        few, missed, bend_alike = followed[:_MAX_COLUMNS], False, False
        if may_enrich and shared > min(_CLOSELY, span.n_rows / 4):
            missed = _miss_alike(predictors, fitted, errors[both], few)
        if may_enrich and not missed and span.n_rows >= _LEAST_ROWS:
            is_curved = curve.evidence[0] > _NOTICED  # as by a slanting threshold
            bent = span.widened(curve.vectors(independent)) if is_curved else span
            bend_alike = _bend_alike(predictors, plain, bent, whitened[both], followed)
        if missed or bend_alike:
            vectors, own_trust = enriched(predictors, span, target, few, sparing=not missed)
            extra.append(vectors)
            trust = np.minimum(trust, own_trust)
        elif shared > _CLOSELY or curve.evidence[1:].max() > _INDEX:
            extra.append(curve.vectors(independent))
    if not extra:
        return span, None
    vectors = np.vstack([span.design(), *extra])[: max(span.n_rows // 2, len(span.basis))]
    return Projection.onto(vectors, span.whiten), trust if trust.min() < 1 else None


def _is_apart(predictors: Predictors, span: Span, target: Floats) -> bool:
    """Tell whether the terms explain too little of a target for it to follow any pattern."""
    if type(span.whiten) is not Whitening:
        return False
    centred = predictors.constant.residual(target)
    least = -np.expm1(-max(_FOLLOWED / span.n_rows, _FOLLOWED_SHARE))
    return np.square(inner(span.basis, centred)).sum() < min(least, _WELL_EXPLAINED) * (
        centred @ centred
    )


def _followed(of_target: dict[int, float], of_response: dict[int, float], n_rows: int) -> list[int]:
    """List the columns that both follow, by the evidence of each. The target's closest is first."""
    least = max(_FOLLOWED, _FOLLOWED_SHARE * n_rows)
    found = [c for c in of_target if of_target[c] > least and of_response[c] > _NOTICED]
    return sorted(found, key=lambda column: -of_target[column])


def _evidence(span: Span, whitened: Floats) -> tuple[list[int], Floats]:
    """Return the columns that a span reads, and each vector's likelihood ratio for their terms."""
    inverse, inside = np.linalg.inv(span.triangle), inner(whitened, span.basis)
    slopes, covariance = inverse @ inside.T, inverse @ inverse.T
    left = np.maximum(squares(whitened) - squares(inside), 0) + 1e-9
    places: dict[int, list[int]] = {}
    for place, term in enumerate(span.terms, 1):
        for column in columns_of([term]):
            places.setdefault(column, []).append(place)
    sizes, gains = np.array(list(map(len, places.values()))), np.empty((len(places), len(left)))
    for size in set(sizes.tolist()):
        own = np.array([some for some in places.values() if len(some) == size])
        blocks = covariance[own[:, :, None], own[:, None]] * (1 + 1e-10 * np.eye(size))
        gains[sizes == size] = (slopes[own] * np.linalg.solve(blocks, slopes[own])).sum(axis=1)
    return list(places), span.n_free * np.log1p(np.abs(gains) / left).T


def _bend_alike(
    predictors: Predictors, terms: list[Term], span: Projection, both: Floats, columns: list[int]
) -> bool:
    """Tell whether `both`, a whitened target and then the response, depart alike from lines."""
    others = [term for term in terms if set(columns_of([term])).isdisjoint(columns)]
    lines = [(main,) for column in columns for main in predictors.variable(column).mains[:10]]
    straight = Projection.onto(np.array(list(map(term_values, [*others, *lines]))), span.whiten)
    errors = span.residual(both)
    bends = straight.residual(both - errors)
    noise = np.square(errors).sum(axis=1) / span.n_free + 1e-12
    sizes = np.square(bends).sum(axis=1) + 1e-12
    common = np.square(bends[1:] @ bends[0]) / sizes[0]
    least = _BENT + (len(span.basis) - len(straight.basis)) * _CROWDED / span.n_rows
    alike = (common > _ALIKE * sizes[1:]) & (common > least * noise[1:])
    return bool(
        sizes[0] > _BENT_SHARE * span.n_free * noise[0] + _FOLLOWED * noise[0] and alike.any()
    )


def _miss_alike(predictors: Predictors, fitted: Floats, errors: Floats, columns: list[int]) -> bool:
    """Tell whether the fits of a target and of the response, with these errors, miss one pattern.

    The target's errors then go with the response's in neighbouring rows, by more than an effect of
    its own would make them. Rows are neighbours in the target's fit, or in some columns.
    """
    n_rows, own = predictors.n_rows, errors[0]
    if predictors.units is not None or not _LEAST_MISSED_ROWS <= n_rows <= RESUMED_FROM:
        return False
    slopes = errors[1:] @ own / (own @ own + 1e-30)
    left, rows = (errors[1:] - slopes[:, None] * own) * np.sign(slopes)[:, None], np.arange(n_rows)
    least = max(_MISSED, _MISSED_SIZE * n_rows**0.5)
    for points in (fitted[:, None], points_of(list(map(predictors.variable, columns)))):
        near = nearest_rows(points).T
        pairs = np.minimum(rows, near) * n_rows + np.maximum(rows, near)
        first, second = np.divmod(np.unique(pairs[near != rows]), n_rows)
        products = own[first] * left[:, second] + own[second] * left[:, first]
        if (products.sum(axis=1) > least * np.sqrt(squares(products))).any():
            return True
    return False
