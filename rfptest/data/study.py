"""All the data of one call, checked and encoded once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.places import Places
from rfptest.data.response import (
    Response,
)
from rfptest.data.table import Table
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.words import label_of

MIN_ROWS = 8

# The positions of columns that are tested together.
Group = tuple[int, ...]


@dataclass(frozen=True)
class Part:
    """Some rows of a table. The response and weights are indexed like the whole table."""

    table: Table
    response: Response
    weights: Floats | None
    rows: Indices

    def only(self, rows: Indices) -> "Part":
        return replace(self, rows=rows)

    def select(self, columns: Sequence[int]) -> "Part":
        return replace(self, table=self.table.select(columns))

    def spread(self, values: Floats) -> Floats:
        """Index these rows' values like the whole table. The other rows repeat the first."""
        if len(values) == self.table.n_rows:
            return values
        spread = np.full((self.table.n_rows, *values.shape[1:]), values[0])
        spread[self.rows] = values
        return spread

    @property
    def is_weighted_by_class(self) -> bool:
        """Whether y takes two values, with a weight for each, as in a case-control study."""
        y = self.response
        if self.weights is None or y.values.shape[1] > 1 or y.event is not None or y.per:
            return False
        values, weights = y.values[self.rows, 0], self.weights[self.rows]
        sides = (values == values.min(), values == values.max())
        return bool((sides[0] | sides[1]).all()) and not any(np.ptp(weights[one]) for one in sides)

    def shares(self) -> Floats:
        """Return each of these rows' share of their total weight."""
        if self.weights is None:
            return np.broadcast_to(1 / len(self.rows), len(self.rows))
        weights = self.weights[self.rows]
        return weights / weights.sum()


@dataclass(frozen=True)
class Study:
    """The user's data: the rows that count, their clusters, and any test set given."""

    data: Part
    clusters: Indices | None
    test: Part | None
    cautions: tuple[str, ...] = ()
    """The warnings that reading it gave."""
    places: Places = Places()
    n_left_out: int = 0
    """The rows that had no response."""
    finer: tuple[Indices, ...] = ()
    """Any more groupings of the rows. `clusters` is the one with the fewest."""
    strata: Indices | None = None
    covariates: Group = ()
    """The columns that are always allowed for, and never tested."""
    n_table_rows: int = 0
    """If the rows are the observations of a table of counts: how many rows that had."""
    counted: "Study | None" = None
    """That table, with its `frequency`, if its observations were too many to have a row each."""
    frequency: Floats | None = None
    repeats: Floats | None = None
    """Then, how many of them each row stands for. They are a factor of its weight."""
    dispersion: float = 0.0
    """With exposure or trials, the variance between rows that a fit leaves, on the link's scale."""

    @property
    def groupings(self) -> list[Indices]:
        return [] if self.clusters is None else [self.clusters, *self.finer]

    @property
    def time_column(self) -> int | None:
        """The feature that is the time of repeated measures, if one is."""
        if self.places.time is None or self.clusters is None:
            return None
        rows = self.data.rows
        order = rows[np.argsort(self.places.time[rows, 0])]
        steps = np.diff(self.places.time[order, 0]) > 0
        each = (np.sign(np.diff(array[order])) for array in self.data.table.arrays)
        return next((column for column, own in enumerate(each) if (own == steps).all()), None)

    def described(self) -> dict[str, Any]:
        """Return the entries among a result's settings that only some designs have."""
        labels = self.data.table.names.labels
        each = {
            "n_groupings": len(self.groupings) * bool(self.finer),
            "n_strata": self.strata is not None and len(np.unique(self.strata[self.data.rows])),
            "covariates": [label_of(labels[column]) for column in self.covariates],
            "n_table_rows": self.n_table_rows,
            "time_is_feature": self.time_column is not None,
        }
        return {
            name: int(value) if isinstance(value, np.number) else value
            for name, value in each.items()
            if value
        }

    @property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else len(np.unique(self.clusters[self.data.rows]))

    @property
    def n_observations(self) -> int:
        rows = self.data.rows
        return len(rows) if self.repeats is None else round(self.repeats[rows].sum())

    @property
    def n_units(self) -> int:
        """How many clusters there are, or rows."""
        return self.n_clusters or len(self.data.rows)

    @property
    def is_independent(self) -> bool:
        """Whether nothing was said of rows that depend on each other."""
        return self.clusters is None and self.strata is None and not self.places.axes

    @property
    def rows_are_alike(self) -> bool:
        return self.is_independent and self.data.weights is None

    def only(self, rows: Indices) -> "Study":
        return replace(self, data=self.data.only(rows))

    def compact(self) -> "Study":
        """Return a study of just the rows that count, with its clusters numbered from 0."""
        return self if len(self.data.rows) == self.data.table.n_rows else self.copied()

    def copied(self) -> "Study":
        """The same, in arrays of its own, and without any test set."""
        data, rows = self.data, self.data.rows
        weights = (
            None if data.weights is None or np.ptp(data.weights[rows]) == 0 else data.weights[rows]
        )
        part = Part(
            data.table.take(rows), data.response.take(rows), weights, index_range(len(rows))
        )
        clusters, strata, *finer = (
            None if one is None else np.unique(one[rows], return_inverse=True)[1]
            for one in (self.clusters, self.strata, *self.finer)
        )
        return replace(
            self,
            data=part,
            clusters=clusters,
            test=None,
            places=self.places.take(rows),
            finer=tuple(one for one in finer if one is not None),
            strata=strata,
            frequency=None if self.frequency is None else self.frequency[rows],
            repeats=None if self.repeats is None else self.repeats[rows],
        )

    def select(self, columns: Sequence[int]) -> "Study":
        test = self.test and self.test.select(columns)
        covariates = tuple(i for i, column in enumerate(columns) if column in self.covariates)
        return replace(
            self,
            data=self.data.select(columns),
            test=test,
            covariates=covariates,
            counted=self.counted and self.counted.select(columns),
        )


def weighted_rows(n_rows: int, weights: Floats | None) -> Indices:
    """List the rows that count. One with no weight is as good as absent."""
    return index_range(n_rows) if weights is None else np.flatnonzero(weights).astype(np.int32)
