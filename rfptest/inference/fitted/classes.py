"""The one rule that matches columns of probabilities to classes.

The columns are the classes that the model names, or else that their own labels name. Where nothing
names them, they are y's classes in sorted order, as in scikit-learn. But statsmodels follows a
categorical y's declared order, so that is taken if the probabilities clearly fit it better.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfptest.data.encode import encode
from rfptest.data.response import check_complete
from rfptest.data.sources import Coded, Source
from rfptest.support.arrays import Floats
from rfptest.support.checks import DataWarning, listing, warn

Classes = tuple[Any, ...]

_CLEARLY = 3  # standard errors


def classes_of(model: Any, n_responses: int) -> list[Classes]:
    """Return the classes that a model names for each response. They may be empty."""
    classes = getattr(model, "classes_", None)
    if classes is not None and len(classes) == n_responses and np.ndim(classes[0]):
        return [tuple(np.asarray(own).tolist()) for own in classes]
    if classes is None or n_responses > 1:  # A multilabel model's `classes_` number its responses.
        return [()] * n_responses
    if np.ndim(classes[0]):
        raise ValueError(f"the model predicts {len(classes)} responses; give y a column for each")
    return [tuple(np.asarray(classes).tolist())]


def labels_of(model: Any, predictions: Any) -> Classes:
    """Return the labels of the columns: those of a statsmodels model, or else of a frame."""
    inner = getattr(model, "model", None)
    for labels in (
        getattr(inner, "_ynames_map", {}).values(),  # MNLogit
        getattr(inner, "labels", ()),  # OrderedModel
        getattr(predictions, "columns", ()),
    ):
        if len(labels) and list(labels) != list(range(len(labels))):  # Mere numbering names none.
            return tuple(labels)
    return ()


def match_classes(
    y: Source, chances: Floats, labels: Sequence[Any], cautions: list[str]
) -> Classes:
    """Return the class of each column, for a model that has no `classes_`.

    `chances` are rows by classes, or one column for the second of two.
    """
    field, codes = encode("y", y, True)
    check_complete(codes, "y")
    if chances.shape[1] == 1:
        if len(field.levels) > 2:
            raise ValueError(
                f"y has {len(field.levels):,} classes, and the predictions are one number a row; "
                "give labels, or a probability for each class, or else y as numbers"
            )
        chances = np.hstack([1 - chances, chances])
    used, count = field.levels, chances.shape[1]
    by_text = {str(level): level for level in used}
    labelled = tuple(by_text.get(str(label), label) for label in labels)
    if len(labelled) == count and set(used) <= set(labelled):
        return labelled
    declared = tuple(y.cells) if isinstance(y, Coded) and (y.declared or y.ordered) else ()
    if len(declared) != count:
        declared = tuple(level for level in declared if level in used)
    if len(used) == count:
        usual = used
    elif set(used) <= set(range(count)):
        usual = tuple(range(count))
    elif len(declared) == count:
        usual = tuple(sorted(declared))
    else:
        raise ValueError(
            f"y has {len(used):,} classes, but the predictions are for {count}; give y as class "
            "numbers from 0, or the probabilities as a frame with the classes for column names"
        )
    if len(declared) != count or declared == usual:
        return usual
    rows, places = np.arange(len(codes)), codes.astype(np.intp)
    if_usual, if_declared = (
        chances[rows, np.array(list(map(order.index, used)))[places]] for order in (usual, declared)
    )
    gains = if_declared - if_usual
    chosen = declared if gains.mean() > _CLEARLY * gains.std() / len(gains) ** 0.5 else usual
    message = (
        "y's categories are not declared in sorted order, and nothing names the probabilities' "
        f"classes, so they were read as {listing(chosen)}; to be sure, give y as class numbers, "
        "or the probabilities as a frame with the classes for column names"
    )
    cautions.append(warn(message, DataWarning))
    return chosen
