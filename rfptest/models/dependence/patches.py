"""Shows where features change abruptly in time or space, as at the edge of a habitat or regime.

Errors often change at the same edges, which a correlation that only falls with distance misses.
"""

import numpy as np

from rfptest import tuning
from rfptest.data.places import Places
from rfptest.support._random import permutation
from rfptest.support.arrays import Floats


def flattened(features: Floats, places: Places) -> Floats:
    """Average each row's features with those of like rows nearby: a bilateral filter.

    That keeps the edges, and drops the variation within a patch, on which a test's power rests.
    """
    from scipy.spatial import KDTree

    points = np.hstack(places.axes)
    # Part rows that share a time or place, or the search would grow with their square.
    points[:, 0] += 1e-7 / len(points) * permutation(0, len(points))
    near = (
        KDTree(points).query(points, np.arange(min(tuning.PATCH_NEIGHBOURS, len(points))) + 1)[1].T
    )
    near[0] = np.arange(len(points))
    differences = np.array([np.square(features - features[one]).mean(axis=1) for one in near])
    tolerance = tuning.PATCH_TOLERANCE * np.median(differences[1:][:2]) + 1e-9
    weights = np.exp(-np.square(differences / tolerance))
    sums = np.zeros(features.shape)
    for rows, weight in zip(near, weights, strict=True):
        sums += features[rows] * weight[:, None]
    return sums / weights.sum(axis=0)[:, None]
