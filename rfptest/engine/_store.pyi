import numpy as np
from numpy.typing import NDArray

from rfptest.support.arrays import Floats, Indices

LISTED: int

class Trees:
    n_trees: int
    n_outputs: int
    n_columns: int
    n_steps: float
    def __init__(self, n_trees: int, n_outputs: int, n_columns: int) -> None: ...
    def export(self, index: int) -> tuple[NDArray[np.void], Floats, Indices]: ...
    def borrow(self, places: Indices, source: Trees, chosen: Indices) -> None: ...
    def node_counts(self) -> Indices: ...
    def numbered(self, first: int, last: int) -> Trees: ...
    def restore(
        self, index: int, nodes: NDArray[np.void], values: Floats, levels: Indices
    ) -> None: ...
