from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfptest.support.arrays import Floats

def find_levels(array: NDArray[Any]) -> tuple[tuple[Any, ...], Floats] | None: ...
def place_among(array: NDArray[Any], levels: tuple[Any, ...], unseen: float) -> Floats | None: ...
def number_cells(cells: Iterable[Any]) -> tuple[list[Any], NDArray[np.int32]]: ...
