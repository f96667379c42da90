"""The columns that a fit may read, and in a wide table the few that are worth searching."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from rfptest.data.table import Table
from rfptest.regression.dictionary import Dictionary, unit_rows
from rfptest.regression.regressor import Regressor
from rfptest.regression.span import Span
from rfptest.regression.terms import Variable
from rfptest.regression.whitening import Whitening
from rfptest.support.arrays import Floats, Indices, index_range

# With more columns than this, each search is of a short list.
NARROW = 40
MAX_NEIGHBOURS = 16
MAX_DENSE = 150
_MAX_COMPONENTS = 10


class Predictors:
    """A table's columns as variables. `given` are those that fits may read.

    `clusters` numbers each row's cluster, if they have any.
    """

    def __init__(
        self,
        table: Table,
        given: Sequence[int],
        whiten: Whitening,
        clusters: Indices | None,
        seed: int,
    ) -> None:
        self.table, self.given, self.whiten, self.clusters = table, given, whiten, clusters
        self.n_rows, self.is_wide = table.n_rows, len(given) > NARROW
        self.screening_price = float(np.log(max(len(given) / NARROW, 1)))
        """What a term costs besides, for being one of a short list that was picked from many."""
        self.constant = Span(table.n_rows, whiten)
        self._variables: dict[int, Variable] = {}
        rows = index_range(table.n_rows)
        self.forests = Regressor(table, rows, rows if clusters is None else clusters, seed, 1)

    def variable(self, column: int) -> Variable:
        if column not in self._variables:
            values = self.table.arrays[column].astype(np.float64, copy=False)
            made = Variable(values, (column,), self.table.n_levels[column] > 0)
            self._variables.setdefault(column, made)
        return self._variables[column]

    def share_variables(self, made: dict[int, Variable] | None) -> dict[int, Variable]:
        """Use those that other predictors have made of the same table, and return them."""
        self._variables = self._variables if made is None else made
        return self._variables

    def are_none(self, excluded: Collection[int]) -> bool:
        """Tell whether no column is given but these."""
        return len(self.given) <= len(excluded) and set(self.given) <= set(excluded)

    def empty_span(self) -> Span:
        return self.constant.copy()

    def dictionary(self, variables: Sequence[Variable]) -> Dictionary:
        return Dictionary(variables, self.n_rows, self.whiten)

    @cached_property
    def whole(self) -> Dictionary:
        """Every term of a narrow table."""
        return self.dictionary(list(map(self.variable, self.given)))

    def of_columns(self, columns: Collection[int]) -> Dictionary:
        return self.dictionary(list(map(self.variable, sorted(columns))))

    @cached_property
    def lines(self) -> tuple[Indices, Floats]:
        """Each given column's line or levels, whitened and of length 1, and whose each is."""
        return self._laid_out(lambda variable: [main.values() for main in variable.mains])

    @cached_property
    def trends(self) -> tuple[Indices, Floats]:
        """The same for ranks and bowls, or levels: enough to screen columns by."""

        def shapes(variable: Variable) -> list[Floats]:
            if len(variable.distinct) > 2:
                return [variable.rank, variable.rank**2]
            return [main.values() for main in variable.mains]

        return self._laid_out(shapes)

    def _laid_out(self, shapes_of: Callable[[Variable], list[Floats]]) -> tuple[Indices, Floats]:
        owners, blocks, constant = [], [np.zeros((0, self.n_rows), np.float32)], self.empty_span()
        for column in self.given:
            if shapes := shapes_of(self.variable(column)):
                owners += [column] * len(shapes)
                block = unit_rows(constant.residual(self.whiten(np.array(shapes))))
                blocks.append(block.astype(np.float32))
        return np.array(owners, np.intp), np.vstack(blocks)

    def closest(
        self, vectors: Floats, excluded: Collection[int], most: int
    ) -> tuple[list[int], Floats]:
        """Return the columns that go most with any of some whitened vectors, and how much."""
        owners, trends = self.trends
        squares = np.square(trends @ unit_rows(vectors).T.astype(np.float32)).max(axis=1)
        count = 4 * most + 2 * len(excluded)
        top = (
            np.argpartition(-squares, count)[:count]
            if count < len(squares)
            else index_range(len(squares))
        )
        found: dict[int, float] = {}
        for place in top[np.lexsort((top, -squares[top]))].tolist():
            if owners[place] not in excluded:
                found.setdefault(int(owners[place]), float(squares[place]))
        return list(found)[:most], np.array(list(found.values())[:most])

    def neighbours(self, vectors: Floats, excluded: Collection[int]) -> list[int]:
        """Return the columns that go with some whitened vectors by more than chance."""
        columns, squares = self.closest(vectors, excluded, MAX_NEIGHBOURS)
        chance = -np.expm1(-2 * np.log(4 * len(self.given)) / self.n_rows)
        return [column for column, square in zip(columns, squares, strict=True) if square > chance]

    def dense(self, excluded: Collection[int], near: Collection[int]) -> Floats:
        """Return whitened regressors for a fit on many columns at once."""
        owners, lines = self.lines
        if len(owners) <= MAX_DENSE:
            return lines[~np.isin(owners, list(excluded))].astype(np.float64)
        own = np.isin(owners, list(excluded))
        loadings, components = self._components
        components = components - loadings[:, own] @ lines[own]
        return np.vstack(
            [lines[np.isin(owners, list(near)) & ~own][:MAX_DENSE], unit_rows(components)]
        ).astype(np.float64)

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        """The principal components that stand above noise: their loadings and their values."""
        lines = self.lines[1]
        count, n_rows = lines.shape
        gram = (lines @ lines.T if count < n_rows else lines.T @ lines).astype(np.float64)
        sizes, axes = np.linalg.eigh(gram)
        axes = axes[:, sizes > 1.1 * (1 + (count / n_rows) ** 0.5) ** 2][:, -_MAX_COMPONENTS:].T
        loadings = (axes if count < n_rows else unit_rows(axes @ lines.T)).astype(np.float32)
        return loadings, loadings @ lines
