"""Copies of a user's table, in its own type, with some columns muted.

A muted value is always one that the column really has, so it is named by a donor row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np

from rfptest.data.encode import NUMBER, Field
from rfptest.data.study import Group, Part
from rfptest.data.table import Table
from rfptest.inference.fitted.predictions import Predictions
from rfptest.inference.muting.base import Muter
from rfptest.inference.muting.conditional import Conditional
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.models.additive.regressor import Regressor
from rfptest.support._random import derive
from rfptest.support.arrays import Floats, Indices

N_COPIES = 7
_CELLS_AT_ONCE = 1 << 20
_MODEL, _MUTING, _TIES = range(3)
_NEAR_ENOUGH = 1  # A donor may be this share farther off than the nearest.


class Donors:
    """Draws columns given the others. `part` has all its rows, and `clusters` numbers any.

    Each of the `inseparable` sets of columns takes its values from one row. A model has never seen
    twins that disagree, or two dummies of one factor set, and would do worse on them for no cause.
    """

    def __init__(
        self, part: Part, clusters: Indices | None, inseparable: Sequence[Group], seed: int
    ) -> None:
        self._part, self._inseparable, self._seed = part, inseparable, seed
        n_rows = part.table.n_rows
        units = np.arange(n_rows, dtype=np.int32) if clusters is None else clusters.astype(np.int32)
        self._shuffler = Shuffler(n_rows, None if clusters is None else units, 0 * units, N_COPIES)
        self._regress = Regressor(part.table, part.rows, units, derive(seed, _MODEL))

    def __call__(self, group: Group) -> dict[int, Indices]:
        """Return copies by rows for each column that can change."""
        table, sets = self._part.table, {}
        arrays, fields = list(table.arrays), list(table.fields)
        for whole in self._inseparable:
            if len(own := tuple(column for column in whole if column in group)) > 1:
                leaders = sets[own] = self._leaders(own)
                for column in set(own).difference(leaders):  # A constant is not muted.
                    arrays[column], fields[column] = np.zeros(table.n_rows), NUMBER
                if not leaders:  # The set is one factor.
                    codes, sets[own] = row_codes([table.arrays[c] for c in own]), own[:1]
                    arrays[own[0]] = codes.astype(float)
                    fields[own[0]] = Field("categorical", tuple(range(codes.max() + 1)))
        part = replace(self._part, table=replace(table, arrays=tuple(arrays), fields=tuple(fields)))
        mute = Muter(part, Conditional(), self._shuffler, self._regress)
        muted = mute(group, derive(self._seed, _MUTING))
        drawn = {c: np.array(each) for c, *each in zip(muted.group, *muted.copies, strict=True)}
        random = np.random.default_rng(derive(self._seed, _TIES, *sorted(group)))
        donors = dict[int, Indices]()
        for own, leaders in sets.items():
            if leaders[0] in drawn:
                real, copies = [arrays[c] for c in leaders], [drawn.pop(c) for c in leaders]
                donors |= dict.fromkeys(own, _nearest_rows(real, copies, random))
        return donors | {c: _rows_with(arrays[c], copies) for c, copies in drawn.items()}

    def _leaders(self, columns: Group) -> Group:
        """Return a set's numeric columns, or none if its factors and flags determine them."""
        table = self._part.table
        numbers = tuple(
            c for c in columns if not table.n_levels[c] and len(np.unique(table.arrays[c])) > 2
        )
        if not (rest := [table.arrays[c] for c in columns if c not in numbers]):
            return numbers
        is_factor = row_codes(rest).max() == row_codes([table.arrays[c] for c in columns]).max()
        return () if is_factor else numbers


def row_codes(columns: Sequence[Floats]) -> Indices:
    """Number the distinct rows. Missing values are equal."""
    cells = np.column_stack(columns) + 0.0  # which makes one zero of the two
    cells[np.isnan(cells)] = np.nan
    return np.unique(cells.view(f"V{cells[0].nbytes}").ravel(), return_inverse=True)[1]


def _rows_with(real: Floats, muted: Floats) -> Indices:
    """Return, for each muted value, a row in which the column really has it."""
    order, donors = np.argsort(real), np.empty(muted.shape, np.intp)
    known = real[order]
    for own, values, places in zip(donors, muted, np.argsort(muted), strict=True):
        # Searching for the values in order is several times as fast.
        own[places] = order[known.searchsorted(values[places]).clip(max=len(real) - 1)]
    return donors


def _nearest_rows(real: list[Floats], muted: list[Floats], random: np.random.Generator) -> Indices:
    """The same for several columns: the nearest row by ranks, and one at random among equals."""
    from scipy.spatial import KDTree

    def ranks(columns: list[Floats]) -> Floats:
        each = zip(map(np.sort, real), columns, strict=True)
        return np.stack(
            [np.where(np.isnan(own), -len(known), known.searchsorted(own)) for known, own in each],
            -1,
        )

    codes = row_codes(real)
    order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = counts.cumsum() - counts
    found = KDTree(ranks(real)[order[starts]]).query(ranks(muted), eps=_NEAR_ENOUGH)[1]
    return order[starts[found] + random.integers(counts[found])]


def predicted(
    predictions: Predictions,
    X: Any,
    table: Table,
    rows: Indices,
    donors: Mapping[int, Indices],
    wanted: slice,
) -> Floats:
    """Return the model's predictions for the `wanted` copies of some `rows` of X.

    `table` and `donors` have just those rows. The model is asked only about rows that change.
    """
    donors = {column: own[wanted] for column, own in donors.items()}
    versions = np.repeat(predictions.real[:, rows], len(range(N_COPIES)[wanted]), axis=0)
    changed = np.zeros(versions.shape[:2], np.bool_)
    for column, own in donors.items():
        real, muted = table.arrays[column], table.arrays[column][own]
        changed |= (muted != real) & ~(np.isnan(muted) & np.isnan(real))
    copies, places = np.nonzero(changed)
    step = max(_CELLS_AT_ONCE // table.n_columns, len(rows))
    for start in range(0, len(places), step):
        copy, place = copies[start : start + step], places[start : start + step]
        inputs = copied(X, rows[place], {c: rows[own[copy, place]] for c, own in donors.items()})
        versions[copy, place] = predictions.of(inputs, len(place))
    return versions


def copied(X: Any, rows: Indices, donors: Mapping[int, Indices]) -> Any:
    """Take some rows of X, with the columns at some places read from other rows."""
    if hasattr(X, "iloc"):
        frame = X.iloc[rows].reset_index(drop=True)
        for column, own in donors.items():
            frame.isetitem(column, X.iloc[own, column].reset_index(drop=True))
        return frame
    if isinstance(frame := nw.from_native(X, eager_only=True, pass_through=True), nw.DataFrame):
        changed = [frame[frame.columns[column]][own] for column, own in donors.items()]
        return frame[rows].with_columns(changed).to_native()
    if isinstance(X, Mapping):
        return {name: np.asarray(X[name])[donors.get(place, rows)] for place, name in enumerate(X)}
    cells = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
    copies = cells.take(rows, axis=0)
    for column, own in donors.items():
        copies[:, column] = cells[own, column]
    return type(X)(copies) if hasattr(X, "toarray") else copies
