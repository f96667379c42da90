"""Gives each level of a factor a number, for the trees of a bootstrap forest to split on.

The best subset of L levels lowers the error by about 0.64 (L - 1) noise variances by chance alone,
so a tree that could choose it would prefer any factor of many levels to a real feature. Instead the
levels are put in order once: by their mean response if those means differ beyond chance, and
otherwise as they come.
"""

import numpy as np

from rfptest.support._random import permutation
from rfptest.support.arrays import Floats, Indices

_SIGNIFICANT = 2.0  # standard deviations by which the F ratio must pass 1
_FEW_ROWS = 8  # A row of a smaller level would see its own response in the level's mean.
_N_FOLDS = 5


def number_levels(
    codes: Floats, n_levels: int, y: Floats, weights: Floats, seed: int
) -> tuple[Floats, Floats]:
    """Return a number for each level and, last, for one not seen; and those of the rows."""
    rows = np.flatnonzero(~np.isnan(codes) & (weights > 0))
    levels = codes[rows].astype(np.intp)
    counts, column = np.bincount(levels, minlength=n_levels + 1), np.full(len(codes), np.nan)
    effects = _effects(levels, counts, y[rows], weights[rows]) if len(rows) else None
    if effects is None:
        # A level of one row says nothing of a new row, so it is missing, as a new level is.
        numbers = np.where(counts > 1, np.arange(len(counts)), np.nan)
        column[rows] = numbers[levels]
        return numbers.astype(np.float32), column.astype(np.float32)
    terms, masses, prior = effects
    totals, sizes = (np.bincount(levels, one, len(counts)) for one in (terms, masses))
    numbers = totals / (sizes + prior)
    # In a small level, a training row gets the mean of the other folds, as a new row would.
    cells = levels * _N_FOLDS + permutation(seed, len(rows)) % _N_FOLDS
    total, size = (np.bincount(cells, one)[cells] for one in (terms, masses))
    unseen = (totals[levels] - total) / (sizes[levels] - size + prior)
    column[rows] = np.where(counts[levels] < _FEW_ROWS, unseen, numbers[levels])
    return numbers.astype(np.float32), column.astype(np.float32)


def _effects(
    levels: Indices, counts: Indices, y: Floats, weights: Floats
) -> tuple[Floats, Floats, float] | None:
    """Analyse the variance. If the levels differ, return the terms of their shrunken means.

    Those are each row's weighted response, its weight, and the weight of the prior mean, 0.
    Several outputs are reduced to the direction in which the levels differ most.
    """
    n_rows, n_used = len(levels), int(np.count_nonzero(counts))
    if not 2 < n_used < n_rows:
        return None
    weights = weights / weights.mean()
    y = y - np.average(y, 0, weights)
    y /= np.abs(y).max() or 1
    terms = weights[:, None] * y
    sums = np.column_stack([np.bincount(levels, one) for one in terms.T])
    used = np.bincount(levels) > 0
    # Scaled so, a level's sum has the variance of one row's response, whatever the weights.
    spread = sums[used] / np.sqrt(np.bincount(levels, weights**2)[used, None])
    between = np.square(spread).sum() / (n_used - 1)
    means = sums / np.bincount(levels, weights).clip(1e-300)[:, None]
    within = max(np.square(y - means[levels]).sum() / (n_rows - n_used), 1e-12 * between)
    error = np.sqrt(2 / (n_used - 1) + 2 / (n_rows - n_used))
    if between <= within * (1 + _SIGNIFICANT * error):
        return None
    usual_size = (n_rows - np.square(counts).sum() / n_rows) / (n_used - 1)
    direction = np.linalg.eigh(spread.T @ spread)[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    return terms @ direction, weights, float(usual_size * within / (between - within))
