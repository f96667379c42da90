"""A fit of a target from a few columns that is far richer than prediction would call for."""

from collections.abc import Sequence

import numpy as np

from rfptest.regression.broken_lines import hats
from rfptest.regression.predictors import Predictors
from rfptest.regression.selection import Prices
from rfptest.regression.span import Span, fitted_by
from rfptest.regression.stepwise import Stepwise
from rfptest.regression.terms import Factor, Variable, columns_of
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled

_MAX_TERMS = 25
_MAX_CENTRES, _MAX_CELLS = 450, 1 << 24
_NEIGHBOURS, _TOLERATED = 7, 1.5


def enriched(
    predictors: Predictors, span: Span, target: Floats, columns: list[int], sparing: bool
) -> tuple[Floats, Floats]:
    """Return more vectors to fit a target from a few columns, and the trust in each row.

    If it is `sparing`, a short table gets few of them.
    """
    dictionary, whiten = predictors.of_columns(columns), span.whiten
    points = points_of(dictionary.variables[: len(columns)])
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
    bumps = _bumps(points, sparing)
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


def points_of(variables: Sequence[Variable]) -> Floats:
    """Return rows by dimensions, on scales that suit one distance."""
    axes: list[Floats] = []
    for variable in variables:
        if variable.codes is None:
            axes.append((Factor(variable, "clipped").values() + variable.rank) / 2)
        else:
            axes += [2 * level.values() for level in variable.halves]
    return np.array(axes).T


def nearest_rows(points: Floats) -> Indices:
    """Return the few nearest to each point, which may include itself."""
    from scipy.spatial import KDTree

    near: Indices = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))[1]
    return near


def _bumps(points: Floats, sparing: bool) -> Floats:
    """Return radial basis functions, about centres that are each the farthest from those before."""
    n_rows, n_axes = points.shape
    wanted = 3 * n_rows ** (1 / 3) if n_axes == 1 else 5 * n_rows**0.45
    wanted = min(wanted, n_rows**2 / 1600) if sparing else wanted
    count = max(int(min(wanted, n_rows / 5, _MAX_CENTRES, _MAX_CELLS / n_rows)), 1)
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
    near = nearest_rows(points)
    usual = np.median(np.square(errors)[near].mean(axis=1)) + 1e-12
    local = np.square(smooth_errors)[near].mean(axis=1)
    # A short table cannot spare many rows.
    return np.minimum(_TOLERATED * usual / (local + 1e-12), 1) ** min(len(points) / 100, 4)
