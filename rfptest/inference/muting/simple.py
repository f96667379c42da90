"""The mutings that need no model: shuffling, and dropping."""

from functools import partial

import numpy as np

from rfptest.data.study import Group
from rfptest.inference.muting.base import Muted, Muter, Muting
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Indices


class Permute(Muting):
    """One shuffle of the rows, shared by a group's columns."""

    name, description = "permute", "shuffled"
    shuffles = many_copies = True

    def mute(self, muter: Muter, group: Group, whole: Group, seed: int) -> Muted:
        real = muter.real(group)
        flags = list(map(muter.shuffler.is_cluster_level, real))
        donors = {flag: muter.shuffler.donors(seed, flag) for flag in set(flags)}
        muted = [values.take(donors[flag]) for values, flag in zip(real, flags, strict=True)]
        return muter.replaced(group, real, muted)


class PermutePerTree(Muting):
    """A fresh shuffle for each tree, which averages out the luck of one."""

    name, description = "permute_per_tree", "shuffled afresh for each tree"
    shuffles = per_tree = True

    def mute(self, muter: Muter, group: Group, whole: Group, seed: int) -> Muted:
        return Muted(group, donors=partial(_fresh_donors, muter, group, seed))


class Drop(Muting):
    """Removes the columns."""

    name, description = "drop", "dropped"
    removes = True

    def mute(self, muter: Muter, group: Group, whole: Group, seed: int) -> Muted:
        return Muted(group)


def _fresh_donors(muter: Muter, group: Group, seed: int, samples: Indices) -> Indices:
    rows, shuffler = muter.part.rows, muter.shuffler
    if shuffler.clusters is None:
        # Seen from a subsample, a fresh shuffle is just another subsample.
        return draw(seed, rows, samples.shape[1], len(samples))
    level = all(map(shuffler.is_cluster_level, muter.real(group)))
    places = np.searchsorted(rows, samples)
    return np.array(
        [
            rows[shuffler.donors(derive(seed, tree), level)[0, own]]
            for tree, own in enumerate(places)
        ]
    )
