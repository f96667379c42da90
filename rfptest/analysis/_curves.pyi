from collections.abc import Container

from rfptest.support.arrays import Floats

def natural_spline(axis: Floats, knots: Floats) -> Floats: ...
def eliminate(
    sums: Floats, count: int, doubtful: Container[int], n_rows: int, clear: float
) -> tuple[list[int], list[float]]: ...
