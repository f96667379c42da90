"""Draws parameters and inputs at random, and sets our drop-in forests beside scikit-learn's."""

import pickle
import time
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import machine, markdown, publish, run_parts, simulate
from numpy.random import Generator
from scipy import sparse
from sklearn import datasets, ensemble, metrics

import rfptest

N_TREES, N_TEST = 24, 600
CHOICES: dict[str, list[Any]] = {
    "max_depth": [1, 3, 8],
    "min_samples_split": [5, 0.1],
    "min_samples_leaf": [3, 0.05],
    "min_weight_fraction_leaf": [0.02, 0.2],
    "max_features": [1, 0.5, "log2", None],
    "max_leaf_nodes": [2, 7, 40],
    "min_impurity_decrease": [0.001, 0.01],
    "ccp_alpha": [0.002, 0.02],
    "max_samples": [0.5, 90],
    "oob_score": [True],
    "warm_start": [True],
}
# Ours makes these on demand, so that they are not among its listed attributes.
ON_DEMAND = ["estimators_", "estimators_samples_", "feature_importances_"]


def pick(random: Generator, choices: list[Any]) -> Any:
    return choices[random.integers(len(choices))]


def draw(random: Generator) -> tuple[str, dict[str, Any], Any, Any, Any]:
    """Return a class's name, its parameters, X, y and weights. The last rows are for testing."""
    n, p = N_TEST + pick(random, [150, 300, 600]), pick(random, [2, 5, 9])
    X = random.normal(size=(n, p)).round(pick(random, [0, 2, 15]))
    n_outputs = pick(random, [1, 1, 1, 2])
    y = X[:, :1] + (X[:, 1:2] > 0) + random.normal(size=(n, n_outputs)) / 2
    options = {name: pick(random, one) for name, one in CHOICES.items() if random.random() < 0.25}
    n_classes = pick(random, [0, 0, 0, 2, 2, 4])
    if n_classes:
        y = y.argsort(axis=0).argsort(axis=0) * n_classes // n
        y = np.array(list("abcd"))[y] if n_outputs == 1 and random.random() < 0.5 else y
        options["criterion"] = pick(random, ["gini", "entropy", "log_loss"])
        options["class_weight"] = pick(random, [None, None, "balanced", "balanced_subsample"])
        if n_outputs > 1 and n_classes > 2:  # scikit-learn has no such score.
            options.pop("oob_score", None)
    else:
        options["criterion"] = pick(random, ["squared_error", "absolute_error", "poisson"])
        y = random.poisson(np.exp(1 + y / 2)) if options["criterion"] == "poisson" else y
    if not {"max_samples", "oob_score"} & set(options):
        options["bootstrap"] = random.random() < 0.7
    if n_outputs == 1 and n_classes <= 2 and random.random() < 0.25:
        options["monotonic_cst"] = [1, *random.integers(2, size=1), *random.integers(-1, 2, p - 2)]
    form = pick(random, ["array", "float32", "frame", "sparse", "missing"])
    if form == "missing" and "monotonic_cst" not in options:
        X[random.random(X.shape) < 0.1] = np.nan
    convert = {"float32": np.float32, "frame": pd.DataFrame, "sparse": sparse.csr_matrix}
    weights = pick(random, [None, None, random.uniform(1, 3, n), random.integers(3, size=n)])
    name = "RandomForestClassifier" if n_classes else "RandomForestRegressor"
    return name, options, convert.get(form, np.asarray)(X), y.squeeze(), weights


def skill(forest: Any, X: Any, y: Any) -> float:
    """Return R squared: of the response, or of its classes' indicators."""
    if not hasattr(forest, "classes_"):
        return metrics.r2_score(y, forest.predict(X))
    chances, classes = forest.predict_proba(X), forest.classes_
    if forest.n_outputs_ > 1:
        chances, classes, y = chances[0], classes[0], y[:, 0]
    return metrics.r2_score(y[:, None] == classes, chances)


def measures(forest: Any, X: Any, y: Any) -> dict[str, float]:
    trees = [member.tree_ for member in forest.estimators_]
    return {
        "score": skill(forest, X, y),
        "log leaves": np.log(np.mean([tree.n_leaves for tree in trees])),
        "log depth": np.log1p(np.mean([tree.max_depth for tree in trees])),
        "log root impurity": np.log(np.mean([tree.impurity[0] for tree in trees])),
        "log root rows": np.log(np.mean([tree.n_node_samples[0] for tree in trees])),
        "first importance": forest.feature_importances_[0],
        "oob score": getattr(forest, "oob_score_", 0.0),
    }


def kind_of(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return len(value)
    return (value.shape, value.dtype.kind) if np.ndim(value) else np.isscalar(value)


def differences(random: Generator) -> str:
    """Return what differs in one draw by more than seeds and rounding explain, or ""."""
    name, options, X, y, weights = draw(random)
    train, test = slice(-N_TEST), slice(-N_TEST, None)
    data = X[train], y[train], None if weights is None else weights[train]

    def fitted(module: Any, seed: int) -> Any:
        forest = getattr(module, name)(N_TREES, random_state=seed, **options)
        if options.get("warm_start"):
            forest.set_params(n_estimators=N_TREES // 3).fit(*data)
        return forest.set_params(n_estimators=N_TREES).fit(*data)

    with warnings.catch_warnings(action="ignore"):
        ours, theirs = ([fitted(one, seed) for seed in range(4)] for one in (rfptest, ensemble))
    names = [one for one in dir(theirs[0]) if one.endswith("_") and not one.startswith("_")]
    found = [
        one
        for one in {*names, *ON_DEMAND}
        if hasattr(theirs[0], one)
        and kind_of(getattr(ours[0], one, None)) != kind_of(getattr(theirs[0], one))
    ]
    own, other = (
        pd.DataFrame([measures(one, X[test], y[test]) for one in each]) for each in (ours, theirs)
    )
    allowed = 0.03 + 5 * np.sqrt((own.var() + other.var()) / 4)
    gaps = own.mean() - other.mean()
    found += [f"{one} by {gaps[one]:.3f}" for one in own if not abs(gaps[one]) <= allowed[one]]
    method = "predict_proba" if hasattr(ours[0], "classes_") else "predict"
    twins = {"pickle": pickle.loads(pickle.dumps(ours[0])), "to_sklearn": ours[0].to_sklearn()}
    for label, twin in twins.items():
        each = (getattr(one, method)(X[test]) for one in (twin, ours[0]))
        found += [label] * (not np.allclose(*each, rtol=1e-9, atol=1e-9))
    return f"{name}({options}) on {type(X).__name__}: {', '.join(found)}" if found else ""


def agreement(flags: Namespace) -> None:
    found = [one for one in simulate(differences, flags.draws, "like scikit-learn") if one]
    print(*found, sep="\n")
    text = f"In {flags.draws:,} draws, {len(found) or 'none'} differed."
    publish("forests.md", "agreement", text, flags.update_docs)


TIMED: list[tuple[bool, dict[str, Any]]] = [
    (True, {"criterion": "entropy"}),
    (False, {"criterion": "poisson"}),
    (False, {"criterion": "absolute_error"}),
    (False, {"max_leaf_nodes": 20}),
    (True, {"min_impurity_decrease": 0.005}),
    (True, {"ccp_alpha": 0.001}),
    (False, {"monotonic_cst": [0, 0, 0, 1, 1, *[0] * 7]}),
    (False, {"min_samples_leaf": 3, "min_weight_fraction_leaf": 0.002}),
]


def seconds(fit: Any) -> float:
    start = time.process_time()
    fit()
    return time.process_time() - start


def speed(flags: Namespace) -> None:
    rows, sizes = [], {500: 40, 30_000: 2}
    for classifies, options in TIMED:
        name = "RandomForestClassifier" if classifies else "RandomForestRegressor"
        rows.append(
            [", ".join(f"`{key}`" + f" {one}" * np.isscalar(one) for key, one in options.items())]
        )
        for n_rows, n_trees in sizes.items():
            X, y = datasets.make_friedman1(n_rows, 12, noise=1, random_state=0)
            y = np.digitize(y, [10, 14, 18]) if classifies else y.clip(0)
            each = [getattr(one, name)(n_trees, **options) for one in (rfptest, ensemble)]
            times = [[seconds(partial(one.fit, X, y)) for one in each] for _ in range(2)]
            ours, theirs = np.min(times, axis=0)
            rows[-1].append(f"{theirs / ours:.1f}x")
    table = markdown(["fit, against scikit-learn", *(f"{n:,} x 12" for n in sizes)], rows)
    publish("forests.md", "parameters", f"{table}\n\nRun on: {machine()}.", flags.update_docs)


if __name__ == "__main__":
    run_parts(__doc__, agreement, speed, draws=500)
