"""Looks for errors that follow the order of the rows, a date, or coordinates, unannounced."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.design import standardized
from rfptest.data.places import coordinate_pairs, is_named_like_time
from rfptest.data.study import Study
from rfptest.data.table import Table
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.response import TargetFit, weighted_predictors
from rfptest.models.additive.variables import Variable
from rfptest.models.families.choice import family_of
from rfptest.results.dependence import DependenceCheck
from rfptest.support._random import permutation
from rfptest.support.arrays import Floats, Indices
from rfptest.support.blas import one_blas_thread

_DECIMALS = 3


class _Axis(NamedTuple):
    along: str
    columns: tuple[int, ...] = ()


def deferred_checks(study: Study, weighted: Predictors | None = None) -> Any:
    """Copy what the checks need, and return a function that runs them when a summary asks.

    A compact study whose `weighted` predictors are at hand needs no copy.
    """
    rows = study.data.rows
    if study.places.axes or study.n_table_rows or len(rows) < tuning.NOTICE_ROWS:
        return list
    if len(rows) <= tuning.RUN_ROWS * tuning.RUNS:
        return partial(_run, [(study if weighted else study.copied(), None)], weighted)
    samples: list[tuple[Study, list[_Axis] | None]] = [
        (study.only(_runs(study, axis)).copied(), [axis]) for axis in _axes(study)
    ]
    return partial(_run, samples)


def _axes(study: Study) -> list[_Axis]:
    table = study.data.table
    labels = table.names.labels if table.names.given else ()
    times = [place for place, field in enumerate(table.fields) if field.kind == "time"]
    times += [place for place, label in enumerate(labels) if is_named_like_time(label)]
    times = [place for place in dict.fromkeys(times) if not table.n_levels[place]]
    maps = [one for one in coordinate_pairs(labels) if _spans_a_map(table, one)]
    return [
        *([_Axis("row order")] if study.is_independent else []),
        *(_Axis("time", (place,)) for place in times[: tuning.MOST_TIMES]),
        *(_Axis("coordinates", pair) for pair in maps[: tuning.MOST_MAPS]),
    ]


def _spans_a_map(table: Table, columns: tuple[int, int]) -> bool:
    if any(table.n_levels[column] for column in columns):
        return False
    east, north = (Variable(table.arrays[column]).rank for column in columns)
    return bool(
        abs(east @ north) < tuning.ALONG_A_LINE * np.linalg.norm(east) * np.linalg.norm(north)
    )


def _runs(study: Study, axis: _Axis) -> Indices:
    rows = study.data.rows
    if not axis.columns:
        starts = np.linspace(0, len(rows) - tuning.RUN_ROWS, tuning.RUNS).astype(int)
        return rows[(starts[:, None] + np.arange(tuning.RUN_ROWS)).ravel()]
    points = np.column_stack([standardized(study.data.table.arrays[c][rows]) for c in axis.columns])
    centres = points[np.linspace(0, len(rows) - 1, tuning.RUNS).astype(int)]
    near = [
        np.argpartition(np.square(points - one).sum(axis=1), tuning.RUN_ROWS)[: tuning.RUN_ROWS]
        for one in centres
    ]
    return rows[np.unique(near)]


def _run(
    samples: list[tuple[Study, list[_Axis] | None]], weighted: Predictors | None = None
) -> list[DependenceCheck]:
    with one_blas_thread():
        return [
            check
            for study, axes in samples
            if study.data.response.varying.any()
            for check in _checks(study, _axes(study) if axes is None else axes, weighted)
        ]


def _checks(
    study: Study, axes: list[_Axis], weighted: Predictors | None
) -> Iterator[DependenceCheck]:
    table = study.data.table
    axes = [axis for axis in axes if axis.columns or not _is_sorted_by_y(study)]
    if not axes:
        return
    errors, basis = _errors(study, axes, weighted)
    for along, columns in axes:
        points = np.array([table.arrays[c] for c in columns]).reshape(-1, table.n_rows).T
        # Ties are in random order, since the file's may follow the response.
        rows = permutation(0, table.n_rows) if columns else np.arange(table.n_rows)
        rows = rows[np.isfinite(points[rows]).all(axis=1)]
        if len(rows) < tuning.NOTICE_ROWS:
            continue
        if along == "coordinates":
            pairings = [rows[_nearest(points[rows], count)] for count in tuning.NEAREST_ROWS]
        else:
            rows = rows[np.argsort(points[rows, 0], kind="stable")] if columns else rows
            lags = range(1, min(tuning.MOST_LAG, len(rows) // tuning.ROWS_A_LAG))
            pairings = [np.array([rows[:-lag], rows[lag:]]) for lag in lags]
        if study.clusters is not None:
            pairings = [one[:, np.not_equal(*study.clusters[one])] for one in pairings]
        own = errors if columns else _without_sort_keys(errors, study)
        found = [_likeness(own, basis, pairs) for pairs in pairings]
        clear = [
            (correlation, z_score)
            for lag, (correlation, z_score) in enumerate(found)
            if z_score
            > (tuning.CLEAR_LAG if lag and along != "coordinates" else tuning.CLEAR_NEIGHBOURS)
            and correlation > tuning.LEAST_CORRELATION
        ]
        labels = [table.names.labels[column] for column in columns]
        yield DependenceCheck(along, labels, *(clear or found)[0], bool(clear))


def _errors(study: Study, axes: list[_Axis], weighted: Predictors | None) -> tuple[Floats, Floats]:
    """Return what some terms leave of the response, outliers drawn in, and their basis by rows."""
    table, family = study.data.table, family_of(study)
    # Curves and steps in the coordinates would take up the field itself.
    mapped = {c for axis in axes if axis.along == "coordinates" for c in axis.columns}
    predictors = weighted
    if predictors is None or mapped:
        approximations = Approximations.of(table.n_rows, table.n_columns)
        predictors = weighted_predictors(study, approximations, table.others(mapped))
    fit = TargetFit(predictors, family.targets[0]).full
    # So would the many weak terms that dependent rows seem to call for.
    is_strong = fit.chi_squares(table.n_columns)[fit.terms.columns].min(axis=1) > tuning.SURE_COLUMN
    terms = fit.terms.values[is_strong | predictors.is_linear(fit.terms)]
    basis = _basis_of(np.vstack([terms, *(predictors.variables[c].mains() for c in mapped)]))
    errors = family.residuals([y @ basis @ basis.T for y in family.targets])[0].values
    reach = tuning.OUTLIER * errors.std(axis=1, keepdims=True)
    errors = np.clip(errors, -reach, reach) * (reach > 1e-6)
    return errors - errors.mean(axis=1, keepdims=True), basis


def _basis_of(terms: Floats) -> Floats:
    """Return an orthonormal basis, by rows, of a constant and some terms."""
    design = np.vstack([np.ones(terms.shape[1]), terms])
    sizes, axes = np.linalg.eigh(design @ design.T)
    kept = sizes > 1e-10 * sizes[-1]
    return design.T @ (axes[:, kept] / np.sqrt(sizes[kept]))


def _nearest(points: Floats, count: int) -> Indices:
    """Return each pair of near rows once, as two rows of places."""
    from scipy.spatial import KDTree

    others = KDTree(points).query(points, count + 1)[1].ravel()
    pairs = np.sort([np.repeat(np.arange(len(points)), count + 1), others], axis=0)
    return np.unique(pairs[:, pairs[0] < pairs[1]], axis=1)


def _likeness(errors: Floats, basis: Floats, pairs: Indices) -> tuple[float, float]:
    """Return a correlation, and a z-score that uneven noise does not inflate."""
    both = errors.take(pairs, axis=1)
    products = (both[:, 0] * both[:, 1]).sum(axis=0)
    if not products.any():
        return 0.0, 0.0
    variance = np.vdot(both, both) / pairs.size
    # Fitting a term that neighbours share makes their errors unlike.
    total = products.sum() + variance * np.vdot(*basis.take(pairs, axis=0))
    correlation = min(total / len(products) / variance, 1)
    return round(float(correlation), _DECIMALS), round(float(total / np.linalg.norm(products)), 2)


def _is_sorted_by_y(study: Study) -> bool:
    """Tell whether the response runs one way, in the whole table or within features' levels."""
    response, most = study.data.response, study.data.table.n_rows // tuning.ROWS_A_RUN
    keys = [*response.values.T, *([] if response.event is None else [1.0 * response.event])]
    if len(response.classes) > 2:
        _, firsts, codes = np.unique(response.values.argmax(axis=1), True, True)
        keys = [firsts[codes]]
    cells = np.nan_to_num(study.data.table.arrays)
    changes = cells[:, 1:] != cells[:, :-1]
    changes = changes[changes.sum(axis=1) <= most]
    # The steps within blocks: of the whole table, of each feature's runs, and of all those at once.
    within = ~np.vstack([np.zeros((1, cells.shape[1] - 1), bool), changes, changes.any(axis=0)])
    within = within[within.mean(axis=1) >= 0.5]
    for steps in map(np.diff, filter(np.ptp, keys)):
        # Sorted blocks that follow each other go one way far more often than the other.
        fewer, more = np.sort(
            [(within & way).sum(axis=1) for way in (steps < 0, steps > 0)], axis=0
        )
        if (tuning.RISES_A_FALL * fewer <= more).any():
            return True
    return False


def _without_sort_keys(errors: Floats, study: Study) -> Floats:
    """Where the rows are sorted by a feature, any misfit in it would pass for dependence.

    So would a value of the response whose rows were filed together, as cases are before controls.
    """
    table, terms = study.data.table, list(_filed_together(study.data.response.values))
    cells = np.array(table.arrays)
    # A key rises throughout, or falls, or else changes seldom.
    rises, falls = ((one(cells[:, 1:], cells[:, :-1])).sum(axis=1) for one in (np.greater, np.less))
    for column in np.flatnonzero(
        np.minimum(rises, falls) <= table.n_rows // tuning.ROWS_A_RUN
    ).tolist():
        values, n_levels = table.arrays[column], table.n_levels[column]
        known = ~np.isnan(values)
        before, after = values[known][:-1], values[known][1:]
        n_runs = 1 + np.count_nonzero(before != after)
        if n_runs <= table.n_rows // tuning.ROWS_A_RUN and n_runs == len(np.unique(values[known])):
            terms += [*(values == level for level in np.unique(values[known]))]
        elif not n_levels and len(after) and ((before <= after).all() or (before >= after).all()):
            shares = np.linspace(
                0, 1, min(table.n_rows // tuning.ROWS_A_KNOT + 2, tuning.KEY_KNOTS)
            )
            for axis in (np.arange(float(table.n_rows)), standardized(values)):
                terms += [
                    *np.abs(standardized(axis) - np.quantile(standardized(axis), shares)[:, None])
                ]
        if len(terms) > table.n_rows // tuning.ROWS_A_KEY_TERM:
            break
    basis = _basis_of(np.array(terms, float).reshape(-1, table.n_rows))
    left = errors - errors @ basis @ basis.T
    return left * (left.std(axis=1, keepdims=True) > 1e-6)


def _filed_together(y: Floats) -> Iterator[Floats]:
    """Yield an indicator of each value of the response that comes in a few long runs."""
    _, codes, counts = np.unique(y, axis=0, return_inverse=True, return_counts=True)
    codes = codes.ravel()
    n_runs = np.bincount(codes[np.diff(codes, prepend=-1) != 0])
    for code in np.flatnonzero(counts >= tuning.ROWS_A_BATCH * n_runs):
        yield 1.0 * (codes == code)
