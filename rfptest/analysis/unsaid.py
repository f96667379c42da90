"""Notices a design that the user did not give, and names its option."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.data.observations import numbers_of
from rfptest.data.places import words_of
from rfptest.data.study import Study
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.variables import Variable
from rfptest.support.arrays import Floats, Indices
from rfptest.support.words import label_of

# Words for effort: those that may be part of a name, and those that must be all of it.
_EFFORT = frozenset(
    {"effort", "exposure", "offset", "trials", "attempts", "tested", "examined", "sampled"}
    | {"pyears", "pyrs", "personyears", "persontime", "patientdays", "followup", "atrisk"}
    | {"nights", "trapnights", "traps", "hauls", "tows", "transect", "searched", "surveyed"}
    | {"holders", "policies", "population", "hours"}
)
_SIZES = frozenset({"n", "total", "size", "pop", "area", "duration", "minutes", "service", "reads"})


def design_notices(study: Study, weights: Any = None) -> list[str]:
    """`weights` are as the user gave them. `study` must be compact."""
    if len(study.data.rows) < tuning.NOTICE_ROWS and weights is None:
        return []
    found = [*_counts_as_weights(study, weights), *_effort(study), *_totals(study)]
    return [*found, *_near_copies(study)]


def _are_counts(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and known.min() >= 0 and np.array_equal(known, known.round()))


def _codes(values: Any) -> Indices:
    return np.unique(values, return_inverse=True)[1]


def _joint_codes(columns: list[Any]) -> Indices:
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = _codes(codes * len(codes) + _codes(column))
    return codes


def _counts_as_weights(study: Study, weights: Any) -> Iterator[str]:
    data = study.data
    if data.weights is None or study.n_table_rows or not study.is_independent:
        return
    if not _are_counts(numbers_of(weights, "sample_weight", len(weights), data.rows[:0])):
        return
    if all(_codes(array).max() < len(array) / 2 for array in data.table.arrays):
        yield (
            "the weights are whole numbers, and the rows look like a table of counts, but each "
            "was taken as one observation. If they count observations, pass them as "
            "frequency= (--frequency)"
        )


def _effort(study: Study) -> Iterator[str]:
    """Look for a column that is named like effort, and to which a count is about proportional."""
    table, response = study.data.table, study.data.response
    y = response.values[:, 0]
    is_plain = not (response.per or response.names or response.field.levels)
    if not is_plain or response.event is not None or not _are_counts(y) or _codes(y).max() < 2:
        return
    for label, field, sizes in zip(table.names.labels, table.fields, table.arrays, strict=True):
        words = words_of(label)
        is_named = "".join(words) in _EFFORT | _SIZES or not _EFFORT.isdisjoint(words)
        if field.levels or not is_named or not sizes.min() >= 0:
            continue
        is_high = sizes > np.median(sizes)
        low, high = (
            np.array([y[rows].sum(), sizes[rows].sum(), rows.sum()]) for rows in (~is_high, is_high)
        )
        if not (low.all() and high.all()) or not np.isfinite(high).all():
            continue
        rise, effort = np.log(high / low)[:2] - np.log(high[2] / low[2])
        if (
            effort > np.log(tuning.EFFORT_RATIO)
            and tuning.LEAST_ELASTICITY < rise / effort < tuning.MOST_ELASTICITY
        ):
            option = "trials" if _are_counts(sizes) and (y <= sizes).all() else "exposure"
            also = ", or else as exposure= (--exposure)" * (option == "trials")
            yield (
                f"the response is a count that grows in step with {label_of(label)}, so whatever "
                f"goes with that can seem to matter. If it is the effort behind each count, pass "
                f"it as {option}= (--{option}){also}"
            )
            return


def _totals(study: Study) -> Iterator[str]:
    """Look for columns of counts, such as reads, whose totals go with the response."""
    table, response = study.data.table, study.data.response
    plain = (a for a, f in zip(table.arrays, table.fields, strict=True) if f.kind == "number")
    counts = [array for array in plain if _are_counts(array) and np.nanmax(array) > 1]
    if study.covariates or len(counts) < max(
        tuning.COUNT_COLUMNS, tuning.COUNT_SHARE * table.n_columns
    ):
        return
    totals = np.sum([np.nan_to_num(array) for array in counts], axis=0, dtype=float)
    # The scores of a questionnaire are whole too, but all have one top.
    if (
        len({np.nanmax(array) for array in counts}) < len(counts) / tuning.COLUMNS_A_TOP
        or not totals.any()
    ):
        return
    ranks = Variable(totals).rank
    each = [abs(ranks @ Variable(y).rank) / len(y) ** 0.5 for y in response.values.T]
    if totals.std() > totals.mean() / tuning.EVEN_TOTALS and max(each) > tuning.CLEAR_TOTALS:
        yield (
            "the features are counts whose row totals go with the response, so all of them can "
            "seem related. If the totals reflect depth or effort, divide by them, or add their "
            "logarithm as a column and name it in covariates= (--covariates)"
        )


def _near_copies(study: Study) -> Iterator[str]:
    """In a stack of m imputations, each value of a complete column comes a multiple of m times."""
    data = study.data
    if not study.is_independent or study.n_table_rows:
        return

    def repeats(values: Any) -> int:
        return int(np.gcd.reduce(np.unique(values, return_counts=True)[1]))

    y, arrays = _joint_codes(list(data.response.values.T)), data.table.arrays
    if repeats(y) < 2:
        return
    shared = [array for array in arrays if np.gcd(repeats(array), repeats(y)) > 1]
    sets = _joint_codes([y, *shared])
    are_copies = repeats(_joint_codes([sets, *arrays])) > 1  # Those have a warning of their own.
    if (
        shared
        and sets.max() >= tuning.NOTICE_ROWS
        and (count := repeats(sets)) > 1
        and not are_copies
    ):
        yield (
            f"the rows come in sets of {count} that share the response and {len(shared):,} of the "
            "features, as stacked imputations do, so p-values may be far too small. Pass an ID for "
            "each set as clusters= (--clusters)"
        )


def second_groupings(response: ResponseFit) -> Iterator[str]:
    """Look for a number whose repeated values mark sets of rows with like residuals.

    They must be alike beyond a cubic in that number, and within the clusters that were given.
    """
    from scipy.special import fdtrc

    study, predictors, fit = response.study, response.predictors, response.full[0]
    if study.clusters is None or study.places.axes:
        return
    table, target = study.data.table, response.family.targets[0][:1]
    known = [_codes(grouping) for grouping in study.groupings]
    tried = [
        column
        for column in range(table.n_columns)
        if tuning.LEAST_GROUPS
        <= predictors.variables[column].n_distinct
        <= table.n_rows / tuning.ROWS_A_GROUP
    ]
    for column in tried:
        variable = predictors.variables[column]
        codes = _codes(variable.codes)
        if any(_joint_codes([one, codes]).max() == one.max() for one in known):
            continue  # It is constant within the clusters of some grouping.
        others = fit.only(~fit.terms.reads([column])).fitted[:1] * response.fits[0].scale
        left = predictors.whitened(target - others)[0].astype(float)
        smooth = np.vstack([np.vander(variable.rank, tuning.TREND_TERMS).T, variable.mains()])
        left -= np.linalg.lstsq(smooth.T, left)[0] @ smooth
        sizes = np.bincount(codes)
        between, degrees = (np.bincount(codes, left) ** 2 / sizes).sum(), len(sizes) - len(smooth)
        rest = len(left) - len(sizes)
        ratio = between / degrees / max((left @ left - between) / rest, 1e-12)
        if ratio > 2 and fdtrc(degrees, rest, ratio) < tuning.GROUPING_PVALUE / len(tried):
            yield (
                "the rows are not independent: residuals are alike in rows that share a value of "
                f"{label_of(table.names.labels[column])}, so p-values may be far too small. If "
                "those share a year or a batch, add that as a second column of clusters= "
                "(--clusters)"
            )
            return
