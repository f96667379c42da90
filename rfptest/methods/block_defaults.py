"""How the blocks method sizes its blocks and trees. docs/validity.md measures the outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rfptest.engine.bagging import Bagging, check_bagging
from rfptest.limits import MAX_BLOCKS

_USUAL_BLOCKS = 8
_MAX_VERSIONS = 5
# Each row is predicted, in every version, by every version of every other block.
_MAX_PREDICTIONS_A_ROW = 256
_SUBSAMPLE_SHARE = 0.7
_FULL_SAMPLE = 256  # Past this many rows a tree, samples grow only as the square root of n.
_MAX_DEPTH = 2


def count_versions(n_blocks: int, n_units: int, supplied: bool) -> int:
    """Return the versions of each block: the real one and its muted copies."""
    if supplied:
        return 2
    affordable = int((_MAX_PREDICTIONS_A_ROW / n_blocks) ** 0.5)
    return max(2, min(_MAX_VERSIONS, affordable, n_units // n_blocks))


def default_blocks(n_units: int, n_permutations: int, supplied: bool) -> int:
    """Return the fewest blocks that give ten times more choices than will be drawn.

    Where the data is too small for that, return the number that gives the most.
    """

    def n_choices(n_blocks: int) -> int:
        return count_versions(n_blocks, n_units, supplied) ** n_blocks

    possible = range(2, min(n_units // 2, MAX_BLOCKS) + 1)
    for n_blocks in possible:
        if n_blocks >= _USUAL_BLOCKS and n_choices(n_blocks) >= 10 * (n_permutations + 1):
            return n_blocks
    return max(possible, key=n_choices)


def block_bagging(
    options: Mapping[str, Any], n_rows: int, n_blocks: int, n_columns: int
) -> Bagging:
    """Check the tree options. An `mtry` or `min_leaf_size` of 0 is set for each test."""
    block_rows = n_rows // n_blocks
    size = _SUBSAMPLE_SHARE * block_rows
    defaults = {
        "n_trees": 16,
        "subsample_size": max(2, round(min(size, (_FULL_SAMPLE * size) ** 0.5))),
        "min_leaf_fraction": 0.0,
        "random_split_prob": 0.25,
        "min_leaf_size": 1,
        "min_split_size": 2,
    }
    bagging = check_bagging(options, block_rows, n_columns, defaults, "rows in a block")
    automatic = {name: 0 for name in ("mtry", "min_leaf_size") if name not in options}
    return replace(bagging, rules=replace(bagging.rules, max_depth=_MAX_DEPTH, **automatic))
