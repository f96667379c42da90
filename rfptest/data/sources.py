"""A column as it was given: a plain array, or its distinct cells and a code for each row."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfptest.data._codes import number_cells
from rfptest.support.arrays import Flags, Indices

_LOOKED_AT, _FEW_LABELS = 200, 6


@dataclass(frozen=True)
class Coded:
    """A column as its distinct cells, and each row's index in them (-1 if missing)."""

    cells: list[Any]
    codes: Indices
    declared: bool = False
    """Its type says that it is categorical."""
    ordered: bool = False


# A plain array here holds numbers, booleans, datetimes or durations.
Source = NDArray[Any] | Coded


def length(source: Source) -> int:
    return len(source.codes if isinstance(source, Coded) else source)


def is_missing(source: Source) -> Flags:
    return source.codes < 0 if isinstance(source, Coded) else source != source


def take(source: Source, rows: Indices) -> Source:
    """Keep some rows, and only the cells that they use."""
    if not isinstance(source, Coded):
        return source[rows]
    codes = source.codes[rows]
    used = np.unique(codes[codes >= 0])
    cells = [source.cells[code] for code in used]
    return replace(source, cells=cells, codes=np.where(codes < 0, -1, np.searchsorted(used, codes)))


def code_cells(cells: Iterable[Any]) -> Coded:
    """Number a column's distinct cells in order of appearance."""
    try:
        seen, codes = number_cells(cells)
    except TypeError as error:
        raise TypeError(
            f"each cell argument must be a string, a number or a date, not a collection ({error})"
        ) from None
    present = np.array([not _is_missing(cell) for cell in seen], dtype=bool)
    renumbered = np.where(present, np.cumsum(present) - 1, -1)
    kept = [_plain(cell) for cell, keep in zip(seen, present, strict=True) if keep]
    return Coded(kept, renumbered[codes])


def code_few_labels(array: NDArray[Any]) -> Coded | None:
    """Code text that holds only a few labels, without making a string of each cell."""
    labels = list(dict.fromkeys(array[:_LOOKED_AT].tolist()))
    if len(labels) > _FEW_LABELS:
        return None
    codes = np.full(len(array), -1)
    for place, label in enumerate(labels, 1):
        codes += place * (array == label)
    return Coded(labels, codes) if codes.min(initial=0) >= 0 else None


def code_array(array: NDArray[Any]) -> Coded:
    """Treat each distinct value of a numeric array as a level."""
    if array.dtype.kind in "Mm":
        array = array.astype(f"{array.dtype.kind}8[us]")
    present = array == array
    cells = np.unique(array[present])
    return Coded(cells.tolist(), np.where(present, np.searchsorted(cells, array), -1))


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("M8[us]")
    return cell.item() if isinstance(cell, np.generic) else cell


def _is_missing(cell: Any) -> bool:
    try:
        return cell is None or bool(cell != cell)
    except TypeError:  # pandas.NA is neither true nor false.
        return True
