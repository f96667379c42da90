"""What the blocks method's trees get to read.

A block is small, so a tree that had to find the tested columns among all the others would
mostly fit noise. Instead each tree sees one of a few narrow column sets. Every derived column is
made from all versions alike, so none of this favours the real one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rfptest.data.design import standardized
from rfptest.data.table import Table
from rfptest.inference.muting.base import Muted
from rfptest.support.arrays import Floats, Indices

MAX_UNTESTED = 10
_MAX_DERIVED = 10
_CLIP = 3


@dataclass(frozen=True)
class Inputs:
    """Columns that come in versions, then untested ones, and the sets of them that trees see."""

    versioned: list[Floats]
    """Each is versions by rows."""
    untested: list[Floats]
    n_levels: list[int]
    n_real: int
    """The first columns, which are the tested ones as they stand."""
    column_sets: list[Indices]


def scaled_columns(table: Table) -> Callable[[int], Floats]:
    """Return a function that scales a column for products. Most tests want the same few."""
    return lru_cache(2 * MAX_UNTESTED)(lambda column: _scaled(table.arrays[column]))


def block_inputs(
    table: Table, muted: Muted, untested: Sequence[int], scaled_column: Callable[[int], Floats]
) -> Inputs:
    """Build the columns for one test. `untested` lists other columns, the strongest first."""
    columns: list[Floats] = []
    n_levels: list[int] = []

    def add(versions: Sequence[Floats] | Floats, levels: int = 0) -> int:
        columns.append(np.asarray(versions))
        n_levels.append(levels)
        return len(columns) - 1

    real = [
        add([table.arrays[column], *(copy[place] for copy in muted.copies)], table.n_levels[column])
        for place, column in enumerate(muted.group)
    ]
    # Under conditional muting, what is new in a number is its departure from the expected.
    new = list(real)
    for place, expected in enumerate(muted.expected):
        if not n_levels[place]:
            new[place] = add(columns[place] - expected)
    numeric = [column for column in new if not n_levels[column]][:_MAX_DERIVED]
    scaled = {column: _scaled(columns[column]) for column in numeric}
    # A sign shows a trend with the least noise, and a product shows an interaction in one split.
    signs = {column: add(_sign(scaled[column])) for column in numeric}
    others = [column for column in untested if not table.n_levels[column]]
    pairs = [(column, other) for other in others for column in numeric][:_MAX_DERIVED]
    products = [add(scaled[column] * scaled_column(other)) for column, other in pairs]

    trend = [signs.get(column, column) for column in new]
    whole = list(dict.fromkeys(new + real))
    rest = list(range(len(columns), len(columns) + len(untested)))
    column_sets = [
        chosen
        for turn in range(2)
        for chosen in (
            *(new, trend, new + products, whole),
            *(new, trend, new + products, whole + rest if turn else new + rest[:1]),
        )
    ]
    return Inputs(
        versioned=columns,
        untested=[table.arrays[column] for column in untested],
        n_levels=n_levels + [table.n_levels[column] for column in untested],
        n_real=len(real),
        column_sets=list(map(np.array, column_sets)),
    )


def _scaled(values: Floats) -> Floats:
    unit = standardized(values.ravel()).reshape(values.shape)
    return np.clip(unit, -_CLIP, _CLIP).astype(np.float32)


def _sign(values: Floats) -> Floats:
    return np.sign(values - np.median(values))
