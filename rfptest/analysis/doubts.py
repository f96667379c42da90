"""Reasons to doubt an analysis: columns that should not be features, and too little data."""

from collections.abc import Sequence

import numpy as np

from rfptest import tuning
from rfptest.data.oddities import oddity_of
from rfptest.data.response import Response
from rfptest.data.sources import Coded, Source
from rfptest.data.study import Study
from rfptest.data.table import Table
from rfptest.models.additive.lasso import lasso, reading
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.variables import Variable
from rfptest.models.families.numbers import normal_scores
from rfptest.support.arrays import Floats
from rfptest.support.words import joined, label_of

_ODDITIES = {
    "identifier": "like an ID or a row number. Leave out one that only names rows; "
    "pass one that names sites or subjects as clusters=",
    "free text": "like free text, which was read as categories. Consider leaving it out",
    "spelling": "levels that differ only in case or a full stop were read as different categories",
}
_MAX_NAMED, _MAX_WILD = 10, 4


def odd_columns(table: Table) -> list[str]:
    """Point out ID-like columns, free text and stray spellings."""
    found: dict[str, list[object]] = {}
    for label, field, array in zip(table.names.labels, table.fields, table.arrays, strict=True):
        source: Source = array
        if field.classes:
            source = Coded(list(field.classes), np.nan_to_num(array, nan=-1).astype(np.intp))
        if field.kind != "time" and (oddity := oddity_of(str(label), source)) in _ODDITIES:
            found.setdefault(oddity, []).append(label)
    return [
        f"{joined(labels, _MAX_NAMED)}: {_ODDITIES[oddity]}" for oddity, labels in found.items()
    ]


def scarce(study: Study) -> list[str]:
    """Say where there is little to go on."""
    y, unit = study.data.response, "rows" if study.clusters is None else "clusters"
    messages = []
    if study.n_units < tuning.FEW_ROWS:
        messages.append(f"with only {study.n_units} {unit}, only large effects can be found")
    elif y.event is not None and (count := y.event.sum()) < tuning.FEW_EVENTS:
        messages.append(f"with only {count} events, only large effects can be found")
    counts = {
        label: count for label, count in y.class_counts().items() if 0 < count < tuning.RARE_CLASS
    }
    if counts:
        rarest = min(counts, key=counts.__getitem__)
        messages.append(
            f"little can be said of the class {rarest}, with {counts[rarest]} of the rows"
        )
    return messages


def lopsided(study: Study) -> list[str]:
    """Point out a wild value of y, and weights that leave few rows. `study` must be compact."""
    y, shares, messages = study.data.response, study.data.shares(), []
    is_number = not (y.classes or y.per) and y.event is None and len(shares) >= tuning.NOTICE_ROWS
    each = zip(y.output_names(), y.values.T[y.varying], strict=True) if is_number else ()
    for name, values in each:
        distances = np.abs(values - np.median(values))
        squares = shares * np.square(distances / distances.max())
        # Rare species are mostly zeros, and none of their counts is wild.
        if squares.max() > tuning.WILD * squares.sum() and np.median(distances) > 0:
            messages.append(
                f"the {'highest' if values[squares.argmax()] > np.median(values) else 'lowest'} "
                f"value of {'the response' if name is None else label_of(name, 'response')} "
                f"makes up {squares.max() / squares.sum():.0%} of its variation. It hardly "
                "moves the tests, but it rules the effects, curves and estimates. "
                "Check it, or take logarithms"
            )
    effective = 1 / float(shares @ (shares if study.repeats is None else shares / study.repeats))
    if effective < min(max(len(shares) / tuning.UNEVEN_WEIGHTS, tuning.FEW_ROWS), len(shares) / 2):
        messages.append(
            f"the weights are so uneven that the {len(shares):,} rows count as about "
            f"{effective:,.0f} (Kish's effective size), so only large effects can be found. Check "
            "the largest weights, or trim them"
        )
    return messages[-_MAX_WILD:]


def disguised(predictors: Predictors, response: Response, suspects: Sequence[int]) -> list[str]:
    """Point out any of `suspects` that is the response over again, or was made from it."""
    if predictors.n_rows < tuning.NOTICE_ROWS:
        return []
    labels, forms = predictors.variables.table.names.labels, [response.standardized()]
    if response.event is not None and not response.event.all():
        forms.append(1.0 * response.event[None])
    scores = list(map(normal_scores, forms))
    found = [
        labels[column]
        for column in suspects
        if _is_dummy(predictors.variables[column], response)
        or any(
            _predicts(predictors, column, own) or _is_binned(predictors.variables[column], outputs)
            for outputs, own in zip(forms, scores, strict=True)
        )
    ]
    if not found:
        return []
    return [
        f"{joined(found)} may be the response in disguise: one of the two all but fixes the "
        "other. Such a column hides what the rest add. If it was made from the response, or "
        "measured after it, leave it out and run again"
    ]


def _is_dummy(variable: Variable, response: Response) -> bool:
    """Tell whether a yes or no marks just one class, or just one range of a number."""
    codes, y = variable.codes[~variable.missing], response.values[~variable.missing]
    values, counts = np.unique(codes, return_counts=True)
    if len(values) != 2 or counts.min() < tuning.LEAST_MARKED or response.event is not None:
        return False
    for marked in (codes == value for value in values):
        inside = (y[marked].min(axis=0) <= y) & (y <= y[marked].max(axis=0))
        if not inside[~marked].any(axis=0).all():
            return True
    return False


def _predicts(predictors: Predictors, column: int, target: Floats) -> bool:
    dictionary = predictors.dictionary_of([column])
    fit = lasso(predictors, dictionary, predictors.whitened(target), reading(()))
    return fit.noise**2 < tuning.LEAST_UNEXPLAINED or _separates(
        predictors.variables[column], target
    )


def _separates(variable: Variable, target: Floats) -> bool:
    """Tell whether a number has a range of its own for each class, as if they were cut from it."""
    classes = np.unique(np.sqrt(np.arange(2, len(target) + 2)) @ target, return_inverse=True)[1]
    if variable.n_distinct <= 2 or classes.max() > len(classes) / tuning.ROWS_A_RUN:
        return False
    known = ~variable.missing
    swapped = Variable(1.0 * classes[known], is_factor=True)
    return _is_binned(swapped, variable.line[None, known])


def _is_binned(variable: Variable, outputs: Floats) -> bool:
    """Tell whether each of a column's values has a range of a numeric response to itself."""
    codes = variable.codes[~variable.missing]
    counts = np.unique(codes, return_counts=True)[1]
    y = outputs[0, ~variable.missing]
    if (
        len(outputs) > 1
        or len(np.unique(y)) <= 2
        or not 1 < len(counts) <= len(codes) / tuning.ROWS_A_RUN
    ):
        return False
    order = np.lexsort((codes, y))
    changes = np.flatnonzero(np.diff(codes[order]))
    apart = (y[order][changes] < y[order][changes + 1]).all()
    return bool(
        len(changes) == len(counts) - 1
        and apart
        and len(codes) - counts.max() >= tuning.LEAST_MARKED
    )
