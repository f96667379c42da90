"""Gives each level of a factor numbers, for the trees of a bootstrap forest to split on.

The best subset of L levels lowers the error by about 0.64 (L - 1) noise variances by chance alone,
so a tree that could choose it would prefer any factor of many levels to a real feature. Instead the
levels are put in order once: as they come, and also by their mean response if those means differ
beyond chance.
"""

from typing import NamedTuple

import numpy as np

from rfptest.support._random import permutation
from rfptest.support.arrays import Floats, Indices

_SIGNIFICANT = 2.0  # standard deviations by which the F ratio must pass 1
_FEW_ROWS = 8  # A row of a smaller level would see its own response in the level's mean.
_N_FOLDS = 5


class Means(NamedTuple):
    of_levels: Floats
    """And last, that of a level not seen."""
    in_bag: Floats
    """For each training row, as the trees are grown."""
    out_of_bag: Floats
    """The same without its own response, so that it is predicted as a new row would be."""


def looked_up_in(numbers: Floats, codes: Floats) -> Floats:
    """Return the numbers of some rows' levels. A missing value stays one."""
    return np.append(numbers, np.float32(np.nan))[np.where(codes >= 0, codes, -1).astype(np.intp)]


def level_codes(codes: Floats, n_levels: int, weights: Floats) -> Floats:
    """Number the levels as they come. One that was not seen is missing."""
    counts = np.bincount(codes[(codes >= 0) & (weights > 0)].astype(np.intp), None, n_levels + 1)
    return np.where(counts > 0, np.arange(len(counts)), np.nan).astype(np.float32)


def level_means(
    codes: Floats, n_levels: int, y: Floats, weights: Floats, seed: int
) -> Means | None:
    """Return the levels' shrunken mean responses, if they differ."""
    rows = np.flatnonzero(~np.isnan(codes) & (weights > 0))
    levels = codes[rows].astype(np.intp)
    counts = np.bincount(levels, minlength=n_levels + 1)
    effects = _effects(levels, counts, y[rows], weights[rows]) if len(rows) else None
    if effects is None:
        return None
    terms, masses, prior = effects
    totals, sizes = (np.bincount(levels, one, len(counts)) for one in (terms, masses))
    means = totals / (sizes + prior)

    def without(total: Floats, size: Floats) -> Floats:
        return (totals[levels] - total) / ((sizes[levels] - size).clip(0) + prior)

    cells = levels * _N_FOLDS + permutation(seed, len(rows)) % _N_FOLDS
    other_folds = without(*(np.bincount(cells, one)[cells] for one in (terms, masses)))
    of_rows = np.tile(looked_up_in(means, codes), (2, 1))
    of_rows[0, rows] = np.where(counts[levels] < _FEW_ROWS, other_folds, means[levels])
    of_rows[1, rows] = without(terms, masses)
    return Means(means.astype(np.float32), *of_rows.astype(np.float32))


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
