"""What a bootstrap forest's trees read: factors as numbers, and numbers as float32 if that suits.

Other tools cast rows to float32 before they walk a tree. A column that loses next to nothing by
that is cast for training too, so that they can agree with the forest on every row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfptest.data.encode import Field
from rfptest.data.table import Table
from rfptest.engine._columns import Columns
from rfptest.forests.factors import number_levels
from rfptest.support._random import derive
from rfptest.support.arrays import Flags, Floats

_SAMPLED_ROWS, _LEAST_KEPT = 1000, 0.99  # of a sample's distinct values, by the cast
_FACTORS = 3  # among the streams of a forest's seed


@dataclass(frozen=True)
class Inputs:
    numbers: dict[int, Floats]
    """For each factor, those of its levels. A forest saved by release 0.2 splits on the levels."""
    fits_float32: Flags

    @classmethod
    def learned(
        cls, table: Table, y: Floats, weights: Floats | None, seed: int
    ) -> tuple["Inputs", Table, list[Floats]]:
        """Return those for a training table, a copy of it, and its columns for the trees."""
        weights = np.ones(len(y)) if weights is None else weights
        each = {
            column: number_levels(
                table.arrays[column], count, y, weights, derive(seed, _FACTORS, column)
            )
            for column, count in enumerate(table.n_levels)
            if count
        }
        inputs = cls({column: one[0] for column, one in each.items()}, fit_float32(table))
        table = inputs.copied(table)
        return (
            inputs,
            table,
            [each[c][1] if c in each else one for c, one in enumerate(table.arrays)],
        )

    def copied(self, table: Table) -> Table:
        """Copy a training table, in float32 where that suits."""
        each = zip(table.arrays, self.fits_float32.tolist(), strict=True)
        arrays = tuple(np.array(array, np.float32 if fits else float) for array, fits in each)
        return Table(table.names, table.fields, arrays)

    def arrays(self, table: Table) -> Sequence[Floats]:
        """Return any table's columns as the trees read them."""
        arrays = list(table.arrays)
        for column in self.numbers:
            arrays[column] = self.read(column, arrays[column])
        return arrays

    def read(self, column: int, values: Floats) -> Floats:
        if column not in self.numbers:
            return values
        places = np.where(values >= 0, values, -1).astype(np.intp)
        return np.append(self.numbers[column], np.nan)[places]

    def columns(self, arrays: Sequence[Floats], fields: Sequence[Field]) -> Columns:
        return Columns(arrays, [0] * len(arrays) if self.numbers else [f.n_levels for f in fields])


def fit_float32(table: Table) -> Flags:
    """Flag the columns whose values stay distinct, and within range, as float32."""
    step = -(-table.n_rows // _SAMPLED_ROWS)
    sample = np.sort(np.array([array[::step] for array in table.arrays], float))
    with np.errstate(over="ignore", invalid="ignore"):
        kept, distinct = (
            (np.diff(one) > 0).sum(axis=1) for one in (sample.astype(np.float32), sample)
        )
    sizes = np.abs(np.where(np.isfinite(sample) & (sample != 0), sample, 1))
    in_range = (sizes.min(axis=1) > 1e-25) & (sizes.max(axis=1) < 1e25)
    return (kept >= _LEAST_KEPT * distinct) & in_range & [not one.origin for one in table.fields]
