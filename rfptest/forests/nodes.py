"""What the training rows say of each node of a tree: their number, weight and impurity."""

from typing import NamedTuple

import numpy as np

from rfptest.engine._store import Trees
from rfptest.forests._walks import add_up, depths_within, node_sums
from rfptest.support.arrays import Floats, Indices, index_range


class Nodes(NamedTuple):
    counts: Indices
    """Of distinct rows."""
    weights: Floats
    impurities: Floats
    """Summed over the outputs."""

    def gains(self, children: Indices) -> Floats:
        """Return each split's fall in impurity, as a share of the tree's weight; 0 in a leaf."""
        losses = self.weights * self.impurities / self.weights[0]
        return np.where(children < 0, 0, losses - losses[children] - losses[children + 1]).clip(0)


def children_of(trees: Trees, index: int) -> Indices:
    """Return each node's left child, or -1 in a leaf. The right one is next."""
    nodes = trees.export(index)[0]
    return np.where(nodes["column"] < 0, -1, nodes["child"])


def node_means(trees: Trees, index: int, weights: Floats) -> Floats:
    """Return nodes by outputs: a leaf's value, or the weighted mean of those below a split."""
    nodes, values, _ = trees.export(index)
    is_leaf = nodes["column"] < 0
    own = values[nodes["child"] * is_leaf]
    sums = own * weights[:, None]
    add_up(trees, index, sums)
    return np.where(is_leaf[:, None], own, sums / weights[:, None])


class Impurity:
    """A criterion of `_criteria.pyx`, on the training response."""

    def __init__(self, criterion: str, y: Floats) -> None:
        self._criterion, self._y = criterion, y
        if criterion == "squared_error":
            y = y - y.mean(axis=0)
        each = y**2 if criterion == "squared_error" else _x_log_x(y)
        self._terms = np.column_stack([each.sum(axis=1), y])

    def of(self, trees: Trees, index: int, leaves: Indices, weights: Floats) -> Nodes:
        """Describe a tree's nodes, given each training row's leaf and weight."""
        sums = node_sums(trees, index, leaves, weights, self._terms)
        means = sums[:, 2:] / sums[:, 1:2]
        if self._criterion == "absolute_error":
            impurities = self.medians(trees, index, leaves, weights)[1] / sums[:, 1]
        elif self._criterion == "squared_error":
            impurities = means[:, 0] - np.square(means[:, 1:]).sum(axis=1)
        else:  # Entropy is counted in bits.
            impurities = means[:, 0] - _x_log_x(means[:, 1:]).sum(axis=1)
            impurities /= np.log(2) if self._criterion == "entropy" else 1
        return Nodes(sums[:, 0].astype(np.int32), sums[:, 1].copy(), impurities.clip(0))

    def medians(
        self, trees: Trees, index: int, leaves: Indices, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return each node's medians, and the absolute error about them, a depth at a time."""
        children = children_of(trees, index)
        depths, splits = depths_within(children), np.flatnonzero(children >= 0)
        parents = index_range(len(children))
        parents[children[splits]] = parents[children[splits] + 1] = splits
        medians, errors = np.zeros((len(children), self._y.shape[1])), np.zeros(len(children))
        for output, y in enumerate(self._y.T):
            rows = np.flatnonzero(weights)
            rows = rows[np.argsort(y[rows], kind="stable")]
            places = leaves[rows]
            for depth in range(int(depths.max()), -1, -1):
                here = np.flatnonzero(depths[places] == depth)
                here = here[np.argsort(places[here], kind="stable")]
                nodes, own, masses = places[here], y[rows[here]], weights[rows[here]]
                firsts, running = np.flatnonzero(np.diff(nodes, prepend=-1)), masses.cumsum()
                lasts = np.append(firsts[1:], len(nodes)) - 1
                totals = np.add.reduceat(masses, firsts)
                ends = (
                    running.searchsorted(running[lasts] - totals * share).clip(firsts, lasts)
                    for share in (0.5 + 1e-9, 0.5 - 1e-9)
                )
                medians[nodes[firsts], output] = sum(own[end] for end in ends) / 2
                gaps = masses * np.abs(own - medians[nodes, output])
                errors[nodes[firsts]] += np.add.reduceat(gaps, firsts)
                places[here] = parents[nodes]
        return medians, errors


def _x_log_x(values: Floats) -> Floats:
    return values * np.log(np.where(values > 0, values, 1))
