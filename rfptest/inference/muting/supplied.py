"""Muted columns that the user supplies, as a table or through a function."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from rfptest.data.containers import table_sources, vector_source
from rfptest.data.encode import encode_like
from rfptest.data.sources import length
from rfptest.data.study import Group, Study
from rfptest.data.table import Table
from rfptest.inference.muting.base import Muted, Muter, Muting
from rfptest.support.arrays import Floats
from rfptest.support.checks import function_name


class _Supplied(Muting):
    description = "muted as supplied ({name})"

    @abstractmethod
    def draw(self, labels: Sequence[Hashable], seed: int) -> list[Floats]:
        """Return a replacement for each of these columns, in every row of the table."""

    def mute(self, muter: Muter, group: Group, whole: Group, seed: int) -> Muted:
        labels = [muter.part.table.names.labels[column] for column in group]
        copies = [array[None, muter.part.rows] for array in self.draw(labels, seed)]
        return muter.replaced(group, muter.real(group), copies)


class SuppliedTable(_Supplied):
    """Ready-made replacements, by column name."""

    name = "supplied"

    def __init__(self, columns: dict[Hashable, Floats]) -> None:
        self._columns = columns

    def arrays(self) -> Iterable[Floats]:
        return self._columns.values()

    def draw(self, labels: Sequence[Hashable], seed: int) -> list[Floats]:
        return [self._columns[label] for label in labels]


class SuppliedFunction(_Supplied):
    """A function `(X, columns, rng)` that returns replacements."""

    def __init__(self, function: Any, X: Any, table: Table) -> None:
        self.name, self._function, self._X, self._table = (
            function_name(function),
            function,
            X,
            table,
        )

    def probe(self, study: Study, group: Group) -> Iterable[Floats]:
        labels = [study.data.table.names.labels[column] for column in group]
        first, second = (np.array(self.draw(labels, 0)) for _ in range(2))
        # One that draws from a generator of its own can be known only by its code.
        return [
            first[:, :1000] if np.array_equal(first, second, equal_nan=True) else self._function
        ]

    def draw(self, labels: Sequence[Hashable], seed: int) -> list[Floats]:
        values = self._function(self._X, list(labels), np.random.default_rng(seed))
        return read_supplied(values, self._table, labels, "what muting returned").draw(labels, seed)


def read_supplied(
    values: Any, table: Table, labels: Sequence[Hashable], role: str
) -> SuppliedTable:
    """Encode replacements: one for each tested column, or one for each column of X.

    Their index is not checked against that of X, since a shuffled frame keeps its labels.
    """
    shape = getattr(values, "shape", None)
    if shape is None and isinstance(values, list | tuple):
        shape = np.asarray(values, dtype=object).shape
    if shape is not None and len(shape) == 1:
        names, sources = None, [vector_source(values, role)]
    else:
        names, sources = table_sources(values, role)
    if names is None or not table.names.given or not set(labels) <= set(names):
        names = list(labels if len(sources) < table.n_columns else table.names.labels)
    if len(names) != len(sources) or {length(source) for source in sources} != {table.n_rows}:
        raise ValueError(
            f"{role} must have X's {table.n_rows:,} rows, and either its {table.n_columns} columns "
            f"or the {len(labels)} tested; its shape is {shape}"
        )
    given = dict(zip(names, sources, strict=True))
    fields = dict(zip(table.names.labels, table.fields, strict=True))
    return SuppliedTable({name: encode_like(name, given[name], fields[name]) for name in labels})
