"""Calls users' models, and puts their predictions and the response on one scale.

A number is one output. Two classes are one, for the second; more have one each. A predicted label
is a probability of 1. Several responses stand side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfptest.data.containers import table_sources, vector_source
from rfptest.data.encode import Field, encode
from rfptest.data.response import as_outputs, encode_response_like
from rfptest.data.sources import Coded, Source, length
from rfptest.data.table import Table
from rfptest.inference.fitted.classes import Classes, classes_of, labels_of, match_classes
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import DataWarning, function_name, listing, warn

_ROUNDING = 1e-6  # of a probability


def is_model(given: Any) -> bool:
    return hasattr(given, "predict") or hasattr(given, "predict_proba") or callable(given)


def name_of(given: Any) -> str:
    if hasattr(given, "predict") or hasattr(given, "predict_proba"):
        return type(given).__name__
    return function_name(given) if callable(given) else "predictions"


def _predict(model: Any, X: Any) -> Any:
    """Return probabilities where a model has them."""
    if isinstance(model, type):
        raise TypeError(f"the model must be a fitted {model.__name__}, and not the class")
    if not is_model(model):
        return model
    # A regression `Forest` has `predict_proba` too, which only raises an error.
    if hasattr(model, "predict_proba") and not _is_regressor(model):
        return model.predict_proba(X)
    return model.predict(X) if hasattr(model, "predict") else model(X)


def _is_regressor(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("predict", "__sklearn_tags__")) and not hasattr(
        model, "classes_"
    )


@dataclass(frozen=True)
class _Reading:
    """How one model's predictions of one response are read."""

    order: Classes = ()
    """The classes of its columns, or that it names."""
    are_labels: bool = False

    def outputs(self, values: NDArray[Any], field: Field) -> Floats:
        """`values` are rows by columns."""
        if self.are_labels:
            return encode_response_like(values, len(values), field, "predictions", "y").values
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise ValueError("the predictions must be finite numbers, as y is; check the model")
        values = np.asarray(values, float)
        if not field.classes:
            return values
        if values.shape[1] == 1 and len(self.order) == 2:
            return values if self.order == field.classes else 1 - values
        if values.shape[1] != len(self.order):
            raise ValueError(
                f"the predictions have {values.shape[1]} columns, and there are "
                f"{len(field.classes)} classes; give labels, or a probability for each class"
            )
        wanted = field.classes[1:] if len(field.classes) == 2 else field.classes
        return values[:, list(map(self.order.index, wanted))]


class Predictions:
    """The response, and what some models predict for it. A model may be just its predictions.

    Attributes
    ----------
    y, real
        Rows by outputs; and models by rows by outputs.
    fields, outputs
        Each response's encoding, and which outputs are its.
    """

    def __init__(self, models: Sequence[Any], X: Any, y: Any) -> None:
        self._models, self.cautions = models, list[str]()
        given = [_predict(model, X) for model in models]
        self._names, self._sources = _responses(y, given)
        self.n_rows, count = length(self._sources[0]), len(self._sources)
        parts = [self._split(one, self.n_rows) for one in given]
        named = [classes_of(model, count) for model in models]
        labels = [
            labels_of(*pair) if count == 1 else () for pair in zip(models, given, strict=True)
        ]
        self.fields, self._readings = list[Field](), list[list[_Reading]]()
        truths, blocks = [], []
        for place, source in enumerate(self._sources):
            each = [own[place] for own in parts]
            field, readings = self._settle(source, each, [own[place] for own in named], labels)
            truth = encode_response_like(source, self.n_rows, field, "y", "X").values
            outputs = [one.outputs(own, field) for one, own in zip(readings, each, strict=True)]
            if len({one.are_labels for one in readings}) > 1:
                outputs = self._as_labels(outputs, readings, field, X, place)
                readings = [replace(one, are_labels=True) for one in readings]
            self.fields.append(field)
            self._readings.append(readings)
            truths.append(truth + field.origin)
            blocks.append(np.array(outputs))
        self.y, self.real = np.hstack(truths), np.concatenate(blocks, axis=2)
        ends = np.cumsum([one.shape[1] for one in truths]).tolist()
        self.outputs = list(map(slice, [0, *ends], ends))

    @property
    def are_labels(self) -> bool:
        return any(readings[0].are_labels for readings in self._readings)

    @property
    def are_scores(self) -> bool:
        """Whether they are one score a row, for the second of two classes."""
        return [len(field.classes) for field in self.fields] == [2] and not self.are_labels

    def are_chances(self) -> bool:
        """Tell whether all that is predicted of classes, other than 0 and 1, lies in [0, 1]."""
        return all(
            np.abs(self.real[..., own] - 0.5).max() <= 0.5 + _ROUNDING
            for own, field in zip(self.outputs, self.fields, strict=True)
            if field.classes not in ((), (0, 1))
        )

    def given(self, table: Table, rows: Indices, units: Indices, seed: int) -> Table:
        """Return the table of some `rows`, with any more columns that a draw is to be given."""
        return table

    def codes(self) -> Floats:
        """Return rows by responses: a number, or a class's place in the sorted classes."""
        columns = []
        for own, field in zip(self.outputs, self.fields, strict=True):
            column = (
                self.y[:, own].argmax(axis=1) if len(field.classes) > 2 else self.y[:, own.start]
            )
            if field.classes:
                column = np.argsort(np.argsort(field.classes))[column.astype(np.intp)]
            columns.append(column)
        return np.column_stack(columns)

    def of(self, X: Any, n_rows: int) -> Floats:
        """Return the first model's predictions for other rows, read as the real ones were."""
        parts = self._split(_predict(self._models[0], X), n_rows)
        each = zip(self._readings, parts, self.fields, strict=True)
        return np.hstack([readings[0].outputs(own, field) for readings, own, field in each])

    def _split(self, given: Any, n_rows: int) -> list[NDArray[Any]]:
        """Return rows by columns for each response."""
        count = len(self._sources)
        if count > 1 and isinstance(given, list) and len(given) == count != n_rows:
            parts = list(map(np.asarray, given))  # as scikit-learn gives several's probabilities
        elif count > 1:
            if np.shape(given)[1:] != (count,):
                raise ValueError(
                    f"y has {count} columns, and the predictions' shape is {np.shape(given)}; "
                    "give a column of predictions for each"
                )
            names, parts = list(getattr(given, "columns", ())), list(np.asarray(given).T)
            if self._names and set(names) == set(self._names):
                parts = [parts[names.index(name)] for name in self._names]
        else:
            parts = [np.asarray(given)]
        for part in parts:
            if part.shape[:1] != (n_rows,):
                raise ValueError(
                    f"there must be a prediction for each of the {n_rows:,} values of y, and their "
                    f"shape is {part.shape}; check that the rows are the same"
                )
        return [part.reshape(n_rows, -1) for part in parts]

    def _settle(
        self, y: Source, each: list[NDArray[Any]], named: list[Classes], labels: list[Classes]
    ) -> tuple[Field, list[_Reading]]:
        """Decide whether a response is a number or a class, and how to read each model."""
        if not any(named) and all(own.shape[1] == 1 and own.dtype.kind in "fiub" for own in each):
            field, column = encode("y", y, False)
            if _are_places(field, each) or not (field.levels or _are_two_classes(column, each)):
                return field, [_Reading()] * len(each)
        used, readings = encode("y", y, True)[0].levels, []
        used = (0, 1) if set(used) <= {0, 1} else used
        for values, order, own in zip(each, named, labels, strict=True):
            classes = order or next(filter(None, named), used)
            are_numbers = values.dtype.kind in "fiub"
            are_labels = values.shape[1] == 1 and (
                not are_numbers or set(np.unique(values).tolist()) <= set(classes)
            )
            if not (order or are_labels):
                if not are_numbers or not np.isfinite(values).all():
                    raise ValueError("the probabilities must be finite numbers; check the model")
                order = match_classes(y, values.astype(float), own, self.cautions)
            readings.append(_Reading(order, are_labels))
        orders = [one.order for one in readings if one.order] or [used]
        if len(set(map(frozenset, orders))) > 1:
            raise ValueError(
                f"the models have different classes, {listing(orders[0])} and "
                f"{listing(orders[1])}; fit them to the same"
            )
        return Field("categorical", orders[0]), readings

    def _as_labels(
        self, outputs: list[Floats], readings: list[_Reading], field: Field, X: Any, place: int
    ) -> list[Floats]:
        """Put a model with probabilities on a par with one that has only labels."""
        found = []
        for model, own, reading in zip(self._models, outputs, readings, strict=True):
            if reading.are_labels:
                found.append(own)
            elif hasattr(model, "classes_") and hasattr(
                model, "predict"
            ):  # It may set a threshold.
                labels = self._split(model.predict(X), self.n_rows)[place]
                found.append(_Reading(are_labels=True).outputs(labels, field))
            else:
                likeliest = own.argmax(axis=1) if own.shape[1] > 1 else own[:, 0] > 0.5
                found.append(as_outputs(likeliest.astype(float), field))
        message = (
            "only one model gives probabilities, so both were scored by the classes that they "
            "predict; to compare probabilities, give the other some, as by CalibratedClassifierCV"
        )
        if message not in self.cautions:
            self.cautions.append(warn(message, DataWarning))
        return found


def _are_places(y: Field, predictions: list[NDArray[Any]]) -> bool:
    """A `Forest` predicts ordered labels by a number: their place, counted from 0."""
    is_scale = y.kind == "ordered" and len(y.levels) > 2 and isinstance(y.levels[0], str)
    return is_scale and all(one.min() >= 0 and one.max() < len(y.levels) for one in predictions)


def _are_two_classes(y: Floats, predictions: list[NDArray[Any]]) -> bool:
    """They are 0 and 1; or codes such as 1 and 2, of which a model gives a probability."""
    low, high = y.min(), y.max()
    are_chances = any(0 <= one.min() < 1 and one.max() <= 1 for one in predictions)
    return bool(np.isin(y, (low, high) if low >= 1 and are_chances else (0, 1)).all())


def _responses(y: Any, predictions: list[Any]) -> tuple[list[Any] | None, list[Source]]:
    """Return the names and the columns of y. One-hot rows are one response, as a softmax's are."""
    if isinstance(y, Coded) or np.shape(y)[1:] in ((), (1,)):
        return None, [vector_source(y, "y")]
    names, sources = table_sources(y, "y")
    cells = np.asarray(y)
    if (
        cells.dtype.kind in "fiub"
        and np.isin(cells, (0, 1)).all()
        and (cells.sum(axis=1) == 1).all()
        and all(_is_softmax(one, cells.shape) for one in predictions)
    ):
        codes = cells.argmax(axis=1)
        is_named = names and all(
            set(getattr(one, "columns", ())) == set(names) for one in predictions
        )
        return None, [vector_source(np.array(names, object)[codes] if is_named else codes, "y")]
    return names, sources


def _is_softmax(predictions: Any, shape: tuple[int, ...]) -> bool:
    return getattr(predictions, "shape", None) == shape and np.allclose(
        np.asarray(predictions, float).sum(axis=1), 1
    )
