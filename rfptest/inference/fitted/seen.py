"""Notices test rows on which one of our own forests was grown."""

from typing import Any

import numpy as np

from rfptest.forests.bootstrap import BootstrapForest
from rfptest.inference.fitted.predictions import Predictions
from rfptest.inference.fitted.versions import row_codes
from rfptest.support.arrays import Indices

_BY_CHANCE = 1e-4  # the risk of refusing new rows


def check_unseen(model: Any, X: Any, predictions: Predictions, rows: Indices) -> None:
    """Refuse `rows` of X that a forest has learned by heart, since every column then helps it."""
    model, transformers = _unwrapped(model)
    forest = getattr(model, "_forest", None)
    if not isinstance(forest, BootstrapForest) or forest.training is None:
        return
    training, numbers = forest.rows_for("this check")
    for transformer in transformers:
        X = transformer.transform(X)
    drawn, y = np.zeros(len(training.y), np.bool_), training.y
    for tree in numbers.tolist():
        drawn |= training.draws.masses(tree) > 0
    if hasattr(model, "classes_") and y.shape[1] > 1:  # From indicators to each response's class.
        places = np.nonzero(y)[1].reshape(len(y), -1)
        y = (places - places.min(axis=0)).astype(float)
    pairs = zip(
        [*training.table.arrays, *y.T],
        [*model._table(X).arrays, *predictions.codes().T],
        strict=True,
    )
    with np.errstate(over="ignore"):  # The forest may have kept its rows in single precision.
        codes = row_codes([np.concatenate([a, b[rows]], dtype=np.float32) for a, b in pairs])
    old, new = codes[: len(y)], codes[len(y) :]
    is_same = np.array_equal(old, new) and drawn.mean() > 0.5
    if is_same or _share_rows(old[drawn], new):
        raise ValueError(
            f"the forest was fitted to {np.isin(new, old[drawn]).sum():,} of these {len(new):,} "
            "rows, and its loss on training rows says nothing of new ones; pass rows that were "
            "held out, as by train_test_split, or test the data with rfptest.importance(X, y)"
        )


def _unwrapped(model: Any) -> tuple[Any, list[Any]]:
    """Return the estimator inside searches and pipelines, and the transformers that feed it."""
    transformers = []
    while True:
        if hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "named_steps"):
            *before, model = (step for _, step in model.steps)
            transformers += [step for step in before if hasattr(step, "transform")]
        else:
            return model, transformers


def _share_rows(old: Indices, new: Indices) -> bool:
    """Tell whether two samples have more rows in common than new rows would.

    Rows of few values repeat by chance. So take those that occur just twice in all: were the
    samples alike, the two would lie in either as their sizes say.
    """
    from scipy.special import bdtrc

    size = max(old.max(), new.max()) + 1
    in_old, in_new = (np.bincount(one, minlength=size) for one in (old, new))
    n_twice = np.count_nonzero(in_old + in_new == 2)
    n_split = np.count_nonzero((in_old == 1) & (in_new == 1))
    share = len(new) / (len(old) + len(new))
    return bool(n_split and bdtrc(n_split - 1, n_twice, 2 * share * (1 - share)) < _BY_CHANCE)
