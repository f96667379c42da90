"""A column as the usual regression takes it: a linear term, or levels against a reference."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.data.design import level_codes, location_scale
from rfptest.data.table import Table
from rfptest.support.arrays import Flags, Floats

_DAY = 86_400


@dataclass(frozen=True)
class Regressor:
    """A column's terms, by rows. They are NaN where it is missing."""

    column: int
    terms: Floats
    known: Flags
    levels: list[Hashable]
    """That of each term with an estimate; None for a number."""
    counts: list[int]
    reference: Hashable = None
    step: float | None = None
    per_step: float = 1.0
    """How far a number's term moves in one step."""
    values: tuple[float, ...] = ()
    """Those of a number that takes just two."""
    n_reference: int = 0

    def only(self, rows: Flags, counts: Floats) -> "Regressor":
        """Return the same for some rows, in which there are `counts` observations."""
        terms, known = self.terms[:, rows], self.known[rows]
        behind = known[None] if self.step is not None else terms == 1
        return replace(
            self, terms=terms, known=known, counts=(behind @ counts).astype(int).tolist()
        )

    def imputable(self, n_terms: int, counts: Floats) -> "Regressor":
        """Return it as it is, if it is known often enough to be imputed from so many terms.

        Otherwise its missing values become 0, with a last term that indicates them.
        """
        least = max(tuning.ROWS_PER_IMPUTING_TERM * n_terms, tuning.MIN_KNOWN * counts.sum())
        if self.known.all() or not len(self.terms) or counts[self.known].sum() >= least:
            return self
        return replace(self, terms=np.vstack([np.nan_to_num(self.terms), ~self.known]))


def count_terms(table: Table, column: int) -> int:
    return max(len(table.fields[column].levels) - 1, 1)


def regressor_of(table: Table, column: int, counts: Floats, reference: int | None) -> Regressor:
    """`counts` are the observations in each row. `reference` is the place of a level."""
    values, field = np.asarray(table.arrays[column], float), table.fields[column]
    known = np.isfinite(values)
    if field.levels:
        codes = level_codes(values) - 1
        sizes = np.bincount(codes[known], counts[known], len(field.levels))
        if reference is None or not sizes[reference]:
            reference = default_reference(table, column, sizes)
        others = np.flatnonzero(sizes * (np.arange(len(sizes)) != reference))
        return Regressor(
            column,
            np.where(known, codes == others[:, None], np.nan),
            known,
            [plain_level(field.levels[place]) for place in others],
            sizes[others].astype(int).tolist(),
            plain_level(field.levels[reference]),
            n_reference=int(sizes[reference]),
        )
    if len(distinct := np.unique(values[known])) < 2:
        return Regressor(column, np.empty((0, len(known))), known, [], [])
    (mean, spread), unit = location_scale(values[known]), _DAY if field.kind == "time" else 1
    # Two values are named, unless one of them would give away a row.
    is_pair = len(distinct) == 2 and all(counts[values == one].sum() > 1 for one in distinct)
    step = _step(distinct / unit, spread / unit, is_pair)
    line = np.where(known, values / spread - mean / spread, np.nan)
    n_known = int(counts[known].sum())
    two = tuple((distinct + field.origin).tolist()) * (is_pair and field.kind != "time")
    per_step = step * unit / spread
    return Regressor(column, line[None], known, [None], [n_known], None, step, per_step, two)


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


def _step(distinct: Floats, spread: float, is_pair: bool) -> float:
    """Return the distance between two values, or else a power of ten near the spread."""
    if is_pair:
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
