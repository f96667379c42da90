"""Conditional muting: shuffle only the part of a column that the others do not explain.

Each column is turned into residuals that are close to independent of the other columns.
One shuffle moves the residuals of the whole group, and they are turned back into values.
"""

import numpy as np

from rfptest.data.design import commonest, filled, level_codes, location_scale
from rfptest.data.study import Group
from rfptest.inference.muting.base import Muted, Muter, Muting
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.models.additive.regressor import Regressor
from rfptest.support._random import derive
from rfptest.support.arrays import Floats, Indices

# A numeric column with no more values than this is modelled as classes.
_FEW_VALUES = 4
# Levels past the commonest ones are modelled as one, and shuffled within it.
_MAX_MODELLED_LEVELS = 64
# A row's spread is taken to be at least this share of the average.
_MIN_SPREAD = 0.1


class Conditional(Muting):
    name, description = "conditional", "shuffled given the other features"
    many_copies = True
    revision = 2

    def mute(self, muter: Muter, group: Group, whole: Group, seed: int) -> Muted:
        real, pairs = muter.real(group), []
        for place, (column, values) in enumerate(zip(group, real, strict=True)):
            model = _ColumnModel(
                values, whole, muter.regress, muter.shuffler, seed, derive(seed, place, 0)
            )
            categorical = muter.part.table.n_levels[column]
            pairs.append(model.classes(level_codes(values)) if categorical else model.numbers())
        copies, expected = map(list, zip(*pairs, strict=True))
        return muter.replaced(group, real, copies, expected)


def _stable_order(values: Floats) -> Indices:
    """NumPy's usual sort is several times as fast, but its order of ties varies by machine."""
    order = np.argsort(values)
    return order if np.diff(values[order]).all() else np.argsort(values, kind="stable")


class _ColumnModel:
    """Works on units: rows or, for a column that is constant within them, clusters."""

    def __init__(
        self,
        values: Floats,
        group: Group,
        regress: Regressor,
        shuffler: Shuffler,
        seed: int,
        own: int,
    ) -> None:
        self.group, self.regress, self.random = group, regress, np.random.default_rng(own)
        by_cluster = shuffler.is_cluster_level(values)
        self.unit_of = np.arange(len(values))
        self.first_rows: Indices = self.unit_of
        if by_cluster and shuffler.clusters is not None:
            self.unit_of, self.first_rows = shuffler.clusters, shuffler.first_rows
        self.values = values[self.first_rows]
        self.donors = self.unit_of[shuffler.donors(seed, by_cluster)[:, self.first_rows]]

    def predict(self, target: Floats) -> Floats:
        """Regress a target, units by outputs, and average the fit within each unit."""
        fitted = self.regress(target[self.unit_of], self.group)
        if len(fitted) == len(target):
            return fitted[self.first_rows]
        sums = [np.bincount(self.unit_of, column) for column in fitted.T]
        return np.column_stack(sums) / np.bincount(self.unit_of)[:, None]

    def numbers(self) -> tuple[Floats, Floats]:
        gaps = np.isnan(self.values)
        known = np.sort(self.values[~gaps])
        if np.count_nonzero(known[1:] != known[:-1]) < _FEW_VALUES:
            return self.classes(
                np.where(gaps, 0, np.searchsorted(np.unique(known), self.values) + 1)
            )
        values = filled(self.values)
        centre, scale = location_scale(values)
        unit = (values - centre) / scale
        mean = self.predict(unit[:, None])[:, 0]
        if gaps.any():  # Fill the gaps with a likely draw, so that they carry a residual too.
            errors = (unit - mean)[~gaps]
            unit[gaps] = mean[gaps] + self.random.choice(errors, gaps.sum())
            mean = self.predict(unit[:, None])[:, 0]
        errors = np.abs(unit - mean)
        spread = np.maximum(
            self.predict(errors[:, None])[:, 0], _MIN_SPREAD * errors.mean() + 1e-12
        )
        drawn = mean + spread * ((unit - mean) / spread)[self.donors]
        absent = self._redraw(gaps.astype(np.intp))[0] if gaps.any() else np.zeros(drawn.shape)
        # Hand out the real values by rank, which keeps their bounds, ties and skew.
        muted = np.full(drawn.shape, np.nan)
        for copy, draws, flags in zip(muted, drawn, absent, strict=True):
            kept = np.flatnonzero(flags == 0)
            ranks = (2 * np.arange(len(kept)) + 1) * len(known) // max(2 * len(kept), 1)
            copy[kept[_stable_order(draws[kept])]] = known[ranks]
        return muted[:, self.unit_of], (centre + scale * mean)[self.unit_of]

    def classes(self, row_codes: Indices) -> tuple[Floats, Floats]:
        codes = row_codes if len(row_codes) == len(self.values) else row_codes[self.first_rows]
        value_of = np.zeros(codes.max() + 1)
        value_of[codes] = self.values
        levels = commonest(codes, _MAX_MODELLED_LEVELS)
        lumped = np.full(len(value_of), len(levels) - 1)
        lumped[levels] = np.arange(len(levels))
        drawn, chances = self._redraw(lumped[codes])
        muted = levels[drawn]
        rare = drawn == len(levels) - 1
        muted[rare] = self.random.choice(codes[lumped[codes] == len(levels) - 1], rare.sum())
        mean = np.einsum("nk,k->n", chances, filled(value_of[levels]))
        return value_of[muted][:, self.unit_of], mean[self.unit_of]

    def _redraw(self, classes: Indices) -> tuple[Indices, Floats]:
        """Shuffle classes 0..k - 1 through their randomized probability transform."""
        indicators = np.eye(classes.max() + 1)[classes]
        if indicators.shape[1] == 2:
            second = self.predict(indicators[:, 1:])
            chances = np.hstack([1 - second, second])
        else:
            chances = self.predict(indicators)
        chances = np.maximum(chances, 1e-3 * indicators.mean(axis=0))
        chances /= chances.sum(axis=1, keepdims=True)
        upper, units = chances.cumsum(axis=1), np.arange(len(classes))
        uniform = upper[units, classes] - self.random.random(len(classes)) * chances[units, classes]
        return (upper[:, :-1] < uniform[self.donors, None]).sum(axis=2), chances
