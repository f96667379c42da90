"""How well all the columns predict rows that the fit has not seen."""

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.forests import Bags, Forest
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.response import TargetFit, weighted_predictors
from rfptest.models.dependence.rows import whitening_of, within_strata
from rfptest.models.dependence.tiles import units_of
from rfptest.models.families.choice import family_of
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Flags, Floats, index_range
from rfptest.support.blas import one_blas_thread
from rfptest.support.progress import steps

_N_FITS, _ROUNDS = 3, 2
_FOLDS, _SAMPLE, _TREES = range(3)


def sample_of(study: Study, most: int, seed: int) -> Study:
    """Return a compact copy of up to `most` of the rows."""
    rows = study.data.rows
    if len(rows) > most:
        rows = np.sort(rows[permutation(derive(seed, _SAMPLE), len(rows))[:most]])
    return study.only(rows).copied()


def cross_validated(
    study: Study, seed: int, approximate: bool = True, weighted: Predictors | None = None
) -> float:
    """Return the R squared, or its like, of a blend of three fits.

    They are the lasso's terms, the same through the family's link, and a forest. `study` must be
    compact. A cluster, or a stretch of time or space, stays in one fold.
    """
    table = study.data.table
    if not study.data.response.varying.any():  # A sample can miss a rare class.
        return 0.0
    units, family = units_of(study), family_of(study)
    numbers = index_range(table.n_rows) if units is None else units
    folds = (permutation(derive(seed, _FOLDS), int(numbers.max()) + 1) % tuning.FOLDS)[numbers]
    approximations = Approximations.of(table.n_rows, table.n_columns, approximate)
    y, target = family.on_own_scale(), family.targets[0]
    predictions = np.empty((_N_FITS, *y.shape))
    with one_blas_thread():
        whole = weighted or weighted_predictors(study, approximations)
        for fold in steps(np.unique(folds).tolist(), "cross-validating"):
            held = folds == fold
            fit = _fit_of(whole, whole.rewhitened(whitening_of(study, seen=~held)), target, ~held)
            index = fit.relaxed(target)
            each = np.array([fit.relaxed(y), family.inverse_link(index, ~held)(index)])
            low, high = (end(y[:, ~held], axis=1, keepdims=True) for end in (np.min, np.max))
            predictions[:2, :, held] = each[..., held].clip(low, high)
    bags = Bags(
        table.n_rows, units, tuning.RESIDUAL_TREES, tuning.RESIDUAL_PARTS, derive(seed, _TREES)
    )
    forest = Forest(bags, table.arrays, table.n_levels, y, tuning.RESIDUAL_LEAF)
    predictions[2] = forest.predictions()
    return family.r_squared(predictions, folds, within_strata(study))


def _fit_of(whole: Predictors, fold: Predictors, target: Floats, seen: Flags) -> TargetFit:
    """Fit the rows that are `seen`.

    To make all of a wide table's terms again for each fold is slow. So those of the `whole` table
    tell which columns the seen rows call for, and then which their residuals do.
    """
    if whole.approximations.candidates or not whole.approximations.passing:
        return TargetFit(fold, target)
    residuals, columns = fold.centred(target), set[int]()
    for _ in range(_ROUNDS):
        columns.update(whole.called_for(whole.whitened(residuals * seen), tuning.CANDIDATES // 2))
        fit = TargetFit(fold, target, fold.dictionary_of(list(columns)))
        residuals = target - fit.fitted(fit.full)
    return fit
