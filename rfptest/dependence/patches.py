"""Shows where features change abruptly in time or space, as at the edge of a habitat or regime.

Errors often change at the same edges, which a correlation that only falls with distance misses.
"""

import numpy as np

from rfptest.data.places import Places
from rfptest.support.arrays import Floats

_NEIGHBOURS = 16
_TOLERANCE = 2.5  # times the usual difference between the nearest rows


def flattened(features: Floats, places: Places) -> Floats:
    """Average each row's features with those of like rows nearby: a bilateral filter.

    That keeps the edges, and drops the variation within a patch, on which a test's power rests.
    """
    from scipy.spatial import KDTree

    points = np.hstack(places.axes)
    near = KDTree(points).query(points, np.arange(min(_NEIGHBOURS, len(points))) + 1)[1].T
    differences = np.array([np.square(features - features[one]).mean(axis=1) for one in near])
    tolerance = _TOLERANCE * np.median(differences[1:3]) + 1e-9
    weights = np.exp(-np.square(differences / tolerance))
    sums, totals = features * 1e-9, weights.sum(axis=0) + 1e-9
    for rows, weight in zip(near, weights, strict=True):
        sums += features[rows] * weight[:, None]
    return sums / totals[:, None]
