"""Breiman's forest: full trees on bootstrap samples."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from rfptest.data.encode import Field
from rfptest.data.table import Names, Table
from rfptest.engine._store import Trees
from rfptest.engine.predict import leaves_of
from rfptest.forests._walks import fit_to_floats
from rfptest.forests.factors import Means
from rfptest.forests.inputs import Inputs, SparseTable, fit_float32
from rfptest.forests.nodes import Impurity, Nodes
from rfptest.forests.samples import Bootstrap
from rfptest.forests.saved import check_format, opened, saved
from rfptest.forests.training import Growth, Training
from rfptest.support.arrays import Floats, Indices, index_range

# Version 1 always held the rows, split on sets of levels, and described no nodes.
_PICKLE_FORMAT = 2


class BootstrapForest:
    """The trees, and any training rows that are still known.

    Those rows are the last trees'. The first ones, if they were grown on other rows or were saved
    without them, have only `described`: what their rows said of their nodes.
    """

    names: Names
    fields: tuple[Field, ...]
    inputs: Inputs
    trees: Trees
    criterion: str
    seed: int
    described: list[Nodes]
    training: Training | None

    @classmethod
    def grown(
        cls,
        table: Table | SparseTable,
        y: Floats,
        draws: Bootstrap,
        n_trees: int,
        growth: Growth,
        n_jobs: int,
    ) -> Self:
        forest = cls()
        forest.names, forest.fields, forest.seed = table.names, table.fields, draws.seed
        forest.inputs, means = Inputs.learned(table, y, draws.weights, draws.seed)
        table = forest.inputs.copied(table)
        forest.training = Training.of(forest.inputs, table, means, y, draws)
        forest.trees, forest.described = Trees(0, y.shape[1], len(forest.inputs.owners)), []
        forest._add(forest.training, n_trees, growth, n_jobs)
        return forest

    def extended(
        self,
        table: Table | SparseTable,
        y: Floats,
        draws: Bootstrap,
        n_trees: int,
        growth: Growth,
        n_jobs: int,
    ) -> Self:
        """Return a forest of these trees and more, up to `n_trees`."""
        forest, training = type(self)(), self.training
        vars(forest).update(vars(self))
        table, draws = self.inputs.copied(table), replace(draws, seed=self.seed)
        if (
            not training
            or growth.criterion != self.criterion
            or not training.is_same(table, y, draws)
        ):
            training = Training.of(self.inputs, table, (), y, draws)
            forest.described, forest.training = list(self.nodes(n_jobs)), training
        if n_trees > self.trees.n_trees:
            forest._add(training, n_trees, growth, n_jobs)
        return forest

    def _add(self, training: Training, n_trees: int, growth: Growth, n_jobs: int) -> None:
        old, places = self.trees, index_range(n_trees)
        owners = self.inputs.owners
        new = training.grow(places[old.n_trees :], growth.widened(owners), n_jobs)
        fit_to_floats(new, self.inputs.fits_float32[owners])
        self.trees, self.criterion = Trees(n_trees, new.n_outputs, new.n_columns), growth.criterion
        self.trees.borrow(places[: old.n_trees], old, places[: old.n_trees])
        self.trees.borrow(places[old.n_trees :], new, places[: new.n_trees])

    def rows_for(self, what: str) -> tuple[Training, Indices]:
        """Return the training rows, and the numbers of the trees that were grown on them."""
        if self.training is None:
            raise MissingRowsError(
                f"{what} needs the training rows, and this forest was saved without them; "
                "fit it again, or set keep_data=True before you save it"
            )
        return self.training, index_range(self.trees.n_trees)[len(self.described) :]

    def nodes(self, n_jobs: int) -> Iterator[Nodes]:
        """Describe each tree's nodes."""
        yield from self.described
        if (training := self.training) is not None:
            impurity, first = Impurity(self.criterion, training.y), len(self.described)
            each = leaves_of(self.trees, training.columns, n_jobs, first)
            for tree, leaves in enumerate(each, first):
                yield impurity.of(self.trees, tree, leaves, training.draws.masses(tree))

    def saved(self, keep_rows: bool, n_jobs: int) -> dict[str, Any]:
        training = self.training if keep_rows else None
        state = {
            "format": _PICKLE_FORMAT,
            **saved(self.trees, self.names, self.fields),
            "inputs": vars(self.inputs),
            "criterion": self.criterion,
            "seed": self.seed,
            "described": list(map(tuple, self.described if training else self.nodes(n_jobs))),
        }
        if training is None:
            return state
        table, read = training.table, training.columns.source
        rows = {"matrix": read} if isinstance(table, SparseTable) else {"arrays": table.arrays}
        state |= {"means": list(map(tuple, training.means)), "sampling": vars(training.draws)}
        return state | rows | {"y": training.y}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state["format"], _PICKLE_FORMAT)
        n_means = len(state["inputs"]["means"]) if "inputs" in state else 0
        self.trees, self.names, self.fields = opened(
            state["trees"], state["names"], state["fields"], n_means
        )
        table: Table | SparseTable = Table(self.names, self.fields, state.get("arrays", ()))
        if "matrix" in state:
            table = SparseTable.of(state["matrix"])
        if state["format"] == 1:
            inputs = {"codes": {}, "means": {}, "fits_float32": fit_float32(table)}
            new = {"inputs": inputs, "criterion": "squared_error", "described": []}
            state = state | new | {"seed": state["sampling"]["seed"], "means": []}
        self.inputs, self.criterion = Inputs(**state["inputs"]), state["criterion"]
        self.seed, self.described = state["seed"], [Nodes(*one) for one in state["described"]]
        self.training = None
        if table.arrays:
            means, draws = [Means(*one) for one in state["means"]], Bootstrap(**state["sampling"])
            self.training = Training.of(self.inputs, table, means, state["y"], draws)


class MissingRowsError(ValueError, AttributeError):
    """As an AttributeError, it tells `hasattr` that the forest lacks what was asked for."""
