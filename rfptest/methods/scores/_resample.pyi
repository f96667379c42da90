import numpy as np
from numpy.typing import NDArray

from rfptest.methods.scores._combine import Combination
from rfptest.support.arrays import Floats, Indices

FLOOR: float

def multiplied(combination: Combination, sums: Floats, draws: list[Floats]) -> Floats: ...
def permuted(
    combination: Combination,
    errors: Floats,
    basis: Floats,
    vectors: Floats,
    squares: Floats,
    n_free: float,
    draws: list[Indices],
) -> Floats: ...
def sums_by_set(vectors: Floats, rows: Floats, sets: Indices | None, n_sets: int) -> Floats: ...
def looked_up(table: Floats, places: NDArray[np.uint16]) -> Floats: ...
def record(drawn: Floats, null: Floats, start: int, reach: float) -> list[int]: ...
