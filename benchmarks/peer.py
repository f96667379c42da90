"""hidimstat's CFICV, the peer of the blocks method."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from common import simulate
from hidimstat import CFICV
from problems import PROBLEMS
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold, PredefinedSplit

from rfptest.support.arrays import Floats

RUNS = 200
CACHE = Path(__file__).resolve().parents[1] / "build" / f"hidimstat-{version('hidimstat')}"


def cficv(X: Floats, y: Floats, forest: RandomForestRegressor, **options: object) -> Floats:
    """Return CFICV's p-values, with 5 folds unless told otherwise."""
    model = CFICV(forest, **{"cv": KFold(5, shuffle=True, random_state=0), **options})
    with redirect_stderr(io.StringIO()):
        model.fit_importance(X, y)
    return model.pvalues_


def _one_run(name: str, features: Sequence[int], random: np.random.Generator) -> Floats:
    problem, seed = PROBLEMS[name](random), int(random.integers(2**31))
    forest = RandomForestRegressor(50, max_features=3, min_samples_leaf=5, random_state=seed)
    options = {"features_groups": {str(column): [column] for column in features}}
    if "clusters" in problem.options:
        options["cv"] = PredefinedSplit(problem.options["clusters"] % 5)
    return cficv(problem.X, problem.y, forest, n_permutations=5, random_state=seed, **options)


def peer_pvalues(name: str, features: Sequence[int]) -> Floats:
    """Return runs by features, on the first of our own data sets. Being slow, they are cached."""
    path = CACHE / f"{name} {list(features)}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, simulate(partial(_one_run, name, features), RUNS, name))
    return np.load(path)
