from collections.abc import Sequence

from rfptest.engine._store import Trees
from rfptest.support.arrays import Floats, Indices

MAX_ROWS: int
MAX_LEAVES: int

class Listings:
    def __init__(self, trees: Trees, versioned: Indices) -> None: ...

class RowSets:
    def __init__(self, cells: Floats, order: Indices, n_levels: Sequence[int]) -> None: ...
    def predict(
        self,
        listings: Listings,
        slots: Indices,
        versions: RowSets | None,
        versioned: Indices,
        out: Floats,
    ) -> None: ...
