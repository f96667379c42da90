"""The encoded feature table, and the ways to name its columns."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.containers import table_sources
from rfptest.data.encode import Field, encode, encode_like
from rfptest.data.sources import length
from rfptest.support.arrays import Floats, Indices
from rfptest.support.cached import cached_property
from rfptest.support.checks import is_integer, listing, suggest
from rfptest.support.limits import MAX_COLUMNS, MAX_ROWS


@dataclass(frozen=True)
class Names:
    """Column names. A table that has none goes by position."""

    labels: tuple[Hashable, ...]
    given: bool

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def find(self, column: Any, role: str) -> int:
        """Return the position of a column given by name or, failing that, by index."""
        stray_float = isinstance(column, float) and not (self.given and column in self._places)
        if stray_float or isinstance(column, bool | np.bool_) or not isinstance(column, Hashable):
            raise TypeError(f"{role} takes column names or indices, not {column!r}")
        if column in self._places:
            return self._places[column]
        count = len(self.labels)
        if isinstance(column, int | np.integer):
            # With integer names, an unknown one is a mistake and not a position.
            if -count <= column < count and not (self.given and any(map(is_integer, self.labels))):
                return int(column) % count
            raise ValueError(f"{role}: there is no column {column} among the {count} columns of X")
        if not self.given:
            raise ValueError(f"{role}: X has no column names, so give an index, not {column!r}")
        raise ValueError(f"{role}: there is no column {column!r}; {suggest(column, self.labels)}")

    def find_all(self, columns: Any, role: str) -> tuple[int, ...]:
        """Return the positions of one column or of several, none twice."""
        single = isinstance(columns, str) or not isinstance(columns, Iterable)
        if single or (
            isinstance(columns, tuple) and _hashable(columns) and columns in self._places
        ):
            columns = [columns]
        places = tuple(self.find(column, role) for column in columns)
        if len(set(places)) < len(places):
            twice = [self.labels[place] for place in repeated(places)]
            raise ValueError(f"{role}: column {listing(twice)} is repeated; name each once")
        return places


@dataclass(frozen=True)
class Table:
    """Columns of floats. Those that came as floats are views of the user's own data."""

    names: Names
    fields: tuple[Field, ...]
    arrays: tuple[Floats, ...]

    @property
    def n_rows(self) -> int:
        return len(self.arrays[0])

    @property
    def n_columns(self) -> int:
        return len(self.arrays)

    @cached_property
    def n_levels(self) -> list[int]:
        return [field.n_levels for field in self.fields]

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.names, self.fields, self.arrays)

    def take(self, rows: Indices) -> "Table":
        """Copy some rows."""
        return replace(self, arrays=tuple(array[rows] for array in self.arrays))

    def select(self, columns: Sequence[int]) -> "Table":
        """Keep some columns, without copying them."""
        return Table(
            Names(tuple(self.names.labels[column] for column in columns), self.names.given),
            tuple(self.fields[column] for column in columns),
            tuple(self.arrays[column] for column in columns),
        )

    def others(self, columns: Iterable[int]) -> list[int]:
        """List the positions that are not in `columns`."""
        return sorted(set(range(self.n_columns)).difference(columns))


def repeated(items: Iterable[Hashable]) -> list[Any]:
    return [item for item, count in Counter(items).items() if count > 1]


def encode_table(X: Any, categorical: Any = None) -> Table:
    """Check and encode a training table."""
    labels, sources = _checked_sources(X, "X")
    names = Names(tuple(range(len(sources)) if labels is None else labels), labels is not None)
    forced = set() if categorical is None else set(_marked(names, categorical))
    encoded = [
        encode(label, source, place in forced)
        for place, (label, source) in enumerate(zip(names.labels, sources, strict=True))
    ]
    fields, arrays = zip(*encoded, strict=True)
    return Table(names, fields, arrays)


def encode_table_like(X: Any, names: Names, fields: Sequence[Field], role: str) -> Table:
    """Encode new rows as the training table was, matching columns by name if both have names."""
    labels, sources = _checked_sources(X, role)
    if labels is not None and names.given:
        by_name = dict(zip(labels, sources, strict=True))
        absent = [label for label in names.labels if label not in by_name]
        extra = sorted(by_name.keys() - set(names.labels), key=str)
        if absent or extra:
            faults = [f"lacks {listing(absent)}"] * bool(absent)
            faults += [f"also has {listing(extra)}"] * bool(extra)
            raise ValueError(
                f"{role} must have the training table's columns, but it {' and '.join(faults)}"
            )
        sources = [by_name[label] for label in names.labels]
    if len(sources) != len(fields):
        raise ValueError(
            f"{role} has {len(sources)} columns, but the training table has {len(fields)}"
        )
    arrays = map(encode_like, names.labels, sources, fields)
    return Table(names, tuple(fields), tuple(arrays))


def _checked_sources(X: Any, role: str) -> tuple[list[Hashable] | None, list[Any]]:
    shape: Any = getattr(X, "shape", ())
    known = len(shape) == 2 and all(map(is_integer, shape))  # A lazy table's length is not.
    if known and (shape[0] > MAX_ROWS or shape[1] > MAX_COLUMNS):
        raise ValueError(
            f"{role} is {shape[0]:,} by {shape[1]:,}, and the limit is {MAX_ROWS:,} rows "
            f"by {MAX_COLUMNS:,} columns; take a sample"
        )
    labels, sources = table_sources(X, role)
    if not sources:
        raise ValueError(f"{role} has no columns; it needs at least one feature")
    if labels is not None and (twice := repeated(labels)):
        raise ValueError(f"{role} has a repeated column name, {listing(twice)}; rename or drop one")
    lengths = set(map(length, sources))
    if len(lengths) > 1:
        raise ValueError(f"the columns of {role} differ in length: {listing(sorted(lengths))}")
    if lengths == {0}:
        raise ValueError(f"{role} has no rows")
    return labels, sources


def _marked(names: Names, categorical: Any) -> Iterable[int]:
    """Read `categorical`: columns, or a flag for each column."""
    if (
        isinstance(categorical, list | np.ndarray)
        and len(categorical) == len(names.labels)
        and all(isinstance(flag, bool | np.bool_) for flag in categorical)
    ):
        return np.flatnonzero(categorical).tolist()
    return names.find_all(categorical, "categorical")


def _hashable(items: tuple[Any, ...]) -> bool:
    return all(isinstance(item, Hashable) for item in items)
