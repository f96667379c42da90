"""Sets the usual regression beside the tests."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.table import Table
from rfptest.inference.outcome import adjust
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.predictors import Predictors
from rfptest.models.estimates.design import plain_level
from rfptest.models.estimates.imputation import split_incomplete
from rfptest.models.estimates.records import Estimate, Mean, RegressionFacts, Subgroup
from rfptest.models.estimates.steps import Estimator
from rfptest.models.estimates.subgroups import by_subgroup, least_pvalue, within_and_between
from rfptest.support.checks import listing

_MAX_NAMED = 3
_MAX_PAIRS = 4


class Estimation(NamedTuple):
    """These are attributes of an `Analysis`."""

    estimates: list[Estimate]
    regression: RegressionFacts | None
    undecided: list[Hashable]
    predicted_by: list[list[Hashable]]
    subgroups: list[Subgroup]
    contrasts: list[Estimate]
    means: list[Mean]
    n_imputations: int


def references_of(table: Table, wanted: Any) -> dict[int, int]:
    """Check the option `reference`, and return the place of each level that it names."""
    if not isinstance(wanted, Mapping):
        raise TypeError(f"reference takes a dict, as in {{'arm': 'placebo'}}, not {wanted!r}")
    places = {}
    for name, level in wanted.items():
        column = table.names.find(name, "reference")
        levels = list(map(plain_level, table.fields[column].levels))
        if not levels:
            raise ValueError(
                f"reference: {name!r} holds numbers, and so has no levels; make it categorical"
            )
        spellings = list(map(str, levels))
        if str(plain_level(level)) not in spellings:
            raise ValueError(
                f"reference: {name!r} has no level {level!r}; choose from {listing(levels)}"
            )
        places[column] = spellings.index(str(plain_level(level)))
    return places


def estimation(
    estimator: Estimator,
    predictors: Predictors,
    findings: Sequence[Sequence[int]],
    pairs: Sequence[tuple[int, int]],
    alpha: float,
) -> Estimation:
    """`findings` are the largest first, and `pairs` are columns that interact, the surest first."""
    leading, labels = [one[0] for one in findings], predictors.variables.table.names.labels
    estimator = replace(estimator, study=split_incomplete(estimator.study))
    covariates = estimator.study.covariates
    leading = [*covariates, *leading]
    if not (columns := estimator.columns_for(leading)):
        return Estimation([], None, [], [], [], [], [], 0)
    each, contrasts, means, facts, n_imputations = estimator.estimated(
        estimator.regressors(columns)
    )
    pvalues, found = np.array(list(map(least_pvalue, each))), {c for one in findings for c in one}
    found.update(covariates)
    is_clear = (pvalues <= tuning.UNDECIDED) & (adjust(pvalues, "bh") <= alpha)
    undecided = [c for c, clear in zip(columns, is_clear, strict=True) if clear and c not in found]
    return Estimation(
        [one for own in each for one in own],
        facts,
        [labels[column] for column in undecided],
        [[labels[c] for c in _predicting(predictors, column)] for column in undecided],
        [
            *within_and_between(estimator, columns, [*leading, *undecided]),
            *(one for pair in pairs[:_MAX_PAIRS] for one in by_subgroup(estimator, pair, leading)),
        ],
        contrasts,
        means,
        n_imputations,
    )


def _predicting(predictors: Predictors, column: int) -> list[int]:
    sizes = FeatureFit(predictors, (column,)).sizes
    return [c for c in np.argsort(-sizes)[:_MAX_NAMED].tolist() if sizes[c] >= tuning.LEAST_SLOPE]
