"""The loss of some predictions: in each unit of the test rows, or of the whole sample."""

import inspect
from typing import Any

import numpy as np

from rfptest.data.loading import MIN_CLUSTERS
from rfptest.data.response import encode_clusters, encode_weights
from rfptest.data.study import MIN_ROWS, weighted_rows
from rfptest.inference.fitted.predictions import Predictions
from rfptest.inference.losses import check_loss, check_not_score
from rfptest.support.arrays import Flags, Floats

_SMALLEST_CHANCE = 1e-3  # in the log loss, as for the paper's test
_NEARLY_NONE = 1e-4  # of the errors


class Losses:
    """Scores the `rows` that have weight. Predictions are those rows by outputs.

    Attributes
    ----------
    units
        Numbers each row's cluster, or the rows.
    is_whole
        The loss is one number for the whole sample, and need not be a sum over its rows.
    """

    def __init__(
        self, predictions: Predictions, loss: Any, sample_weight: Any, clusters: Any
    ) -> None:
        n_rows = predictions.n_rows
        weights = encode_weights(sample_weight, n_rows)
        self.rows, self._outputs = weighted_rows(n_rows, weights), predictions.outputs
        self._y, self._weights = predictions.y[self.rows], None
        self._shares = np.full(len(self.rows), 1 / len(self.rows))
        if weights is not None and np.ptp(weights[self.rows]):
            self._weights, self._shares = weights[self.rows], weights[self.rows] / weights.sum()
        self.units = np.arange(len(self.rows))
        if clusters is not None:
            codes = encode_clusters(clusters, n_rows)[self.rows]
            self.units = np.unique(codes, return_inverse=True)[1]
        self.n_units = int(self.units.max()) + 1
        unit, least = ("rows", MIN_ROWS) if clusters is None else ("clusters", MIN_CLUSTERS)
        if self.n_units < least:
            raise ValueError(
                f"too few {unit}: a test needs at least {least}, and there are {self.n_units}"
            )
        self._loss = check_loss(loss, self._y)
        self.described = {
            "loss": self._loss.name,
            "n_rows": len(self.rows),
            "n_clusters": None if clusters is None else self.n_units,
            "weighted": weights is not None,
        }
        self.is_whole = False
        if (function := self._loss.function) is None:
            if not predictions.are_chances():
                raise ValueError(
                    "y holds classes, and the predictions are neither its labels nor "
                    "probabilities; give one of those, or a loss of your own that takes them"
                )
            return
        real = predictions.real[0, self.rows]
        if real.shape != self._y.shape:  # Hazards, whose loss is our own.
            return
        # Labels are moved all the way to the truth. Probabilities stop short of 0 and 1.
        better = self._y + (real - self._y) * (0 if predictions.are_labels else _NEARLY_NONE)
        near, far = (self._called(self._y, one) for one in (better, real))
        self.is_whole = not far.ndim
        check_not_score(float(near.mean()), float(far.mean()))
        if self.is_whole and self._weights is not None and not _takes_weights(function):
            raise ValueError(
                "with sample_weight, a loss of the whole sample must take the weights too; write "
                "it as loss(y, prediction, sample_weight=None), or give a number for each row"
            )

    def by_unit(self, predictions: Floats) -> Floats:
        """Return each unit's part of the mean loss."""
        losses = self._of_rows(predictions)
        if losses.shape != self._shares.shape or not np.isfinite(losses).all():
            raise ValueError(
                "loss must give a finite number for each row, or one for all; check it"
            )
        return np.asarray(np.bincount(self.units, losses * self._shares), float)

    def whole(self, predictions: Floats, kept: Flags | slice = slice(None)) -> float:
        """Return a loss of the whole sample, or of the rows that are `kept`."""
        weights = {} if self._weights is None else {"sample_weight": self._weights[kept]}
        return float(self._called(self._y[kept], predictions[kept], **weights))

    def _called(self, y: Floats, predictions: Floats, **weights: Floats) -> Floats:
        assert self._loss.function is not None
        pair = ((one[:, 0] if y.shape[1] == 1 else one).copy() for one in (y, predictions))
        return np.asarray(self._loss.function(*pair, **weights), float)

    def _of_rows(self, predictions: Floats) -> Floats:
        """Sum over a response's classes, and average over responses."""
        if self._loss.function is not None:
            losses = self._called(self._y, predictions)
        elif self._loss.name == "log_loss":
            low, high = self._loss.bounds
            y, chances = ((one - low) / (high - low) for one in (self._y, predictions))
            right = [_chance_of_truth(y[:, own], chances[:, own]) for own in self._outputs]
            losses = -np.log(np.column_stack(right).clip(_SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE))
        else:
            losses = np.abs(self._y - predictions) ** (2 if self._loss.is_linear else 1)
        return losses.sum(axis=1) / len(self._outputs) if losses.ndim == 2 else losses


def _chance_of_truth(y: Floats, chances: Floats) -> Floats:
    return (y * chances).sum(axis=1) if y.shape[1] > 1 else 1 - np.abs(y - chances)[:, 0]


def _takes_weights(function: Any) -> bool:
    each = inspect.signature(function).parameters.values()
    return any(one.name == "sample_weight" or one.kind is one.VAR_KEYWORD for one in each)
