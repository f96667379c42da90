"""A feature's estimates where another is held within a range, and within and between clusters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.data.study import MIN_ROWS
from rfptest.data.table import Table
from rfptest.models.estimates.choice import frequency_of
from rfptest.models.estimates.design import plain_level
from rfptest.models.estimates.records import BETWEEN, WITHIN, Estimate, Subgroup
from rfptest.models.estimates.steps import Estimator
from rfptest.support.arrays import Flags
from rfptest.support.words import label_of, number


def by_subgroup(
    estimator: Estimator, pair: Sequence[int], leading: Sequence[int]
) -> Iterator[Subgroup]:
    """Fit the regression again within each level, or each half, of the coarser of a pair.

    A subgroup is left out if the other feature is unknown there, or has too many levels to fit.
    """
    table = estimator.study.data.table
    splitter, column = sorted((pair[1], pair[0]), key=lambda c: len(np.unique(table.arrays[c])))
    labels = table.names.labels
    # Every subgroup must have the same reference, and the same step.
    whole = estimator.regressors([column])[0]
    behind = whole.terms[: len(whole.levels)]
    if whole.step is not None:
        behind = np.isfinite(table.arrays[column])[None]
    for name, rows in _subgroups(table, splitter):
        counted = (behind @ (rows * frequency_of(estimator.study))).astype(int).tolist()
        if rows.sum() < MIN_ROWS or not any(counted):
            continue
        own = estimator.within(np.flatnonzero(rows))
        if column not in (columns := own.columns_for([column, *leading], tuning.SUBGROUP_SLOPES)):
            continue
        some = replace(whole, terms=whole.terms[:, rows], counts=counted)
        others = own.regressors([c for c in columns if c != column])
        unreported = [replace(one, levels=[]) for one in others]
        if estimates := own.estimates([some, *unreported])[0]:
            yield Subgroup(labels[column], labels[splitter], name, estimates)


def _subgroups(table: Table, column: int) -> Iterator[tuple[str, Flags]]:
    values, field = table.arrays[column], table.fields[column]
    name, known = label_of(table.names.labels[column]), values[~np.isnan(values)]
    distinct, counts = np.unique(known, return_counts=True)
    if field.classes or len(distinct) <= 2:
        for value in np.sort(distinct[np.argsort(-counts, kind="stable")[: tuning.MAX_SUBGROUPS]]):
            yield f"{name} is {_spelled(table, column, value)}", values == value
        return
    cut = min(np.quantile(known, 0.5, method="lower"), distinct[-2])
    yield f"{name} is at most {_spelled(table, column, cut)}", values <= cut
    yield f"{name} is above {_spelled(table, column, cut)}", values > cut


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
    """Split the numbers among `found` into cluster means and the rest, if their slopes differ."""
    if (clusters := estimator.study.clusters) is None:
        return
    regressors, sizes, means = estimator.regressors(columns), np.bincount(clusters), {}
    for place, one in enumerate(regressors):
        if one.step is not None and one.column in found:
            mean = (np.bincount(clusters, one.terms[0]) / np.maximum(sizes, 1))[clusters]
            share = mean.var() / one.terms[0].var()
            if min(share, 1 - share) > tuning.MIN_BETWEEN_SHARE:
                means[place] = replace(one, terms=mean[None])
    if not means:
        return
    # Beside the feature, its mean has the difference of the slopes. Beside the rest, its own slope.
    differences = estimator.estimates([*regressors, *means.values()])[len(regressors) :]
    for place, part in means.items():
        terms = regressors[place].terms.copy()
        terms[0] -= part.terms[0]
        regressors[place] = replace(regressors[place], terms=terms)
    apart = estimator.estimates([*regressors, *means.values()])
    for place, between, own in zip(means, apart[len(regressors) :], differences, strict=True):
        if least_pvalue(own) <= tuning.BETWEEN_PVALUE:
            yield Subgroup(between[0].feature, None, WITHIN, apart[place])
            yield Subgroup(between[0].feature, None, BETWEEN, between)


def least_pvalue(estimates: Sequence[Estimate]) -> float:
    """Return that of one feature's estimates together, by Bonferroni's rule."""
    pvalues = [one.pvalue for one in estimates if one.pvalue is not None]
    return min(min(pvalues, default=1) * max(len(pvalues), 1), 1)
