from collections.abc import Iterable
from typing import Any

class Columns:
    n_rows: int
    n_columns: int
    is_sparse: bool
    source: Any
    def __init__(self, source: Any, n_levels: Iterable[int] | None = None) -> None: ...
