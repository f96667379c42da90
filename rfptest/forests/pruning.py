"""Cuts a grown tree back. A node's split does not depend on any other's, so that is as good as
stopping early, and the trees keep the fast path."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.forests._walks import depths_within, keep_cheapest
from rfptest.forests.nodes import Nodes
from rfptest.support.arrays import Floats, Indices

_FIRST_DEPTH = 6


@dataclass(frozen=True)
class Pruning:
    """Gains and costs are impurities times a share of the tree's weight."""

    max_leaves: int | None = None
    """Splits are taken by their gain, the best on offer first."""
    min_gain: float = 0.0
    leaf_cost: float = 0.0
    """In Breiman's cost-complexity pruning, which comes last."""

    def __bool__(self) -> bool:
        return bool(self.max_leaves or self.min_gain or self.leaf_cost)

    @property
    def likely_depth(self) -> int | None:
        """A depth to try first, if the trees may well stop above it."""
        if self.max_leaves:
            return min(self.max_leaves, 2 * self.max_leaves.bit_length() + 2)
        return _FIRST_DEPTH if self.min_gain else None

    def stopped(self, children: Indices, nodes: Nodes) -> Indices:
        """Return `children`, with -1 where growth would have stopped."""
        gains = nodes.gains(children)
        children = np.where(gains >= self.min_gain * (1 - 1e-9), children, -1)
        if self.max_leaves is None:
            return children
        kept, offers = np.full_like(children, -1), [(0.0, 0)] * bool(children[0] >= 0)
        for _ in range(self.max_leaves - 1):
            if not offers:
                break
            node = heapq.heappop(offers)[1]
            kept[node] = left = children.item(node)
            for child in (left, left + 1):
                if children.item(child) >= 0:
                    heapq.heappush(offers, (-gains.item(child), child))
        return kept

    def cheapest(self, children: Indices, nodes: Nodes) -> Indices:
        if self.leaf_cost:
            losses = nodes.weights * nodes.impurities / nodes.weights[0]
            keep_cheapest(children := children.copy(), losses + self.leaf_cost)
        return children


def cut_back(tree: Any, children: Indices, values: Floats) -> Any:
    """Return an exported tree with only the splits in `children`, given a value for every node."""
    nodes, _, levels = tree
    kept = depths_within(children) >= 0
    nodes, children, places = nodes[kept], children[kept], kept.cumsum() - 1
    is_leaf = children < 0
    nodes["child"] = np.where(is_leaf, is_leaf.cumsum() - 1, places[children])
    for name, blank in (("column", -1), ("skip", 0), ("mask", 0), ("bound", 0)):
        nodes[name][is_leaf] = blank
    return nodes, values[kept][is_leaf], levels
