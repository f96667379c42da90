"""From a statistic to a p-value, with no more draws than it needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.methods.scores._combine import TAIL_RATE
from rfptest.methods.scores._resample import record
from rfptest.methods.scores.draws import Draws
from rfptest.methods.scores.statistic import Statistic
from rfptest.support.arrays import Floats

SMALLEST = 1e-15
ROUNDING = 2e-5  # of a statistic, in single precision
_FIRST_DRAWS, _OUTPUT_DRAWS = 250, 999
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


def pvalue_of(statistic: Statistic, draws: Draws, sampling: Sampling) -> tuple[float, Floats]:
    """Return the p-value, and the statistics: the observed one, and then those that were drawn."""
    room, reaching = np.empty(1 + sampling.most), list[int]()
    room[0], null, reach = statistic.observed[0], room[:0], reach_of(statistic.observed[0])
    stop = _FIRST_DRAWS if sampling.stops_early else sampling.most
    while len(null) < sampling.most:
        drawn = statistic.null(draws, len(null), stop := min(stop, sampling.most))
        reaching += record(drawn, room[1:], len(null), reach)
        null = room[1 : 1 + stop]
        if sampling.stops_early and len(reaching) >= sampling.enough:
            return sampling.enough / (reaching[sampling.enough - 1] + 1), room[: 1 + stop]
        if sampling.extends_tail and not reaching and _tail(reach, null) < _OVERWHELMING:
            break
        # Go on to about as many as will be enough.
        stop = stop * (sampling.enough + 5) // (len(reaching) + 1) + 24 if reaching else 2 * stop
    pvalue = (1 + len(reaching)) / (1 + len(null))
    if sampling.extends_tail and not reaching:
        pvalue = max(min(_tail(reach, null), pvalue), SMALLEST)
    return pvalue, room[: 1 + len(null)]


def pvalues_by_output(statistic: Statistic, draws: Draws, n_drawn: int) -> Floats:
    """Return each output's p-value, adjusted for their number by the largest in each draw."""
    observed = statistic.observed[1:]
    largest = statistic.null(draws, 0, min(n_drawn, _OUTPUT_DRAWS))[:, 1:].max(axis=1)
    reaching = np.count_nonzero(largest[:, None] >= reach_of(observed), axis=0)
    tails = [_tail(one, largest) if len(largest) > 10 * _TAIL else 1 for one in observed]
    return np.minimum((1 + reaching) / (1 + len(largest)), np.where(reaching, 1, tails))


def reach_of(observed: Any) -> Any:
    """Scores are in single precision. Ties count against rejection."""
    return observed - ROUNDING * (1 + abs(observed))


def _tail(observed: float, null: Floats) -> float:
    anchor = float(np.partition(null, -_TAIL)[-_TAIL])
    return _TAIL / len(null) * float(np.exp(-TAIL_RATE * max(observed - anchor, 0)))
