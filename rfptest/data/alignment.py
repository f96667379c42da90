"""Rows are matched by position. This warns where their pandas labels say otherwise."""

import sys
from collections.abc import Mapping
from typing import Any

from rfptest.support.checks import DataWarning, warn


def check_aligned(table: Any, role: str, others: Mapping[str, Any]) -> list[str]:
    """Warn of each of `others` whose index has the table's labels in other places."""
    if "pandas" not in sys.modules:
        return []
    named = {role: table, **others}
    if isinstance(table, Mapping):
        named = {f"column {name!r}": column for name, column in table.items()} | named
    indexed = [(name, one.index) for name, one in named.items() if _has_index(one)]
    return [
        warn(
            f"the index of {name} has the labels of {indexed[0][0]} in another order, and rows are "
            "matched by position; reindex it to match by label, or use .to_numpy() to confirm",
            DataWarning,
        )
        for name, index in indexed[1:]
        if _disagree(indexed[0][1], index)
    ]


def _has_index(value: Any) -> bool:
    pandas = sys.modules["pandas"]
    return isinstance(value, pandas.Series | pandas.DataFrame)


def _disagree(first: Any, second: Any) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels or first.equals(second):
        return False
    first, second = first.to_flat_index(), second.to_flat_index()
    shared = first.isin(second)
    # One that has been numbered afresh says nothing of its rows, unless the other has just
    # those numbers too. Nor does one that counts from another start.
    if _counts_up(first) or _counts_up(second):
        return bool(shared.all() and second.isin(first).all())
    return bool((shared & (first.astype(object) != second.astype(object))).mean() > 0.1)


def _counts_up(index: Any) -> bool:
    return bool(
        index.dtype.kind in "iu"
        and index.is_monotonic_increasing
        and index.is_unique
        and index[-1] - index[0] == len(index) - 1
    )
