"""The loss by which two ensembles are compared."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.support.arrays import Floats
from rfptest.support.checks import check_choice, function_name

LOSSES = ("squared_error", "absolute_error", "log_loss")
KERNELS = ("squared_error", "absolute_error", "binary_log_loss", "log_loss")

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

    def for_kernel(self, predictions: Floats, y: Floats) -> tuple[int, Floats, Floats]:
        """Return a built-in loss's number in `_losses.pxd`, and its arguments as it takes them."""
        if self.name != "log_loss":  # Working on errors keeps a large offset from costing digits.
            return KERNELS.index(self.name), predictions - y, np.zeros_like(y)
        low, high = self.bounds
        kernel = KERNELS.index("binary_log_loss" if y.shape[1] == 1 else self.name)
        return kernel, (predictions - low) / (high - low), (y - low) / (high - low)

    def on_rows(self, y: Floats, shares: Floats) -> Callable[[Floats], float]:
        """Return the user's function as one from these rows' predictions to their mean loss."""
        function, truth = self.function, (y[:, 0] if y.shape[1] == 1 else y).copy()
        assert function is not None
        truth.flags.writeable = False

        def total(prediction: Floats) -> float:
            return _total(function(truth, prediction.reshape(truth.shape)), shares)

        _check_direction(total, truth)
        return total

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


def _check_direction(total: Callable[[Floats], float], y: Floats) -> None:
    """Refuse a score. Near the truth, a loss is lower than far from it."""
    if not np.ptp(y):
        return
    wrong = y.max() + y.min() - y if y.ndim == 1 else (1 - y) / (y.shape[1] - 1)
    with np.errstate(all="ignore"):
        near, far = (total(y + step * (wrong - y)) for step in (0.05, 0.95))
    check_not_score(near, far)


def check_not_score(near: float, far: float) -> None:
    """Take the loss of predictions that are near the truth, and of worse ones."""
    if near - far > 1e-9 * (1 + abs(far)):
        raise ValueError(
            f"loss is higher for good predictions ({near:.3g}) than for bad ones ({far:.3g}), so "
            "it is a score; pass its negative, or a loss such as 'squared_error'"
        )


def _total(value: Any, shares: Floats) -> float:
    losses = np.asarray(value, dtype=float)
    if losses.ndim == 0:
        if shares.min() < shares.max():
            raise ValueError("with weights, loss must return one value for each row, not a total")
        return float(losses)
    if len(losses) != len(shares):
        raise ValueError(
            f"loss must return a number or one for each of the {len(shares)} test rows, "
            f"not an array of shape {losses.shape}"
        )
    return float((losses.reshape(len(shares), -1).sum(axis=1) * shares).sum())
