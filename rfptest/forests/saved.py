"""Trees as arrays, so that a pickle outlives the package's layout."""

from typing import Any

from rfptest.engine._store import Trees


def exported(trees: Trees) -> list[Any]:
    return [trees.export(index) for index in range(trees.n_trees)]


def restored(saved: list[Any], n_columns: int) -> Trees:
    trees = Trees(len(saved), saved[0][1].shape[1], n_columns)
    for index, tree in enumerate(saved):
        trees.restore(index, *tree)
    return trees
