"""A feature's estimates where another is held within a range, and within and between clusters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.data.study import MIN_ROWS
from rfptest.data.table import Table
from rfptest.models.estimates.choice import frequency_of
from rfptest.models.estimates.design import Regressor, count_terms, plain_level
from rfptest.models.estimates.records import BETWEEN, WITHIN, Estimate, Subgroup
from rfptest.models.estimates.steps import Estimator
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.grids import grid_of
from rfptest.support.words import label_of, number


def by_subgroup(
    estimator: Estimator, pair: Sequence[int], leading: Sequence[int]
) -> Iterator[Subgroup]:
    """Estimate the simpler of a pair within each level, or each half, of the other.

    The simpler has fewer terms; of two with one each, it is that with more values. A subgroup is
    left out if it is unknown there, or has too many levels to fit.
    """
    table, frequency = estimator.study.data.table, frequency_of(estimator.study)
    column, splitter = sorted(
        pair, key=lambda c: (count_terms(table, c), -len(np.unique(table.arrays[c])))
    )
    labels = table.names.labels
    # Every subgroup must have the same reference, and the same step.
    whole = estimator.regressors([column])[0]
    for name, rows in _subgroups(table, splitter):
        some = whole.only(rows, frequency[rows])
        if frequency[rows].sum() < MIN_ROWS or not any(some.counts):
            continue
        own = estimator.within(np.flatnonzero(rows))
        if column not in (columns := own.columns_for([column, *leading], tuning.SUBGROUP_SLOPES)):
            continue
        others = own.regressors([c for c in columns if c != column])
        unreported = [replace(one, levels=[]) for one in others]
        if estimates := own.estimates([some, *unreported])[0]:
            yield Subgroup(labels[column], labels[splitter], name, estimates)


def _subgroups(table: Table, column: int) -> Iterator[tuple[str, Flags]]:
    values, field = table.arrays[column], table.fields[column]
    name, known = label_of(table.names.labels[column]), values[~np.isnan(values)]
    distinct, counts = np.unique(known, return_counts=True)
    if field.classes or len(distinct) <= (tuning.MAX_SUBGROUPS if field.levels else 2):
        for value in np.sort(distinct[np.argsort(-counts, kind="stable")[: tuning.MAX_SUBGROUPS]]):
            yield f"{name} is {_spelled(table, column, value)}", values == value
        return
    # The cut is a round number near the median, since its name must give away no row.
    low, median, high = np.quantile(known, tuning.MIDDLE, method="lower")
    grid = grid_of(known.clip(low, high), len(tuning.MIDDLE))
    cut = grid[np.abs(grid - median).argmin()]
    is_top = cut == distinct[-1]
    sides = {"at most": values <= cut, "above": values > cut}
    for side, rows in (
        {"below": values < cut, "at least": values >= cut} if is_top else sides
    ).items():
        yield f"{name} is {side} {_spelled(table, column, cut)}", rows


def _spelled(table: Table, column: int, value: Any) -> str:
    field = table.fields[column]
    if field.levels:
        return str(plain_level(field.levels[int(value)]))
    if field.kind == "time" and not field.is_duration:
        return str(np.datetime64(int(value), "s").astype("M8[D]"))
    return number(value + field.origin, 5) + " s" * field.is_duration


def within_and_between(
    estimator: Estimator, columns: Sequence[int], found: Sequence[int]
) -> Iterator[Subgroup]:
    """Yield both slopes of each feature with one term whose slopes clearly differ.

    Each term is split into its clusters' means and the rest (Mundlak's model), so that a slope
    within is that of fixed effects. If the clusters are too few for that, only the `found` are.
    """
    if (clusters := estimator.study.clusters) is None:
        return
    regressors, frequency = estimator.regressors(columns), frequency_of(estimator.study)
    has_room = sum(len(one.terms) for one in regressors) * tuning.ROWS_PER_SLOPE <= clusters.max()
    means = {
        place: mean
        for place, one in enumerate(regressors)
        if (has_room or one.column in found) and (mean := _cluster_means(one, clusters, frequency))
    }
    if not (count := sum(len(one.levels) for one in means.values())):
        return
    # Beside the feature, its mean has the difference of the slopes. Beside the rest, its own slope.
    differences = estimator.estimates([*regressors, *means.values()])[len(regressors) :]
    differing = [
        place
        for place, own in zip(means, differences, strict=True)
        if least_pvalue(own) <= tuning.BETWEEN_PVALUE / (1 if columns[place] in found else count)
    ]
    if not differing:
        return
    for place, part in means.items():
        regressors[place] = replace(regressors[place], terms=regressors[place].terms - part.terms)
    apart = estimator.estimates([*regressors, *means.values()])
    between = dict(zip(means, apart[len(regressors) :], strict=True))
    for place in differing:
        yield Subgroup(apart[place][0].feature, None, WITHIN, apart[place])
        yield Subgroup(apart[place][0].feature, None, BETWEEN, between[place])


def _cluster_means(one: Regressor, clusters: Indices, frequency: Floats) -> Regressor | None:
    """Return the means of a regressor's known terms, if it varies both within and between."""
    if not len(one.terms):
        return None
    sizes = np.bincount(clusters, frequency * one.known)
    sums = np.array([np.bincount(clusters, frequency * row) for row in np.nan_to_num(one.terms)])
    means = (sums / np.where(sizes, sizes, np.nan))[:, clusters]
    share = means[:, one.known].var(axis=1).sum() / one.terms[:, one.known].var(axis=1).sum()
    if min(share, 1 - share) <= tuning.MIN_BETWEEN_SHARE:
        return None
    levels = one.levels * (len(one.levels) == 1)
    return replace(
        one, terms=means, known=sizes[clusters] > 0, levels=levels, counts=one.counts[: len(levels)]
    )


def least_pvalue(estimates: Sequence[Estimate]) -> float:
    """Return that of one feature's estimates together, by Bonferroni's rule."""
    pvalues = [one.pvalue for one in estimates if one.pvalue is not None]
    return min(min(pvalues, default=1) * max(len(pvalues), 1), 1)
