from rfptest.support.arrays import Floats

def descend(
    gram: Floats,
    inner: Floats,
    slopes: Floats,
    penalties: Floats,
    total: float,
    n_rows: float,
    noise: float,
    most: float,
    tolerance: float,
) -> float: ...
