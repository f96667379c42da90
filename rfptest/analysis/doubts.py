"""Columns that should probably not be among the features."""

from collections.abc import Sequence

import numpy as np

from rfptest.data.oddities import oddity_of
from rfptest.data.sources import Coded, Source
from rfptest.data.table import Table
from rfptest.methods.scores.response import normal_scores
from rfptest.regression.predictors import Predictors
from rfptest.regression.stepwise import Prices, Stepwise
from rfptest.regression.terms import Variable
from rfptest.support.arrays import Floats
from rfptest.support.words import joined

_ODDITIES = {
    "identifier": "like an ID or a row number. Leave out one that only names rows; "
    "pass one that names sites or subjects as clusters=",
    "free text": "like free text, which was read as categories. Consider leaving it out",
    "spelling": "labels that differ only in case or a full stop were read as different categories",
}
_LEAST_UNEXPLAINED = 0.03
_LEAST_ROWS = 20


def odd_columns(table: Table) -> list[str]:
    """Point out ID-like columns, free text and stray spellings."""
    found: dict[str, list[object]] = {}
    for label, field, array in zip(table.names.labels, table.fields, table.arrays, strict=True):
        source: Source = array
        if field.classes:
            source = Coded(list(field.classes), np.nan_to_num(array, nan=-1).astype(np.intp))
        if field.kind != "time" and (oddity := oddity_of(str(label), source)) in _ODDITIES:
            found.setdefault(oddity, []).append(label)
    return [f"{joined(labels, 10)}: {_ODDITIES[oddity]}" for oddity, labels in found.items()]


def disguised(predictors: Predictors, outputs: Floats, suspects: Sequence[int]) -> list[str]:
    """Point out any of `suspects` that is the response over again, or was made from it."""
    if predictors.n_rows < _LEAST_ROWS:
        return []
    labels, scores = predictors.table.names.labels, normal_scores(outputs)
    found = [
        labels[column]
        for column in suspects
        if _predicts(predictors, column, scores) or _is_binned(predictors.variable(column), outputs)
    ]
    if not found:
        return []
    return [
        f"{joined(found)} may be the response in disguise: each of the two all but fixes the "
        "other. Such a column hides what the rest add. If it was made from the response, or "
        "measured after it, leave it out and run again"
    ]


def _predicts(predictors: Predictors, column: int, target: Floats) -> bool:
    prices = Prices(8.0, predictors.n_rows // 8)
    search = Stepwise(predictors.empty_span(), target, prices)
    return (
        search.run(predictors.of_columns([column]), products=False).unexplained < _LEAST_UNEXPLAINED
    )


def _is_binned(variable: Variable, outputs: Floats) -> bool:
    """Tell whether each of a column's values has a range of a numeric response to itself."""
    codes = (variable.places if variable.codes is None else variable.codes)[~variable.gaps]
    counts = np.unique(codes, return_counts=True)[1]
    y = outputs[0, ~variable.gaps]
    if len(outputs) > 1 or len(np.unique(y)) <= 2 or not 1 < len(counts) <= len(codes) / 5:
        return False
    order = np.lexsort((codes, y))
    changes = np.flatnonzero(np.diff(codes[order]))
    apart = (y[order][changes] < y[order][changes + 1]).all()
    return bool(len(changes) == len(counts) - 1 and apart and len(codes) - counts.max() >= 10)
