"""Each test's full and muted forests, once grown, and their predictions."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rfptest.data.study import Part
from rfptest.engine._route import Router
from rfptest.engine._store import Trees
from rfptest.engine.predict import predict_each
from rfptest.forests.bagging import table_columns
from rfptest.support.arrays import Floats, Indices

# The pool's members that make up a test's full ensemble, and its muted one.
Halves = tuple[Indices, Indices]


@dataclass(frozen=True)
class Pair:
    """One test's forests. Trees `chosen` of `grown` take the places `slots` of the muted one."""

    halves: Halves
    grown: Trees
    chosen: Indices
    slots: Indices


@dataclass(frozen=True)
class ForestPairs:
    """The real trees, and each test's muted ones. A lone test's real trees are its full forest."""

    real: Trees
    pairs: list[Pair]
    _local: threading.local = field(default_factory=threading.local)

    def predict(self, test: Part, n_jobs: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield each test's full and muted predictions, trees by rows by outputs.

        The thread's next call overwrites them.
        """
        router = Router(table_columns(test.table), test.rows)
        n_real, n_trees = self.real.n_trees, len(self.pairs[0].halves[0])
        is_pooled = n_real > n_trees
        cells = self._buffer(2 * n_real, router.size, self.real.n_outputs)
        real = predict_each(self.real, router, cells[:n_real], n_jobs)
        full, muted = (cells[n_real:-n_trees] if is_pooled else real), cells[-n_trees:]
        for pair in self.pairs:
            if is_pooled:
                real.take(pair.halves[0], 0, full, "clip")  # The default mode copies twice.
                if len(pair.slots) < n_trees:
                    real.take(pair.halves[1], 0, muted, "clip")
            predict_each(pair.grown, router, muted, n_jobs, pair.chosen, pair.slots)
            yield full, muted if is_pooled or len(pair.slots) else real

    def _buffer(self, *shape: int) -> Floats:
        """Fresh memory is slow to touch, so each thread keeps its own from chunk to chunk."""
        size = math.prod(shape)
        if len(getattr(self._local, "cells", ())) < size:
            self._local.cells = np.empty(size + size // shape[1])  # Chunks differ by a row.
        cells: Floats = self._local.cells
        return cells[:size].reshape(shape)
