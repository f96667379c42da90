"""A survival forest: trees grown on martingale residuals, and curves from their leaves.

A new row's curve weighs the training rows by their shares of its leaves (Hothorn and others, 2004).
A mean of the leaves' own curves would be too high wherever follow-up is short, since each stays
level after its last row.
"""

from typing import NamedTuple

import numpy as np

from rfptest.data.censored import Censored
from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.engine.predict import chunks, leaves_by_row, predict_all, routing
from rfptest.forests._hazards import count_lower, leaf_members, weighted_curves
from rfptest.forests.training import Training
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.threads import thread_map

_CELLS_AT_ONCE = 1 << 17  # trees by rows
_TIED = 1e-8  # risks, as in scikit-survival


def martingale_residuals(y: Censored, weights: Floats | None) -> Floats:
    """Return each row's events less those expected. Their sum in a node is its log-rank score."""
    _, places, cumulative = y.nelson_aalen(weights)
    return y.events - cumulative[places]


class Outcomes(NamedTuple):
    """What became of the rows in each leaf. The nodes of all the trees are numbered as one."""

    times: Floats
    is_event_time: Flags
    starts: Indices
    """Each node's first row, and then their number."""
    outcomes: Indices
    """Twice the place of a row's time, plus 1 for an event."""
    shares: Floats
    """Of its leaf's weight."""

    @classmethod
    def of(cls, trees: Trees, training: Training, y: Censored, n_jobs: int) -> "Outcomes":
        times, places = np.unique(y.times, return_inverse=True)
        own = (2 * places + y.events).astype(np.int32)
        firsts, step = _first_nodes(trees), max(_CELLS_AT_ONCE // len(own), 1)

        def some(first: int) -> tuple[Indices, Indices, Floats]:
            last = min(first + step, trees.n_trees)
            leaves = predict_all(trees.numbered(first, last), training.columns, 1)[..., 0]
            leaves += firsts[first:last, None] - firsts[first]
            masses = np.concatenate([training.draws.masses(tree) for tree in range(first, last)])
            how = masses, np.tile(own, last - first), int(firsts[last] - firsts[first])
            return leaf_members(leaves.astype(np.int32).ravel(), *how)

        parts = thread_map(some, range(0, trees.n_trees, step), n_jobs)
        counts, outcomes, shares = map(np.concatenate, zip(*parts, strict=True))
        starts = np.append(0, counts.cumsum(dtype=np.int64))
        return cls(times, np.bincount(places, y.events) > 0, starts, outcomes, shares)

    def predict(
        self,
        numbered: Trees,
        columns: Columns,
        times: Floats,
        survival: bool,
        n_jobs: int,
        skipped: Flags | None = None,
    ) -> tuple[Floats, Floats]:
        """Return each row's risk, and its curve at some rising `times`.

        `numbered` are the trees, predicting their leaves. `skipped` is trees by rows.
        """
        out, rows = np.empty((columns.n_rows, len(times))), index_range(columns.n_rows)
        later = np.array(self.is_event_time[::-1].cumsum()[::-1], float)
        known = self.starts, self.outcomes, self.shares, later
        reached = times.searchsorted(self.times).astype(np.int32)
        (kind, cells), firsts = routing(numbered, columns), _first_nodes(numbered)[:-1]

        def run(part: slice) -> Floats:
            own = None if skipped is None else skipped[:, part]
            leaves = leaves_by_row(numbered, kind(columns, rows[part]), own, firsts)
            by_row = np.array(leaves, np.int64, order="C")
            return weighted_curves(by_row, *known, reached, survival, out[part])

        risks = thread_map(run, chunks(len(rows), cells + 8 * numbered.n_trees), n_jobs)
        return np.concatenate(risks), out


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
