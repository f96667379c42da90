"""Assigns rows to a test set, or to blocks. A cluster always stays whole."""

import numpy as np

from rfptest.data.study import Part, Study
from rfptest.support._random import draw, permutation
from rfptest.support.arrays import Flags, Indices, index_range


def units_of(clusters: Indices | None, rows: Indices) -> Indices:
    """Number the independent units of `rows` from 0. Without clusters, each row is one."""
    if clusters is None:
        return index_range(len(rows))
    return np.unique(clusters[rows], return_inverse=True)[1]


def hold_out(study: Study, n_held: int, seed: int) -> tuple[Part, Part]:
    """Return the training and test rows: the user's, or `n_held` random units held out."""
    if study.test is not None:
        return study.data, study.test
    rows = study.data.rows
    units = units_of(study.clusters, rows)
    held = np.zeros(int(units.max()) + 1, np.bool_)
    held[draw(seed, index_range(len(held)), n_held, 1)[0]] = True
    held = held if study.clusters is None else held[units]
    return study.data.only(rows.compress(~held)), study.data.only(rows.compress(held))


def assign_blocks(units: Indices, n_blocks: int, seed: int) -> Indices:
    """Return each row's block. Blocks get equal numbers of units, give or take one.

    Units of like size go together, since only those can trade their rows.
    """
    sizes = np.bincount(units)
    order = permutation(seed, len(sizes))
    order = order[np.argsort(sizes[order], kind="stable")]
    blocks = np.empty(len(sizes), np.int32)
    blocks[order] = np.arange(len(sizes), dtype=np.int64) * n_blocks // len(sizes)
    return blocks[units]


def evened(units: Indices, blocks: Indices) -> Flags:
    """Flag each unit's first rows, as many as the smallest unit of its block has."""
    sizes, order = np.bincount(units), np.argsort(units, kind="stable")
    places = np.empty(len(units), np.intp)
    places[order] = np.arange(len(units)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    fewest = np.full(blocks.max() + 1, len(units))
    np.minimum.at(fewest, blocks, sizes[units])
    return places < fewest[blocks]
