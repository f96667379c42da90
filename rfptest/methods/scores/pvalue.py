"""From a statistic to a p-value, with no more draws than it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.methods.scores._combine import TAIL_RATE
from rfptest.methods.scores._resample import resampled
from rfptest.methods.scores.draws import Draws
from rfptest.methods.scores.statistic import Statistic
from rfptest.support.arrays import Floats

SMALLEST = 1e-15
ROUNDING = 2e-5  # of a statistic, in single precision
_FIRST_DRAWS, _OUTPUT_DRAWS = 250, 999
_CELLS_AT_ONCE, _LEAST_AT_ONCE = 1 << 21, 24  # of the draws, and draws
# If no draw reaches it, the tail is extended from this many of the largest.
_TAIL = 20
_OVERWHELMING = 1e-6


@dataclass(frozen=True)
class Sampling:
    """How a null is drawn."""

    most: int
    stops_early: bool
    extends_tail: bool
    enough: int = 80
    """Drawing stops once this many reach the observed statistic (Besag and Clifford, 1991)."""


class Null:
    """A statistic's draws so far."""

    def __init__(self, statistic: Statistic, sampling: Sampling) -> None:
        self.statistic, self._sampling = statistic, sampling
        self.reach = float(reach_of(statistic.observed[0]))
        self._parts: list[Floats] = [statistic.observed[None]]
        self._n_drawn, self._reaching = 0, list[int]()

    def add(self, drawn: Floats) -> None:
        # NumPy would give up the GIL, and wait longer for it than this takes.
        values = enumerate(drawn[:, 0].tolist(), self._n_drawn)
        self._reaching += [place for place, value in values if value >= self.reach]
        self._parts.append(drawn)
        self._n_drawn += len(drawn)

    @property
    def rows(self) -> Floats:
        """The observed statistic and then each that was drawn, with each output's beside it."""
        if len(self._parts) > 1:
            self._parts = [np.vstack(self._parts)]
        return self._parts[0]

    def n_wanted(self, is_round_over: bool) -> int:
        """Return how many more draws must reach the statistic before drawing stops."""
        sampling = self._sampling
        if not sampling.stops_early or self._n_drawn < _FIRST_DRAWS:
            return sampling.most
        if is_round_over and self._beyond() < _OVERWHELMING:
            return 0
        return max(sampling.enough - len(self._reaching), 0)

    def pvalue(self) -> float:
        enough, reaching = self._sampling.enough, self._reaching
        if self._sampling.stops_early and len(reaching) >= enough:
            return enough / (reaching[enough - 1] + 1)
        return min((1 + len(reaching)) / (1 + self._n_drawn), max(self._beyond(), SMALLEST))

    def _beyond(self) -> float:
        """Return the p-value by the tail, where that serves."""
        is_beyond = self._sampling.extends_tail and not self._reaching
        return _tail(self.reach, self.rows[1:, 0]) if is_beyond else 1


def draw_nulls(nulls: Sequence[Null], draws: Draws, most: int) -> None:
    """Draw for like statistics together, in rounds that each double their number."""
    going = dict.fromkeys(nulls, most)
    for start, stop, is_round_over in _stretches(most, draws.size):
        if not going:
            break
        rows = nulls[0].statistic.rows_of(draws, start, stop)
        resamplers, reaches = [n.statistic.resampler for n in going], [n.reach for n in going]
        drawn = resampled(resamplers, rows, reaches, list(going.values()))
        for null, own in zip(going, drawn, strict=True):
            null.add(own)
        going = {null: count for null in going if (count := null.n_wanted(is_round_over))}


def _stretches(most: int, size: int) -> Iterator[tuple[int, int, bool]]:
    """Yield ranges of draws that are few enough to hold, and whether each ends a round."""
    start, end, step = 0, _FIRST_DRAWS, max(_CELLS_AT_ONCE // size, _LEAST_AT_ONCE)
    while start < most:
        stop = min(start + step, end, most)
        yield start, stop, stop == end
        start, end = stop, 2 * end if stop == end else end


def pvalues_by_output(null: Null) -> Floats:
    """Return each output's p-value, adjusted for their number by the largest in each draw."""
    observed, largest = null.rows[0, 1:], null.rows[1 : 1 + _OUTPUT_DRAWS, 1:].max(axis=1)
    reaching = np.count_nonzero(largest[:, None] >= reach_of(observed), axis=0)
    tails = [_tail(one, largest) if len(largest) > 10 * _TAIL else 1 for one in observed]
    return np.minimum((1 + reaching) / (1 + len(largest)), np.where(reaching, 1, tails))


def reach_of(observed: Any) -> Any:
    """Scores are in single precision. Ties count against rejection."""
    return observed - ROUNDING * (1 + abs(observed))


def _tail(observed: float, null: Floats) -> float:
    anchor = float(np.partition(null, -_TAIL)[-_TAIL])
    return _TAIL / len(null) * float(np.exp(-TAIL_RATE * max(observed - anchor, 0)))
