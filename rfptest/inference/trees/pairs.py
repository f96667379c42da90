"""Algorithm 1's ensembles: each test's full and muted one, and their predictions.

There is one pool of 2B independent subsamples and random seeds. Each test takes its own
random half of them for the full ensemble, and fits the other half on its muted data. Alone,
that is Algorithm 1. Together, tests share the pool's real members without sharing their luck:
with one fixed full ensemble, a good draw would make every feature significant at once.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from rfptest.data.study import Part
from rfptest.engine._route import Router
from rfptest.engine._store import Trees
from rfptest.engine.predict import predict_each
from rfptest.forests.bagging import Bagging, plan_forest, table_columns
from rfptest.forests.samples import subsamples
from rfptest.inference.muting.base import Muted
from rfptest.inference.trees.learners import Ensemble, LearnerBagger
from rfptest.inference.trees.pool import Pool, Regrown
from rfptest.support.arrays import Floats, Indices

# The pool's members that make up a test's full ensemble, and its muted one.
Halves = tuple[Indices, Indices]


@dataclass(frozen=True)
class ForestPairs:
    """The real trees, and each test's muted ones. A lone test's real trees are its full forest."""

    real: Trees
    halves: Sequence[Halves]
    regrown: Sequence[Regrown]
    _local: threading.local = field(default_factory=threading.local)

    def predict(self, test: Part, n_jobs: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield each test's full and muted predictions, trees by rows by outputs.

        The thread's next call overwrites them.
        """
        router = Router(table_columns(test.table), test.rows)
        n_real, n_trees = self.real.n_trees, len(self.halves[0][0])
        is_pooled = n_real > n_trees
        cells = self._buffer(2 * n_real, router.size, self.real.n_outputs)
        real = predict_each(self.real, router, cells[:n_real], n_jobs)
        full, muted = (cells[n_real:-n_trees] if is_pooled else real), cells[-n_trees:]
        for halves, pair in zip(self.halves, self.regrown, strict=True):
            if is_pooled:
                real.take(halves[0], 0, full, "clip")  # The default mode copies twice.
                if len(pair.slots) < n_trees:
                    real.take(halves[1], 0, muted, "clip")
            predict_each(pair.grown, router, muted, n_jobs, pair.chosen, pair.slots)
            yield full, muted if is_pooled or len(pair.slots) else real

    def _buffer(self, *shape: int) -> Floats:
        """Fresh memory is slow to touch, so each thread keeps its own from chunk to chunk."""
        size = math.prod(shape)
        if len(getattr(self._local, "cells", ())) < size:
            self._local.cells = np.empty(size + size // shape[1])  # Chunks differ by a row.
        cells: Floats = self._local.cells
        return cells[:size].reshape(shape)


class ForestPairing:
    """Grows pairs from the pool. For a `lone` test, it leaves half of the real trees out."""

    def __init__(self, train: Part, pool: Bagging, seed: int, lone: bool, n_jobs: int) -> None:
        self._table, self._lone, self._n_jobs = train.table, lone, n_jobs
        self._plan = plan_forest(
            train.table, train.response.values, train.weights, pool, train.rows, seed
        )
        self._pool = Pool(train.table, self._plan, n_jobs)

    def fit(self, muted: Sequence[Muted], halves: Sequence[Halves]) -> Iterator[ForestPairs]:
        """Yield a pair of forests for each muted group, as many at a time as memory allows."""
        pool, waiting = self._pool, iter(halves)
        if self._lone:
            pool = Pool(self._table, self._plan, self._n_jobs, halves[0][0])
        for some in pool.regrow(muted, [second for _, second in halves]):
            regrown = [copies[0] for copies in some]
            yield ForestPairs(pool.real, list(islice(waiting, len(some))), regrown)


@dataclass(frozen=True)
class LearnerPairs:
    """The same for a learner of the user's."""

    bagger: LearnerBagger
    halves: Sequence[Halves]
    pairs: list[tuple[Ensemble, Ensemble]]

    def predict(self, test: Part, n_jobs: int) -> Iterator[tuple[Floats, Floats]]:
        table = test.table.take(test.rows)
        for full, muted in self.pairs:
            each = self.bagger.predict(full, table)
            yield each, each if muted is full else self.bagger.predict(muted, table)


class LearnerPairing:
    def __init__(self, learner: Any, train: Part, pool: Bagging, seed: int, n_jobs: int) -> None:
        samples = subsamples(train.rows, pool.subsample_size, pool.n_trees, seed)
        self._bagger = LearnerBagger(learner, train, samples, seed, n_jobs)

    def fit(self, muted: Sequence[Muted], halves: Sequence[Halves]) -> Iterator[LearnerPairs]:
        fit, pairs = self._bagger.fit, []
        for one, (first, second) in zip(muted, halves, strict=True):
            full = fit(Muted(()), first.tolist())
            pairs.append((full, fit(one, second.tolist()) if one.group else full))
        yield LearnerPairs(self._bagger, halves, pairs)
