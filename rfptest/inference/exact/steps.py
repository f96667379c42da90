"""The paper's trees and statistic, in the exact test of `versions/`.

Algorithm 1 swaps trees that share rows, so its null leaves out the luck that they share. Here
each block of rows has a forest of its own, and whole forests are swapped.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from rfptest.data.split import hold_out
from rfptest.data.study import Group, Study
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan
from rfptest.forests.bagging import table_columns
from rfptest.forests.samples import block_subsamples
from rfptest.inference.muting.base import Muted
from rfptest.inference.outcome import Outcome
from rfptest.inference.trees.learners import LearnerBagger
from rfptest.inference.trees.pool import Pool, Regrown
from rfptest.inference.versions.forests import VersionForests, are_small
from rfptest.inference.versions.steps import SPLIT, TREES, Grown, VersionTest
from rfptest.support._random import derive
from rfptest.support.arrays import Floats, Indices, index_range

if TYPE_CHECKING:
    from rfptest.inference.exact.settings import ForestSwap


class _ExactTest(VersionTest):
    def __init__(self, study: Study, settings: "ForestSwap", seed: int, evens: bool) -> None:
        train, test = study.data, study.test
        if settings.n_held:
            train, test = hold_out(study, settings.n_held, derive(seed, SPLIT))
        super().__init__(train, test, study.clusters, settings, seed, evens)
        bagging, self.predicted = settings.bagging, test or self.train
        self.samples, self.block_of = block_subsamples(
            self.blocks, bagging.subsample_size, bagging.n_trees, derive(seed, TREES)
        )

    def versions_of(self, muted: Muted) -> dict[int, list[Floats]]:
        """Return each muted column's values in every version. A test set has just the real one."""
        each = zip(muted.group, *muted.copies, strict=True) if self.test is None else ()
        return {column: [self.train.table.arrays[column], *copies] for column, *copies in each}


class ForestTest(_ExactTest):
    """On our own trees. All tests share the real ones, and grow again only what muting changes."""

    def __init__(self, study: Study, settings: "ForestSwap", seed: int, evens: bool) -> None:
        super().__init__(study, settings, seed, evens)
        train, samples = self.train, self.samples
        columns, y = table_columns(train.table), train.response.values
        plan = Plan.of(columns, y, train.weights, settings.bagging.rules, samples)
        self.pool, self.are_small = Pool(train.table, plan, self.n_jobs), are_small(plan)
        self.every = index_range(len(samples))
        self.bytes_each = settings.bytes_of_swap(study)

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        muted = list(map(self.mute, groups))
        waiting, part = iter(muted), self.predicted
        for regrown in self.pool.regrow(muted, [self.every] * len(muted), self.bytes_each):
            some = list(islice(waiting, len(regrown)))
            each, table = list(map(self._forests, some, regrown)), part.table
            yield from self.swap_versions(
                self.by_trees(some, each, part.response.values, table.arrays, table.n_levels)
            )

    def _forests(self, muted: Muted, copies: tuple[Regrown, ...]) -> VersionForests:
        """Lay a real tree out beside its uses in other versions, so that it is routed only once."""
        real, n_versions = self.pool.real, self.layout.n_versions
        copies = copies if muted.group else copies[:1] * (n_versions - 1)  # None has a tree.
        version, tree = np.indices((n_versions, real.n_trees), np.int32)
        is_real = np.ones(tree.shape, np.bool_)
        for own, one in zip(is_real[1:], copies, strict=True):
            own[one.slots] = False
        order = np.argsort(2 * tree + ~is_real, axis=None, kind="stable")
        places = np.argsort(order).astype(np.int32).reshape(tree.shape)
        trees = Trees(tree.size, real.n_outputs, real.n_columns)
        trees.borrow(places[is_real], real, tree[is_real])
        for own, one in zip(places[1:], copies, strict=True):
            trees.borrow(own[one.slots], one.grown, one.chosen)
        forest_of = (self.block_of[tree] * n_versions + version).ravel()[order]
        return VersionForests(trees, forest_of, n_versions, self.versions_of(muted), self.are_small)


class LearnerTest(_ExactTest):
    """On the user's estimator. Its calls are dear, so each member predicts all the rows in one."""

    def __init__(self, study: Study, settings: "ForestSwap", seed: int, evens: bool) -> None:
        super().__init__(study, settings, seed, evens)
        self.bagger = LearnerBagger(
            settings.learner, self.train, self.samples, derive(seed, TREES), self.n_jobs
        )
        self.rows = np.sort(np.concatenate(list(self.scored.values())))

    def run(self, groups: Sequence[Group]) -> Iterator[Outcome]:
        for muted in map(self.mute, groups):
            predict = partial(self._part_of, self._predict(muted))
            yield from self.swap_versions(
                Grown([muted], self.predicted.response.values, len(self.rows), predict)
            )

    def _predict(self, muted: Muted) -> Floats:
        """Return (blocks, their versions, the rows' versions, rows, outputs)."""
        n_versions, shape = self.layout.n_versions, (self.n_row_versions, len(self.rows), -1)
        table = self.predicted.table.take(np.tile(self.rows, self.n_row_versions))
        for column, versions in self.versions_of(muted).items():
            table.arrays[column][:] = np.concatenate([one[self.rows] for one in versions])

        def forest(block: int, version: int) -> Floats:
            members = np.flatnonzero(self.block_of == block).tolist()
            ensemble = self.bagger.fit(muted.only(version - 1) if version else Muted(()), members)
            return self.bagger.predict(ensemble, table).mean(axis=0).reshape(shape)

        blocks = range(self.layout.n_blocks)
        return np.array([[forest(block, one) for one in range(n_versions)] for block in blocks])

    def _part_of(self, predictions: Floats, rows: Indices, block: int) -> Iterator[Floats]:
        some = predictions[:, :, :, np.searchsorted(self.rows, rows)]
        none = [np.zeros_like(some[0])] * (self.test is not None)  # A test set has no forests.
        yield np.concatenate([*some, *none])
