"""Step 4: draw the statistic's null, with no more draws than its p-value needs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.threads import check_cancelled

SMALLEST = 1e-15
ROUNDING = 5e-5  # of a statistic, in single precision
_BATCH = 250  # draws
_ENOUGH = 80  # Drawing stops once so many reach the statistic (Besag and Clifford, 1991).
_TAIL = 20  # If none does, the tail is extended from so many of the largest.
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


class Null(NamedTuple):
    pvalue: float
    statistics: Floats
    by_output: Floats
    """Each output's p-value, adjusted for their number by the largest in each draw."""


def draw_null(observed: float, each: Floats, sampler: Sampler, sampling: Sampling) -> Null:
    """`each` has the observed statistic of each output."""
    batches, largest, n_reaching = [], [], 0
    for number in range(math.ceil(sampling.most / _BATCH)):
        check_cancelled()
        drawn, of_outputs = sampler(number)
        batches.append(drawn[: sampling.most - number * _BATCH])
        largest.append(of_outputs.max(axis=0)[: len(batches[-1])])
        n_reaching += int(np.count_nonzero(batches[-1] >= reach_of(observed)))
        is_beyond = sampling.extends_tail and not n_reaching and not number
        if sampling.stops_early and (
            n_reaching >= _ENOUGH or (is_beyond and _tail(observed, drawn) * sampling.most < 1)
        ):
            break
    statistics, maxima = np.concatenate(batches), np.concatenate(largest)
    by_output = [_pvalue(one, maxima, sampling) for one in each.tolist()]
    return Null(_pvalue(observed, statistics, sampling), statistics, np.array(by_output))


def reach_of(observed: float) -> float:
    """Ties count against rejection."""
    return observed - ROUNDING * (1 + abs(observed))


def _pvalue(observed: float, null: Floats, sampling: Sampling) -> float:
    reaching = np.flatnonzero(null >= reach_of(observed))
    if sampling.stops_early and len(reaching) >= _ENOUGH:
        return _ENOUGH / (int(reaching[_ENOUGH - 1]) + 1)
    pvalue = (1 + len(reaching)) / (1 + len(null))
    if sampling.extends_tail and not len(reaching):
        return min(pvalue, max(_tail(observed, null), SMALLEST))
    return pvalue


def _tail(observed: float, null: Floats) -> float:
    """The chance that a log Bayes factor passes s falls at least as exp(-s (1 + v) / v)."""
    anchor, rate = float(np.partition(null, -_TAIL)[-_TAIL]), 1 + 1 / tuning.EFFECT_VARIANCE
    return _TAIL / len(null) * math.exp(-rate * max(observed - anchor, 0))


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
            normals = random.standard_normal((_WIDTH, _BATCH), np.float32)
            if len(self._kept) * normals.size < _KEPT_CELLS:
                self._kept[batch, block] = normals
        return normals

    def orders(self, batch: int, n_rows: int, every: bool, at_once: int) -> Iterator[Indices]:
        """Yield permutations of the rows, a few `at_once`. With `every`, they are all listed."""
        if every:
            first = 1 + batch * _BATCH
            yield np.array(list(islice(permutations(range(n_rows)), first, first + _BATCH)))
            return
        for start in range(0, _BATCH, at_once):
            check_cancelled()
            count = min(at_once, _BATCH - start)
            yield draw(derive(self._seed, batch, start), index_range(n_rows), n_rows, count)
