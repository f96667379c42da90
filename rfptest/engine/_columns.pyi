from collections.abc import Iterable

from rfptest.support.arrays import Floats

class Columns:
    n_rows: int
    n_columns: int
    def __init__(self, arrays: Iterable[Floats], n_levels: Iterable[int]) -> None: ...
