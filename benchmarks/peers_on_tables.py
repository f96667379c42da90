"""Peers that give p-values for the columns of a table."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from rfptest.support.arrays import Floats


def least_squares_pvalues(X: Floats, y: Floats) -> Floats:
    design = np.column_stack([np.ones(len(y)), stats.zscore(X)])
    inverse = np.linalg.pinv(design.T @ design)
    slopes, n_free = inverse @ design.T @ y, len(y) - design.shape[1]
    errors = np.sqrt(inverse.diagonal() * np.square(y - design @ slopes).sum() / n_free)
    return 2 * stats.t.sf(np.abs(slopes / errors), n_free)[1:]


@cache
def _r(script: str) -> subprocess.Popen[str]:
    command = ["Rscript", Path(__file__).with_name(script)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def r_pvalues(script: str, *columns: Floats) -> Floats:
    """Ask this process's own R. It ends when its input does."""
    table = np.column_stack(columns)
    print(len(table), *table.T.ravel(), file=_r(script).stdin, flush=True)
    return np.array(_r(script).stdout.readline().replace("NA", "nan").split(), float)


def cficv_pvalues(X: Floats, y: Floats, seed: int) -> Floats:
    from peer import cficv
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(50, max_features=1 / 3, min_samples_leaf=5, random_state=seed)
    return cficv(X, y, forest, n_permutations=5, random_state=seed, feature_types="continuous")
