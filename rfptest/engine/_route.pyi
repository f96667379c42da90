from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.support.arrays import Flags, Floats, Indices

class Router:
    size: int
    def __init__(self, columns: Columns, rows: Indices) -> None: ...
    def predict(
        self,
        trees: Trees,
        chosen: Indices,
        slots: Indices,
        out: Floats,
        add: bool,
        skipped: Flags | None = None,
    ) -> None: ...
