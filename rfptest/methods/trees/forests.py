"""Algorithm 1's ensembles on our own trees.

There is one pool of 2B independent subsamples and random seeds. Each test takes its own
random half of them for the full forest, and grows the other half on its muted data. Alone,
that is Algorithm 1. Together, tests share the pool's real trees without sharing their luck:
with one fixed full forest, a good draw would make every feature significant at once.

A muted tree equals the pool's real tree unless a tested column, or its replacement, decides
one of its splits. In a wide table few do, and only those trees are grown again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise, starmap

import numpy as np

from rfptest.data.study import Part
from rfptest.engine._columns import Columns
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.forests.bagging import Bagging, plan_forest, table_columns
from rfptest.forests.grow import grow, rank_table, screen, worth_ranking
from rfptest.methods.trees.gathered import MAX_CELLS, GatheredPool
from rfptest.methods.trees.pairs import ForestPairs, Halves, Pair
from rfptest.muting.base import Muted
from rfptest.support.arrays import Indices, index_range

# Screening costs about four forests, and ranks the whole table.
_SHARE_FROM = 16
_MAX_RANKED_CELLS, _MAX_RANKED_ROWS = 1 << 27, 65_000
_DEEP = 8  # rows in a subsample, for each column
_GATHER_FROM = 4
_BYTES_AT_ONCE = 256_000_000  # of muted trees


class ForestBagger:
    """Grows forests from the pool. For a `lone` test, it leaves half of the real trees out."""

    def __init__(self, train: Part, pool: Bagging, seed: int, lone: bool, n_jobs: int) -> None:
        self._table, self._lone, self._n_jobs = train.table, lone, n_jobs
        columns = table_columns(train.table)
        self._plan = plan_forest(
            columns, train.response.values, train.weights, pool, train.rows, seed
        )
        self._real: Trees | None = None
        self._tree_bytes = pool.bytes_needed(self._plan.y.shape[1]) // pool.n_trees

    def fit(self, muted: Sequence[Muted], halves: Sequence[Halves]) -> Iterator[ForestPairs]:
        """Yield a pair of forests for each muted group, as many at a time as memory allows.

        No column may be in two groups.
        """
        n_rows, n_columns = self._table.n_rows, self._table.n_columns
        # A deep tree uses every column, so screening would spare none.
        is_deep = self._plan.largest_sample > _DEEP * n_columns or n_rows > _MAX_RANKED_ROWS
        # The places in each muted forest whose trees must be grown.
        slots = [
            index_range(len(half[1]) if one.group else 0)
            for one, half in zip(muted, halves, strict=True)
        ]
        if is_deep and len(muted) > 1 and all(one.copies or not one.group for one in muted):
            for some in self._batches(slots):
                yield self._grow_deep(muted[some], halves[some], slots[some])
            return
        plan, ranks = self._with_substitutes(muted), None
        if (
            plan.columns.n_columns > n_columns
            and len(muted) >= _SHARE_FROM
            and n_rows * n_columns <= _MAX_RANKED_CELLS
        ):
            ranks = rank_table(plan.columns, self._n_jobs)
            real, needs_regrow = screen(plan, self._n_jobs, ranks)
            slots = [
                every[needs_regrow[half[1][every, None], list(one.group)].any(axis=1)]
                for every, one, half in zip(slots, muted, halves, strict=True)
            ]
        else:
            drawn = (len(muted) + 1) * plan.drawn_rows // 2
            if worth_ranking(n_rows, plan.columns.n_columns, plan.largest_sample, drawn):
                ranks = rank_table(plan.columns, self._n_jobs)
            if self._real is None:
                full = plan.only(halves[0][0]) if self._lone else plan
                self._real = grow(full, self._n_jobs, ranks)
            real = self._real
        for some in self._batches(slots):
            pairs = self._grow_muted(plan, muted[some], halves[some], slots[some], ranks)
            yield ForestPairs(real, pairs)

    def _batches(self, slots: list[Indices]) -> Iterator[slice]:
        """Cut the groups into runs whose trees and column sets fit in memory together."""
        sizes = [
            len(own) * self._tree_bytes + 8 * self._table.n_columns * bool(len(own))
            for own in slots
        ]
        batches = (np.cumsum(sizes) - sizes) // _BYTES_AT_ONCE
        edges = np.flatnonzero(np.diff(batches, prepend=-1, append=-1))
        return starmap(slice, pairwise(edges.tolist()))

    def _grow_deep(
        self, muted: Sequence[Muted], halves: Sequence[Halves], slots: list[Indices]
    ) -> ForestPairs:
        """Grow each group's trees on a table that has its copies in place of its columns."""
        plan, table, n_jobs = self._plan, self._table, self._n_jobs
        changed = zip(muted, _members(halves, slots), strict=True)
        if plan.drawn_rows * table.n_columns <= MAX_CELLS and len(muted) >= _GATHER_FROM:
            pool = GatheredPool(table, plan, n_jobs)
            self._real = self._real or pool.real()
            grown = list(starmap(pool.muted, changed))
        else:
            self._real, grown = self._real or grow(plan, n_jobs), []
            for one, trees in changed:
                replaced = dict(zip(one.group, one.arrays, strict=True))
                arrays = [replaced.get(column, array) for column, array in enumerate(table.arrays)]
                columns = Columns(arrays, table.n_levels)
                grown.append(grow(replace(plan.only(trees), columns=columns), n_jobs))
        return ForestPairs(self._real, list(map(Pair, halves, grown, slots, slots)))

    def _with_substitutes(self, muted: Sequence[Muted]) -> Plan:
        """Plan the pool on the table, followed by the muted copy of each column that has one."""
        table = self._table
        replaced = [column for one in muted if one.copies for column in one.group]
        arrays = [array for one in muted for array in one.arrays]
        columns = Columns(
            [*table.arrays, *arrays], table.n_levels + [table.n_levels[c] for c in replaced]
        )
        substitutes = np.full(columns.n_columns, -1, np.int32)
        substitutes[replaced] = np.arange(table.n_columns, columns.n_columns)
        labels = np.array([*range(table.n_columns), *replaced], np.int32)
        return replace(self._plan, columns=columns, labels=labels, substitutes=substitutes)

    def _grow_muted(
        self,
        plan: Plan,
        muted: Sequence[Muted],
        halves: Sequence[Halves],
        slots: list[Indices],
        ranks: Ranks | None,
    ) -> list[Pair]:
        changed = _members(halves, slots)
        if any(one.donors for one in muted):
            plans = (_with_donors(plan, *both) for both in zip(muted, changed, strict=True))
            grown, chosen = [grow(one, self._n_jobs) for one in plans], slots
        else:
            grown = [grow(_replacing(plan, muted, changed), self._n_jobs, ranks)] * len(muted)
            chosen = np.split(index_range(grown[0].n_trees), np.cumsum(list(map(len, slots)))[:-1])
        return list(map(Pair, halves, grown, chosen, slots))


def _members(halves: Sequence[Halves], slots: list[Indices]) -> list[Indices]:
    """Return the pool's members that fill those slots of each muted forest."""
    return [half[1][own] for half, own in zip(halves, slots, strict=True)]


def _replacing(plan: Plan, muted: Sequence[Muted], changed: Sequence[Indices]) -> Plan:
    """Plan the `changed` trees of each group, with its columns replaced or dropped."""
    assert plan.substitutes is not None
    sets, counts = [], [len(trees) for trees in changed if len(trees)]
    for one in compress(muted, map(len, changed)):
        allowed, group = plan.column_sets[0].copy(), list(one.group)
        allowed[group] = plan.substitutes[group]
        sets.append(allowed[allowed >= 0])
    set_of = np.repeat(index_range(len(sets)), np.array(counts, np.intp))
    return replace(plan.only(np.concatenate(changed)), column_sets=sets, set_of=set_of)


def _with_donors(plan: Plan, muted: Muted, trees: Indices) -> Plan:
    """Plan trees that each read the group through a shuffle of their own."""
    from_donors = np.zeros(plan.columns.n_columns, np.bool_)
    from_donors[list(muted.group)] = True
    donors = plan.rows.reshape(len(plan.seeds), -1).copy()
    if muted.donors:
        donors[trees] = muted.donors(donors[trees])
    return replace(plan.only(trees), donors=donors.ravel(), from_donors=from_donors)
