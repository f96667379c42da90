"""Muted columns that the user supplies, as a table or through a function."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.arrays import Floats
from rfptest.data.encode import encode_like
from rfptest.data.sources import length, table_sources, vector_source
from rfptest.data.table import Table


@dataclass(frozen=True)
class SuppliedTable:
    """Ready-made replacements, by column name."""

    columns: dict[Hashable, Floats]

    def draw(self, labels: Sequence[Hashable], key: int) -> list[Floats]:
        return [self.columns[label] for label in labels]


@dataclass(frozen=True)
class SuppliedFunction:
    """A function `(X, columns, rng)` that returns replacements."""

    function: Any
    X: Any
    table: Table

    def draw(self, labels: Sequence[Hashable], key: int) -> list[Floats]:
        values = self.function(self.X, list(labels), np.random.default_rng(key))
        return read_supplied(values, self.table, labels, "what muting returned").draw(labels, key)


def read_supplied(
    values: Any, table: Table, labels: Sequence[Hashable], role: str
) -> SuppliedTable:
    """Encode replacements: one for each tested column, or one for each column of X."""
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
