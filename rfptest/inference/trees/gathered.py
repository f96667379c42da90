"""Grows the muted forests of a long table on a copy of just the pool's subsamples.

Each subsample is then read and ranked once, and a muted forest ranks only the columns it mutes.
"""

from dataclasses import replace

import numpy as np

from rfptest.data.table import Table
from rfptest.engine._columns import Columns
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.forests.grow import grow
from rfptest.inference.muting.base import Muted
from rfptest.support.arrays import Floats, Indices, index_range

MAX_CELLS = 1 << 24
_ROWS_AT_ONCE = 2048  # They stay in cache from one column to the next.


class GatheredPool:
    def __init__(self, table: Table, pool: Plan, n_jobs: int) -> None:
        self._rows, self._n_jobs = pool.samples.rows.reshape(len(pool.samples), -1), n_jobs
        self._cells = np.empty((table.n_columns, len(pool.samples.rows)))
        for start in range(0, len(pool.samples.rows), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = pool.samples.rows[part].astype(np.intp)
            for own, array in zip(self._cells, table.arrays, strict=True):
                own[part] = array[rows]
        columns = Columns(list(self._cells), table.n_levels)
        weights = None if pool.weights is None else pool.weights[pool.samples.rows]
        own_rows = index_range(len(pool.samples.rows))
        self.plan = replace(
            pool,
            columns=columns,
            y=pool.y[pool.samples.rows],
            weights=weights,
            samples=replace(pool.samples, rows=own_rows),
        )
        self.ranks = Ranks(columns, len(own_rows), pool.samples.largest)
        self.ranks.rank(0, table.n_columns, pool.samples.starts)

    def muted(self, muted: Muted, trees: Indices) -> Trees:
        """Grow some of the pool's trees with a group's columns replaced."""
        plan, cells = (
            self.plan.only(trees),
            self._cells.reshape(len(self._cells), len(self._rows), -1),
        )
        real, rows = [cells[column, trees] for column in muted.group], self._rows[trees]

        def put(arrays: list[Floats]) -> None:
            for column, array in zip(muted.group, arrays, strict=True):
                cells[column, trees] = array
                self.ranks.rank(column, column + 1, plan.samples.starts)

        put([array.take(rows) for array in muted.arrays])
        grown = grow(plan, self._n_jobs, self.ranks)
        put(real)
        return grown
