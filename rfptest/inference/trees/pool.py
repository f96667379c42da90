"""A pool of real trees, and the same trees grown again on muted data.

A muted tree equals the real one unless a tested column, or its replacement, decides one of its
splits. In a wide table few do, and only those trees are grown again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise, starmap
from typing import NamedTuple

import numpy as np

from rfptest.data.table import Table
from rfptest.engine._columns import Columns
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.forests.bagging import Bagging
from rfptest.forests.grow import grow, rank_table, worth_ranking
from rfptest.inference.muting.base import Muted
from rfptest.inference.trees.gathered import MAX_CELLS, GatheredPool
from rfptest.support.arrays import Indices, index_range

# Screening costs about four forests, and ranks the whole table.
_SHARE_FROM = 16
_MAX_RANKED_CELLS, _MAX_RANKED_ROWS = 1 << 27, 65_000
_DEEP = 8  # rows in a subsample, for each column
_GATHER_FROM = 4  # muted forests
_BYTES_AT_ONCE = 256_000_000  # of muted trees, and what the caller keeps beside them


class Regrown(NamedTuple):
    """One muted forest. Trees `chosen` of `grown` take its places `slots`; the rest are real."""

    grown: Trees
    chosen: Indices
    slots: Indices


# Grows muted groups' trees, given the pool's members to grow for each. Returns `grown`, `chosen`.
_Grower = Callable[[Sequence[Muted], Sequence[Indices]], list[tuple[Trees, Indices]]]


class Pool:
    """The trees of a plan. `real` is there after `regrow`: all of them, or those of `needed`."""

    real: Trees

    def __init__(
        self, table: Table, plan: Plan, n_jobs: int, needed: Indices | None = None
    ) -> None:
        self._table, self._plan, self._n_jobs, self._needed = table, plan, n_jobs, needed
        tree = Bagging(1, plan.samples.largest, plan.rules)
        self._tree_bytes = tree.bytes_needed(plan.y.shape[1])

    def regrow(
        self, muted: Sequence[Muted], members: Sequence[Indices], bytes_each: int = 0
    ) -> Iterator[list[tuple[Regrown, ...]]]:
        """Yield each group's `members` grown on each of its copies, for as many groups as fit.

        No column may be in two groups. The caller needs `bytes_each` for each that it is given.
        """
        n_copies = max(1, *(len(one.copies) for one in muted))
        copies = [[one.only(copy) for one in muted] for copy in range(n_copies)]
        n_rows, n_columns = self._table.n_rows, self._table.n_columns
        every = [
            index_range(len(own) * bool(one.group)) for one, own in zip(muted, members, strict=True)
        ]
        # A deep tree uses every column, so screening would spare none.
        is_deep = self._plan.samples.largest > _DEEP * n_columns or n_rows > _MAX_RANKED_ROWS
        n_forests = len(muted) * n_copies
        if is_deep and n_forests > 1 and all(one.copies or not one.group for one in muted):
            ways = [(every, self._in_place(n_forests))] * n_copies
        else:
            ways = [self._substituting(copy, members, every) for copy in copies]
        n_grown = np.sum([list(map(len, slots)) for slots, _ in ways], axis=0)
        for some in _batches(
            n_grown * self._tree_bytes + 8 * n_columns * (n_grown > 0) + bytes_each
        ):
            each = []
            for copy, (slots, grower) in zip(copies, ways, strict=True):
                trees = [own[slot] for own, slot in zip(members[some], slots[some], strict=True)]
                grown = zip(grower(copy[some], trees), slots[some], strict=True)
                each.append([Regrown(*one, slot) for one, slot in grown])
            yield list(zip(*each, strict=True))

    def _grow_real(self, plan: Plan, ranks: Ranks | None = None) -> None:
        if not hasattr(self, "real"):
            needed = plan if self._needed is None else plan.only(self._needed)
            self.real = grow(needed, self._n_jobs, ranks)

    def _in_place(self, n_forests: int) -> _Grower:
        """Grow each group's trees on a table that has its copies in place of its columns."""
        plan, table, n_jobs = self._plan, self._table, self._n_jobs

        def on_table(muted: Muted, trees: Indices) -> Trees:
            replaced = dict(zip(muted.group, muted.arrays, strict=True))
            arrays = [replaced.get(column, array) for column, array in enumerate(table.arrays)]
            return grow(replace(plan.only(trees), columns=Columns(arrays, table.n_levels)), n_jobs)

        grow_one = on_table
        is_even = plan.samples.total == plan.samples.largest * len(plan.samples)
        if (
            is_even
            and plan.samples.total * table.n_columns <= MAX_CELLS
            and n_forests >= _GATHER_FROM
        ):
            gathered = GatheredPool(table, plan, n_jobs)
            self._grow_real(gathered.plan, gathered.ranks)
            grow_one = gathered.muted
        self._grow_real(plan)
        return lambda muted, trees: [
            (grow_one(one, own), index_range(len(own)))
            for one, own in zip(muted, trees, strict=True)
        ]

    def _substituting(
        self, muted: Sequence[Muted], members: Sequence[Indices], slots: list[Indices]
    ) -> tuple[list[Indices], _Grower]:
        """Grow on the table and the copies side by side. Return the slots that need growing."""
        n_rows, n_columns = self._table.n_rows, self._table.n_columns
        plan, ranks = self._with_substitutes(muted), None
        if (
            plan.columns.n_columns > n_columns
            and len(muted) >= _SHARE_FROM
            and n_rows * n_columns <= _MAX_RANKED_CELLS
        ):
            ranks = rank_table(plan.columns, self._n_jobs)
            needs_regrow = np.zeros((len(plan.samples), plan.columns.n_columns), np.bool_)
            self.real = grow(plan, self._n_jobs, ranks, needs_regrow)
            slots = [
                every[needs_regrow[own[every, None], list(one.group)].any(axis=1)]
                for every, one, own in zip(slots, muted, members, strict=True)
            ]
        else:
            drawn = (len(muted) + 1) * len(members[0]) * plan.samples.largest
            if worth_ranking(n_rows, plan.columns.n_columns, plan.samples.largest, drawn):
                ranks = rank_table(plan.columns, self._n_jobs)
            self._grow_real(plan, ranks)

        def grower(muted: Sequence[Muted], trees: Sequence[Indices]) -> list[tuple[Trees, Indices]]:
            if any(one.donors for one in muted):
                plans = (_with_donors(plan, *both) for both in zip(muted, trees, strict=True))
                return [(grow(one, self._n_jobs), index_range(len(one.samples))) for one in plans]
            grown = grow(_replacing(plan, muted, trees), self._n_jobs, ranks)
            ends = np.cumsum(list(map(len, trees)))
            return [(grown, own) for own in np.split(index_range(grown.n_trees), ends[:-1])]

        return slots, grower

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


def _batches(sizes: Indices) -> Iterator[slice]:
    """Cut the groups into runs that fit in memory together, given the bytes of each."""
    batches = (np.cumsum(sizes) - sizes) // _BYTES_AT_ONCE
    edges = np.flatnonzero(np.diff(batches, prepend=-1, append=-1))
    return starmap(slice, pairwise(edges.tolist()))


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
    donors = plan.samples.rows.reshape(len(plan.samples), -1).copy()
    if muted.donors:
        donors[trees] = muted.donors(donors[trees])
    return replace(plan.only(trees), donors=donors.ravel(), from_donors=from_donors)
