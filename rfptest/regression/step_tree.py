"""The first splits of an ordinary regression tree, which place jumps at the very row."""

import numpy as np

from rfptest import tuning
from rfptest.support.arrays import Floats, Indices


def step_tree(inputs: Floats, target: Floats) -> Floats:
    """Return a term for each split, 1 on one side and -1 on the other. `inputs` are by rows."""
    sides, count = np.zeros((tuning.STEP_SPLITS, len(target)), np.float32), len(inputs)
    # A leaf is held as its rows, in the order of each input.
    waiting = [_best_split(inputs, target, np.argsort(inputs))]
    for side in sides:
        waiting.sort(key=lambda split: split[0])
        gain, low, leaf = waiting.pop()
        if gain <= 0:
            break
        side[leaf[0]], side[low] = -1, 1
        is_low = side[leaf] > 0
        waiting += [
            _best_split(inputs, target, leaf[part].reshape(count, -1)) for part in (is_low, ~is_low)
        ]
    return sides


def _best_split(inputs: Floats, target: Floats, leaf: Indices) -> tuple[float, Indices, Indices]:
    """Return the fall in the sum of squares, the rows below the cut, and the leaf."""
    if (n_rows := leaf.shape[1]) < 2:
        return 0.0, leaf[0], leaf
    values, sizes = target[leaf], np.arange(1.0, n_rows)
    sums = np.cumsum(values[:, :-1] - values[0].mean(), axis=1)
    gains = np.square(sums) * (n_rows / (sizes * (n_rows - sizes)))
    gains *= np.diff(np.take_along_axis(inputs, leaf, 1)) > 0
    best, cut = divmod(int(gains.argmax()), n_rows - 1)
    return float(gains[best, cut]), leaf[best, : cut + 1], leaf
