"""Swaps versions of blocks, taking the forests' predictions a chunk of rows at a time.

Under a choice, the full forest of a row is the mean of the other blocks' chosen forests, and the
muted forest is the mean of their remaining ones. Both read the row in its own block's chosen
version. The statistic is the muted forest's loss minus the full one's.

`add` takes some rows of one block, and threads may add to different blocks at once. Its
`predictions` are (forests, the rows' versions, rows, outputs), and zero for the rows' own block.
"""

import numpy as np

from rfptest.inference.losses import Loss
from rfptest.inference.outcome import Outcome, judge, judge_losses
from rfptest.inference.stopping import drawn
from rfptest.inference.versions._versions import Averages, add_products, total_products
from rfptest.support.arrays import Bytes, Floats, Indices

_CACHED_CELLS = 1 << 16  # Every choice reads the predictions again, so they are kept in cache.


class SquaredSwap:
    """Squared error, for which sums of products, taken once, give every choice's statistic.

    With V versions, A the full forest, m the mean of all the forests, d = A - m and e = y - m,
    the statistic is 2 V / (V - 1) e.d - (1 - 1 / (V - 1)^2) d.d, and no choice moves m.
    """

    def __init__(self, choices: Bytes, n_versions: int, y: Floats, stops_early: bool) -> None:
        self._choices, self._n_versions, self._y = choices, n_versions, y
        self._stops_early, n_forests = stops_early, choices.shape[1] * n_versions
        self._products = np.zeros((n_forests, n_forests))
        self._overlaps = np.zeros((n_forests,) * 3) if n_versions > 2 else None
        self._losses = np.zeros((choices.shape[1], 2))

    def add(self, block: int, predictions: Floats, rows: Indices, shares: Floats) -> None:
        own = slice(block * self._n_versions, (block + 1) * self._n_versions)
        add_products(
            _by_cell(predictions),
            self._y[rows].ravel(),
            np.repeat(np.sqrt(shares), self._y.shape[1]),
            self._n_versions,
            self._products[own],
            None if self._overlaps is None else self._overlaps[own],
            self._losses[block],
        )

    def outcome(self) -> Outcome:
        full, muted = self._losses.sum(axis=0).tolist()
        return drawn(
            self._choices, self._statistics, lambda one: judge(one, full, muted), self._stops_early
        )

    def _statistics(self, choices: Bytes) -> Floats:
        product, overlap = total_products(self._products, self._overlaps, choices)
        others = self._n_versions - 1
        return 2 * self._n_versions / others * product - (1 - 1 / others**2) * overlap


class GeneralSwap:
    """Any built-in loss, by averaging the forests afresh for every choice."""

    def __init__(self, choices: Bytes, y: Floats, loss: Loss) -> None:
        self._choices, self._y, self._loss = choices, y, loss
        self._losses = np.zeros((choices.shape[1], len(choices), 2))

    def add(self, block: int, predictions: Floats, rows: Indices, shares: Floats) -> None:
        n_versions = len(predictions) // self._choices.shape[1]
        step = max(_CACHED_CELLS // predictions[:, :, 0].size, 64)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            kernel, some, y = self._loss.for_kernel(predictions[:, :, part], self._y[rows[part]])
            some[block * n_versions : (block + 1) * n_versions] = 0
            weights = np.repeat(shares[part], y.shape[1])
            averages = Averages(_by_cell(some), self._choices, block)
            averages.add_losses(kernel, y.ravel(), weights, self._losses[block])

    def outcome(self) -> Outcome:
        return judge_losses(self._losses.sum(axis=0))


class CustomSwap:
    """A loss function. It need not add up over rows, so it gets them all at once, in order."""

    def __init__(self, choices: Bytes, y: Floats, loss: Loss) -> None:
        self._choices, self._y, self._loss = choices, y, loss
        self._parts: list[tuple[Averages, Indices, Floats]] = []

    def add(self, block: int, predictions: Floats, rows: Indices, shares: Floats) -> None:
        self._parts.append((Averages(_by_cell(predictions), self._choices, block), rows, shares))

    def outcome(self) -> Outcome:
        parts, rows, shares = zip(*self._parts, strict=True)
        order = np.argsort(np.concatenate(rows))
        total = self._loss.on_rows(
            self._y[np.concatenate(rows)[order]], np.concatenate(shares)[order]
        )
        losses = np.empty((len(self._choices), 2))
        for choice, own in enumerate(losses):
            means = np.hstack([part.under(choice) for part in parts]).reshape(2, len(order), -1)
            own[:] = [total(mean[order]) for mean in means]
        return judge_losses(losses)


Swap = SquaredSwap | GeneralSwap | CustomSwap


def start_swap(loss: Loss, choices: Bytes, n_versions: int, y: Floats, stops_early: bool) -> Swap:
    """Choose the loop that suits a loss. Only that of squared error can stop early."""
    if loss.is_linear:
        return SquaredSwap(choices, n_versions, y, stops_early)
    return (GeneralSwap if loss.function is None else CustomSwap)(choices, y, loss)


def _by_cell(predictions: Floats) -> Floats:
    return np.ascontiguousarray(predictions).reshape(*predictions.shape[:2], -1)
