"""Multiple imputation of a design's missing terms, by data augmentation in a normal model.

The terms and the outcome are taken as jointly normal (Schafer's method). A normal draw of an
indicator keeps its covariances, but overstates its odds ratio. So a two-valued feature takes the
value of a row with a like prediction instead (predictive mean matching).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.likelihoods.base import centred_within
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled


def split_incomplete(study: Study) -> Study:
    """Return a compact table of counts with each incomplete row parted into many.

    All of a row's observations would otherwise share one imputed value.
    """
    if (frequency := study.frequency) is None:
        return study
    counts = frequency * np.logical_or.reduce([np.isnan(one) for one in study.data.table.arrays])
    if not counts.any():
        return study
    parts = np.ceil(counts * min(tuning.IMPUTED_ROWS / counts.sum(), 1)).clip(1).astype(np.intp)
    rows = np.repeat(np.arange(len(parts)), parts)
    places = np.arange(len(rows)) - (np.cumsum(parts) - parts)[rows]
    return replace(study.only(rows).copied(), frequency=(frequency[rows] + places) // parts[rows])


def count_imputations(design: Floats) -> int:
    """Return one for each percent of the rows that miss something, within limits; or 0."""
    if not (share := np.isnan(design).any(axis=0).mean()):
        return 0
    least, most = tuning.IMPUTATIONS
    return int(max(min(np.ceil(100 * share), most, tuning.MAX_DESIGN_CELLS // design.size), least))


def completed(
    design: Floats, lone: Indices, outcomes: Floats, frequency: Floats, strata: Indices | None
) -> Iterator[Floats]:
    """Yield copies of a design, with each NaN drawn given its row's other terms and `outcomes`.

    `lone` are the terms that are a feature's only one. Each stratum has means of its own. The
    draws have a fixed seed, as estimates depend on none.
    """
    if not (n_imputations := count_imputations(design)):
        yield design
        return
    random, values = np.random.default_rng(0), np.vstack([design, outcomes])
    centres, spreads = (summary(values, axis=1)[:, None] for summary in (np.nanmean, np.nanstd))
    is_missing, varying = np.isnan(values), spreads[:, 0] > 0
    values = np.where(is_missing, centres, values)
    current = (values - centres)[varying] / spreads[varying]
    gaps = []
    for term, place in enumerate(np.flatnonzero(varying)):
        if (own := is_missing[place]).any():
            # In a stratum, a donor's prediction would rest on its own value. A factor's several
            # indicators would hold each other in place.
            is_matched = strata is None and place in lone and len(set(current[term, ~own])) == 2
            gaps.append((term, np.flatnonzero(own), np.flatnonzero(~own & is_matched)))
    groups = np.zeros(len(frequency), np.intp) if strata is None else strata
    for count in [tuning.BURN_IN, *[tuning.THINNING] * (n_imputations - 1)]:
        for _ in range(count):
            check_cancelled()
            _sweep(current, gaps, frequency, groups, random)
        values[varying] = centres[varying] + current * spreads[varying]
        yield np.where(is_missing[: len(design)], values[: len(design)], design)


def _sweep(
    values: Floats,
    gaps: list[tuple[int, Indices, Indices]],
    frequency: Floats,
    groups: Indices,
    random: np.random.Generator,
) -> None:
    """Draw the precision matrix and the means given the values, and then the missing values.

    Each of `gaps` is a term, the rows that miss it, and any donors.
    """
    from scipy.linalg import blas

    count, sizes = len(values), np.bincount(groups, frequency)
    centred = centred_within(groups, values, frequency)
    scaled = centred * np.sqrt(frequency)
    squares = scaled @ scaled.T + tuning.IMPUTATION_RIDGE * np.eye(count)
    # Bartlett's decomposition gives a root of a Wishart matrix.
    degrees = np.maximum(sizes.sum() - len(sizes) - np.arange(count), 1)
    bartlett = np.tril(random.standard_normal((count, count)), -1)
    bartlett += np.diag(np.sqrt(random.chisquare(degrees)))
    root = blas.dtrsm(1.0, np.linalg.cholesky(squares).T, bartlett)
    errors = np.linalg.solve(root.T, random.standard_normal((count, len(sizes)))) / np.sqrt(sizes)
    centred -= errors.take(groups, axis=1) if len(sizes) > 1 else errors
    precision = root @ root.T
    for term, rows, donors in gaps:
        slopes = precision[term] / precision[term, term]
        if len(donors):
            predicted = np.round(values[term] - slopes @ centred, 9)
            chosen = _matched(predicted[rows], predicted[donors], frequency[donors], random)
            moves = values[term, donors[chosen]] - values[term, rows]
        else:
            moves = random.standard_normal(len(rows)) / precision[term, term] ** 0.5
            moves -= slopes @ centred[:, rows]
        centred[term, rows] += moves
        values[term, rows] += moves


def _matched(
    wanted: Floats, offered: Floats, frequency: Floats, random: np.random.Generator
) -> Indices:
    """Draw a donor among the nearest and any ties, with the Bayesian bootstrap's weights."""
    order = np.argsort(offered, kind="stable")
    edges = np.r_[0, np.cumsum(random.gamma(frequency[order]))]
    low, high = (edges[offered[order].searchsorted(wanted, side)] for side in ("left", "right"))
    places = random.uniform(
        (low - tuning.DONORS).clip(0), (high + tuning.DONORS).clip(max=edges[-1])
    )
    return order[edges[1:-1].searchsorted(places)]
