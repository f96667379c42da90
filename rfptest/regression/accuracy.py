"""How well all the columns predict rows that the fit has not seen."""

from dataclasses import replace

import numpy as np

from rfptest.data.study import Part, Study
from rfptest.dependence.tiles import units_of
from rfptest.dependence.whitening import Weighting, Whitening
from rfptest.engine.plan import Rules
from rfptest.engine.predict import predict_mean
from rfptest.forests.bagging import Bagging, plan_forest, table_columns
from rfptest.forests.grow import grow
from rfptest.regression.long_tails import better_of
from rfptest.regression.predictors import Predictors
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.scales import has_long_tail
from rfptest.regression.setup import outputs_of
from rfptest.regression.span import Projection
from rfptest.regression.survival import explained_share, hazards_of
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.blas import one_blas_thread
from rfptest.support.progress import steps

_N_FOLDS = 5
# No more folds are fitted once this many rows have been held out.
_ENOUGH_HELD = 4000
# In a wider table, the forest reads only so many columns: those closest to y in the other folds.
_MAX_COLUMNS = 1000
# On a long table, a term that explains less than this would not show in the result.
_FAINT = 0.0005
_N_TREES, _MAX_SUBSAMPLE = 60, 2000
_FOLDS, _SAMPLE, _TREES = 0, 1, 3


def sample_of(study: Study, most: int, seed: int) -> Study:
    """Return a compact copy of up to `most` of the rows."""
    rows = study.data.rows
    if len(rows) > most:
        rows = np.sort(rows[permutation(derive(seed, _SAMPLE), len(rows))[:most]])
    return study.only(rows).copied()


def cross_validated(
    study: Study, seed: int, n_jobs: int = 1, whole: ResponseFit | None = None
) -> float:
    """Return the R squared, or its like for the Brier score, of a blend of two fits.

    One is of selected terms, and the other a forest. `study` must be compact. A cluster, or a
    stretch of time or space, stays in one fold. On a long table, one fold is enough given a fit
    of the `whole`: its error in all rows is known, and the fold shows how much to add to that.
    """
    data, n_rows = study.data, study.data.table.n_rows
    if not np.ptp(data.response.values, axis=0).any():  # A sample can miss a rare class.
        return 0.0
    clusters, hazards = units_of(study), hazards_of(data)
    units = index_range(n_rows) if clusters is None else clusters
    fold = (permutation(derive(seed, _FOLDS), int(units.max()) + 1) % _N_FOLDS)[units]
    y, shares = outputs_of(study, []), data.shares()
    given, blends = range(data.table.n_columns), True
    terms, forest = np.zeros(y.shape), np.zeros(y.shape)
    folds = [fold == number for number in np.unique(fold)]
    if clusters is None and not hazards:
        folds = folds[: 1 if whole else -(-_N_FOLDS * _ENOUGH_HELD // n_rows)]
        # The terms of such a fit have a forest among them, wherever that helps.
        blends = not (whole and whole.tries_forests)
    shown = shares * np.any(folds, axis=0)
    with one_blas_thread(with_scipy=False):
        for held in steps(folds, "cross-validating"):
            predictors = Predictors(data.table, given, Weighting(shares * ~held), clusters)
            fitted = _fitted(data, predictors, y, ~held, _FAINT * (whole is not None))
            seen = fitted if hazards else y
            low, high = (end(seen[:, ~held], axis=1, keepdims=True) for end in (np.min, np.max))
            terms[:, held] = np.clip(fitted[:, held], low, high)

            forest[:, held] = (
                _forest(data, predictors, y, held, derive(seed, _TREES), n_jobs)
                if blends
                else terms[:, held]
            )

    if hazards:  # A Cox model weighs the two, without the folds' means, which go against their own.
        both = np.vstack([one - _fold_means(one, fold) for one in (terms[0], forest[0])])
        linear = hazards.fit(Projection.onto(both, Whitening()).plain_design())
        return explained_share(linear) * float(linear @ both.sum(axis=0) > 0)

    def loss(predicted: Floats, weights: Floats) -> float:
        return float(np.square(y - predicted).sum(axis=0) @ weights / weights.sum())

    best = min(loss(part * terms + (1 - part) * forest, shown) for part in (0, 0.25, 0.5, 0.75, 1))
    if whole is not None and len(folds) == 1:
        low, high = y.min(axis=1, keepdims=True), y.max(axis=1, keepdims=True)
        fitted = np.clip(whole.full.span.fitted(y), low, high)
        best, shown = max(best + loss(fitted, shares) - loss(fitted, shown), 0), shares
    return 1 - best / (loss((y * shares).sum(axis=1, keepdims=True), shown) or 1)


def _fitted(data: Part, predictors: Predictors, y: Floats, trained: Flags, faint: float) -> Floats:
    """Return the fit of selected terms in every row: of y, or of the log hazard."""
    if hazards := hazards_of(data, trained):
        span = ResponseFit(predictors, y, plain=True).full.span
        return hazards.fit(Projection.onto(span.design(), Whitening()).plain_design())[None]
    logistic, outliers = not data.response.names, has_long_tail(y)
    fit = ResponseFit(
        predictors, y, logistic, thorough=False, least_of_whole=faint, has_outliers=outliers
    )
    return (better_of(fit, faint) if outliers else fit).full.span.fitted(y)


def _forest(
    data: Part, predictors: Predictors, y: Floats, held: Flags, seed: int, n_jobs: int
) -> Floats:
    """Return the predictions, in the `held` rows, of a forest on the others."""
    columns, read = table_columns(data.table), index_range(data.table.n_columns)
    pool, rows = (index_range(len(held))[some] for some in (~held, held))
    if len(read) > _MAX_COLUMNS:
        errors = predictors.constant.residual(predictors.whiten(y))
        read = np.sort(predictors.closest(errors, (), _MAX_COLUMNS)).astype(np.int32)
    rules = Rules(mtry=max(len(read) // 3, 1), min_leaf_size=2)
    bagging = Bagging(_N_TREES, min(max(2 * len(pool) // 3, 1), _MAX_SUBSAMPLE), rules)
    plan = plan_forest(columns, y.T.copy(), data.weights, bagging, pool, seed)
    return predict_mean(grow(replace(plan, column_sets=[read]), n_jobs), columns, rows, n_jobs).T


def _fold_means(values: Floats, fold: Indices) -> Floats:
    return (np.bincount(fold, values) / np.maximum(np.bincount(fold), 1))[fold]
