"""Multiple imputation of a design's missing terms, by data augmentation in a normal model.

The terms and the outcome are taken as jointly normal (Schafer's method). An imputed indicator
is not rounded, since a regression needs only its means and covariances.
"""

from collections.abc import Iterator

import numpy as np

from rfptest import tuning
from rfptest.models.likelihoods.base import centred_within
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled


def count_imputations(design: Floats) -> int:
    """Return one for each percent of the rows that miss something, within limits; or 0."""
    if not (share := np.isnan(design).any(axis=0).mean()):
        return 0
    least, most = tuning.IMPUTATIONS
    return int(max(min(np.ceil(100 * share), most, tuning.MAX_DESIGN_CELLS // design.size), least))


def completed(
    design: Floats, outcomes: Floats, frequency: Floats, strata: Indices | None
) -> Iterator[Floats]:
    """Yield copies of a design, with each NaN drawn given its row's other terms and `outcomes`.

    Each stratum has means of its own. The draws have a fixed seed, as estimates depend on none.
    """
    if not (n_imputations := count_imputations(design)):
        yield design
        return
    random, values = np.random.default_rng(0), np.vstack([design, outcomes])
    centres, spreads = (summary(values, axis=1)[:, None] for summary in (np.nanmean, np.nanstd))
    is_missing, varying = np.isnan(values), spreads[:, 0] > 0
    values = np.where(is_missing, centres, values)
    current = (values - centres)[varying] / spreads[varying]
    gaps = [(j, np.flatnonzero(own)) for j, own in enumerate(is_missing[varying]) if own.any()]
    groups = np.zeros(len(frequency), np.intp) if strata is None else strata
    for count in [tuning.BURN_IN, *[tuning.THINNING] * (n_imputations - 1)]:
        for _ in range(count):
            check_cancelled()
            _sweep(current, gaps, frequency, groups, random)
        values[varying] = centres[varying] + current * spreads[varying]
        yield np.where(is_missing, values, np.vstack([design, outcomes]))[: len(design)]


def _sweep(
    values: Floats,
    gaps: list[tuple[int, Indices]],
    frequency: Floats,
    groups: Indices,
    random: np.random.Generator,
) -> None:
    """Draw the precision matrix and the means given the values, and then the missing values."""
    count, sizes = len(values), np.bincount(groups, frequency)
    centred = centred_within(groups, values, frequency)
    squares = centred * frequency @ centred.T + tuning.IMPUTATION_RIDGE * np.eye(count)
    # Bartlett's decomposition gives a root of a Wishart matrix.
    degrees = np.maximum(sizes.sum() - len(sizes) - np.arange(count), 1)
    bartlett = np.tril(random.standard_normal((count, count)), -1)
    bartlett += np.diag(np.sqrt(random.chisquare(degrees)))
    root = np.linalg.solve(np.linalg.cholesky(squares).T, bartlett)
    errors = np.linalg.solve(root.T, random.standard_normal((count, len(sizes)))) / np.sqrt(sizes)
    centred -= errors[:, groups]
    precision = root @ root.T
    for term, rows in gaps:
        own = precision[term, term]
        moves = random.standard_normal(len(rows)) / own**0.5
        moves -= precision[term] @ centred[:, rows] / own
        centred[term, rows] += moves
        values[term, rows] += moves
