from collections.abc import Sequence
from typing import Any

from rfptest.support.arrays import Floats, Indices

def scales_of(values: Floats) -> tuple[Floats, Floats, Indices, Floats, Floats]: ...
def fill_terms(terms: Sequence[tuple[Any, ...]], out: Floats) -> None: ...
