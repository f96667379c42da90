"""The first splits of two small trees, which place a jump or a change of slope at the very row."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.models.additive._linear_cuts import best_linear_cut
from rfptest.models.additive._step_cuts import best_step_cut, sides_of
from rfptest.support.arrays import Floats, Indices

_WIDTH = 8  # of the rows that `best_linear_cut` reads


class Split(NamedTuple):
    gain: float
    """What it takes from the sum of squared residuals."""
    sides: tuple[Indices, Indices]


def step_tree(inputs: Floats, target: Floats, fitted: Floats, noise: float) -> Iterator[Split]:
    """Yield the splits of an ordinary regression tree.

    The engine cannot grow it: its trees grow depth first, with no limit on the number of splits.
    A gain is what the step adds to a line in `fitted`, within its leaf, in variances of the noise.
    """
    residuals = (target - fitted) / noise
    inputs, target = (np.ascontiguousarray(one, np.float32) for one in (inputs, target / noise))
    search = partial(best_step_cut, inputs, target)
    for _, (low, high) in islice(_best_first(inputs, search, 2, 0), tuning.STEP_SPLITS):
        rows = np.concatenate([low, high])
        line, step = fitted[rows].astype(float), np.arange(len(rows)) < len(low)
        line, left = line - line.mean(), step - len(low) / len(rows)
        left -= line * (line @ left / (line @ line + 1e-12))
        yield Split(float((left @ residuals[rows]) ** 2 / (left @ left + 1e-6)), (low, high))


def linear_tree(inputs: Floats, target: Floats, noise: float) -> Iterator[Split]:
    """Yield the splits of a tree with a linear model in each leaf. `inputs` are standardized.

    Gains are in variances of the noise.
    """
    design = np.zeros((len(target), _WIDTH))
    design[:, 0], design[:, 1 : len(inputs) + 1], design[:, -1] = 1, inputs.T, target / noise
    search, least_rows = partial(best_linear_cut, design), 2 * tuning.LEAF_ROWS * (len(inputs) + 2)
    return islice(_best_first(inputs, search, least_rows, tuning.SPLIT_PENALTY), tuning.SPLITS)


def _best_first(
    inputs: Floats,
    search: Callable[[Indices], tuple[float, int, int]],
    least_rows: int,
    least_gain: float,
) -> Iterator[Split]:
    """Always split the leaf that gains most. A leaf lists its rows in the order of each input."""
    waiting, leaves = [], [np.argsort(inputs)]
    while True:
        found = ((*search(leaf), leaf) for leaf in leaves if leaf.shape[1] >= least_rows)
        waiting += [one for one in found if one[0] > least_gain]
        if not waiting:
            return
        waiting.sort(key=lambda one: one[0])
        gain, column, cut, leaf = waiting.pop()
        leaves = list(sides_of(leaf, column, cut, inputs.shape[1]))
        yield Split(gain, (leaves[0][0], leaves[1][0]))
