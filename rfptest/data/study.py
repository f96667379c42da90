"""All the data of one call, checked and encoded once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.alignment import check_aligned
from rfptest.data.copies import count_copies
from rfptest.data.forms import Given
from rfptest.data.places import Places, encode_places
from rfptest.data.response import (
    Response,
    encode_clusters,
    encode_response_like,
    encode_weights,
)
from rfptest.data.table import Table, encode_table, encode_table_like
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.checks import DataWarning, warn

MIN_ROWS = 8
MIN_CLUSTERS = 10
_BY_ROW = ("sample_weight", "clusters", "time", "coordinates", "event")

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

    @property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else len(np.unique(self.clusters[self.data.rows]))

    @property
    def n_units(self) -> int:
        """How many clusters there are, or rows."""
        return self.n_clusters or len(self.data.rows)

    @property
    def is_independent(self) -> bool:
        """Whether nothing was said of rows that depend on each other."""
        return self.clusters is None and not self.places.axes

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
        response = data.response.take(rows)
        clusters = (
            None
            if self.clusters is None
            else np.unique(self.clusters[rows], return_inverse=True)[1]
        )
        part = Part(data.table.take(rows), response, weights, index_range(len(rows)))
        return replace(self, data=part, clusters=clusters, test=None, places=self.places.take(rows))

    def select(self, columns: Sequence[int]) -> "Study":
        test = self.test and self.test.select(columns)
        return replace(self, data=self.data.select(columns), test=test)


def weighted_rows(n_rows: int, weights: Floats | None) -> Indices:
    """List the rows that count. One with no weight is as good as absent."""
    return index_range(n_rows) if weights is None else np.flatnonzero(weights).astype(np.int32)


def load_study(X: Any, y: Any, options: Mapping[str, Any], skip_gaps: bool = False) -> Study:
    """Check and encode X, y, and the options that carry data. `skip_gaps` are those in y."""
    table = encode_table(X, options.get("categorical"))
    weights = encode_weights(options.get("sample_weight"), table.n_rows)
    rows, cautions = weighted_rows(table.n_rows, weights), []
    given = Given.of(y, options.get("event"), table.n_rows)
    n_gaps = 0
    if skip_gaps:
        given, gaps = given.filled()
        if n_gaps := int(np.count_nonzero(gaps[rows])):
            message = f"left out {n_gaps:,} of {len(rows):,} rows, in which the response is missing"
            rows, cautions = rows[~gaps[rows]], [warn(message, DataWarning)]
    if len(rows) < MIN_ROWS:
        counted = "" if weights is None else " with a positive weight"
        raise ValueError(
            f"too few rows: a test needs at least {MIN_ROWS} samples{counted}, "
            f"and X has {len(rows)} sample{'s' * (len(rows) != 1)}"
        )
    response, warned = given.encoded(rows, table.n_rows, options.get("task", "auto"))
    data = Part(table, response, weights, rows)
    clusters = encode_clusters(options.get("clusters"), table.n_rows)
    places = encode_places(options.get("time"), options.get("coordinates"), table.n_rows)
    study = Study(data, clusters, _test_set(data, options), places=places, n_left_out=n_gaps)
    if (count := study.n_clusters) is not None and count < MIN_CLUSTERS:
        raise ValueError(
            f"too few clusters: a test needs at least {MIN_CLUSTERS}, and there are {count}. "
            "With so few, make the cluster a categorical feature instead"
        )
    cautions += [
        *warned,
        *check_aligned(X, "X", {"y": y, **_named(options, *_BY_ROW)}),
        *check_aligned(options.get("X_test"), "X_test", _named(options, "y_test", "test_weight")),
        *_check_copies(study),
    ]
    return replace(study, cautions=tuple(cautions))


def _named(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.get(name) for name in names}


def _check_copies(study: Study) -> list[str]:
    data, test, messages = study.data, study.test, []
    if study.is_independent and (count := count_copies(_columns(data), data.rows)):
        messages.append(
            f"{count:,} of the {len(data.rows):,} rows are copies of others, which makes p-values "
            "too small; drop the copies, or pass clusters= with one ID for a row and its copies"
        )
    if test is not None:
        joined = _Joined(_columns(data), _columns(test))
        rows = np.concatenate([data.rows, test.rows + data.table.n_rows])
        if count := count_copies(joined, rows, len(data.rows)):
            messages.append(
                f"{count:,} of the {len(test.rows):,} test rows are copies of training rows, which "
                "makes p-values too small; take them out of X_test"
            )
    return [warn(message, DataWarning) for message in messages]


def _columns(part: Part) -> list[Floats]:
    y = part.response.values
    outputs = [y.argmax(axis=1) * 1.0] if len(part.response.classes) > 2 else list(y.T)
    return [*outputs, *part.table.arrays]


@dataclass(frozen=True)
class _Joined(Sequence[Floats]):
    """Two tables' columns end to end, each joined only when it is read."""

    first: list[Floats]
    second: list[Floats]

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, column: Any) -> Any:
        return np.concatenate([self.first[column], self.second[column]])


def _test_set(data: Part, options: Mapping[str, Any]) -> Part | None:
    X, y, weights = (options.get(name) for name in ("X_test", "y_test", "test_weight"))
    if X is None and y is None and weights is None:
        return None
    if X is None or y is None:
        raise ValueError("a test set needs both X_test and y_test")
    table = encode_table_like(X, data.table.names, data.table.fields, "X_test")
    response = encode_response_like(y, table.n_rows, data.response.field, "y_test", "X_test")
    weights = encode_weights(weights, table.n_rows, "test_weight")
    return Part(table, response, weights, weighted_rows(table.n_rows, weights))
