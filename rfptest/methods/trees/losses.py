"""The loss by which two ensembles are compared."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.support.arrays import Floats
from rfptest.support.checks import check_choice, function_name

LOSSES = ("squared_error", "absolute_error", "log_loss")

_PROBED_ROWS = 200


@dataclass(frozen=True)
class Loss:
    name: str
    function: Callable[[Floats, Floats], Any] | None = None
    """The user's own, if it is not built in."""
    bounds: tuple[float, float] = (0.0, 1.0)
    """The two values of a response that the log loss reads as 0 and 1."""

    @property
    def is_linear(self) -> bool:
        """Whether the gap between two ensembles is a sum of one score a member."""
        return self.name == "squared_error"

    def probe(self, y: Floats) -> list[Floats]:
        """Return what the user's function makes of some made-up predictions, if it takes them."""
        if self.function is None:
            return []
        truth = np.sort(y, axis=0) if y.shape[1] == 1 else y
        truth = truth[np.linspace(0, len(y) - 1, min(len(y), _PROBED_ROWS)).astype(int)]
        truth = truth[:, 0] if y.shape[1] == 1 else truth
        mix = np.random.default_rng(0).random((len(truth), *[1] * (truth.ndim - 1)))
        try:
            with warnings.catch_warnings(action="ignore"):
                return [
                    np.asarray(self.function(truth, truth + mix * (truth[::-1] - truth)), float)
                ]
        except Exception:  # It may rely on the real test rows, as by holding their weights.
            return []


def check_loss(loss: Any, y: Floats) -> Loss:
    """Read the option `loss`."""
    if hasattr(loss, "_score_func"):
        raise ValueError(
            "loss is a scikit-learn scorer, for which higher is better; "
            "pass a function of (y, prediction) that is lower for better predictions"
        )
    if callable(loss):
        return Loss(function_name(loss), loss)
    name = check_choice("loss", LOSSES[0] if loss is None else loss, LOSSES)
    if name != "log_loss" or np.isin(y, (0, 1)).all():
        return Loss(name)
    low, high = float(y.min()), float(y.max())
    if low == high or not np.isin(y, (low, high)).all():
        raise ValueError(
            "loss='log_loss' needs classes, and y is numeric; use 'squared_error', "
            "or pass task='classification'"
        )
    return Loss(name, bounds=(low, high))
