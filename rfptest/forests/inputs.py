"""What a bootstrap forest's trees read: factors as numbers, and numbers as float32 if that suits.

Other tools cast rows to float32 before they walk a tree. A column that loses next to nothing by
that is cast for training too, so that they can agree with the forest on every row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.data.encode import NUMBER, Field
from rfptest.data.table import Names, Table
from rfptest.engine._columns import Columns
from rfptest.forests.factors import number_levels
from rfptest.support._random import derive
from rfptest.support.arrays import Flags, Floats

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
    numbers: dict[int, Floats]
    """For each factor, those of its levels. A forest saved by release 0.2 splits on the levels."""
    fits_float32: Flags

    @classmethod
    def learned(
        cls, table: Table | SparseTable, y: Floats, weights: Floats | None, seed: int
    ) -> tuple["Inputs", dict[int, Floats]]:
        """Return those for a training table, and its factors as the trees are to read them."""
        weights = np.ones(len(y)) if weights is None else weights
        each = {
            column: number_levels(
                table.arrays[column], count, y, weights, derive(seed, _FACTORS, column)
            )
            for column, count in enumerate(table.n_levels)
            if count
        }
        numbers, factors = ({column: one[part] for column, one in each.items()} for part in (0, 1))
        return cls(numbers, fit_float32(table)), factors

    def copied(self, table: Table | SparseTable) -> Table | SparseTable:
        """Copy a training table, in float32 where that suits."""
        if isinstance(table, SparseTable):
            return SparseTable.of(
                table.matrix.astype(np.float32) if self.fits_float32.all() else table.matrix
            )
        each = zip(table.arrays, self.fits_float32.tolist(), strict=True)
        arrays = tuple(np.array(array, np.float32 if fits else float) for array, fits in each)
        return Table(table.names, table.fields, arrays)

    def read(self, column: int, values: Floats) -> Floats:
        if column not in self.numbers:
            return values
        places = np.where(values >= 0, values, -1).astype(np.intp)
        return np.append(self.numbers[column], np.nan)[places]

    def columns(
        self, table: Table | SparseTable, factors: dict[int, Floats] | None = None
    ) -> Columns:
        """Return any table as the trees read it. The training table has `factors` of its own."""
        if isinstance(table, SparseTable):
            return Columns(table.matrix)
        arrays = list(table.arrays)
        for column in self.numbers:
            arrays[column] = factors[column] if factors else self.read(column, arrays[column])
        return Columns(arrays, None if self.numbers else table.n_levels)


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
