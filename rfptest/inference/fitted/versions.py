"""Copies of a user's table, in its own type, with some columns muted."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np

from rfptest.support.arrays import Floats, Indices


def donors_of(real: Floats, muted: Floats) -> Indices:
    """Return, for each muted value, a row in which the column really has it."""
    order = np.argsort(real, kind="stable")
    return order[real[order].searchsorted(muted).clip(max=len(real) - 1)]


def stacked(X: Any, n_rows: int, n_copies: int, donors: Mapping[int, Indices]) -> Any:
    """Repeat X end to end, with the columns at some places read from other rows."""
    rows = np.tile(np.arange(n_rows), n_copies)
    if hasattr(X, "iloc"):
        frame = X.iloc[rows].reset_index(drop=True)
        for column, own in donors.items():
            frame.isetitem(column, X.iloc[own, column].reset_index(drop=True))
        return frame
    if isinstance(frame := nw.from_native(X, eager_only=True, pass_through=True), nw.DataFrame):
        changed = [frame[frame.columns[column]][own] for column, own in donors.items()]
        return frame[rows].with_columns(changed).to_native()
    if isinstance(X, Mapping):
        return {name: np.asarray(X[name])[donors.get(place, rows)] for place, name in enumerate(X)}
    cells = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
    copies = cells[rows]
    for column, own in donors.items():
        copies[:, column] = cells[own, column]
    return type(X)(copies) if hasattr(X, "toarray") else copies
