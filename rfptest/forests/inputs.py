"""What a bootstrap forest's trees read: factors as numbers, and numbers as float32 if that suits.

Other tools cast rows to float32 before they walk a tree. A column that loses next to nothing by
that is cast for training too, so that they can agree with the forest on every row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.data.encode import NUMBER, Field
from rfptest.data.table import Names, Table
from rfptest.engine._columns import Columns
from rfptest.forests.factors import Means, level_codes, level_means, looked_up_in
from rfptest.support._random import derive
from rfptest.support.arrays import Flags, Floats, Indices

_SAMPLED_ROWS, _LEAST_KEPT = 1000, 0.99  # of a sample's distinct values, by the cast
_FACTORS = 3  # among the streams of a forest's seed


@dataclass(frozen=True)
class SparseTable:
    """Numbers, none of them missing, in SciPy's CSR form."""

    names: Names
    fields: tuple[Field, ...]
    matrix: Any

    @classmethod
    def of(cls, matrix: Any) -> "SparseTable":
        """Copy any sparse matrix, with each cell stored once and no zero."""
        matrix = matrix.tocsr().astype(np.float32 if matrix.dtype == np.float32 else float)
        matrix.check_format()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        count = matrix.shape[1]
        return cls(Names(tuple(range(count)), False), (NUMBER,) * count, matrix)

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.matrix.data, self.matrix.indices, self.matrix.indptr

    @property
    def n_rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def n_columns(self) -> int:
        return len(self.fields)

    @property
    def n_levels(self) -> list[int]:
        return [0] * self.n_columns


@dataclass(frozen=True)
class Inputs:
    """The trees read the table's columns and then one more for each factor in `means`."""

    codes: dict[int, Floats]
    """For each factor, its levels' numbers. A forest saved by release 0.2 splits on the levels."""
    means: dict[int, Floats]
    fits_float32: Flags

    @classmethod
    def learned(
        cls, table: Table | SparseTable, y: Floats, weights: Floats | None, seed: int
    ) -> tuple["Inputs", list[Means]]:
        """Return those for a training table, and its rows' own means."""
        weights, codes, means = np.ones(len(y)) if weights is None else weights, {}, {}
        for column, count in enumerate(table.n_levels):
            if count:
                own, stream = table.arrays[column], derive(seed, _FACTORS, column)
                codes[column] = level_codes(own, count, weights)
                if found := level_means(own, count, y, weights, stream):
                    means[column] = found
        of_levels = {column: one.of_levels for column, one in means.items()}
        return cls(codes, of_levels, fit_float32(table)), list(means.values())

    @property
    def owners(self) -> Indices:
        """For each of the trees' columns, the table's."""
        return np.array([*range(len(self.fits_float32)), *self.means], np.int32)

    def copied(self, table: Table | SparseTable) -> Table | SparseTable:
        """Copy a training table, in float32 where that suits."""
        if isinstance(table, SparseTable):
            return SparseTable.of(
                table.matrix.astype(np.float32) if self.fits_float32.all() else table.matrix
            )
        each = zip(table.arrays, self.fits_float32.tolist(), strict=True)
        arrays = tuple(np.array(array, np.float32 if fits else float) for array, fits in each)
        return Table(table.names, table.fields, arrays)

    def columns(self, table: Table | SparseTable, means: Sequence[Floats] = ()) -> Columns:
        """Return any table as the trees read it. Training rows have `means` of their own."""
        if isinstance(table, SparseTable):
            return Columns(table.matrix)

        looked_up = (looked_up_in(one, table.arrays[column]) for column, one in self.means.items())
        arrays = [*table.arrays, *(means or looked_up)]
        for column, numbers in self.codes.items():
            arrays[column] = looked_up_in(numbers, table.arrays[column])
        return Columns(arrays, None if self.codes else table.n_levels)

    def read(self, column: int, values: Floats) -> dict[int, Floats]:
        """Return one of the table's columns as the trees read it, by their columns."""
        if column not in self.codes:
            return {column: values}
        each = {column: self.codes[column]}
        if column in self.means:
            each[len(self.fits_float32) + list(self.means).index(column)] = self.means[column]
        return {place: looked_up_in(numbers, values) for place, numbers in each.items()}


def fit_float32(table: Table | SparseTable) -> Flags:
    """Flag the columns whose values stay distinct, and within range, as float32."""
    # A sparse table's columns are too short to judge singly.
    arrays = [np.append(table.matrix.data, 0)] if isinstance(table, SparseTable) else table.arrays
    step = -(-len(arrays[0]) // _SAMPLED_ROWS)
    sample = np.sort(np.array([array[::step] for array in arrays], float))
    with np.errstate(over="ignore", invalid="ignore"):
        kept, distinct = (
            (np.diff(one) > 0).sum(axis=1) for one in (sample.astype(np.float32), sample)
        )
    sizes = np.abs(np.where(np.isfinite(sample) & (sample != 0), sample, 1))
    in_range = (sizes.min(axis=1) > 1e-25) & (sizes.max(axis=1) < 1e25)
    return (kept >= _LEAST_KEPT * distinct) & in_range & [not one.origin for one in table.fields]
