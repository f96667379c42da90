"""Step 4: draw the statistic's null, with no more draws than its p-value needs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.inference.stopping import can_stop, sequential_pvalue
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.threads import check_cancelled

SMALLEST = 1e-15
ROUNDING = 5e-5  # of a statistic, in single precision
_MAX_ENUMERATED = 10  # rows
_WIDTH, _KEPT_CELLS = 64, 1 << 23

# Gives the statistics of a batch of draws, by its number: as they are, and for each output.
Sampler = Callable[[int], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Sampling:
    """How a null is drawn."""

    most: int
    stops_early: bool
    extends_tail: bool
    seed: int | None = None
    """That of the draws, if it is not the test's own."""


class Null(NamedTuple):
    pvalue: float
    statistics: Floats
    by_output: Floats
    """Each output's p-value, adjusted for their number by the largest in each draw."""


def draw_null(observed: float, each: Floats, sampler: Sampler, sampling: Sampling) -> Null:
    """`each` has the observed statistic of each output."""
    statistics = maxima = np.zeros(0, np.float32)
    for number in range(math.ceil(sampling.most / tuning.BATCH_DRAWS)):
        check_cancelled()
        drawn, of_outputs = sampler(number)
        statistics = np.append(statistics, drawn)[: sampling.most]
        maxima = np.append(maxima, of_outputs.max(axis=0))[: sampling.most]
        reaching = statistics >= reach_of(observed)
        is_beyond = sampling.extends_tail and not number and not reaching.any()
        if sampling.stops_early and (
            can_stop(reaching) or (is_beyond and _tail(observed, drawn) * sampling.most < 1)
        ):
            break
    by_output = [_pvalue(one, maxima, sampling) for one in each.tolist()]
    return Null(_pvalue(observed, statistics, sampling), statistics, np.array(by_output))


def reach_of(observed: float) -> float:
    """Ties count against rejection."""
    return observed - ROUNDING * (1 + abs(observed))


def _pvalue(observed: float, null: Floats, sampling: Sampling) -> float:
    reaching = null >= reach_of(observed)
    pvalue = sequential_pvalue(reaching, tuning.BATCH_DRAWS if sampling.stops_early else len(null))
    if sampling.extends_tail and not reaching.any():
        return min(pvalue, max(_tail(observed, null), SMALLEST))
    return pvalue


def _tail(observed: float, null: Floats) -> float:
    """The chance that a log Bayes factor passes s falls at least as exp(-s (1 + v) / v)."""
    count, rate = tuning.TAIL_DRAWS, 1 + 1 / tuning.EFFECT_VARIANCE
    anchor = float(np.partition(null, -count)[-count])
    return count / len(null) * math.exp(-rate * max(observed - anchor, 0))


def count_permutations(n_rows: int) -> float:
    """Return how many orders there are besides the observed one, if all could be gone through."""
    return math.factorial(n_rows) - 1 if n_rows <= _MAX_ENUMERATED else math.inf


class Draws:
    """Random draws that the tests of one seed share. A batch is the same whoever asks for it."""

    def __init__(self, seed: int) -> None:
        self._seed, self._kept = seed, dict[tuple[int, int], Floats]()

    def normals(self, batch: int, count: int) -> Floats:
        """Return `count` by draws."""
        blocks = [self._block(batch, block) for block in range(math.ceil(count / _WIDTH))]
        return np.vstack(blocks)[:count]

    def _block(self, batch: int, block: int) -> Floats:
        normals = self._kept.get((batch, block))
        if normals is None:
            random = np.random.default_rng(derive(self._seed, batch, block))
            normals = random.standard_normal((_WIDTH, tuning.BATCH_DRAWS), np.float32)
            if len(self._kept) * normals.size < _KEPT_CELLS:
                self._kept[batch, block] = normals
        return normals

    def orders(self, batch: int, n_rows: int, every: bool, at_once: int) -> Iterator[Indices]:
        """Yield permutations of the rows, a few `at_once`. With `every`, they are all listed."""
        if every:
            first = 1 + batch * tuning.BATCH_DRAWS
            yield np.array(
                list(islice(permutations(range(n_rows)), first, first + tuning.BATCH_DRAWS))
            )
            return
        for start in range(0, tuning.BATCH_DRAWS, at_once):
            check_cancelled()
            count = min(at_once, tuning.BATCH_DRAWS - start)
            yield draw(derive(self._seed, batch, start), index_range(n_rows), n_rows, count)
