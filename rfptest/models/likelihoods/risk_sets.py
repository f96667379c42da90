"""Who is at risk at each time at which an event came."""

from typing import Any

import numpy as np

from rfptest.support.arrays import Flags, Floats, Indices


class RiskSets:
    """A row is at risk after its `entry` and up to its `time`, among the rows of its stratum.

    The sets are numbered by stratum and then by time, so a row's are consecutive. Running sums
    start afresh in each stratum, or the rounding of one's large risks would swamp another's small.
    """

    def __init__(
        self, time: Floats, event: Flags, entry: Floats | None = None, strata: Indices | None = None
    ) -> None:
        times = np.unique(time[event])
        base = np.zeros(len(time), np.int64)
        if strata is not None:
            base = strata.astype(np.int64) * (len(times) + 1)
        ends = base + times.searchsorted(time, "right")
        sets = np.unique(ends[event])
        lowest = first = sets.searchsorted(base, "right")
        last = sets.searchsorted(ends, "right")
        if entry is not None:
            first = sets.searchsorted(base + times.searchsorted(entry, "right"), "right")
        # Each row's last set, and the one before its first; or, if it has none, a spare place.
        self._last = np.where(last > first, last - 1, len(sets))
        self._before = np.where((last > first) & (first > lowest), first - 1, len(sets))
        self._is_late = bool((self._before < len(sets)).any())
        # Running sums solve a bidiagonal system, with -1 between the sets of one stratum.
        self._band = np.zeros((2, len(sets) + 1), order="F")
        self._band[1, : len(sets) - 1] = -1.0 * (np.diff(sets // (len(times) + 1)) == 0)
        self.event, self.strata = event, strata
        self.own = last[event] - 1
        """The set of each event."""

    def sums(self, values: Any) -> Floats:
        """Sum the last axis over the rows at risk in each set."""
        changes = self._binned(self._last, values)
        if self._is_late:
            changes -= self._binned(self._before, values)
        return self._running(changes, backward=True)[..., :-1]

    def event_sums(self, values: Any) -> Floats:
        """The same over the rows whose event came then."""
        return self._binned(self.own, values[..., self.event])[..., :-1]

    def run_up(self, steps: Floats) -> Floats:
        """Sum a value for each set over those that each row is in."""
        totals = self._running(np.append(steps, np.zeros((*steps.shape[:-1], 1)), axis=-1))
        return totals[..., self._last] - totals[..., self._before]

    def _running(self, values: Floats, backward: bool = False) -> Floats:
        from scipy.linalg import lapack

        if not values.size:  # SciPy's wrapper would write out of bounds.
            return values
        sums: Floats = lapack.dtbtrs(self._band, values.T, "L", "T" if backward else "N", "U")[0]
        return sums.T

    def _binned(self, places: Indices, values: Any) -> Floats:
        count = self._band.shape[1]
        sums = np.array([np.bincount(places, row, count) for row in np.atleast_2d(values)], float)
        return sums.reshape(*values.shape[:-1], count)
