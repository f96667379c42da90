"""The blocks method's trees: shallow ones, each on one of a few narrow sets of columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfptest.engine._columns import Columns
from rfptest.engine.plan import Plan, Rules
from rfptest.forests.bagging import Bagging
from rfptest.forests.grow import grow
from rfptest.forests.samples import block_subsamples
from rfptest.inference.blocks.inputs import Inputs
from rfptest.inference.versions.forests import VersionForests, are_small
from rfptest.support.arrays import Floats, Indices, index_range

_LEAF_SHARE = 0.15
_MTRY = 11
_MAX_SURVEYED = 16


def grow_forests(
    inputs: Inputs,
    y: Floats,
    weights: Floats | None,
    blocks: Sequence[Indices],
    bagging: Bagging,
    seed: int,
    n_jobs: int,
) -> VersionForests:
    n_versions, n_tested = len(inputs.versioned[0]), len(inputs.versioned)
    samples, block_of = block_subsamples(
        blocks, bagging.subsample_size, len(blocks) * bagging.n_trees, seed
    )
    version, own = np.indices((n_versions, len(samples))).reshape(2, -1)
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
        samples=samples.only(own),
        column_sets=[row[columns] for row in places for columns in column_sets],
        set_of=(version * len(column_sets) + own % len(column_sets)).astype(np.int32),
        labels=np.array(labels, np.int32),
    )
    versioned = {column: list(versions) for column, versions in enumerate(inputs.versioned)}
    forest_of = block_of[own] * n_versions + version
    return VersionForests(grow(plan, n_jobs), forest_of, n_versions, versioned, are_small(plan))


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
