"""A grown tree, laid open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.data.encode import Field
from rfptest.engine._store import LISTED, Trees
from rfptest.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Tree:
    """One tree, as arrays with an entry for each node. Node 0 is the root.

    Attributes
    ----------
    rows
        The rows of the training table that the tree drew.
    feature
        The column that each node splits on, or -1 in a leaf.
    left, right
        The children, or -1 in a leaf.
    size
        The training rows in each node.
    threshold
        In a numeric split, values up to this go left; otherwise NaN.
    left_levels
        In a categorical split, the levels that go left; otherwise None.
    missing_left
        Whether a missing value goes left.
    value
        Each leaf's prediction, nodes by outputs; NaN in other nodes.
    """

    rows: Indices
    feature: Indices
    left: Indices
    right: Indices
    size: Indices
    threshold: Floats
    left_levels: tuple[frozenset[Any] | None, ...]
    missing_left: Flags
    value: Floats

    @property
    def n_nodes(self) -> int:
        return len(self.feature)


def open_tree(trees: Trees, index: int, rows: Indices, fields: Sequence[Field]) -> Tree:
    """Decode one of the engine's trees."""
    nodes, values, listed = trees.export(index)
    splits = nodes["column"] >= 0
    threshold = np.full(len(nodes), np.nan)
    missing_left = splits & (nodes["skip"] == 0)
    left_levels: list[frozenset[Any] | None] = [None] * len(nodes)
    for node in np.flatnonzero(splits):
        column, _, _, skip, mask, bound = nodes[node].item()
        field = fields[column]
        if not field.n_levels:
            threshold[node] = _from_ordinal(bound + skip) + field.origin
            continue
        if skip == LISTED:
            ranks = listed[mask : mask + bound].tolist()
        else:
            ranks = [rank for rank in range(field.n_levels + 1) if not mask >> rank & 1]
        left_levels[node] = frozenset(field.levels[rank - 1] for rank in ranks if rank)
        missing_left[node] = 0 in ranks
    value = np.full((len(nodes), trees.n_outputs), np.nan)
    value[~splits] = values[nodes["child"][~splits]]
    return Tree(
        rows=rows.copy(),
        feature=nodes["column"].copy(),
        left=np.where(splits, nodes["child"], -1),
        right=np.where(splits, nodes["child"] + 1, -1),
        size=nodes["size"].copy(),
        threshold=threshold,
        left_levels=tuple(left_levels),
        missing_left=missing_left,
        value=value,
    )


def _from_ordinal(ordinal: int) -> float:
    if ordinal == -(2**63):  # Only missing values go left.
        return -np.inf
    return float(np.int64(ordinal if ordinal >= 0 else ordinal ^ (2**63 - 1)).view(np.float64))
