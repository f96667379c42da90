"""The saved form of a forest. It has only built-in types and arrays, so it outlives any layout."""

from collections.abc import Sequence
from typing import Any

from rfptest.data.encode import Field
from rfptest.data.table import Names
from rfptest.engine._store import Trees


def saved(trees: Trees, names: Names, fields: Sequence[Field]) -> dict[str, Any]:
    """Return the trees, and the columns that they read."""
    return {
        "trees": [trees.export(index) for index in range(trees.n_trees)],
        "names": (names.labels, names.given),
        "fields": [vars(field) for field in fields],
    }


def opened(
    trees: list[Any], names: Any, fields: list[Any], n_more: int = 0
) -> tuple[Trees, Names, tuple[Field, ...]]:
    """Take back what `saved` gave. The trees may read `n_more` columns than the table has."""
    store = Trees(len(trees), trees[0][1].shape[1], len(fields) + n_more)
    for index, tree in enumerate(trees):
        store.restore(index, *tree)
    return store, Names(*names), tuple(Field(**field) for field in fields)


def check_format(version: int, known: int) -> None:
    if version > known:
        raise ValueError("this forest was saved by a newer rfptest; upgrade to open it")
