from collections.abc import Sequence

from rfptest.support.arrays import Floats

TAIL_RATE: float

class Combination:
    def __init__(self, sizes: Sequence[int], weights: Sequence[float], n_outputs: int) -> None: ...
    def __call__(self, squares: Floats) -> Floats: ...
