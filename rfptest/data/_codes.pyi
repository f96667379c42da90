from typing import Any

from numpy.typing import NDArray

from rfptest.arrays import Floats

def small_codes(array: NDArray[Any]) -> list[int] | None: ...
def place_codes(array: NDArray[Any], levels: tuple[Any, ...], unseen: float) -> Floats | None: ...
