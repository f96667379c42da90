"""The random draws of a null distribution. Draw i is the same however they are asked for."""

import math
from collections.abc import Callable
from functools import cache
from itertools import islice, permutations
from typing import Any

import numpy as np

from rfptest.methods.scores._resample import looked_up
from rfptest.support._random import derive, draw
from rfptest.support.arrays import Floats, Indices, index_range

_CHUNK_CELLS = 1 << 17
_KEPT_CELLS = 1 << 23
_MAX_ENUMERATED = 10


def count_permutations(n_rows: int) -> float:
    """Return how many orders there are besides the observed one, if all could be gone through."""
    return math.factorial(n_rows) - 1 if n_rows <= _MAX_ENUMERATED else math.inf


@cache
def _normal_table() -> Floats:
    """Return 65,536 normal quantiles. Picking from them is far quicker than drawing afresh."""
    from scipy.special import ndtri

    return ndtri((np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.float32)


class Draws:
    """Draws of `size` values each. The first few million values are kept, for other tests.

    They are returned as a few arrays, with a row for each draw.
    """

    def __init__(self, size: int, seed: int, every: bool = False) -> None:
        self.size, self._seed = size, seed
        self._chunk = max(min(_CHUNK_CELLS // size, 250), 1)
        self._kept: dict[tuple[str, int], Any] = {}
        self._every = (
            np.array(list(islice(permutations(range(size)), 1, None)), np.int8) if every else None
        )

    def permutations(self, start: int, stop: int) -> list[Indices]:
        if self._every is not None:
            return [self._every[start:stop].astype(np.int32)]
        rows = index_range(self.size)
        return self._rows(
            "orders", start, stop, lambda seed: draw(seed, rows, self.size, self._chunk)
        )

    def normals(self, start: int, stop: int) -> list[Floats]:
        def make(seed: int) -> Floats:
            count = self._chunk * self.size
            words = np.random.PCG64(seed).random_raw(-(-count // 4)).astype("<u8", copy=False)
            places = words.view("<u2")[:count].astype(np.uint16, copy=False)
            return looked_up(_normal_table(), places).reshape(-1, self.size)

        return self._rows("normals", start, stop, make)

    def _rows(self, kind: str, start: int, stop: int, make: Callable[[int], Any]) -> list[Any]:
        parts = []
        for index in range(start // self._chunk, -(-stop // self._chunk)):
            chunk = self._kept.get((kind, index))
            if chunk is None:
                chunk = make(derive(self._seed, index))
                if index * chunk.size < _KEPT_CELLS:
                    self._kept[kind, index] = chunk
            first = index * self._chunk
            parts.append(chunk[max(start - first, 0) : stop - first])
        return parts
