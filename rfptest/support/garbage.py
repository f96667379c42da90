"""Spaces out Python's full garbage collections, each of which stops every thread."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = 1000  # lesser collections to a full one. Python's own is 10.


@contextmanager
def few_full_collections() -> Iterator[None]:
    """A wide table's many objects would set off several, none of which would find much.

    The setting is the whole process's. Of calls that overlap, the first restores it.
    """
    before = gc.get_threshold()
    if before[2] >= _RARELY:
        yield
        return
    gc.set_threshold(*before[:2], _RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*before)
