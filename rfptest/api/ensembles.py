"""The permutation loop on its own, for ensembles that are already fitted."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from rfptest.data.alignment import check_aligned
from rfptest.data.encode import Field, encode
from rfptest.data.response import encode_response_like, encode_weights, row_values
from rfptest.forests.forest import Forest
from rfptest.inference.base import DEFAULT_PERMUTATIONS, check_permutations, check_permutations_fit
from rfptest.inference.fitted.classes import match_classes
from rfptest.inference.losses import check_loss
from rfptest.inference.trees._swap import draw_permutations
from rfptest.inference.trees.calibration import check_reuse
from rfptest.inference.trees.swap import DIFFERENCES, compare_unlabelled, is_constant, start_swap
from rfptest.results.single import PermutationResult
from rfptest.support.arrays import Floats
from rfptest.support.checks import DataWarning, check_choice, check_seed, warn

_SINGLE = "for two single models, use compare_models"


def compare_ensembles(
    predictions: Any,
    muted_predictions: Any,
    y: Any = None,
    *,
    X_test: Any = None,
    y_test: Any = None,
    loss: str | Callable[[Any, Any], Any] | None = None,
    difference: Literal["max", "mean"] | None = None,
    sample_weight: Any = None,
    n_permutations: int = DEFAULT_PERMUTATIONS,
    rng: Any = None,
) -> PermutationResult:
    """Test whether one ensemble predicts better than another, by swapping their members.

    Parameters
    ----------
    predictions, muted_predictions
        Two arrays of members by test rows (by classes, if there are more than two), or two
        fitted forests: ours, or scikit-learn's. They must have equally many members, drawn
        independently of each other.
    y, y_test
        The test rows' response, under either name. Labels are matched to the columns of
        probabilities as in `compare_models`.
    X_test
        The test rows, for fitted forests.
    loss
        "squared_error" (the default), "absolute_error", "log_loss", or a function of
        (y, prediction).
    difference
        With no response, the test is of whether the predictions differ, by their "max"
        (the default) or "mean" absolute difference over the test rows.
    sample_weight
        A weight for each test row.
    n_permutations, rng
        The number of swaps, and a seed or Generator.
    """
    predictions, muted_predictions = (
        getattr(one, "forest_", one) if isinstance(getattr(one, "forest_", None), Forest) else one
        for one in (predictions, muted_predictions)
    )
    if y is not None and y_test is not None:
        raise ValueError("give the response once, as y or as y_test")
    y = y_test if y is None else y
    (first, classes), (second, other_classes) = (
        _members(given, X_test, role)
        for given, role in ((predictions, "predictions"), (muted_predictions, "muted_predictions"))
    )
    if first.shape != second.shape:
        raise ValueError(
            f"the ensembles must have the same members, test rows and classes in number, "
            f"but their shapes are {first.shape[:2]} and {second.shape[:2]}"
        )
    if classes and other_classes and classes != other_classes:
        raise ValueError(f"the forests have different classes: {classes} and {other_classes}")
    n_members, n_rows, _ = first.shape
    n_permutations = check_permutations(n_permutations, DEFAULT_PERMUTATIONS)
    check_permutations_fit(n_permutations, n_members / 4)
    seed = check_seed(rng)
    permutations = draw_permutations(seed, n_members, n_permutations)

    cautions: list[str] = []
    if y is None:
        if loss is not None or sample_weight is not None:
            raise ValueError("loss and sample_weight need the test rows' response; pass y")
        described = {"difference": check_choice("difference", difference or "max", DIFFERENCES)}
        outcome = compare_unlabelled(first, second, permutations, described["difference"])
    else:
        if difference is not None:
            raise ValueError("difference is for rows with no response; leave out one of the two")
        ours = [
            one._response for one in (predictions, muted_predictions) if isinstance(one, Forest)
        ]
        ordered = next((field for field in ours if field.kind == "ordered"), None)
        known = Field("categorical", labels) if (labels := classes or other_classes) else ordered
        truth = _truth(y, (first.mean(axis=0) + second.mean(axis=0)) / 2, known, cautions)
        checked = check_loss(loss, truth)
        weights = encode_weights(sample_weight, n_rows)
        swap = start_swap(checked, permutations, n_members)
        swap.add(
            first,
            second,
            truth,
            np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum(),
        )
        outcome, described = swap.outcome(), {"loss": checked.name}
    cautions += [
        *check_aligned(X_test, "X_test", {"y": y, "sample_weight": sample_weight}),
        *check_reuse(max(map(_reuse, (predictions, muted_predictions)))),
    ]
    if is_constant(first) and is_constant(second):
        message = "every member of both ensembles predicts a constant; check how they were fitted"
        cautions.append(warn(message, DataWarning))
    sizes = {"n_trees": n_members, "n_test_given": n_rows, "n_permutations": n_permutations}
    return PermutationResult.of(
        outcome,
        test="ensembles",
        features=[],
        repeat_pvalues=np.array([outcome.pvalue]),
        min_pvalue=1 / (n_permutations + 1),
        settings={"method": "trees", **described, **sizes, "seed": seed},
        cautions=cautions,
        r_squared=[None],
    )


def _members(given: Any, X_test: Any, role: str) -> tuple[Floats, tuple[Any, ...]]:
    """Return predictions as members by rows by outputs, and a forest's classes."""
    classes: tuple[Any, ...] = ()
    if hasattr(given, "fit"):
        if X_test is None:
            raise ValueError(f"{role} is a model, so it needs rows to predict; pass X_test")
        each = (
            given.predict_trees(X_test)
            if hasattr(given, "predict_trees")
            else _scikit(given, X_test, role)
        )
        classes = tuple(np.asarray(getattr(given, "classes_", ())).tolist())
    else:
        try:
            each = np.asarray(given, dtype=np.float64)
        except (TypeError, ValueError):
            raise TypeError(f"{role} must be a fitted forest, or an array of numbers") from None
    if each.ndim not in (2, 3) or not each.size:
        raise ValueError(
            f"{role} must be members by test rows, not of shape {each.shape}; {_SINGLE}"
        )
    if len(each) == 1:
        warn(f"{role} has one member, so p cannot be much below 0.5; {_SINGLE}", DataWarning)
    if not np.isfinite(each).all() or np.abs(each).max() > 1e140:
        raise ValueError(
            f"{role} holds missing, infinite or enormous values; correct or rescale it"
        )
    if each.ndim == 2:
        return each[:, :, None], classes
    return (each[:, :, 1:] if each.shape[2] == 2 else each), classes


def _scikit(forest: Any, X: Any, role: str) -> Floats:
    if not hasattr(forest, "bootstrap"):
        raise TypeError(
            f"{role} must be a forest or a bagged ensemble, not {type(forest).__name__}; {_SINGLE}"
        )
    from sklearn.utils.validation import check_is_fitted, validate_data

    check_is_fitted(forest)
    if getattr(forest, "n_outputs_", 1) != 1:
        raise ValueError(f"{role} predicts several responses; fit it to one")
    rows = validate_data(forest, X, reset=False, ensure_all_finite=False)
    members = forest.estimators_
    columns = getattr(forest, "estimators_features_", [slice(None)] * len(members))
    if not hasattr(forest, "classes_"):
        return np.array(
            [one.predict(rows[:, own]) for one, own in zip(members, columns, strict=True)]
        )
    each = np.zeros((len(members), len(rows), len(forest.classes_)))
    for out, one, own in zip(each, members, columns, strict=True):
        out[:, one.classes_.astype(int)] = one.predict_proba(rows[:, own])
    return each


def _truth(y: Any, predictions: Floats, field: Field | None, cautions: list[str]) -> Floats:
    """Encode y like some predictions, which are rows by outputs."""
    n_rows, n_outputs = predictions.shape
    if n_outputs > 1 and np.shape(y) == (n_rows, n_outputs):
        return np.ascontiguousarray(y, dtype=np.float64)
    if field is None:
        source = row_values(y, "y", n_rows, "each member")
        field = encode("y", source, n_outputs > 1)[0]
        if field.levels:
            field = Field("categorical", match_classes(source, predictions, (), cautions))
    truth = encode_response_like(y, n_rows, field, "y", "each member").values
    return truth + field.origin


def _reuse(model: Any) -> float:
    """Return B k / n for a fitted forest, or 0 for an array, which does not tell."""
    if isinstance(model, Forest):
        return model.subsamples_.size / model.n_rows_in_
    if not hasattr(model, "estimators_samples_"):
        return 0.0
    samples = model.estimators_samples_
    return sum(map(len, samples)) / (max(map(np.max, samples)) + 1)
