from rfptest.engine._columns import Columns
from rfptest.support.arrays import Indices

class Ranks:
    columns: Columns
    columns_at_once: int
    def __init__(self, columns: Columns, capacity: int, sample: int) -> None: ...
    def rank(self, first: int, last: int, starts: Indices | None = None) -> None: ...

class Ranker:
    def __init__(self, ranks: Ranks, capacity: int) -> None: ...
