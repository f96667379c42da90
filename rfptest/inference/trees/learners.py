"""Ensembles of a scikit-learn-style estimator, bagged like our trees."""

import copy
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.study import Part
from rfptest.data.table import Names, Table
from rfptest.engine.plan import Samples
from rfptest.forests.forest import Forest
from rfptest.inference.muting.base import Muted
from rfptest.support._random import derive
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import DataWarning, listing, warn
from rfptest.support.threads import thread_map


def check_learner(learner: Any) -> None:
    if isinstance(learner, type):
        raise TypeError(f"learner must be an estimator, such as {learner.__name__}(), not a class")
    if not all(callable(getattr(learner, name, None)) for name in ("fit", "predict")):
        raise TypeError(f"learner must have fit and predict methods, and {learner!r} does not")
    cure = "to test what a fitted model uses, call model_importance(model, X, y) on unseen rows"
    steps = [learner, *(step for _, step in getattr(learner, "steps", ()))]
    if type(steps[-1]).__name__ == "FrozenEstimator":
        raise ValueError(f"learner is frozen, so it cannot be bagged; {cure}")
    if any(name.endswith("_") and name[0] != "_" for name in getattr(steps[-1], "__dict__", ())):
        warn(f"learner is fitted already, and its copies are fitted afresh; {cure}", DataWarning)


def check_columns_removable(learner: Any, names: Names, removed: Sequence[int], by: str) -> None:
    """Refuse a `ColumnTransformer` that would miss a removed column, or take another for it."""
    first = learner
    while hasattr(first, "steps"):
        first = first.steps[0][1]
    places = np.arange(len(names.labels))
    for _, _, chosen in getattr(first, "transformers", ()):
        if callable(chosen) or not np.size(chosen):
            continue
        items = (
            [chosen.start, chosen.stop] if isinstance(chosen, slice) else np.ravel(chosen).tolist()
        )
        if any(isinstance(item, str) for item in items):
            clashes = any(names.labels[column] in items for column in removed)
        else:
            kept = np.delete(places, list(removed))
            try:
                before, after = np.ravel(places[chosen]), np.ravel(kept[chosen])
                # An open slice may lose the removed columns, and no others.
                expected = np.setdiff1d(before, removed) if isinstance(chosen, slice) else before
                clashes = not np.array_equal(np.sort(expected), np.sort(after))
            except IndexError:
                clashes = True
        if clashes:
            raise ValueError(
                f"{by} takes {listing(names.labels[c] for c in removed)} out of the table, but the "
                f"learner's ColumnTransformer picks {chosen!r}; pick columns with "
                "make_column_selector, or test with muting='permute'"
            )


class LearnerBagger:
    """Fits ensembles. Each member has one of `samples`."""

    def __init__(self, learner: Any, train: Part, samples: Samples, seed: int, n_jobs: int) -> None:
        self._learner, self._train, self._seed, self._n_jobs = learner, train, seed, n_jobs
        self._samples = samples
        self._real: dict[int, Any] = {}
        parameters = learner.get_params() if hasattr(learner, "get_params") else {}
        self._unseeded = [
            name for name, value in parameters.items()
            if name.split("__")[-1] in ("random_state", "rng") and value is None
        ]  # fmt: skip
        # A learner that picks or encodes columns itself gets them with names and labels.
        self._wants_labels = any(
            type(step).__name__.endswith(("ColumnTransformer", "Encoder"))
            for step in parameters.values()
        )
        self._classifies = hasattr(learner, "predict_proba")
        # Our forest serves either kind of response, and would take class numbers for numbers.
        last = learner
        while hasattr(last, "steps"):
            last = last.steps[-1][1]
        self._task = {}
        if isinstance(last, Forest):
            self._classifies = last.task == "classification" or (
                last.task == "auto" and bool(train.response.classes)
            )
            prefix = next((f"{name}__" for name, one in parameters.items() if one is last), "")
            self._task = {f"{prefix}task": "classification" if self._classifies else "regression"}
        y = train.response.values
        # Several classes are no numbers, so a classifier that gives no probabilities votes.
        self._classifies |= y.shape[1] > 1 and hasattr(learner, "decision_function")
        self._labels = y.argmax(axis=1) if y.shape[1] > 1 else (y[:, 0] == y.max()).astype(int)
        self._outcomes = np.eye(y.shape[1]) if y.shape[1] > 1 else np.array([[y.min()], [y.max()]])
        if self._classifies and not np.array_equal(self._outcomes[self._labels], y):
            raise ValueError(
                "learner is a classifier, but y is numeric; use a regressor, "
                "or pass task='classification'"
            )

    def fit(self, muted: Muted, members: list[int]) -> "Ensemble":
        """Fit some members on the muted data. Those on the real data are fitted only once."""
        if muted.group:
            return self._bag(muted, members)
        new = [member for member in members if member not in self._real]
        self._real.update(zip(new, self._bag(muted, new).members, strict=True))
        return Ensemble([self._real[member] for member in members], self._train.table.others(()))

    def predict(self, ensemble: "Ensemble", table: Table) -> Floats:
        """Return members by rows by outputs."""
        X = self._inputs(table.select(ensemble.columns))
        shape = (table.n_rows, self._outcomes.shape[1])

        def one(member: Any) -> Floats:
            if isinstance(member, np.ndarray):
                return np.broadcast_to(member, shape)
            if isinstance(member, _Classifier) and not hasattr(member.model, "predict_proba"):
                places = np.searchsorted(member.model.classes_, member.model.predict(X))
                return self._outcomes[member.classes][places]
            if isinstance(member, _Classifier):
                return np.asarray(member.model.predict_proba(X)) @ self._outcomes[member.classes]
            return np.asarray(member.predict(X), dtype=float).reshape(shape)

        each = np.array(thread_map(one, ensemble.members, self._n_jobs))
        if not np.isfinite(each).all():
            raise ValueError(
                "the learner predicted NaN or infinity; check its settings and the data"
            )
        return each

    def _bag(self, muted: Muted, members: list[int]) -> "Ensemble":
        table, samples = self._train.table, list(map(self._samples.of, members))
        donors = muted.donors(np.array(samples)) if muted.donors else samples
        arrays = list(table.arrays)
        for column, array in zip(muted.group, muted.arrays, strict=False):
            arrays[column] = array
        columns = table.others(() if muted.arrays or muted.donors else muted.group)

        def one(index: int) -> Any:
            rows = samples[index]
            drawn = tuple(
                a[donors[index] if c in muted.group else rows] for c, a in enumerate(arrays)
            )
            return self._fit_member(
                replace(table, arrays=drawn).select(columns),
                rows,
                derive(self._seed, 2, members[index]),
            )

        return Ensemble(thread_map(one, range(len(samples)), self._n_jobs, "fitting"), columns)

    def _fit_member(self, table: Table, rows: Indices, seed: int) -> Any:
        """Return a fitted estimator, or the constant to predict where there is nothing to fit."""
        y, weights = self._train.response.values[rows], self._train.weights
        if not table.n_columns or (y == y[0]).all():
            return y.mean(axis=0)
        base = sys.modules.get("sklearn.base")
        member = base.clone(self._learner, safe=False) if base else copy.deepcopy(self._learner)
        if self._unseeded:
            member.set_params(**dict.fromkeys(self._unseeded, seed >> 33))
        if self._task:
            member.set_params(**self._task)
        extra = {}
        if weights is not None:
            step = f"{member.steps[-1][0]}__" if hasattr(member, "steps") else ""
            extra[f"{step}sample_weight"] = weights[rows] / weights[rows].mean()
        X = self._inputs(table)
        if not self._classifies:
            member.fit(X, y[:, 0] if y.shape[1] == 1 else y, **extra)
            return member
        drawn, renumbered = np.unique(self._labels[rows], return_inverse=True)
        try:
            member.fit(X, self._labels[rows], **extra)
            return _Classifier(member, member.classes_)
        except ValueError:
            if drawn[-1] < len(drawn):
                raise
        member.fit(X, renumbered, **extra)  # XGBoost takes no gap in the class numbers.
        return _Classifier(member, drawn[member.classes_])

    def _inputs(self, table: Table) -> Any:
        if not table.n_columns:
            return None
        pairs = list(zip(table.fields, table.arrays, strict=True))
        if not self._wants_labels:
            return np.column_stack(
                [a[:, None] == np.arange(f.n_levels) if f.n_levels else a for f, a in pairs]
            ).astype(np.float64)
        import pandas as pd

        columns = [
            pd.Categorical.from_codes(np.where(a < len(f.levels), a, -1).astype(int), f.levels)
            if f.levels
            else a
            for f, a in pairs
        ]
        return pd.DataFrame(dict(zip(table.names.labels, columns, strict=True)))


@dataclass(frozen=True)
class _Classifier:
    model: Any
    classes: Indices
    """Those of its probabilities, among all the response's."""


@dataclass(frozen=True)
class Ensemble:
    members: list[Any]
    columns: list[int]
