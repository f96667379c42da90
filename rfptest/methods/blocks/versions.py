"""Swaps versions of blocks, taking the forests' predictions a chunk of rows at a time.

Under a choice, the full forest A of a row is the mean of the other blocks' chosen forests,
and the muted forest is the mean of their remaining ones. With V versions, m the mean of
all of them, d = A - m and e = y - m, the muted loss minus the full loss is

    2 V / (V - 1) e.d - (1 - 1 / (V - 1)^2) d.d

and m is the same under every choice. So sums of products, taken once, give every choice's
statistic exactly.
"""

import numpy as np

from rfptest.methods.blocks import _versions
from rfptest.methods.outcome import Outcome, judge
from rfptest.methods.stopping import drawn
from rfptest.support.arrays import Bytes, Floats


class VersionSwap:
    """Collects the sums of products for one test."""

    def __init__(self, choices: Bytes, n_versions: int) -> None:
        self._choices, self._n_versions = choices, n_versions
        n_forests = choices.shape[1] * n_versions
        self._products = np.zeros((n_forests, n_forests))
        self._overlaps = np.zeros((n_forests,) * 3) if n_versions > 2 else None
        self._losses = np.zeros((choices.shape[1], 2))

    def add(self, block: int, predictions: Floats, y: Floats, shares: Floats) -> None:
        """Take some rows of one block. Threads may add to different blocks at once.

        `predictions` is (blocks, their versions, the rows' versions, rows, outputs), and
        zero for the rows' own block.
        """
        n_blocks, n_versions = predictions.shape[:2]
        roots = np.sqrt(shares)[:, None]
        parts = predictions * (roots / (n_blocks - 1))
        means = parts.mean(axis=1, keepdims=True)
        errors = y * roots - means.sum(axis=(0, 1))
        parts -= means
        for version in range(n_versions):
            rows = block * n_versions + version
            gaps = np.ascontiguousarray(parts[:, :, version]).reshape(n_blocks * n_versions, -1)
            overlaps = None if self._overlaps is None else self._overlaps[rows]
            _versions.add_products(
                gaps, errors[version].ravel(), self._products[rows], overlaps, n_versions
            )
        gap = parts[:, 0, 0].sum(axis=0)
        self._losses[block] += [
            np.square(errors[0] - gap).sum(),
            np.square(errors[0] + gap / (n_versions - 1)).sum(),
        ]

    def outcome(self, stops_early: bool = False) -> Outcome:
        full, muted = self._losses.sum(axis=0).tolist()
        return drawn(
            self._choices, self._statistics, lambda each: judge(each, full, muted), stops_early
        )

    def _statistics(self, choices: Bytes) -> Floats:
        product, overlap = _versions.total_products(self._products, self._overlaps, choices)
        others = self._n_versions - 1
        return 2 * self._n_versions / others * product - (1 - 1 / others**2) * overlap
