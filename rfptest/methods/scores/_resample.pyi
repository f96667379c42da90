import numpy as np
from numpy.typing import NDArray

from rfptest.methods.scores._combine import Combination
from rfptest.support.arrays import Floats, Indices

FLOOR: float

class Resampler: ...

class Multipliers(Resampler):
    def __init__(self, combination: Combination, sums: Floats) -> None: ...

class Permutations(Resampler):
    def __init__(
        self,
        combination: Combination,
        errors: Floats,
        basis: Floats,
        vectors: Floats,
        squares: Floats,
        n_free: float,
    ) -> None: ...

def resampled(
    resamplers: list[Resampler],
    draws: list[Floats] | list[Indices],
    reaches: list[float],
    wanted: list[int],
) -> list[Floats]: ...
def sums_by_set(vectors: Floats, rows: Floats, sets: Indices | None, n_sets: int) -> Floats: ...
def looked_up(table: Floats, places: NDArray[np.uint16]) -> Floats: ...
