"""A survival forest: trees grown on martingale residuals, with a hazard in each leaf.

A leaf keeps only the steps of its Nelson-Aalen curve, so there are no more of them than events.
"""

from typing import NamedTuple

import numpy as np

from rfptest.data.censored import Censored
from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.engine.predict import chunks, predict_all, predict_each, routing
from rfptest.forests._hazards import count_lower, leaf_hazards, sum_curves
from rfptest.forests.training import Training
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.threads import thread_map

_CELLS_AT_ONCE = 1 << 17  # trees by rows
_TIED = 1e-8  # risks, as in scikit-survival


def martingale_residuals(y: Censored, weights: Floats | None) -> Floats:
    """Return each row's events less those expected. Their sum in a node is its log-rank score."""
    _, places, cumulative = y.nelson_aalen(weights)
    return y.events - cumulative[places]


class Hazards(NamedTuple):
    """The steps of every leaf's curve. The nodes of all the trees are numbered as one."""

    times: Floats
    is_event_time: Flags
    starts: Indices
    """Each node's first step, and then their number."""
    places: Indices
    """Of each step, among the times."""
    sizes: Floats
    """The share of those at risk in the leaf who had the event then."""

    @classmethod
    def of(cls, trees: Trees, training: Training, y: Censored, n_jobs: int) -> "Hazards":
        times, places = np.unique(y.times, return_inverse=True)
        order = np.lexsort((y.events, -places)).astype(np.int32)
        rows = order, places.astype(np.int32), y.events.view(np.uint8)
        firsts, step = _first_nodes(trees), max(_CELLS_AT_ONCE // len(order), 1)

        def some(first: int) -> tuple[Indices, Indices, Floats]:
            last = min(first + step, trees.n_trees)
            leaves = predict_all(trees.numbered(first, last), training.columns, 1)[..., 0]
            leaves += firsts[first:last, None] - firsts[first]
            masses = np.array([training.draws.masses(tree) for tree in range(first, last)])
            n_nodes = int(firsts[last] - firsts[first])
            return leaf_hazards(leaves.astype(np.int32), masses, *rows, n_nodes)

        parts = thread_map(some, range(0, trees.n_trees, step), n_jobs)
        counts, steps, sizes = map(np.concatenate, zip(*parts, strict=True))
        starts = np.append(0, counts.cumsum(dtype=np.int64))
        return cls(times, np.bincount(places, y.events) > 0, starts, steps, sizes)

    def risk_trees(self, trees: Trees) -> Trees:
        """Return trees that predict the cumulative hazard, summed over the times of events."""
        later = self.is_event_time[::-1].cumsum()[::-1]
        terms = np.append(self.sizes * later[self.places], 0)
        sums = np.add.reduceat(terms, self.starts[:-1]) * (np.diff(self.starts) > 0)
        return trees.numbered(0, trees.n_trees, sums)

    def curves(
        self, numbered: Trees, columns: Columns, times: Floats, survival: bool, n_jobs: int
    ) -> Floats:
        """Return rows by rising `times`. `numbered` are the trees, predicting their leaves."""
        out, rows = np.empty((columns.n_rows, len(times))), index_range(columns.n_rows)
        steps = (
            self.starts,
            self.places,
            self.sizes,
            times.searchsorted(self.times).astype(np.int32),
        )
        (kind, cells), firsts = routing(numbered, columns), _first_nodes(numbered)

        def run(part: slice) -> None:
            router = kind(columns, rows[part])
            room = np.empty((numbered.n_trees, router.size, 1))
            leaves = np.array(
                predict_each(numbered, router, room, 1)[..., 0].T, np.int64, order="C"
            )
            sum_curves(leaves + firsts[:-1], *steps, survival, out[part])

        thread_map(run, chunks(len(rows), cells + 8 * numbered.n_trees), n_jobs)
        return out


def _first_nodes(trees: Trees) -> Indices:
    return np.append(0, trees.node_counts().cumsum())


def concordance(y: Censored, risks: Floats) -> float:
    """Return Harrell's index: of the pairs whose order is known, the share that risks get right."""
    order = np.lexsort((y.events, -y.times))
    times, events, risks = y.times[order], y.events[order], risks[order]
    # An event is compared with all the rows before the first event at its time.
    at, known = np.flatnonzero(events), np.sort(risks)
    firsts = at[(-times[at]).searchsorted(-times[at])].astype(np.int32)
    if not firsts.any():
        return np.nan
    ranks = known.searchsorted(risks).astype(np.int32)
    bounds = known.searchsorted(risks[at] - _TIED), known.searchsorted(risks[at] + _TIED, "right")
    lower = sum(count_lower(ranks, firsts, one.astype(np.int32)) for one in bounds)
    return lower / 2 / int(firsts.sum(dtype=np.int64))
