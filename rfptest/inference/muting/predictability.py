"""How well the other columns predict a tested one: the sign that it may be only a proxy."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rfptest.data.design import commonest, level_codes, standardized
from rfptest.data.study import Group, Part
from rfptest.data.table import Table
from rfptest.models.additive.regressor import Regressor
from rfptest.support.arrays import index_range

_MAX_ROWS = 500
_MAX_GROUPS = 50
_MAX_MEMBERS = 10
_MAX_LEVELS = 10


def deferred_predictability(
    data: Part, groups: Sequence[Group], pvalues: Sequence[float]
) -> Callable[[], list[float | None]]:
    """Keep a sample of the table, and return a function that works out each group's R squared.

    It would take longer than the test itself, so it waits until a summary asks for it.
    Of many groups, only those with the smallest p-values are looked at.
    """
    count = min(len(data.rows), _MAX_ROWS)
    sample = data.table.take(data.rows[np.arange(count) * len(data.rows) // count])
    chosen = set(sorted(range(len(groups)), key=pvalues.__getitem__)[:_MAX_GROUPS])
    return partial(
        _each, sample, [group if i in chosen else None for i, group in enumerate(groups)]
    )


def _each(table: Table, groups: list[Group | None]) -> list[float | None]:
    rows = index_range(table.n_rows)
    regress = Regressor(table, rows, rows, 0, rough=True)

    def r_squared(column: int, group: Group) -> float:
        values = table.arrays[column]
        if table.n_levels[column]:
            codes = level_codes(values)
            target = 1.0 * (codes[:, None] == commonest(codes, _MAX_LEVELS))
        else:
            target = standardized(values)[:, None]
        spread = target.var(axis=0).sum()
        error = np.square(target - regress(target, group)).mean(axis=0).sum()
        return max(float(1 - error / spread), 0.0) if spread else 0.0

    return [
        max(r_squared(column, group) for column in group[:_MAX_MEMBERS])
        if group and len(group) < table.n_columns
        else None
        for group in groups
    ]
