"""Guards against a strong pattern that both the response and a tested column follow.

Whatever a selected fit misses of such a pattern shows in both, and looks like an effect. So the
fit is made far richer than prediction would call for, and rows beside a jump, which no fit
places exactly, count for less. Neither step looks at the response's errors.
"""

from collections.abc import Sequence

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression.broken_lines import BrokenFit, hats, knots_of
from rfptest.regression.logistic import is_discrete
from rfptest.regression.predictors import Predictors
from rfptest.regression.selection import Prices
from rfptest.regression.span import Projection, Span, fitted_by
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.terms import Factor, Term, Variable, columns_of, term_values
from rfptest.support._products import inner, squares
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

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
_MAX_COLUMNS, _MAX_TERMS = 4, 25
_MAX_CENTRES, _MAX_CELLS = 450, 1 << 24
_NEIGHBOURS, _TOLERATED = 7, 1.5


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
        may_enrich = not separated and span.n_rows >= _LEAST_ROWS and trust.min() == 1
        may_enrich &= shared > _FOLLOWED
        bent: Projection = span
        if may_enrich and curve.evidence[0] > _NOTICED:  # as by a slanting threshold
            bent = span.widened(curve.vectors(independent))
        if may_enrich and _bend_alike(predictors, plain, bent, whitened[both], followed):
            vectors, own_trust = _enriched(predictors, span, target, followed[:_MAX_COLUMNS])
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


def _enriched(
    predictors: Predictors, span: Span, target: Floats, columns: list[int]
) -> tuple[Floats, Floats]:
    """Return more vectors to fit a target from a few columns, and the trust in each row."""
    dictionary, whiten = predictors.of_columns(columns), span.whiten
    points = _coordinates(dictionary.variables[: len(columns)])
    # Steps that are chosen for the response, or after a line, are often the wrong ones.
    prices = Prices(3.0, min(span.n_rows // 12, _MAX_TERMS))
    searches = [
        Stepwise(predictors.empty_span(), target, prices, predictors.clusters).run(one).prune()
        for one in (dictionary, dictionary.only("step", "level"), dictionary.only("line"))
    ]
    terms = min(
        searches,
        key=lambda one: np.log(one.unexplained + 1e-12) + 8 * len(one.span.terms) / span.n_rows,
    ).span
    bumps = _bumps(points)
    vectors = np.vstack([terms.design(), bumps])
    curves = hats(fitted_by(np.vstack([span.design(), vectors]), whiten, target[0]))
    lines = [
        main.values() for c in columns_of(span.terms) for main in predictors.variable(c).mains[:1]
    ]
    smooth, sharp = (
        target[0] - fitted_by(np.vstack(some), whiten, target[0])
        for some in ([*lines, bumps], [span.design(), vectors, curves])
    )
    return np.vstack([curves, vectors]), _trust(points, smooth, sharp)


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


def _coordinates(variables: Sequence[Variable]) -> Floats:
    """Return rows by dimensions, on scales that suit one distance."""
    axes: list[Floats] = []
    for variable in variables:
        if variable.codes is None:
            axes.append((Factor(variable, "clipped").values() + variable.rank) / 2)
        else:
            axes += [2 * level.values() for level in variable.halves]
    return np.array(axes).T


def _bumps(points: Floats) -> Floats:
    """Return radial basis functions, about centres that are each the farthest from those before."""
    n_rows, n_axes = points.shape
    wanted = 3 * n_rows ** (1 / 3) if n_axes == 1 else 5 * n_rows**0.45
    count = max(
        int(min(wanted, n_rows / 5, n_rows**2 / 1600, _MAX_CENTRES, _MAX_CELLS / n_rows)), 1
    )
    distances: list[Floats] = []
    nearest, centre, axes = np.full(n_rows, np.inf), 0, np.ascontiguousarray(points.T)
    while len(distances) < count and nearest[centre] > 0:
        check_cancelled()
        distances.append(np.square(axes - axes[:, centre, None]).sum(axis=0))
        nearest = np.minimum(nearest, distances[-1])
        centre = int(np.argmax(nearest >= nearest.max() * (1 - 1e-9)))
    return 1 / np.sqrt(1 + np.array(distances) / (4 * nearest.max() + 1e-3))


def _trust(points: Floats, smooth_errors: Floats, errors: Floats) -> Floats:
    """Weigh rows down where a smooth fit is much worse, nearby, than the best fit usually is."""
    from scipy.spatial import KDTree

    near = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
    usual = np.median(np.square(errors)[near].mean(axis=1)) + 1e-12
    local = np.square(smooth_errors)[near].mean(axis=1)
    # A short table cannot spare many rows.
    return np.minimum(_TOLERATED * usual / (local + 1e-12), 1) ** min(len(points) / 100, 4)
