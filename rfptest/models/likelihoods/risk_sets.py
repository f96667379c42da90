"""Who is at risk at each time at which an event came."""

from typing import Any

import numpy as np

from rfptest.support.arrays import Flags, Floats, Indices


class RiskSets:
    """A row is at risk after its `entry` and up to its `time`, among the rows of its stratum.

    The sets are numbered by stratum and then by time, so a row's are those from `first` to
    `last`, which is not included.
    """

    def __init__(
        self, time: Floats, event: Flags, entry: Floats | None = None, strata: Indices | None = None
    ) -> None:
        times = np.unique(time[event])
        base = np.zeros(len(time), np.int64)
        if strata is not None:
            base = strata.astype(np.int64) * (len(times) + 1)
        ends = base + times.searchsorted(time, "right")
        starts = base if entry is None else base + times.searchsorted(entry, "right")
        sets = np.unique(ends[event])
        self.first, self.last = (sets.searchsorted(one, "right") for one in (starts, ends))
        self.count, self.event = len(sets), event
        self.own = self.last[event] - 1
        """The set of each event."""

    def sums(self, values: Any) -> Floats:
        """Sum the last axis over the rows at risk in each set."""
        changes = self._binned(self.last, values)
        if self.first.any():  # Otherwise every row is there from the first set.
            changes -= self._binned(self.first, values)
        return np.cumsum(changes[..., :0:-1], axis=-1)[..., ::-1]

    def event_sums(self, values: Any) -> Floats:
        """The same over the rows whose event came then."""
        return self._binned(self.own, values[..., self.event])[..., :-1]

    def run_up(self, steps: Floats) -> Floats:
        """Sum a value for each set over those that each row is in."""
        totals = np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)
        return totals[..., self.last] - totals[..., self.first]

    def _binned(self, places: Indices, values: Any) -> Floats:
        rows = np.atleast_2d(values)
        sums = np.array([np.bincount(places, row, self.count + 1) for row in rows], float)
        return sums.reshape(*values.shape[:-1], self.count + 1)
