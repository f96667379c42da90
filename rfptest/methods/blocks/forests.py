"""The blocks method's trees: a small forest on each version of each block.

All versions of a block share their subsamples, random seeds and rules, so nothing but the
data tells them apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.engine._route import Router
from rfptest.engine.plan import Plan, Rules
from rfptest.engine.predict import chunks
from rfptest.forests.bagging import Bagging
from rfptest.forests.grow import grow
from rfptest.methods.blocks.inputs import Inputs
from rfptest.support._random import derive, derive_each, draw
from rfptest.support.arrays import Floats, Indices, index_range

_LEAF_SHARE = 0.15
_MTRY = 11
_MAX_SURVEYED = 16
_ROWS, _SPLITS = range(2)


class BlockForests:
    """Grows every forest at once, then predicts a block's rows from all the others."""

    def __init__(
        self,
        inputs: Inputs,
        y: Floats,
        weights: Floats | None,
        blocks: Sequence[Indices],
        bagging: Bagging,
        seed: int,
        n_jobs: int,
    ) -> None:
        self._inputs, self._blocks, self._n_trees = inputs, blocks, bagging.n_trees
        n_versions, n_tested = len(inputs.versioned[0]), len(inputs.versioned)
        samples = [
            draw(derive(seed, _ROWS, block), rows, _size(bagging, blocks, rows), bagging.n_trees)
            for block, rows in enumerate(blocks)
        ]
        sizes = np.repeat([sample.shape[1] for sample in samples], bagging.n_trees)
        ends = np.cumsum(sizes, dtype=np.int64)
        # Trees run by block, then version; `own` numbers them as if there were one version.
        block, version, tree = np.indices((len(blocks), n_versions, bagging.n_trees)).reshape(3, -1)
        own = block * bagging.n_trees + tree
        column_sets = inputs.column_sets
        labels = [*range(n_tested)] * n_versions + [*range(n_tested, len(inputs.n_levels))]
        arrays = [one[version] for version in range(n_versions) for one in inputs.versioned]
        # For each version, the place of each of the inputs' columns.
        places = np.tile(index_range(len(inputs.n_levels)), (n_versions, 1))
        places[:, :n_tested] += n_tested * index_range(n_versions)[:, None]
        places[:, n_tested:] += n_tested * (n_versions - 1)
        plan = Plan(
            columns=Columns(arrays + inputs.untested, [inputs.n_levels[label] for label in labels]),
            y=y,
            weights=weights,
            rules=_rules(bagging, inputs, blocks),
            rows=np.concatenate([sample.ravel() for sample in samples]),
            starts=(ends - sizes)[own],
            ends=ends[own],
            seeds=derive_each(derive(seed, _SPLITS), len(ends))[own],
            column_sets=[row[columns] for row in places for columns in column_sets],
            set_of=(version * len(column_sets) + own % len(column_sets)).astype(np.int32),
            labels=np.array(labels, np.int32),
        )
        self._trees = grow(plan, n_jobs)
        self._block_of, self._forest_of = block, (block * n_versions + version).astype(np.int32)

    def predict(self, block: int) -> Iterator[tuple[Indices, Floats]]:
        """Yield chunks of a block's rows, with their predictions as `VersionSwap` takes them."""
        inputs, n_outputs = self._inputs, self._trees.n_outputs
        n_blocks, n_versions = len(self._blocks), len(inputs.versioned[0])
        chosen = index_range(self._trees.n_trees)[self._block_of != block]
        width = n_versions * max(4 * n_blocks * n_versions * n_outputs, len(inputs.n_levels))
        for part in chunks(len(self._blocks[block]), width):
            rows = self._blocks[block][part]
            repeated = np.tile(rows, n_versions)
            arrays = [column.take(rows, axis=1).ravel() for column in inputs.versioned]
            arrays += [array[repeated] for array in inputs.untested]
            router = Router(Columns(arrays, inputs.n_levels), index_range(n_versions * len(rows)))
            out = np.zeros((n_blocks * n_versions, router.size, n_outputs))
            router.predict(self._trees, chosen, self._forest_of[chosen], out, True)
            out /= self._n_trees
            yield rows, out.reshape(n_blocks, n_versions, n_versions, len(rows), n_outputs)


def _size(bagging: Bagging, blocks: Sequence[Indices], rows: Indices) -> int:
    """Scale the subsample with the block, since clusters make blocks uneven."""
    usual = sum(map(len, blocks)) // len(blocks)
    return min(max(bagging.subsample_size * len(rows) // usual, 2), len(rows))


def _rules(bagging: Bagging, inputs: Inputs, blocks: Sequence[Indices]) -> Rules:
    """Fill in the automatic rules, reading all versions alike."""
    rules = bagging.rules
    if not rules.mtry:
        rules = replace(rules, mtry=max(_MTRY, inputs.n_real // 3))
    if not rules.min_leaf_size:
        # Large leaves are steady, but must leave room to split off a rare value.
        some = np.concatenate([rows[:500] for rows in blocks])
        share = _LEAF_SHARE
        for column in inputs.versioned[: min(inputs.n_real, _MAX_SURVEYED)]:
            counts = np.unique(column[:, some], return_counts=True)[1]
            share = min(share, (1 - counts.max() / counts.sum()) / 3)
        rules = replace(rules, min_leaf_size=max(1, round(share * bagging.subsample_size)))
    return rules
