"""Picks the features whose likeness is worth showing."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from rfptest.analysis.groups import similarity_of
from rfptest.models.additive.predictors import Predictors
from rfptest.results.curves import StandIns

_MAX_SHOWN, _DECIMALS = 20, 3


def stand_ins(predictors: Predictors, leading: Sequence[int]) -> StandIns:
    """`leading` are the columns for which there is evidence, those of findings first."""
    near = predictors.given
    if len(near) > _MAX_SHOWN and len(leading):
        near = predictors.closest(predictors.plain_of(leading[:_MAX_SHOWN])[1], leading, _MAX_SHOWN)
    usable = (
        c for c in dict.fromkeys([*leading, *near.tolist()]) if predictors.variables[c].varies
    )
    columns = sorted(islice(usable, _MAX_SHOWN))
    labels = predictors.variables.table.names.labels
    if len(columns) < 2:
        return StandIns([labels[column] for column in columns], np.ones((len(columns),) * 2))

    from scipy.cluster.hierarchy import leaves_list, linkage

    similarity = similarity_of(predictors, columns)
    np.fill_diagonal(similarity, 1)
    order = leaves_list(linkage(1 - similarity[np.triu_indices(len(columns), 1)], "average"))
    return StandIns(
        [labels[columns[i]] for i in order], similarity[np.ix_(order, order)].round(_DECIMALS)
    )
