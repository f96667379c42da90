"""Slow, plain versions of what the fast paths compute."""

from itertools import combinations

import numpy as np


def goes_left(tree, node, values):
    if tree.left_levels[node] is None:
        left = values <= tree.threshold[node]
    else:
        left = np.isin(values, list(tree.left_levels[node]))
    return np.where(np.isnan(values), tree.missing_left[node], left)


def rows_by_node(tree, X, rows):
    """Send rows down a tree, one node at a time."""
    found = {0: np.asarray(rows)}
    for node in np.flatnonzero(tree.feature >= 0):
        left = goes_left(tree, node, X[found[node], tree.feature[node]])
        found[tree.left[node]], found[tree.right[node]] = found[node][left], found[node][~left]
    return found


def walk(tree, X):
    out = np.empty((len(X), tree.value.shape[1]))
    for node, rows in rows_by_node(tree, X, np.arange(len(X))).items():
        if tree.feature[node] < 0:
            out[rows] = tree.value[node]
    return out


def outputs(y):
    """The response as the engine fits it."""
    if y.dtype.kind == "f":
        return y[:, None]
    indicators = 1.0 * (y[:, None] == np.unique(y))
    return indicators[:, 1:] if indicators.shape[1] == 2 else indicators


def impurity(y, weights):
    return float((weights[:, None] * (y - np.average(y, 0, weights)) ** 2).sum())


def impurity_after(left, y, weights):
    return impurity(y[left], weights[left]) + impurity(y[~left], weights[~left])


def numeric_partitions(values):
    missing = np.isnan(values)
    for threshold in np.unique(values[~missing]):
        yield values <= threshold
        yield (values <= threshold) | missing


def level_partitions(values, y, weights):
    """Every subset of a few levels. Of many, the cuts of their order by mean (Breiman, 1984)."""
    values = np.nan_to_num(values, nan=-1)
    levels = np.unique(values)
    if len(levels) <= 6 and y.shape[1] == 1:
        subsets = [s for size in range(1, len(levels)) for s in combinations(levels, size)]
    else:
        means = np.array([np.average(y[values == v], 0, weights[values == v]) for v in levels])
        orders = [levels[np.argsort(column, kind="stable")] for column in means.T if np.ptp(column)]
        subsets = [order[:size] for order in orders for size in range(1, len(levels))]
    return (np.isin(values, subset) for subset in subsets)


def best_impurity(X, y, weights, categorical, min_leaf):
    """The least impurity that any allowed split leaves, or None if there is none."""
    found = [
        impurity_after(left, y, weights)
        for column, values in enumerate(X.T)
        for left in (
            level_partitions(values, y, weights)
            if column in categorical
            else numeric_partitions(values)
        )
        if min_leaf <= left.sum() <= len(y) - min_leaf
    ]
    return min(found, default=None)


def squared_error(y, prediction):
    return ((y - prediction) ** 2).reshape(len(y), -1).sum(axis=1)


def loss_gap(members, first, y, loss=squared_error, weights=None):
    """Algorithm 1's statistic, when the members flagged in `first` make the full forest."""
    full, muted = members[first].mean(axis=0), members[~first].mean(axis=0)
    return np.average(loss(y, muted) - loss(y, full), weights=weights)


def every_permutation(n_trees):
    for chosen in combinations(range(2 * n_trees), n_trees):
        yield np.isin(np.arange(2 * n_trees), chosen)
