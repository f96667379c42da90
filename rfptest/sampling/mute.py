"""Makes the muted version of the tested columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rfptest.arrays import Floats, Indices
from rfptest.data.study import Group, Part
from rfptest.sampling._draw import derive, draw
from rfptest.sampling.conditional import Regress, conditional_copies
from rfptest.sampling.knockoff import Knockoffs
from rfptest.sampling.shuffle import Shuffler
from rfptest.sampling.supplied import SuppliedFunction, SuppliedTable

MUTINGS = ("permute", "permute_per_tree", "drop", "knockoff", "conditional")

Muting = str | SuppliedTable | SuppliedFunction


@dataclass(frozen=True)
class Muted:
    """What becomes of a group of columns. With no copies and no donors, they are dropped."""

    group: Group
    copies: Sequence[list[Floats]] = ()
    """Each holds a replacement for every column, indexed like the whole table."""
    donors: Callable[[Indices], Indices] | None = None
    """Given each tree's rows, the rows in which it reads the group."""
    expected: Sequence[Floats] = ()
    """What the other columns predict for each of the group's, where that was modelled."""

    @property
    def arrays(self) -> list[Floats]:
        """The first copy, if there is one."""
        return self.copies[0] if self.copies else []


class Muter:
    """Mutes groups of columns, within the rows of `part`."""

    def __init__(
        self,
        part: Part,
        muting: Muting,
        shuffler: Shuffler,
        regress: Regress,
        covariance: Floats | None,
    ) -> None:
        self._part, self._muting, self._shuffler, self._regress = part, muting, shuffler, regress
        if muting == "knockoff":
            self._knockoffs = Knockoffs(part.table, part.rows, covariance)

    def __call__(self, group: Group, key: int) -> Muted:
        """Mute a group. The result leaves out columns that cannot change, such as constants."""
        excluded = tuple(sorted(group))
        table, rows, key = self._part.table, self._part.rows, derive(key, *excluded)
        group = tuple(column for column in excluded if _varies(table.arrays[column], rows))
        if not group:
            return Muted(())
        if self._muting == "drop":
            return Muted(group)
        if self._muting == "permute_per_tree":
            return Muted(group, donors=lambda samples: self._fresh_donors(group, samples, key))

        real, shuffler = [table.arrays[column][rows] for column in group], self._shuffler
        expected: list[Floats] = []
        # For each column, copies by rows.
        if not isinstance(self._muting, str):
            supplied = self._muting.draw([table.names.labels[column] for column in group], key)
            muted = [array[None, rows] for array in supplied]
        elif self._muting == "knockoff":
            muted = self._knockoffs.draw(group, shuffler.n_copies, key)
        elif self._muting == "conditional":
            levels = [table.n_levels[column] for column in group]
            muted, expected = conditional_copies(
                real, levels, excluded, self._regress, shuffler, key
            )
        else:
            flags = list(map(shuffler.is_cluster_level, real))
            donors = {flag: shuffler.donors(key, flag) for flag in set(flags)}
            muted = [values.take(donors[flag]) for values, flag in zip(real, flags, strict=True)]
        if all(map(_same, real, muted)):
            return Muted(())
        spread = self._part.spread
        copies = [list(map(spread, arrays)) for arrays in zip(*muted, strict=True)]
        return Muted(group, copies, expected=list(map(spread, expected)))

    def _fresh_donors(self, group: Group, samples: Indices, key: int) -> Indices:
        rows, shuffler = self._part.rows, self._shuffler
        if shuffler.clusters is None:
            # Seen from a subsample, a fresh shuffle is just another subsample.
            return draw(key, rows, samples.shape[1], len(samples))
        level = all(shuffler.is_cluster_level(self._part.table.arrays[c][rows]) for c in group)
        places = np.searchsorted(rows, samples)
        return np.array(
            [
                rows[shuffler.donors(derive(key, tree), level)[0, own]]
                for tree, own in enumerate(places)
            ]
        )


def _same(real: Floats, copies: Floats) -> bool:
    return all(
        ((copies[:, some] == real[some]) | (np.isnan(copies[:, some]) & np.isnan(real[some]))).all()
        for some in (slice(64), slice(None))
    )


def _varies(array: Floats, rows: Indices) -> bool:
    first = array[rows[0]]
    for some in (rows[:64], rows):
        values = array[some]
        if not (np.isnan(values) if np.isnan(first) else values == first).all():
            return True
    return False
