import numpy as np
from numpy.typing import NDArray

from rfptest.support.arrays import Floats, Indices

def leaf_hazards(
    leaves: Indices,
    masses: Floats,
    order: Indices,
    times: Indices,
    events: NDArray[np.uint8],
    n_nodes: int,
) -> tuple[Indices, Indices, Floats]: ...
def sum_curves(
    leaves: Indices,
    starts: Indices,
    times: Indices,
    hazards: Floats,
    columns: Indices,
    survival: bool,
    out: Floats,
) -> None: ...
def count_lower(ranks: Indices, firsts: Indices, bounds: Indices) -> int: ...
