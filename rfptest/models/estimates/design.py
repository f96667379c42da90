"""A column as the usual regression takes it: a linear term, or levels against a reference."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.data.design import level_codes, location_scale
from rfptest.data.table import Table
from rfptest.support.arrays import Flags, Floats

_DAY = 86_400


@dataclass(frozen=True)
class Regressor:
    """A column's terms, by rows. One for being missing comes last, and has no estimate."""

    column: int
    terms: Floats
    levels: list[Hashable]
    """That of each term with an estimate; None for a number."""
    counts: list[int]
    reference: Hashable = None
    step: float | None = None
    per_step: float = 1.0
    """How far a number's term moves in one step."""
    values: tuple[float, ...] = ()
    """Those of a number that takes just two."""


def count_terms(table: Table, column: int) -> int:
    return max(len(table.fields[column].levels) - 1, 1) + bool(np.isnan(table.arrays[column]).any())


def regressor_of(table: Table, column: int, counts: Floats, reference: int | None) -> Regressor:
    """`counts` are the observations in each row. `reference` is the place of a level."""
    values, field = np.asarray(table.arrays[column], float), table.fields[column]
    known = np.isfinite(values)
    missing = np.array([~known] * bool(0 < known.sum() < len(known)), float).reshape(-1, len(known))
    if field.levels:
        codes = level_codes(values) - 1
        sizes = np.bincount(codes[known], counts[known], len(field.levels))
        if reference is None or not sizes[reference]:
            reference = default_reference(table, column, sizes)
        others = np.flatnonzero(sizes * (np.arange(len(sizes)) != reference))
        return Regressor(
            column,
            np.vstack([codes == others[:, None], missing]),
            [plain_level(field.levels[place]) for place in others],
            sizes[others].astype(int).tolist(),
            plain_level(field.levels[reference]),
        )
    if len(distinct := np.unique(values[known])) < 2:
        return Regressor(column, missing, [], [])
    (mean, spread), unit = location_scale(values[known]), _DAY if field.kind == "time" else 1
    step = _step(distinct / unit, spread / unit)
    line = np.where(known, values / spread - mean / spread, 0)
    n_known = int(counts[known].sum())
    two = tuple((distinct + field.origin).tolist()) * (len(distinct) == 2 and field.kind != "time")
    terms, per_step = np.vstack([line, missing]), step * unit / spread
    return Regressor(column, terms, [None], [n_known], None, step, per_step, two)


def default_reference(table: Table, column: int, sizes: Any) -> int:
    """Return the first level that was declared, or False, or else the commonest."""
    field = table.fields[column]
    if field.kind == "ordered" or field.levels == (False, True):
        return int((sizes > 0).argmax())
    if field.first is not None and sizes[place := field.levels.index(field.first)]:
        return place
    return int(sizes.argmax())


def plain_level(level: Any) -> Hashable:
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if isinstance(level, str | int | float) else str(level)


def _step(distinct: Floats, spread: float) -> float:
    """Return the distance between two values, or else a power of ten near the spread."""
    if len(distinct) == 2:
        return float(f"{distinct[1] - distinct[0]:.12g}")
    step = float(f"1e{int(np.floor(np.log10(spread) + np.log10(2)))}")
    return step if (distinct % 1).any() else max(step, 1.0)


def independent(design: Floats) -> Flags:
    """Tell which terms the earlier ones do not fix, as R's `lm` does."""
    gram = design @ design.T
    sizes, kept = gram.diagonal().copy(), np.zeros(len(gram), np.bool_)
    factor = np.zeros_like(gram)
    for term in range(len(gram)):
        left = gram[term:, term] - factor[term:, :term] @ factor[term, :term]
        if left[0] > tuning.ALIASED_SHARE * max(sizes[term], 1):
            kept[term], factor[term:, term] = True, left / left[0] ** 0.5
    return kept
