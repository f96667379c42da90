from rfptest.support.arrays import Floats

def descend(
    gram: Floats, gradient: Floats, slopes: Floats, thresholds: Floats, tolerance: float
) -> None: ...
