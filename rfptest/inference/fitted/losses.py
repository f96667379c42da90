"""What a user's model predicts, and the loss of that in each unit of the test rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rfptest.data.containers import vector_source
from rfptest.data.encode import Field, encode
from rfptest.data.loading import MIN_CLUSTERS
from rfptest.data.response import encode_clusters, encode_response_like, encode_weights
from rfptest.data.sources import length
from rfptest.data.study import MIN_ROWS, weighted_rows
from rfptest.inference.losses import check_loss
from rfptest.support.arrays import Floats
from rfptest.support.checks import function_name

_SMALLEST_CHANCE = 1e-3  # in the log loss, as for the paper's test
_N_BLOCKS = 20  # of units, for a loss that gives only one number


def is_model(given: Any) -> bool:
    return hasattr(given, "predict") or callable(given)


def name_of(given: Any) -> str:
    if hasattr(given, "predict"):
        return type(given).__name__
    return function_name(given) if callable(given) else "predictions"


def predictions_of(model: Any, X: Any) -> Any:
    """Return probabilities where a model has them."""
    if isinstance(model, type):
        raise TypeError(f"the model must be a fitted {model.__name__}, and not the class")
    if hasattr(model, "classes_") and hasattr(model, "predict_proba"):
        return model.predict_proba(X)
    return model.predict(X) if hasattr(model, "predict") else model(X)


class Losses:
    """The test rows' response. `models` may tell its classes."""

    def __init__(self, y: Any, models: list[Any], options: Mapping[str, Any]) -> None:
        source = vector_source(y, "y")
        n_rows, self._field = length(source), encode("y", source, False)[0]
        known = {
            tuple(np.asarray(one.classes_).tolist()) for one in models if hasattr(one, "classes_")
        }
        if len(known) > 1:
            raise ValueError(f"the models have different classes, {known}; fit them to the same")
        self._field = Field("categorical", known.pop()) if known else self._field
        self._y = encode_response_like(y, n_rows, self._field, "y", "X").values + self._field.origin
        self.loss = check_loss(options.get("loss"), self._y)
        self.weights = encode_weights(options.get("sample_weight"), n_rows)
        self.rows, self.n_rows = weighted_rows(n_rows, self.weights), n_rows
        self.clusters, self.units = None, np.arange(len(self.rows))
        if options.get("clusters") is not None:
            self.clusters = encode_clusters(options["clusters"], n_rows)
            self.units = np.unique(self.clusters[self.rows], return_inverse=True)[1]
        unit, least = ("rows", MIN_ROWS) if self.clusters is None else ("clusters", MIN_CLUSTERS)
        if (count := int(self.units.max()) + 1) < least:
            raise ValueError(
                f"too few {unit}: a test needs at least {least}, and there are {count}"
            )

    def described(self) -> dict[str, Any]:
        return {
            "loss": self.loss.name,
            "n_rows": len(self.rows),
            "n_clusters": None if self.clusters is None else int(self.units.max()) + 1,
            "weighted": self.weights is not None,
        }

    def by_unit(self, predictions: Any, n_versions: int = 1) -> Floats:
        """Return versions by units: each unit's part of the mean loss. Versions come end to end."""
        each = self._outputs(predictions, n_versions)[:, self.rows]
        y, weights = (
            self._y[self.rows],
            np.ones(self.n_rows) if self.weights is None else self.weights,
        )
        shares = weights[self.rows] / weights.sum()
        losses = np.array([self._of_rows(y, own) for own in each])
        if losses.shape == (n_versions,):
            return self._by_block(y, each)
        if losses.shape != (n_versions, len(y)) or not np.isfinite(losses).all():
            raise ValueError("loss must give a finite number for each row, or their mean; check it")
        return np.array([np.bincount(self.units, row * shares) for row in losses])

    def _by_block(self, y: Floats, each: Floats) -> Floats:
        if self.weights is not None:
            raise ValueError("with sample_weight, loss must give a number for each row, not a mean")
        blocks = [self.units % _N_BLOCKS == block for block in np.unique(self.units % _N_BLOCKS)]
        losses = [
            [self._of_rows(y[rows], own[rows]) * rows.mean() for rows in blocks] for own in each
        ]
        if not np.isfinite(losses).all():
            raise ValueError("loss is not finite on some of the rows; give one with a value a row")
        return np.array(losses)

    def _of_rows(self, y: Floats, predictions: Floats) -> Floats:
        if self.loss.function is not None:
            pair = (one[:, 0] if y.shape[1] == 1 else one for one in (y, predictions))
            return np.asarray(self.loss.function(*pair), float)
        if self.loss.name != "log_loss":
            power = 2 if self.loss.name == "squared_error" else 1
            return (np.abs(y - predictions) ** power).sum(axis=1)
        low, high = self.loss.bounds
        y, chances = ((one - low) / (high - low) for one in (y, predictions))
        right = (y * chances).sum(axis=1) if y.shape[1] > 1 else 1 - np.abs(y - chances)[:, 0]
        return -np.log(right.clip(_SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE))

    def _outputs(self, predictions: Any, n_versions: int) -> Floats:
        """Predicted classes become indicators, and two classes the probability of the second."""
        values, (n_rows, n_outputs) = np.asarray(predictions), self._y.shape
        if values.shape[:1] != (n_versions * n_rows,):
            raise ValueError(
                f"there must be a prediction for each of the {n_rows:,} values of y, and their "
                f"shape is {values.shape}; check that the rows are the same"
            )
        are_chances = values.dtype.kind == "f" and (values.ndim > 1 or n_outputs == 1)
        if self._field.levels and not (are_chances and 0 <= values.min() <= values.max() <= 1):
            values = encode_response_like(
                values, len(values), self._field, "predictions", "y"
            ).values
        elif values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise ValueError("the predictions must be finite numbers, as y is; check the model")
        values = np.asarray(values, float).reshape(len(values), -1)
        if n_outputs == 1 and values.shape[1] == 2 and np.isin(self._y, (0, 1)).all():
            values = values[:, 1:]
        if values.shape[1] != n_outputs:
            raise ValueError(
                f"the predictions have {values.shape[1]} columns, which does not fit y; give y as "
                "classes, with a column of probabilities for each, in sorted order"
            )
        return values.reshape(n_versions, n_rows, n_outputs)
