"""The columns that a fit may read, and in a wide table the few that are worth searching."""

from collections.abc import Callable, Collection, Hashable, Sequence
from itertools import islice, pairwise
from threading import Lock
from typing import Any, TypeVar

import numpy as np

from rfptest.data.table import Table
from rfptest.dependence.whitening import Whitening
from rfptest.muting.regressor import Regressor
from rfptest.regression.dictionary import Dictionary, unit_rows
from rfptest.regression.lines import Lines
from rfptest.regression.span import Span
from rfptest.regression.terms import SAMPLED_FROM, Product, Variable, search_rows, values_of
from rfptest.support._products import inner
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.cached import cached_property
from rfptest.support.threads import thread_map

# With more columns than this, each search is of a short list.
NARROW = 40
_MAX_NEIGHBOURS, _BLOCK = 16, 64
_CELLS_AT_ONCE = 1 << 16
MAX_DENSE = 150
_MAX_COMPONENTS = 10
# A fit is decided by the data alone, so that tests, repeats and effects can share it.
_SEED = 0

T = TypeVar("T")


class Predictors:
    """A table's columns as variables. `given` are those that fits may read.

    `clusters` numbers each row's cluster, if they have any. `units` numbers the sets of rows
    that a forest must keep out of its bag together: by default the clusters, or each row.
    Like predictors may share what they have worked out, by way of `made`.
    """

    def __init__(
        self,
        table: Table,
        given: Sequence[int],
        whiten: Whitening,
        clusters: Indices | None,
        units: Indices | None = None,
        made: dict[Any, Any] | None = None,
    ) -> None:
        self.table, self.given, self.whiten, self.clusters = table, given, whiten, clusters
        self.n_rows, self.is_wide = table.n_rows, len(given) > NARROW
        self.screening_price = float(np.log(max(len(given) / NARROW, 1)))
        """What a term costs besides, for being one of a short list that was picked from many."""
        self.constant = Span(table.n_rows, whiten)
        self._made = {} if made is None else made
        self._neighbours: dict[int, list[tuple[int, float]]] = self._made.setdefault("near", {})
        self._variables: dict[int, Variable] = table.derived.setdefault("variables", {})
        rows = index_range(table.n_rows)
        self.units = clusters if units is None else units
        self.is_sampled = table.n_rows > SAMPLED_FROM
        """Whether terms are sought on a sample of the rows."""
        self.forests = Regressor(table, rows, rows if self.units is None else self.units, _SEED, 1)

    @property
    def n_searched(self) -> int:
        """The number of rows on which terms are sought."""
        return len(search_rows(self.n_rows)) if self.is_sampled else self.n_rows

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` gives, which the key must decide. It must not refer to the table.

        A thread that asks while another is at work on it waits for the result.
        """
        if key not in self._made:
            with self._made.setdefault(("lock", key), Lock()):
                if key not in self._made:
                    self._made[key] = make()
        made: T = self._made[key]
        return made

    @cached_property
    def sample_forests(self) -> Regressor:
        """The same forests, on the rows of `search_rows`."""
        rows = search_rows(self.n_rows)
        own = index_range(len(rows))
        units = own if self.units is None else np.unique(self.units[rows], return_inverse=True)[1]
        return Regressor(self.table.take(rows), own, units, _SEED, 1)

    def variable(self, column: int) -> Variable:
        if column not in self._variables:
            values = self.table.arrays[column].astype(np.float64, copy=False)
            made = Variable(values, (column,), self.table.n_levels[column] > 0)
            self._variables.setdefault(column, made)
        return self._variables[column]

    def rank_all(self, n_jobs: int) -> None:
        """Make the variables of all the given numbers, many at a time."""
        table, step = self.table, max(_CELLS_AT_ONCE // self.n_rows, 1)
        wanted = [c for c in self.given if not table.n_levels[c] and c not in self._variables]

        def make(start: int) -> None:
            columns = wanted[start : start + step]
            values = np.array([table.arrays[column] for column in columns], np.float64)
            self._variables.update(zip(columns, Variable.of_numbers(values, columns), strict=True))

        thread_map(make, range(0, len(wanted), step), n_jobs, "ranking columns")

    def are_none(self, excluded: Collection[int]) -> bool:
        """Tell whether no column is given but these."""
        return len(self.given) <= len(excluded) and set(self.given) <= set(excluded)

    def empty_span(self) -> Span:
        return self.constant.copy()

    def dictionary(self, variables: Sequence[Variable]) -> Dictionary:
        return Dictionary(variables, self.n_rows, self.whiten, self.is_sampled)

    @property
    def whole(self) -> Dictionary:
        """Every term of a narrow table."""
        return self.kept("whole", lambda: self.dictionary(list(map(self.variable, self.given))))

    def of_columns(self, columns: Collection[int]) -> Dictionary:
        return self.dictionary(list(map(self.variable, sorted(columns))))

    @cached_property
    def lines(self) -> tuple[Indices, Floats]:
        """Each given column's line or levels, whitened and of length 1, and whose each is."""
        return self.kept("lines", lambda: self._laid_out(_lines_of))

    @cached_property
    def trends(self) -> tuple[Indices, Floats]:
        """The same for ranks and bowls, or levels: enough to screen columns by."""
        return self.kept("trends", lambda: self._laid_out(_trends_of))

    def _laid_out(self, shapes_of: Callable[[Variable], list[Product]]) -> tuple[Indices, Floats]:
        key, derived = (shapes_of, len(self.given)), self.table.derived
        if (listed := derived.get(key)) is None:
            counts, products = [], list[Product]()
            for shapes in map(shapes_of, map(self.variable, self.given)):
                counts.append(len(shapes))
                products += shapes
            listed = np.repeat(np.array(self.given, np.intp), counts), products
            if len(self.given) == self.table.n_columns:  # Each fold of a wide table asks again.
                derived[key] = listed
        return listed[0], self._units(listed[1])

    def _units(self, products: Sequence[Product]) -> Floats:
        units = np.empty((len(products), self.n_rows), np.float32)
        step = max(_CELLS_AT_ONCE // self.n_rows, 1)
        for start in range(0, len(products), step):
            whitened = self.whiten(values_of(products[start : start + step], self.n_rows))
            units[start : start + step] = unit_rows(
                self.constant.residual(whitened, overwrite=True)
            )
        return units

    def closest(self, vectors: Floats, excluded: Collection[int], most: int) -> list[int]:
        """Return the columns that go most with any of some whitened vectors."""
        owners, trends = self.trends
        squares = np.square(inner(trends, unit_rows(vectors))).max(axis=1)
        # No column has more vectors than this, so the best few columns are among the best vectors.
        count = (most + len(excluded)) * int(np.bincount(owners).max(initial=0))
        best = np.flatnonzero(squares >= np.sort(squares)[-count:].min(initial=np.inf))
        ranked = dict.fromkeys(owners[best[np.argsort(-squares[best], kind="stable")]].tolist())
        return list(islice((column for column in ranked if column not in excluded), most))

    def neighbours(self, columns: Collection[int], excluded: Collection[int]) -> dict[int, float]:
        """Return the given columns that go with any of some by more than chance, the closest first.

        Each comes with its squared correlation.
        """
        found: dict[int, float] = {}
        self.find_neighbours(columns)
        for column in columns:
            for other, square in self._neighbours[column]:
                if other not in excluded:
                    found[other] = max(square, found.get(other, 0))
        return dict(sorted(found.items(), key=lambda pair: -pair[1])[:_MAX_NEIGHBOURS])

    def find_neighbours(self, columns: Collection[int]) -> None:
        """One matrix product serves many columns, which keeps a wide table's cost in bounds."""
        wanted = [column for column in columns if column not in self._neighbours]
        chance = -np.expm1(-2 * np.log(4 * len(self.given)) / self.n_rows) if wanted else 0
        for start in range(0, len(wanted), _BLOCK):
            (owners, trends), block = self.trends, wanted[start : start + _BLOCK]
            own = [list(zip(self.variable(column).trend)) for column in block]
            products = self._units([row for rows in own for row in rows]) @ trends.T
            # The block is sifted as a whole, since each pass over a long row gives up the GIL.
            found = np.flatnonzero(np.square(products, products) > chance)
            (rows, places), squares = np.divmod(found, len(trends)), products.ravel()[found]
            whose = np.repeat(np.arange(len(block)), list(map(len, own)))[rows]
            order = np.lexsort((places, -squares, whose))
            others, squares = owners[places[order]], squares[order]
            ends = pairwise(np.searchsorted(whose, np.arange(len(block) + 1)).tolist())
            for column, shapes, (first, end) in zip(block, own, ends, strict=True):
                best = slice(first, min(end, first + 6 * _MAX_NEIGHBOURS * len(shapes)))
                pairs = zip(others[best].tolist(), squares[best].tolist(), strict=True)
                self._neighbours[column] = list(pairs)

    def lines_of(self, columns: Collection[int]) -> Indices:
        """Return the places of some columns in `lines`."""
        starts = self._line_starts
        return np.array(
            [place for c in sorted(columns) for place in range(starts[c], starts[c + 1])], np.intp
        )

    @cached_property
    def _line_starts(self) -> list[int]:
        starts: list[int] = np.searchsorted(
            self.lines[0], np.arange(self.table.n_columns + 1)
        ).tolist()
        return starts

    def dense(self, excluded: Collection[int], near: Collection[int]) -> tuple[Lines, Indices]:
        """Return regressors for a fit on many columns at once, and the places of those to use.

        In a very wide table they are the lines of the columns `near`, and principal components.
        """
        lines, own = self.lines[1], self.lines_of(excluded)
        if len(lines) <= MAX_DENSE:
            return self.kept("dense", lambda: Lines(lines)), np.delete(index_range(len(lines)), own)
        loadings, components = self.kept("components", self._components)
        components = unit_rows(components - loadings[:, own] @ lines[own])
        some = np.vstack([lines[self.lines_of(near)[:MAX_DENSE]], components])
        return Lines(some), index_range(len(some))

    def _components(self) -> tuple[Floats, Floats]:
        """Return the loadings and values of the principal components that stand above noise."""
        lines = self.lines[1]
        count, n_rows = lines.shape
        gram = (lines @ lines.T if count < n_rows else lines.T @ lines).astype(np.float64)
        sizes, axes = np.linalg.eigh(gram)
        axes = axes[:, sizes > 1.1 * (1 + (count / n_rows) ** 0.5) ** 2][:, -_MAX_COMPONENTS:].T
        loadings = (axes if count < n_rows else unit_rows(axes @ lines.T)).astype(np.float32)
        return loadings, loadings @ lines


def _lines_of(variable: Variable) -> list[Product]:
    is_line = len(variable.distinct) > 1 and not np.count_nonzero(variable.gaps)
    return [(variable.line,)] if is_line else list(zip(variable.mains))


def _trends_of(variable: Variable) -> list[Product]:
    rank = variable.rank
    return [(rank,), (rank, rank)] if len(variable.distinct) > 2 else _lines_of(variable)
