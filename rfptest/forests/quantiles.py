"""Quantiles of a new row's response, from the training rows that share its leaves.

Those rows alone give intervals that are too narrow, the more so the smaller the leaves. So each
quantile is shifted by the same quantile of its errors on the out-of-bag rows, as in conformalized
quantile regression (Romano, Patterson and Candes, 2019).
"""

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.engine.predict import chunks, leaves_by_row, leaves_of, routing
from rfptest.forests._neighbours import Neighbours
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.threads import thread_map

_CALIBRATION_ROWS = 4000
_SAMPLE = 5  # among the streams of a forest's seed


class Quantiles:
    def __init__(self, forest: BootstrapForest, n_jobs: int) -> None:
        self._training, numbers = forest.rows_for("predict_quantiles")
        y, draws = self._training.y, self._training.draws
        self._weights = np.ones(len(y)) if draws.weights is None else draws.weights
        pool = index_range(len(y))[self._weights > 0]
        count = min(len(pool), _CALIBRATION_ROWS)
        self._rows = np.sort(draw(derive(forest.seed, _SAMPLE), pool, count, 1)[0])
        self._trees = forest.trees.numbered(int(numbers[0]), forest.trees.n_trees)
        self._neighbours, seen = Neighbours(len(numbers), len(y)), []
        each = leaves_of(forest.trees, self._training.columns, n_jobs, int(numbers[0]))
        for tree, leaves in zip(numbers.tolist(), each, strict=True):
            self._neighbours.add(leaves, masses := draws.masses(tree))
            seen.append(masses[self._rows] > 0)
        self._seen, order = np.array(seen), np.argsort(y.T, kind="stable")
        self._sorted, self._ranks = np.sort(y.T), np.argsort(order).astype(np.int32)
        self._shifts: dict[float, Floats] = {}

    @property
    def is_calibrated(self) -> bool:
        return not self._seen.all()

    def of(self, columns: Columns, shares: Floats, n_jobs: int) -> Floats:
        """Return rows by quantiles by outputs."""
        shares, places = np.unique(shares, return_inverse=True)
        found = self.uncalibrated(columns, index_range(columns.n_rows), shares, n_jobs)
        if self.is_calibrated:
            found += self._shifts_of(shares, n_jobs)
            found = np.sort(found, axis=1).clip(self._sorted[:, 0], self._sorted[:, -1])
        return found[:, places]

    def _shifts_of(self, shares: Floats, n_jobs: int) -> Floats:
        if new := [share for share in shares.tolist() if share not in self._shifts]:
            kept = ~self._seen.all(axis=0)
            rows, how = self._rows[kept], (np.array(new), n_jobs, self._seen[:, kept])
            errors = self._training.y[rows, None] - self.uncalibrated(
                self._training.held_out, rows, *how
            )
            for share, own in zip(new, errors.swapaxes(0, 1), strict=True):
                self._shifts[share] = np.quantile(
                    own, share, axis=0, weights=self._weights[rows], method="inverted_cdf"
                )
        return np.array([self._shifts[share] for share in shares.tolist()])

    def uncalibrated(
        self,
        columns: Columns,
        rows: Indices,
        shares: Floats,
        n_jobs: int,
        skipped: Flags | None = None,
    ) -> Floats:
        """Meinshausen's quantiles, for rising `shares`. `skipped` is trees by rows."""
        found = np.empty((len(rows), len(shares), len(self._sorted)))
        kind, cells = routing(self._trees, columns)

        def run(part: slice) -> None:
            own = None if skipped is None else skipped[:, part]
            leaves = leaves_by_row(self._trees, kind(columns, rows[part]), own)
            places = np.array(leaves, np.int32, order="C")
            for output, (values, ranks) in enumerate(zip(self._sorted, self._ranks, strict=True)):
                found[part, :, output] = values[self._neighbours.quantiles(places, ranks, shares)]

        thread_map(run, chunks(len(rows), cells + self._trees.n_trees), n_jobs)
        return found
