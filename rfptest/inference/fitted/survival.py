"""Calls users' models of censored times, and scores their survival curves.

Time is cut into a few periods. The loss is minus the log-likelihood of a hazard that, within each,
is in proportion to the pooled one. It is proper with no model of the censoring.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfptest.data.censored import Censored
from rfptest.data.table import Table
from rfptest.inference.fitted.censoring import with_censoring
from rfptest.inference.fitted.predictions import Predictions, name_of
from rfptest.inference.fitted.seen import unwrapped
from rfptest.inference.fitted.versions import copied
from rfptest.support.arrays import Floats, Indices, index_range

_ENDS = np.array([0.3, 0.6, 0.9])  # of the periods, as shares of the events
_LEAST_SURVIVAL, _POOLED_SHARE = 1e-4, 0.05  # These keep the loss finite.
_ROWS_AT_ONCE = 2000


class Curves(Predictions):
    """y is, for each period, the pooled hazard at a row's event, and all that the row outlived.

    A prediction is the row's hazard over the pooled one.
    """

    def __init__(self, models: Sequence[Any], X: Any, y: Censored) -> None:
        self._models, self.cautions, self.n_rows = models, [], len(y.times)
        self.fields, self._readings, self._y = [], [], y
        times, places, pooled = y.nelson_aalen(None)
        self._ends = np.unique(np.quantile(y.times[y.events], _ENDS, method="inverted_cdf"))
        # As minus the log of Kaplan-Meier's curve, before each time and after the last.
        left = np.append(1, np.cumprod(1 - np.diff(pooled, prepend=0)))
        pooled = -np.log(left.clip(_LEAST_SURVIVAL))
        edges = np.append(0, pooled[times.searchsorted(self._ends) + 1])
        self._pooled, count = np.diff(edges), len(self._ends)
        events = y.events[:, None] & (self._ends.searchsorted(y.times)[:, None] == range(count))
        outlived = np.diff(np.minimum(pooled[places + ~y.events, None], edges))
        self.y = np.hstack([events * np.diff(pooled)[places, None], outlived])
        self.outputs = [slice(count), slice(count, None)]
        self.real = np.array([self._ratios(model, X, self.n_rows) for model in models])

    def given(self, table: Table, rows: Indices, units: Indices, seed: int) -> Table:
        y = Censored(self._y.times[rows], self._y.events[rows])
        return with_censoring(table, y, float(self._ends[-1]), units, seed)

    def codes(self) -> Floats:
        return np.empty((self.n_rows, 0))

    def of(self, X: Any, n_rows: int) -> Floats:
        return self._ratios(self._models[0], X, n_rows)

    def _ratios(self, model: Any, X: Any, n_rows: int) -> Floats:
        survival = _survival(model, X, self._ends)
        if len(survival) != n_rows:
            raise ValueError(
                f"there are {len(survival):,} curves for {n_rows:,} times; check that the rows are "
                "the same"
            )
        falls = -np.diff(survival, prepend=1)
        if not ((falls > -1e-6) & (survival > -1e-6)).all():
            raise ValueError("a survival curve must fall from 1 towards 0; check the model's")
        hazards = -np.diff(np.log(survival.clip(_LEAST_SURVIVAL)), prepend=0)
        return (1 - _POOLED_SHARE) * hazards.clip(0) / self._pooled + _POOLED_SHARE


def censored_log_loss(y: Floats, ratios: Floats) -> Floats:
    """Tied times are intervals, as for Prentice and Gloeckler (1978)."""
    steps, outlived = np.hsplit(y, 2)
    chances = np.divide(
        np.expm1(-ratios * steps), np.expm1(-steps), np.ones_like(steps), where=steps > 0
    )
    return (ratios * outlived - np.log(chances)).sum(axis=1)


def _survival(model: Any, X: Any, times: Floats) -> Floats:
    """Return rows by times. Past the end of a curve, it keeps its last value."""
    last, transformers = unwrapped(model)
    if hasattr(last, "predict_survival_function"):
        for transformer in transformers:
            X = transformer.transform(X)
        if hasattr(last, "_outcomes"):
            return last.predict_survival_function(X, times=times)
        if hasattr(last, "unique_times_"):
            places = last.unique_times_.searchsorted(times, "right")
            parts = np.array_split(index_range(len(X)), -(-len(X) // _ROWS_AT_ONCE))
            each = (
                last.predict_survival_function(copied(X, rows, {}), return_array=True)
                for rows in parts
            )
            return np.where(places, np.vstack([one[:, places - 1] for one in each]), 1)
        curves = last.predict_survival_function(X)
    else:
        curves = model(X) if callable(model) else model
    if np.ndim(curves) != 1 or not all(map(callable, curves)):
        raise TypeError(
            f"censored times are scored by survival curves, and {name_of(model)} gave none; give a "
            "model with predict_survival_function, or a function that returns a curve for each row"
        )
    return np.array(
        [curve(times.clip(max=getattr(curve, "domain", [np.inf])[-1])) for curve in curves], float
    ).reshape(len(curves), -1)
