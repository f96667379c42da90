"""Cuts time or space into compact tiles of rows."""

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.support.arrays import Floats, Indices


def tiles_of(points: Floats, count: int) -> Indices:
    """Number up to `count` tiles of like size, neighbours mostly in turn. Ties share a tile."""
    tiles, n_made = np.empty(len(points), np.intp), 0
    waiting = [(np.arange(len(points)), count)]
    while waiting:
        rows, share = waiting.pop()
        own = points[rows]
        if share > 1 and (own != own[0]).any():
            values = own[:, own.std(axis=0).argmax()]
            cut = np.partition(values, place := len(rows) * (share // 2) // share)[place]
            lower = values < cut if cut > values.min() else values <= cut
            if not lower.all():
                first = min(max(round(share * lower.mean()), 1), share - 1)
                waiting += [(rows[~lower], share - first), (rows[lower], first)]
                continue
        tiles[rows], n_made = n_made, n_made + 1
    return tiles


def units_of(study: Study) -> Indices | None:
    """Number sets of rows that are about independent of each other, unless single rows are."""
    if study.clusters is not None:
        return study.clusters
    if not study.places.axes:
        return (
            study.strata
            if study.strata is not None and study.strata.max() >= tuning.STRETCHES
            else None
        )
    tiles = tiles_of(np.hstack(study.places.axes), tuning.STRETCHES)
    return tiles if tiles.max() else None


def spacing(points: Floats) -> float:
    """Return the usual distance from a point to the nearest other."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 1.0
    from scipy.spatial import KDTree

    asked = distinct[:: len(distinct) // tuning.SPACING_POINTS + 1]
    return max(float(np.median(KDTree(distinct).query(asked, 2)[0][:, 1])), 1e-9)
