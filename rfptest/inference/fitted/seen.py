"""Notices test rows on which one of our own forests was grown."""

from typing import Any

import numpy as np

from rfptest.data.study import MIN_ROWS
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.forests.forest import Forest
from rfptest.forests.inputs import SparseTable
from rfptest.inference.fitted.predictions import Predictions
from rfptest.inference.fitted.versions import copied, row_codes
from rfptest.support.arrays import Floats, Indices

_BY_CHANCE = 1e-4  # the risk of refusing new rows
_MOST_ROWS = 2000  # that each tree of a `Forest` predicts


def check_unseen(model: Any, X: Any, predictions: Predictions, rows: Indices) -> None:
    """Refuse `rows` of X that a forest has learned by heart, since every column then helps it."""
    model, transformers = unwrapped(model)
    forest = getattr(model, "_forest", getattr(model, "forest_", model))
    if not isinstance(forest, BootstrapForest | Forest):
        return
    for transformer in transformers:
        X = transformer.transform(X)
    if (
        _fits_own_rows_better(forest, X, predictions.codes(), rows)
        if isinstance(forest, Forest)
        else forest.training is not None and _holds_rows(model, X, predictions.codes(), rows)
    ):
        raise ValueError(
            "the forest was fitted to some or all of these rows, and its loss on training rows "
            "says nothing of new ones; pass rows that were held out, as by train_test_split, or "
            "test the data with rfptest.importance(X, y)"
        )


def _fits_own_rows_better(forest: Forest, X: Any, codes: Floats, rows: Indices) -> bool:
    """A `Forest` keeps only the numbers of each tree's rows, so it knows them only in order.

    A new row is predicted no better by the trees that drew its number than by the others.
    """
    from scipy.special import stdtr

    rows = rows[:_MOST_ROWS]
    drew = np.array([np.isin(rows, own) for own in forest.subsamples_])
    mixed = drew.any(axis=0) & ~drew.all(axis=0)
    if np.count_nonzero(mixed) < MIN_ROWS:
        return False
    rows, drew = rows[mixed], drew[:, mixed]
    each = forest.predict_trees(copied(X, rows, {})).reshape(*drew.shape, -1)
    y = codes[rows] if each.shape[2] == 1 else codes[rows] == np.arange(each.shape[2])
    errors = np.abs(each - y).sum(axis=2)
    gaps = errors.mean(axis=0, where=drew) - errors.mean(axis=0, where=~drew)
    t = gaps.mean() / (gaps.std(ddof=1) or np.inf) * len(gaps) ** 0.5
    # The gaps are skewed, so the t distribution needs a margin.
    return bool(stdtr(len(gaps) - 1, t) < _BY_CHANCE / 100)


def _holds_rows(model: Any, X: Any, y_codes: Floats, rows: Indices) -> bool:
    """Look the rows up among a drop-in forest's own."""
    training, numbers = model._forest.rows_for("this check")
    drawn, y = np.zeros(len(training.y), np.bool_), training.y
    for tree in numbers.tolist():
        drawn |= training.draws.masses(tree) > 0
    if hasattr(model, "classes_") and y.shape[1] > 1:  # From indicators to each response's class.
        places = np.nonzero(y)[1].reshape(len(y), -1)
        y = (places - places.min(axis=0)).astype(float)
    if isinstance(training.table, SparseTable):
        ours, theirs = _hashed(training.table.matrix), _hashed(X)
    else:
        ours, theirs = training.table.arrays, model._table(X).arrays
    pairs = zip([*ours, *y.T[: y_codes.shape[1]]], [*theirs, *y_codes.T], strict=True)
    with np.errstate(over="ignore"):  # The forest may have kept its rows in single precision.
        codes = row_codes([np.concatenate([a, b[rows]], dtype=np.float32) for a, b in pairs])
    old, new = codes[: len(y)], codes[len(y) :]
    is_same = np.array_equal(old, new) and drawn.mean() > 0.5
    return bool(is_same or _share_rows(old[drawn], new))


def _hashed(matrix: Any) -> tuple[Floats, ...]:
    """Return a few columns in which the rows of a wide table differ if they do at all."""
    from scipy.sparse import csr_matrix

    directions = np.random.default_rng(0).random((matrix.shape[1], 4))
    return tuple((csr_matrix(matrix).astype(np.float32) @ directions).T)


def unwrapped(model: Any) -> tuple[Any, list[Any]]:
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
