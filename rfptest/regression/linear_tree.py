"""A regression tree with a linear model in each leaf, for slopes that change abruptly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.support.arrays import Floats, Indices

_CUTS = np.arange(1, 9) / 9
_RIDGE = 1e-3


class Split(NamedTuple):
    gain: float
    """What it takes from the sum of squared residuals, in variances of the noise."""
    sides: tuple[Indices, Indices]


def linear_tree(inputs: Floats, target: Floats, noise: float) -> Iterator[Split]:
    """Yield the splits that gain enough, the best first. `inputs` are standardized, by rows."""
    design = np.vstack([np.ones(len(target)), inputs, target / noise], dtype=float)
    waiting, leaves = list[Split](), [np.arange(len(target))]
    for _ in range(tuning.SPLITS):
        splits = (_best_split(design, rows) for rows in leaves)
        waiting += [one for one in splits if one and one.gain > tuning.SPLIT_PENALTY]
        if not waiting:
            return
        waiting.sort(key=lambda one: one.gain)
        yield (split := waiting.pop())
        leaves = list(split.sides)


def _best_split(design: Floats, rows: Indices) -> Split | None:
    """`design` is a constant, the inputs, and the target."""
    own, size = design.take(rows, axis=1), len(design)
    if len(rows) < 4 * size:
        return None
    inputs = own[1:-1]
    cuts = np.sort(inputs)[:, (_CUTS * len(rows)).astype(int)]
    # Rows that tie at a cut go to its outer side, so that a column's sign plays no part.
    below = np.hstack([inputs[:, None] <= cuts[:, :4, None], inputs[:, None] < cuts[:, 4:, None]])
    below = below.reshape(-1, len(rows)).astype(float)
    first, second = np.triu_indices(size)
    products = own[first] * own[second]
    left, total = below @ products.T, products.sum(axis=1)
    sums = np.empty((2 * len(left) + 1, size, size))
    sums[:, first, second] = sums[:, second, first] = np.vstack([left, total - left, total])
    grams = sums[:, :-1, :-1] + _RIDGE * np.eye(size - 1)
    slopes = np.linalg.solve(grams, sums[:, :-1, -1:])[..., 0]
    explained = np.vecdot(slopes, sums[:, :-1, -1])
    gains = explained[:-1].reshape(2, -1).sum(axis=0) - explained[-1]
    best = int((gains * (np.minimum(left[:, 0], len(rows) - left[:, 0]) >= 2 * size)).argmax())
    # With the two sides' models fixed, move the cut to the very row at which they change places.
    values = inputs[best // len(_CUTS)]
    order = np.argsort(values)
    fitted = (slopes[[best, len(left) + best]] @ own[:-1])[:, order]
    squares = np.square(own[-1, order] - fitted)
    losses = np.cumsum(squares[0] - squares[1])[:-1] + squares[1].sum()
    losses[np.diff(values[order]) == 0] = np.inf
    cut = int(losses.argmin()) + 1
    gain = float(sums[-1, -1, -1] - explained[-1] - losses[cut - 1])
    return Split(gain, (rows[order[:cut]], rows[order[cut:]]))
