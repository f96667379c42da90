"""Encodes the response, the weights and the clusters: one value a row each."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from rfptest.data.cells import StrayCellError
from rfptest.data.containers import vector_source
from rfptest.data.encode import Field, encode, encode_like
from rfptest.data.sources import Coded, Source, length
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.checks import check_choice, listing
from rfptest.support.limits import MAX_CLASSES, check_memory

TASKS = ("auto", "regression", "classification")

# Squares of responses, and sums of those, must stay finite and non-zero.
_LARGEST, _NARROWEST = 1e140, 1e-140
_MAX_CODES = 10


@dataclass(frozen=True)
class Response:
    """The response as rows by outputs.

    A number is one output. Two classes are one, the indicator of the second.
    More classes have an indicator each. Several responses stand side by side.
    """

    values: Floats
    field: Field
    n_codes: int = 0
    """How many values it takes, if they are numbers that could well be codes for classes."""
    names: tuple[Hashable, ...] = ()
    """Each output's name, if there are several responses."""
    event: Flags | None = None
    """For times until an event: where it came, and the time was not censored."""
    entry: Floats | None = None
    """The time after which each row was under observation, if not from the start."""
    per: str = ""
    """Either "exposure" or "trials", if the values are counts that were divided by those."""
    sizes: Floats | None = None
    """Each row's exposure or trials."""
    order: tuple[Any, ...] = ()
    """The classes from lowest to highest, if y declares an order."""

    def take(self, rows: Indices) -> "Response":
        each = {name: getattr(self, name) for name in ("values", "event", "entry", "sizes")}
        return replace(self, **{name: one[rows] for name, one in each.items() if one is not None})

    @property
    def varying(self) -> Flags:
        """Which outputs are not constant."""
        return np.ptp(self.values, axis=0) > 0

    def output_names(self) -> list[Any]:
        """Name the outputs that vary: each a response, a class, or None for a number."""
        names = self.names or self.classes[-self.values.shape[1] :] or (None,)
        return list(compress(names, self.varying))

    def class_counts(self) -> dict[Any, int]:
        counts = np.count_nonzero(self.values, axis=0).tolist()
        counts = [len(self.values) - counts[0], *counts] if len(self.classes) == 2 else counts
        return dict(zip(self.classes, counts, strict=False))

    def described(self) -> dict[str, Any]:
        """Return the entries among a result's settings that not every response has."""
        return {
            **({"n_responses": len(self.names)} if self.names else {}),
            **({} if self.event is None else {"n_events": int(self.event.sum())}),
            **({} if self.entry is None else {"entry": True}),
            **({"per": self.per} if self.per else {}),
        }

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.field.classes

    def standardized(self) -> Floats:
        """Return the outputs that vary, by rows, centred, with variances that sum to 1."""
        values = (self.values.T - self.values[0][:, None])[self.varying]
        if not len(values):
            raise ValueError("y is constant in the rows that count; check sample_weight")
        values = values / np.abs(values).max(axis=1 if self.names else None, keepdims=True)
        values -= values.mean(axis=1, keepdims=True)
        if self.names:  # Each counts alike, whatever its unit.
            values /= values.std(axis=1, keepdims=True)
        return values / np.sqrt(np.square(values).mean(axis=1).sum())


def encode_response(y: Any, n_rows: int, task: str = "auto") -> Response:
    """Check and encode a training response."""
    source = row_values(y, "y", n_rows)
    check_choice("task", task, TASKS)
    try:
        field, column = encode(
            "y", source, task == "classification" or _holds_classes(source, task), is_response=True
        )
    except StrayCellError as error:
        raise ValueError(
            f"{error.problem}; if y holds classes, pass task='classification', or else correct it"
        ) from None
    if task == "regression" and field.kind == "categorical":
        raise ValueError("y holds labels, so task='regression' does not apply; leave task out")
    spread = check_complete(column, "y")
    if spread == 0:
        raise ValueError("y is constant, so there is nothing to predict; check the response column")
    if spread < _NARROWEST:
        raise ValueError(f"y varies by only {spread:g}, too little to square; rescale it")
    if len(field.classes) > min(MAX_CLASSES, max(n_rows / 2, 10)):
        raise ValueError(
            f"y has {len(field.levels):,} classes in {n_rows:,} rows, and the limit is one for "
            f"every two rows, up to {MAX_CLASSES:,}; merge rare classes, or give y as numbers"
        )
    n_codes = _count_codes(column) if task == "auto" and field.kind == "number" else 0
    order = source.cells if task == "auto" and isinstance(source, Coded) and source.ordered else ()
    return Response(as_outputs(column, field), field, n_codes, order=tuple(order))


def column_like(y: Any, n_rows: int, field: Field, role: str, beside: str) -> Floats:
    """Return a test response as numbers, or as places among the training levels."""
    # An ordered level that training lacked would otherwise pass for a gap.
    known = replace(field, kind="categorical") if field.levels else field
    column = encode_like(role, row_values(y, role, n_rows, beside), known)
    check_complete(column, role)
    return column


def encode_response_like(y: Any, n_rows: int, field: Field, role: str, beside: str) -> Response:
    """Encode a test response as the training one was."""
    column = column_like(y, n_rows, field, role, beside)
    if field.levels and column.max() >= len(field.levels):
        raise ValueError(
            f"{role} has a class, in row {int(column.argmax())}, that is not among the training "
            f"classes {listing(field.levels)}; drop those rows, or check the spelling"
        )
    return Response(as_outputs(column, field), field)


def encode_weights(weights: Any, n_rows: int, role: str = "sample_weight") -> Floats | None:
    """Return weights scaled to at most 1, or None if they are all equal."""
    if weights is None:
        return None
    source = row_values(weights, role, n_rows, "the data")
    field, column = encode(role, source, False)
    if field != Field() or not np.isfinite(column).all() or column.min() < 0:
        raise ValueError(f"{role} must hold finite numbers, none missing or negative")
    if column.max() == 0:
        raise ValueError(f"{role} is zero in every row; some weight must be positive")
    return None if column.min() == column.max() else column.astype(np.float64) / column.max()


def encode_clusters(clusters: Any, n_rows: int, role: str = "clusters") -> Indices:
    """Number the clusters in order of appearance, so that their names play no part."""
    _, column = encode(role, row_values(clusters, role, n_rows), True)
    check_complete(column, role)
    _, firsts, codes = np.unique(column, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts)).astype(np.int32)[codes]


def row_values(values: Any, role: str, n_rows: int, beside: str = "X") -> Source:
    source = vector_source(values, role)
    if length(source) != n_rows:
        raise ValueError(
            f"{role} has {length(source):,} values, but {beside} has {n_rows:,} rows; "
            "their lengths must match"
        )
    return source


def _holds_classes(source: Source, task: str) -> bool:
    if task != "auto":
        return False
    if isinstance(source, Coded):
        return source.declared or all(isinstance(cell, bool) for cell in source.cells)
    return source.dtype.kind == "b"


def _count_codes(column: Floats) -> int:
    """Codes are a few whole numbers. Counts are too, but thin out toward their largest."""
    if (column[:64] % 1).any():
        return 0
    values, counts = np.unique(column, return_counts=True)
    if not 3 <= len(values) <= _MAX_CODES or (values % 1).any():
        return 0
    return len(values) if counts[-1] >= max(3, counts.max() / 8) else 0


def check_complete(column: Floats, role: str) -> float:
    """Return the column's range."""
    low, high = float(column.min()), float(column.max())
    if -_LARGEST < low <= high < _LARGEST:
        return high - low
    faults = (
        (np.isnan(column), "missing (NaN)", "drop those rows"),
        (np.isinf(column), "infinite", "drop those rows, or transform it"),
        (np.abs(column, dtype=np.float64) >= _LARGEST, "too large to square", "rescale it"),
    )
    flags, fault, cure = next(found for found in faults if found[0].any())
    raise ValueError(
        f"{role} is {fault} in {flags.sum():,} of its rows, "
        f"first in row {int(flags.argmax())}; {cure}"
    )


def as_outputs(column: Floats, field: Field) -> Floats:
    n_classes = len(field.classes)
    if n_classes <= 2:
        column = np.ascontiguousarray(column, np.float64)
        return (column if column.flags.aligned else column.copy())[:, None]
    check_memory(8 * len(column) * n_classes, f"{n_classes} classes", "merge rare classes")
    return np.eye(n_classes)[column.astype(np.intp)]
